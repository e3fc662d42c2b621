"""Follows the load steps of a problem, increment by increment."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from firecontact._contact.geometry import ContactGeometry
from firecontact._contact.law import LawFactory
from firecontact._controller.iteration import Outcome
from firecontact._discrete.supports import Supports
from firecontact._problem.problem import Problem
from firecontact._results.solution import Increment
from firecontact._runtime.errors import InputError, SolverError
from firecontact._runtime.parallel import together
from firecontact._runtime.step import Step
from firecontact._solving.contact_results import EntryResults, Reading
from firecontact._solving.increments import ContactState, Rules, StepContact
from firecontact._solving.loads import Loads
from firecontact._solving.step_end import StepEnd
from firecontact._solving.workspace import WarmStart, Workspace
from firecontact._strategies.setup import Setup
from firecontact._strategies.strategy import Strategy

Callback = Callable[[Step], bool | None]

# The default number of increments in a step, with friction and without. A lone frictionless step needs only one.
_ROUGH_INCREMENTS, _SMOOTH_INCREMENTS = 10, 5
# An increment that fails is halved, down to this share of its size.
_LEAST_SHARE = 1 / 64
# Fields that fail the final checks are solved for again, with the tolerance times these factors.
_TIGHTENINGS = (1e-2, 1e-4)


@dataclass(frozen=True)
class Reached:
    """How the load step `number` ended: its `outcome` and its fields, which belong to the `problem` at its end."""

    number: int
    problem: Problem
    outcome: Outcome
    end: StepEnd


class StepFailed(Exception):
    """A load step after the first has failed, and has no fields. The message says why."""


class _Trail:
    """The last states within a step, with the strategy's unknowns in each, from which initial guesses come."""

    def __init__(self, strategy: Strategy, start: ContactState, is_solution: bool) -> None:
        self._strategy, self._last = strategy, (start, strategy.bookmark())
        self._solutions = [self._last] * is_solution

    def add(self, state: ContactState) -> None:
        self._last = state, self._strategy.bookmark()
        self._solutions = [*self._solutions[-1:], self._last]

    def guess(self, fraction: float, cautious: bool) -> ContactState:
        """Move the strategy on along the line through the last two solutions, or else back to the last one."""
        if cautious or len(self._solutions) < 2:
            self._strategy.go_to(self._last[1])
            return self._last[0]
        (earlier, old), (last, new) = self._solutions
        factor = (fraction - last.fraction) / (last.fraction - earlier.fraction)
        self._strategy.go_to([after + factor * (after - before) for before, after in zip(old, new, strict=True)])
        return last.continued(earlier, fraction)


