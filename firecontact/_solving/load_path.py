"""Follows the load steps of a problem, increment by increment."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from firecontact._contact.coulomb import Coulomb
from firecontact._contact.geometry import ContactGeometry
from firecontact._contact.law import LawFactory
from firecontact._controller.iteration import Outcome
from firecontact._discrete.supports import Supports
from firecontact._overlap.check import OverlapCheck
from firecontact._problem.problem import Problem
from firecontact._results.solution import Increment
from firecontact._runtime.errors import EquilibriumLost, InputError, SolverError
from firecontact._runtime.parallel import extremes
from firecontact._solving.contact_results import EntryResults, Reading
from firecontact._solving.contact_state import ContactState
from firecontact._solving.events import has_kink, passes_through
from firecontact._solving.increments import Rules, StepContact
from firecontact._solving.loads import Loads
from firecontact._solving.monitor import Callback, ConvergenceMonitor
from firecontact._solving.step_end import StepEnd
from firecontact._solving.trail import Trail
from firecontact._solving.workspace import WarmStart, Workspace
from firecontact._strategies.setup import Setup

# The default number of increments in a step, with friction and without. A lone frictionless step needs only one.
_ROUGH_INCREMENTS, _SMOOTH_INCREMENTS = 10, 5
# An increment that fails is halved, down to this share of its size.
_LEAST_SHARE = 1 / 64
# A default increment with a kink in its forces is halved, down to this share.
_LEAST_SHARE_AT_KINK = 1 / 16
# The solver's own penalty may leave the stress this far from that of exact contact.
_MOST_PENALTY_ERROR = 0.007
# Where moduli differ by more than the default penalty, it mostly proves too soft. It starts at their ratio, up to this.
_MOST_FIRST_PENALTY = 1e6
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


class LoadPath:
    """One solve. It keeps a `monitor` of all iterations, the `increments`, and the last `setup` that it used.

    If it `may_stiffen`, the law is Coulomb's with a `penalty` that it raises where that is too soft.
    """

    setup: Setup

    def __init__(
        self,
        workspace: Workspace,
        problem: Problem,
        law: LawFactory,
        callback: Callback | None,
        may_stiffen: bool = False,
    ) -> None:
        self._workspace, self._problem = workspace, problem
        self._settings, self._progress = workspace.request.settings, workspace.request.progress
        self._ends = problem._step_ends()
        self._first_supports = Supports(workspace.boundary, self._ends[0])
        self.geometry = ContactGeometry(workspace.boundary, self._ends[0], self._first_supports)
        self._overlap_check = OverlapCheck(workspace.boundary, self._ends[0])
        default = _ROUGH_INCREMENTS if self.geometry.has_friction else _SMOOTH_INCREMENTS if problem.steps else 1
        self._counts = [step.increments or default for step in problem.steps] or [default]
        self._is_default = [step.increments is None for step in problem.steps] or [default > 1]
        self._is_single = self._counts == [1] and not self.geometry.has_friction
        say = self._progress.say if self._is_single else self._progress.say_if_slow
        self.monitor = ConvergenceMonitor(workspace.model.comm, say, callback)
        self._rules = Rules(
            self.geometry,
            workspace.modes,
            law,
            self._settings.max_iterations,
            self.monitor.observe,
            self._progress.say_if_slow,
        )
        self.increments: list[Increment] = []
        self.warnings: list[str] = []
        self.offline_seconds = 0.0
        self._may_stiffen, self.penalty = may_stiffen, self._settings.penalty
        if may_stiffen:
            softest, stiffest = extremes(workspace.model.comm, workspace.model.shear)
            self._raise_penalty(min(10.0 ** round(np.log10(stiffest / softest)), _MOST_FIRST_PENALTY))
        self._missed_travel = [np.zeros(1)]
        self._finished: tuple[Loads, ContactState] | None = None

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
                    if outcome.converged and self._stiffen(number, end):
                        warm = WarmStart(end.solved.nodal, state.force, step.before.points.gap)
                        step, guess = self._begin(
                            number, loads, previous, warm if self._is_single else None, is_repeated=True
                        )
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

    def last_increment(self) -> Reached | None:
        """Return the fields at the last finished increment of a first step that has failed, if they can be formed."""
        if self._finished is None:
            return None
        loads, state = self._finished
        # Fields are formed at the ends of steps alone. So this is a step that ends there, and changes nothing.
        with suppress(InputError, SolverError):
            step = StepContact(self._rules, None, loads.scaled(state.fraction), state, 1.0)
            self.setup, is_unchanged = self._workspace.prepare(self._problem, self.geometry, step.unknowns)
            if not is_unchanged:
                self.setup.strategy.restart(None)
            guess = replace(state, fraction=1.0)
            outcome, state = step.solve(self.setup.strategy, step.before, guess, 1.0, self._settings.tolerance)
            if outcome.converged:
                # A part on the brink may fail a check. Its fields are still what the user needs to see.
                outcome, _, end = self._checked(step, step.before, state, outcome)
                return Reached(0, loads.problem, outcome, end)
        return None

    def _stiffen(self, number: int, end: StepEnd) -> bool:
        """If the penalty is the solver's own and too soft, raise it, forget the step, and return True."""
        if not (self._may_stiffen and end.penalty_error > _MOST_PENALTY_ERROR):
            return False
        self._raise_penalty(self.penalty * 10 ** np.ceil(1 + np.log10(end.penalty_error / _MOST_PENALTY_ERROR)))
        self._progress.say(f"  The penalty is too soft here. Solving the step again with {self.penalty:.0e}.")
        self.increments = [increment for increment in self.increments if increment.step < number]
        self._bar.update(-self._counts[number])
        return True

    def _raise_penalty(self, penalty: float) -> None:
        self.penalty = max(self.penalty, float(penalty))
        self._rules = replace(self._rules, law=partial(Coulomb, penalty=self.penalty))

    def _begin(
        self,
        number: int,
        loads: Loads,
        previous: tuple[Loads, ContactState, StepEnd] | None,
        warm: WarmStart | None,
        is_repeated: bool = False,
    ) -> tuple[StepContact, ContactState]:
        """Set a step up, and return its contact with an initial guess."""
        fraction = 1 / self._counts[number]
        start, before = previous[:2] if previous else (None, None)
        step = StepContact(self._rules, start, loads, before, fraction)
        self.warnings += self._progress.take_warnings()
        self.setup, is_unchanged = self._workspace.prepare(self._problem, self.geometry, step.unknowns)
        self.offline_seconds += self.setup.take_offline_seconds()
        if previous is not None:
            if is_repeated or not is_unchanged:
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
        """Solve the increments of a step. One that fails, or steps over an event, is halved."""
        strategy, count, before = self.setup.strategy, self._counts[number], step.before
        # The first state of all is no solution if the parts overlap, so the guesses do not continue from it.
        trail = Trail(strategy, guess, is_solution=number > 0)
        done, share = 0.0, 1.0  # in increments
        lost: tuple[float, EquilibriumLost] | None = None
        while done < count:
            reached, first_iteration = min(done + share, np.floor(done) + 1), len(self.monitor.history)
            may_cut = share > _LEAST_SHARE and not (self._is_single and not self.geometry.turns)
            guess = trail.guess(reached / count, cautious=share < 1)
            try:
                outcome, state = step.solve(strategy, before, guess, reached / count, self._settings.tolerance)
            except (EquilibriumLost, SolverError) as error:
                lost = (reached, error) if isinstance(error, EquilibriumLost) else lost
                if not may_cut:
                    self._blame_load(number, step, before, lost)
                    raise
                outcome = Outcome(False, str(error))
            if outcome.converged and may_cut and self._skips_event(number, step, trail, before, state, share):
                share /= 2
                continue
            if outcome.converged and reached == count:
                outcome, state, end = self._checked(step, before, state, outcome)
                if not outcome.converged:
                    self._blame_load(number, step, before, None)
            elif not outcome.converged:
                if may_cut and not self.monitor.stopped and not (self._is_single and outcome.out_of_iterations):
                    share /= 2
                    continue
                if not (self.monitor.stopped or outcome.out_of_iterations):
                    self._blame_load(number, step, before, lost)
                return self._given_up(number, step, state, outcome)
            self._record(number, step, state, first_iteration)
            self._bar.update(int(reached) - int(done))
            trail.add(state)
            before, done, share = state, reached, min(2 * share, 1.0)
            lost = lost if lost is not None and lost[0] > done else None
        self._complete_travel(number, end)
        return outcome, state, end

    def _skips_event(
        self, number: int, step: StepContact, trail: Trail, before: ContactState, state: ContactState, share: float
    ) -> bool:
        """Say whether an increment has passed through an obstacle or, if it is the solver's choice, over a kink."""
        is_default = self._is_default[number]
        if passes_through(self.geometry, before, state, grazing=is_default):
            return True
        if not (is_default and share > _LEAST_SHARE_AT_KINK):
            return False
        earlier, now = step.loads(before.fraction), step.loads(state.fraction)
        tools = self.geometry.dofs.tools
        moves = np.vstack([now.support_travel - earlier.support_travel, (now.prescribed - earlier.prescribed)[tools]])
        driven = 2 * float(np.linalg.norm(moves, axis=1).max(initial=0))
        return has_kink(self.geometry, [*trail.states[:-1], before, state], driven)

    def _given_up(
        self, number: int, step: StepContact, state: ContactState, outcome: Outcome
    ) -> tuple[Outcome, ContactState, StepEnd]:
        where = "" if self._is_single else f"at {state.fraction:.1%} of step.{number}, "
        return Outcome(False, where + outcome.message), state, self._step_end(step, state)

    def _step_end(self, step: StepContact, state: ContactState) -> StepEnd:
        strategy, tolerance = self.setup.strategy, self._settings.tolerance
        return StepEnd(self.geometry, self._workspace.modes, self._overlap_check, step, strategy, state, tolerance)

    def _checked(
        self, step: StepContact, before: ContactState, state: ContactState, outcome: Outcome
    ) -> tuple[Outcome, ContactState, StepEnd]:
        """Form and check the fields. A tolerance that has let an error through is tightened."""
        strategy, tolerance = self.setup.strategy, self._settings.tolerance
        end = self._step_end(step, state)
        for factor in _TIGHTENINGS:
            if end.failure is None or self.monitor.stopped:
                break
            self._progress.say(f"  So far {end.failure}. Solving on with a tighter tolerance.")
            if any(check.name == "overlap" and not check.passed for check in end.checks):
                self.geometry.allow_less_overlap()
            try:
                tighter, better = step.solve(strategy, before, state, 1.0, max(factor * tolerance, 1e-13))
            except SolverError:
                break
            state, end = better, self._step_end(step, better)
            if not tighter.converged:
                break
        return outcome if end.failure is None else Outcome(False, end.failure), state, end

    def _blame_load(
        self, number: int, step: StepContact, last: ContactState, lost: tuple[float, EquilibriumLost] | None
    ) -> None:
        """Raise EquilibriumLost if that is why a step does not get beyond its `last` state.

        It is if a longer increment has `lost` it, or if that state has used up the friction that alone holds the load.
        """
        cause = None if lost is None else str(lost[1])
        if cause is None and step.motions.any:
            motion = step.motions.held_by_friction(last.points, step.drive(1.0), step.end.size)
            shear, limit = np.linalg.norm(last.force[:, 1:], axis=1).sum(), last.points.friction @ last.force[:, 0]
            cause = step.motions.words.sliding(motion) if motion is not None and shear > 0.8 * limit > 0 else None
        if cause is not None:
            where = f"beyond {last.fraction:.1%}" if last.fraction else "from the start"
            raise EquilibriumLost(f"{where} of step.{number}, {cause}")

    def _complete_travel(self, number: int, end: StepEnd) -> None:
        """Without friction, the increments do not know how far a side slides along a plane. The step's end does.

        What the last increment has missed is spread evenly over the step.
        """
        pairs = zip(end.contacts, self.increments[-1].contacts, strict=True)
        missed = np.array([whole.travel - known.travel for whole, known in pairs])
        earlier, self._missed_travel = self._missed_travel[number], [*self._missed_travel[: number + 1], missed]
        for index, increment in enumerate(self.increments):
            if increment.step == number:
                more = earlier + (increment.time - number) * (missed - earlier)
                contacts = (replace(c, travel=c.travel + own) for c, own in zip(increment.contacts, more, strict=True))
                self.increments[index] = replace(increment, contacts=tuple(contacts))

    def _record(self, number: int, step: StepContact, state: ContactState, first_iteration: int) -> None:
        self._finished = (step.end, state) if number == 0 else None
        points, geometry = state.points, self.geometry
        clearance = np.concatenate([np.zeros(0), *(p.clearance(state.displacement) for p in points.pairings)])
        reading, frames = Reading(state, step.pressing(state), clearance), step.end.supports.frames
        entries = (EntryResults(geometry, entry, reading, frames) for entry in range(len(geometry.pairs)))
        increment = Increment(
            step=number,
            time=number + state.fraction,
            newton=sum(iteration.newton for iteration in self.monitor.history[first_iteration:]),
            contacts=tuple(entry.totals(self._workspace.model.is_axisymmetric) for entry in entries),
            support_travel=step.loads(state.fraction).support_travel,
            tool_travel=state.displacement[geometry.dofs.tools],
            dissipated=state.dissipated,
        )
        self.increments.append(increment)
