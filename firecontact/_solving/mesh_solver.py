"""The solver: from a problem, through split and subproblems, to a solution."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from firecontact._algebra.options import PetscOptions
from firecontact._discrete.boundary import Boundary
from firecontact._discrete.model import Load, Model, as_function
from firecontact._discrete.rigid import FreeMotions
from firecontact._output.solution import Solution
from firecontact._plugins.discretization import Discretization
from firecontact._plugins.settings import Settings
from firecontact._problem.problem import Problem
from firecontact._runtime.errors import InputError, SolverError, suggest
from firecontact._runtime.memory import small_pages
from firecontact._runtime.parallel import together
from firecontact._runtime.progress import Progress
from firecontact._runtime.step import Step
from firecontact._solving.contact_results import contact_surface
from firecontact._solving.plausibility import distance, warn_if_large
from firecontact._strategies.monolithic import Monolithic
from firecontact._strategies.setup import Setup
from firecontact._subproblems.contact_system import Obstruction

_CHANGEABLE = ("body_force", "supports", "tractions", "contacts")


@dataclass
class _Kept:
    """What lasts from solve to solve while the `body`, its mesh and materials, stays the same.

    `nodal` is the last converged solution, and `gaps` are where the obstacles stood then.
    """

    body: list[np.ndarray]
    model: Model
    boundary: Boundary
    warnings: list[str]
    setup: Setup | None = None
    nodal: np.ndarray | None = None
    gaps: np.ndarray | None = None


class MeshSolver:
    """Solves a problem on its own mesh, and keeps its factorizations for further loads."""

    def __init__(
        self, problem: Problem, settings: Settings, discretization: Discretization, progress: Progress
    ) -> None:
        self._problem, self._comm = problem, problem.mesh.comm
        self._settings, self._discretization, self._progress = settings, discretization, progress
        self._options = PetscOptions(self._settings.petsc)
        self._kept: _Kept | None = None

    @small_pages()
    def solve(
        self,
        *,
        callback: Callable[[Step], bool | None] | None = None,
        on_step: Callable[[Solution], None] | None = None,
        verify: bool = False,
        warm_start: bool = True,
        **changes: Any,
    ) -> Solution:
        """Solve, with the present values of all Constants and Functions. Call it on all ranks.

        `changes` replace the problem's `body_force`, `supports`, `tractions` or `contacts` for this solve.
        `callback` gets each Step, and may return True to stop. `verify` also solves the monolithic fine problem,
        and records the distance to it. With `warm_start`, the last converged solution is the first guess.
        """
        started, progress = time.perf_counter(), self._progress
        for key in changes.keys() - set(_CHANGEABLE):
            raise InputError(f"solve() cannot change {key!r}. {suggest(key, _CHANGEABLE)}")
        progress.take_warnings()
        problem = replace(self._problem, **changes)
        kept = self._discretize(problem)
        model, warnings = kept.model, list(kept.warnings)

        frames, points, supports = kept.boundary.conditions(problem)
        motions = FreeMotions(model, frames, points, supports)
        load, obstruction = kept.boundary.load(problem, motions.frames), Obstruction(points, motions)
        guess = bedded = motions.settle(load, progress)
        warnings += progress.take_warnings()
        # A loose body starts anew from where the obstacles catch it, unless they stand where they stood.
        if warm_start and kept.gaps is not None and (bedded is None or np.array_equal(kept.gaps, points.gap)):
            guess = kept.nodal

        # While it is taken out, an error or an interrupt cannot leave half a set-up behind.
        setup, kept.setup, kept.nodal, kept.gaps = kept.setup, None, None, None
        reused = setup is not None and setup.adapt(problem, motions.frames, points)
        if setup is None or not reused:
            del setup
            parts = (self._discretization, self._settings, self._options, progress)
            setup = Setup(problem, model, motions.frames, points, *parts)
        kept.setup, strategy = setup, setup.strategy

        history: list[Step] = []
        result = strategy.solve(load, obstruction, guess, self._observer(history, callback))
        state = motions.centred(result.state)
        if result.outcome.converged:
            kept.nodal, kept.gaps = state.nodal, points.gap
            warn_if_large(model, state, progress)
        if unused := self._options.unused(self._comm):
            progress.warn(f"solver.petsc: no PETSc solver of this run reads {', '.join(unused)}")
        offline = {} if strategy.offline_seconds is None else {"offline": 0.0 if reused else strategy.offline_seconds}
        displacement, (young, poisson) = model.displacement(state), problem._cell_materials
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
            settings=asdict(self._settings) | self._discretization.settings | setup.choices,
            warnings=(*warnings, *setup.warnings, *progress.take_warnings()),
            seconds=max(
                self._comm.allgather({"solve": time.perf_counter() - started, **offline}), key=lambda own: own["solve"]
            ),
        )
        return self._verified(solution, model, load, obstruction, bedded) if verify else solution

    def _discretize(self, problem: Problem) -> _Kept:
        body = [field.dat.data_ro for field in (*problem._cell_materials, problem.mesh.coordinates)]
        if self._kept is None or self._comm.allreduce(not all(map(np.array_equal, body, self._kept.body))):
            self._kept = None
            self._progress.say("Discretizing. A first run also compiles kernels, which takes up to a minute.")
            model = self._discretization.model(problem, self._progress)
            boundary = Boundary(model, self._settings.penalty)
            self._kept = _Kept([values.copy() for values in body], model, boundary, self._progress.take_warnings())
        return self._kept

    def _observer(self, history: list[Step], callback: Callable[[Step], bool | None] | None) -> Callable[[Step], bool]:
        def observe(step: Step) -> bool:
            history.append(step)
            self._progress.say(
                f"  iteration {step.iteration:3d}: change {step.change:.2e}, {step.active} points in contact"
            )
            if callback is None:
                return False
            with together(self._comm):
                stop = callback(step)
            return bool(self._comm.allreduce(isinstance(stop, bool | np.bool_) and bool(stop)))

        return observe

    def _verified(
        self, solution: Solution, model: Model, load: Load, obstruction: Obstruction, guess: np.ndarray | None
    ) -> Solution:
        self._progress.say("Verifying against the monolithic fine solution.")
        started, motions = time.perf_counter(), obstruction.motions
        settings = replace(self._settings, tolerance=min(self._settings.tolerance, 1e-7), max_iterations=1000)
        reference = Monolithic(model, motions.frames, obstruction.points, settings, self._options)
        result = reference.solve(load, obstruction, guess, lambda step: False)
        if not result.outcome.converged:
            raise SolverError(f"the monolithic solve for the verification {result.outcome.message}")
        state = motions.centred(result.state)
        displacement = model.displacement(state)
        fields = replace(solution, displacement=displacement, stress=model.stress(state, displacement))
        seconds = solution.seconds | {"verify": time.perf_counter() - started}
        return replace(solution, error=distance(solution, fields), seconds=seconds)