class LoadPath:
    """One solve. It records the `history` of all iterations, the `increments`, and the last `setup` that it used."""

    setup: Setup

    def __init__(self, workspace: Workspace, problem: Problem, law: LawFactory, callback: Callback | None) -> None:
        self._workspace, self._problem, self._callback = workspace, problem, callback
        self._settings, self._progress = workspace.request.settings, workspace.request.progress
        self._ends = problem._step_ends()
        self._first_supports = Supports(workspace.boundary, self._ends[0])
        self.geometry = ContactGeometry(workspace.boundary, self._ends[0], self._first_supports.frames)
        self._rules = Rules(
            self.geometry,
            workspace.modes,
            law,
            self._settings.max_iterations,
            self._observe,
            self._progress.say_if_slow,
        )
        default = _ROUGH_INCREMENTS if self.geometry.has_friction else _SMOOTH_INCREMENTS if problem.steps else 1
        self._counts = [step.increments or default for step in problem.steps] or [default]
        self._is_single = self._counts == [1] and not self.geometry.has_friction
        self.history: list[Step] = []
        self.increments: list[Increment] = []
        self.warnings: list[str] = []
        self._stopped, self.offline_seconds = False, 0.0

    def follow(self, warm_start: bool) -> Iterator[Reached]:
        """Yield the end of each step, up to the first that does not converge."""
        workspace = self._workspace
        warm, workspace.warm = workspace.warm if warm_start and self._is_single else None, None
        previous: tuple[Loads, ContactState, StepEnd] | None = None
        with self._progress.bar(sum(self._counts), "Increments", shown=not self._is_single) as self._bar:
            for number, problem in enumerate(self._ends):
                supports = Supports(workspace.boundary, problem) if number else self._first_supports
                loads = Loads(problem, supports, workspace.boundary, self.geometry, workspace.modes)
                try:
                    step, guess = self._begin(number, loads, previous, warm)
                    outcome, state, end = self._run(number, step, guess)
                except (InputError, SolverError) as error:
                    if previous is None:
                        raise
                    raise StepFailed(f"step.{number} failed: {error}") from error
                if outcome.converged and self._is_single:
                    workspace.warm = WarmStart(end.solved.nodal, state.force, step.before.points.gap)
                yield Reached(number, problem, outcome, end)
                if not outcome.converged:
                    return
                previous = loads, state, end

    def _begin(
        self, number: int, loads: Loads, previous: tuple[Loads, ContactState, StepEnd] | None, warm: WarmStart | None
    ) -> tuple[StepContact, ContactState]:
        """Set a step up, and return its contact with an initial guess."""
        fraction = 1 / self._counts[number]
        start, before = previous[:2] if previous else (None, None)
        step = StepContact(self._rules, start, loads, before, fraction)
        self.warnings += self._progress.take_warnings()
        self.setup, is_unchanged = self._workspace.prepare(self._problem, self.geometry, step.unknowns)
        self.offline_seconds += self.setup.take_offline_seconds()
        if previous is not None:
            if not is_unchanged:
                self.setup.strategy.restart(previous[2].solved.nodal)
            return step, step.before
        nodal, guess = self._first_guess(step, fraction, warm)
        self.setup.strategy.restart(nodal)
        return step, guess

    def _first_guess(
        self, step: StepContact, fraction: float, warm: WarmStart | None
    ) -> tuple[np.ndarray | None, ContactState]:
        """Return the last solution if it suits, or else the bodies moved with their supports onto the obstacles."""
        modes, points, motions = self._workspace.modes, step.before.points, step.motions
        motion = motions.bedded(points, step.drive(fraction), step.expected)
        displacement = step.expected + (motions.on_surface @ motion).reshape(step.expected.shape)
        guess = replace(step.before, fraction=fraction, displacement=displacement)
        # A loose body starts anew from where the obstacles catch it, unless they stand where they stood.
        if warm is not None and (
            not motions.any or (np.array_equal(warm.gaps, points.gap) and not motions.tool_axes.any())
        ):
            same_points = warm.force.shape == points.shape and np.array_equal(warm.gaps, points.gap)
            return warm.nodal, replace(guess, force=warm.force) if same_points else guess
        amounts = motion[: modes.size] + modes.of_translations(step.loads(fraction).translations)
        return modes.field(modes.model.reference_nodes, amounts) if amounts.any() else None, guess

    def _run(self, number: int, step: StepContact, guess: ContactState) -> tuple[Outcome, ContactState, StepEnd]:
        """Solve the increments of a step. One that fails is halved."""
        strategy, count, before = self.setup.strategy, self._counts[number], step.before
        # The first state of all is no solution if the parts overlap, so the guesses do not continue from it.
        trail = _Trail(strategy, guess, is_solution=number > 0)
        done, share = 0.0, 1.0  # in increments
        while done < count:
            reached, first_iteration = min(done + share, np.floor(done) + 1), len(self.history)
            may_cut = share > _LEAST_SHARE and not (self._is_single and not self.geometry.turns)
            guess = trail.guess(reached / count, cautious=share < 1)
            try:
                outcome, state = step.solve(strategy, before, guess, reached / count, self._settings.tolerance)
            except SolverError as error:
                if not may_cut:
                    self._blame_friction(number, step, before)
                    raise
                outcome = Outcome(False, str(error))
            if outcome.converged and reached == count:
                outcome, state, end = self._checked(step, before, state, outcome)
            elif not outcome.converged:
                if may_cut and not self._stopped and not (self._is_single and outcome.out_of_iterations):
                    share /= 2
                    continue
                return self._given_up(number, step, before, state, outcome)
            self._record(number, step, state, first_iteration)
            self._bar.update(int(reached) - int(done))
            trail.add(state)
            before, done, share = state, reached, min(2 * share, 1.0)
        return outcome, state, end

    def _given_up(
        self, number: int, step: StepContact, before: ContactState, state: ContactState, outcome: Outcome
    ) -> tuple[Outcome, ContactState, StepEnd]:
        if not (self._stopped or outcome.out_of_iterations):
            self._blame_friction(number, step, before)
        where = "" if self._is_single else f"at {state.fraction:.1%} of step.{number}, "
        end = StepEnd(self.geometry, self._workspace.modes, step, self.setup.strategy, state, self._settings.tolerance)
        return Outcome(False, where + outcome.message), state, end

    def _checked(
        self, step: StepContact, before: ContactState, state: ContactState, outcome: Outcome
    ) -> tuple[Outcome, ContactState, StepEnd]:
        """Form and check the fields. A tolerance that has let an error through is tightened."""
        strategy, tolerance = self.setup.strategy, self._settings.tolerance
        end = StepEnd(self.geometry, self._workspace.modes, step, strategy, state, tolerance)
        for factor in _TIGHTENINGS:
            if end.failure is None or self._stopped:
                break
            self._progress.say(f"  So far {end.failure}. Solving on with a tighter tolerance.")
            try:
                tighter, better = step.solve(strategy, before, state, 1.0, max(factor * tolerance, 1e-13))
            except SolverError:
                break
            state, end = better, StepEnd(self.geometry, self._workspace.modes, step, strategy, better, tolerance)
            if not tighter.converged:
                break
        return outcome if end.failure is None else Outcome(False, end.failure), state, end

    def _blame_friction(self, number: int, step: StepContact, last: ContactState) -> None:
        """Raise InputError if the last state that was reached has used up the friction that alone holds the load."""
        motion = step.motions.held_by_friction(last.points, step.drive(1.0), step.end.size)
        shear, limit = np.linalg.norm(last.force[:, 1:], axis=1).sum(), last.points.friction @ last.force[:, 0]
        if motion is not None and shear > 0.8 * limit > 0:
            raise InputError(f"beyond {last.fraction:.1%} of step.{number}, {step.motions.words.sliding(motion)}")

    def _record(self, number: int, step: StepContact, state: ContactState, first_iteration: int) -> None:
        points, geometry = state.points, self.geometry
        clearance = np.concatenate(
            [np.zeros(0), *(p.gap - p.relative(state.displacement)[:, 0] for p in points.pairings)]
        )
        reading, frames = Reading(state, step.pressing(state), clearance), step.end.supports.frames
        entries = (EntryResults(geometry, entry, reading, frames) for entry in range(len(geometry.sources)))
        increment = Increment(
            step=number,
            time=number + state.fraction,
            newton=sum(iteration.newton for iteration in self.history[first_iteration:]),
            contacts=tuple(entry.totals(self._workspace.model.is_axisymmetric) for entry in entries),
            support_travel=step.loads(state.fraction).support_travel,
            tool_travel=state.displacement[geometry.slots.tools],
            dissipated=state.dissipated,
        )
        self.increments.append(increment)

    def _observe(self, step: Step) -> bool:
        step, comm = replace(step, iteration=len(self.history) + 1), self._workspace.model.comm
        self.history.append(step)
        say = self._progress.say if self._is_single else self._progress.say_if_slow
        say(f"  iteration {step.iteration:3d}: change {step.change:.2e}, {step.active} points in contact")
        if self._callback is not None:
            with together(comm):
                stop = self._callback(step)
            self._stopped = bool(comm.allreduce(isinstance(stop, bool | np.bool_) and bool(stop)))
        return self._stopped
