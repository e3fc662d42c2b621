"""The solver: from a problem, through split and subproblems, to a solution."""

import time
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from firecontact._controller.step import Step
from firecontact._discrete.boundary import Boundary
from firecontact._discrete.contact_law import ContactPoints
from firecontact._discrete.frames import Frames
from firecontact._discrete.model import Model, as_function
from firecontact._discrete.rigid import FreeMotions
from firecontact._discretization import Discretization
from firecontact._errors import InputError, SolverError, suggest
from firecontact._parallel import together
from firecontact._problem.problem import Problem
from firecontact._progress import Progress
from firecontact._settings import configure
from firecontact._solution.checks import distance, warn_if_large
from firecontact._solution.solution import Solution
from firecontact._solution.surface import contact_surface
from firecontact._split.strip import Interface, default_width, grow_strip
from firecontact._strategies.hybrid import Hybrid
from firecontact._strategies.monolithic import Monolithic
from firecontact._subproblems.contact_system import Obstruction
from firecontact._subproblems.options import PetscOptions

_CHANGEABLE = ("body_force", "supports", "tractions", "contacts")


class Solver:
    """Solves a problem, and keeps its factorizations for further loads.

    `settings` are the keys of a case file's `[solver]` table. With `verbose`, progress goes to standard error.
    """

    def __init__(self, problem: Problem, *, verbose: bool = False, **settings: Any) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"a Solver needs a firecontact.Problem, not {problem!r}")
        self._problem, self._comm = problem, problem.mesh.comm
        with together(self._comm):
            self._settings, self._discretization = configure(settings, problem.dimension)
        self._progress = Progress(self._comm, verbose)
        self._options = PetscOptions(self._settings.petsc)
        self._body: list[np.ndarray] = []

    def solve(
        self,
        *,
        callback: Callable[[Step], bool | None] | None = None,
        verify: bool = False,
        warm_start: bool = True,
        **changes: Any,
    ) -> Solution:
        """Solve, with the present values of all Constants and Functions. Call it on all ranks.

        `changes` replace the problem's `body_force`, `supports`, `tractions` or `contacts` for this solve.
        `callback` gets each Step, and may return True to stop. `verify` also solves the monolithic fine problem,
        and records the distance to it. With `warm_start`, the last converged solution is the first guess.
        """
        started = time.perf_counter()
        for key in changes.keys() - set(_CHANGEABLE):
            raise InputError(f"solve() cannot change {key!r}. {suggest(key, _CHANGEABLE)}")
        problem = replace(self._problem, **changes) if changes else self._problem
        young, poisson = problem._cell_materials()
        model = self._discretize(young, poisson)
        del self._progress.warnings[self._lasting :]

        frames, points, supports = self._boundary.conditions(problem)
        motions = FreeMotions(model, frames, points, supports)
        load = self._boundary.load(problem, motions.frames)
        guess = motions.settle(load, self._progress)
        strategy, offline = self._prepare(problem, motions.frames, points)
        # A loose body starts anew from where the obstacles catch it, unless they stand where they stood.
        if warm_start and self._last is not None and (guess is None or np.array_equal(self._last[1], points.gap)):
            guess = self._last[0]

        history: list[Step] = []
        self._last = None
        result = strategy.solve(load, Obstruction(points, motions), guess, self._observer(history, callback))
        state = motions.centred(result.state)
        if result.outcome.converged:
            self._last = state.nodal, points.gap
            warn_if_large(model, state, self._progress)
        if unused := self._options.unused(self._comm):
            self._progress.warn(f"solver.petsc: no PETSc solver of this run reads {', '.join(unused)}")
        displacement = model.displacement(state)
        solution = Solution(
            problem=problem,
            displacement=displacement,
            stress=model.stress(state, displacement),
            young=young,
            poisson=poisson,
            subdomains=as_function(young.function_space(), strategy.in_strip, "subdomain"),
            contact=contact_surface(points, result.normal, result.forces, state.nodal),
            strain_energy=result.strain_energy,
            converged=result.outcome.converged,
            message=result.outcome.message,
            history=tuple(history),
            dofs=model.dofs,
            reduced_dofs=strategy.reduced_dofs,
            settings=asdict(self._settings) | self._discretization.settings | self._choices | strategy.choices,
            warnings=tuple(self._progress.warnings),
            seconds={"solve": max(self._comm.allgather(time.perf_counter() - started)), **offline},
        )
        return self._verified(solution, load, Obstruction(points, motions)) if verify else solution

    def _discretize(self, young: Any, poisson: Any) -> Model:
        """Return the fine model, built anew if the materials or the mesh have changed."""
        body = [field.dat.data_ro.copy() for field in (young, poisson, self._problem.mesh.coordinates)]
        same = bool(self._body) and all(map(np.array_equal, body, self._body))
        if self._comm.allreduce(not same):
            self._body, self._progress.warnings = [], []
            self._progress.say("Discretizing. A first run also compiles kernels, which takes up to a minute.")
            self._model = self._discretization.model(self._problem, self._progress)
            self._boundary = Boundary(self._model, self._settings.penalty)
            self._strategy: Hybrid | Monolithic | None = None
            self._last: tuple[np.ndarray, np.ndarray] | None = None
            self._body, self._lasting = body, len(self._progress.warnings)
        return self._model

    def _prepare(
        self, problem: Problem, frames: Frames, points: ContactPoints
    ) -> tuple[Hybrid | Monolithic, dict[str, float]]:
        """Return the strategy, with as much of its set-up kept as still holds, and the time of any offline work."""
        layout = (
            [(problem._markers(entry.boundary), problem._components(entry)) for entry in problem.supports],
            {marker for entry in problem.contacts for marker in problem._markers(entry.boundary)},
        )
        strategy, self._strategy = self._strategy, None
        fresh = strategy is None or layout != self._layout
        if strategy is not None and not fresh and not (frames.matches(self._frames) and points.matches(self._points)):
            if isinstance(strategy, Hybrid) and len(points):
                strategy.constrain(frames, points)
            else:
                fresh = True
        if strategy is None or fresh:
            passing = self._progress.warnings[self._lasting :]
            del self._progress.warnings[self._lasting :]
            strategy = self._set_up(frames, points)
            self._lasting = len(self._progress.warnings)
            self._progress.warnings += passing
        self._strategy = strategy
        self._layout: Any = layout
        self._frames: Frames = frames
        self._points: ContactPoints = points
        offline = strategy.offline_seconds
        return strategy, {} if offline is None else {"offline": offline if fresh else 0.0}

    def _set_up(self, frames: Frames, points: ContactPoints) -> Hybrid | Monolithic:
        model, settings = self._model, self._settings
        self._choices: dict[str, Any] = {}
        if settings.strategy == "hybrid" and len(points):
            contact = [side.facets for side in points.sides]
            width = settings.strip_width
            if width == "auto":
                width = self._discretization.strip_width(self._problem) or default_width(contact)
            in_strip = grow_strip(model, contact, width)
            interface = Interface(model, in_strip, frames)
            self._choices["strip_width"] = width
            if interface.splits:
                self._progress.say(f"{model.dofs:,} unknowns, {len(interface):,} of them on the interface. Setting up.")
                parts = (self._discretization, settings, self._options, self._progress)
                return Hybrid(model, frames, points, in_strip, interface, *parts)
        reduces = type(self._discretization).reduce is not Discretization.reduce
        if reduces or (settings.strip_width != "auto" and settings.strategy == "hybrid"):
            self._progress.warn(
                "the whole body is solved at once on the fine mesh, since "
                + ("the strategy is monolithic" if settings.strategy != "hybrid" else "it has no strip beside a bulk")
            )
        self._progress.say(f"{model.dofs:,} unknowns, in one piece. Setting up.")
        return Monolithic(model, frames, points, settings, self._options)

    def _observer(self, history: list[Step], callback: Callable[[Step], bool | None] | None) -> Callable[[Step], bool]:
        def observe(step: Step) -> bool:
            history.append(step)
            self._progress.say(f"  iteration {step.iteration:3d}: change {step.change:.2e}, {step.active} points in contact")
            if callback is None:
                return False
            with together(self._comm):
                stop = callback(step)
            return bool(self._comm.allreduce(isinstance(stop, bool | np.bool_) and bool(stop)))

        return observe

    def _verified(self, solution: Solution, load: Any, obstruction: Obstruction) -> Solution:
        self._progress.say("Verifying against the monolithic fine solution.")
        started, model = time.perf_counter(), self._model
        settings = replace(self._settings, tolerance=min(1e-2 * self._settings.tolerance, 1e-8), max_iterations=1000)
        motions = obstruction.motions
        reference = Monolithic(model, motions.frames, obstruction.points, settings, self._options)
        result = reference.solve(load, obstruction, motions.settle(load, self._progress), lambda step: False)
        if not result.outcome.converged:
            raise SolverError(f"the monolithic solve for the verification {result.outcome.message}")
        state = motions.centred(result.state)
        displacement = model.displacement(state)
        fields = replace(solution, displacement=displacement, stress=model.stress(state, displacement))
        seconds = solution.seconds | {"verify": time.perf_counter() - started}
        return replace(solution, error=distance(solution, fields), seconds=seconds)
