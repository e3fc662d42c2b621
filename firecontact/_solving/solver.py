"""The public Solver."""

from collections.abc import Callable
from typing import Any

from firecontact._accuracy.adaptive import Assessor
from firecontact._output.solution import Solution
from firecontact._plugins.discretization import Discretization
from firecontact._plugins.settings import Settings, configure
from firecontact._problem.origin import Departure
from firecontact._problem.problem import Problem
from firecontact._runtime.errors import InputError
from firecontact._runtime.parallel import together
from firecontact._runtime.progress import Progress
from firecontact._runtime.step import Step
from firecontact._solving.mesh_solver import MeshSolver


class _WithoutWarnings(Progress):
    """Leaves the warnings of a solve in its solution alone, since that may not be the one which is returned."""

    def warn(self, message: str) -> None:
        self._warnings.append(message)


def _solve_quietly(
    problem: Problem, settings: Settings, discretization: Discretization, may_stiffen: bool = False, **options: Any
) -> Solution:
    progress = _WithoutWarnings(problem.mesh.comm, False)
    return MeshSolver(problem, settings, discretization, progress, may_stiffen).solve(**options)


class Solver:
    """Solves a problem, and keeps its factorizations for further loads.

    `settings` are the keys of a case file's `[solver]` table. With `verbose`, progress goes to standard error.
    """

    def __init__(self, problem: Problem, *, verbose: bool = False, **settings: Any) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"a Solver needs a firecontact.Problem, not {problem!r}")
        comm = problem.mesh.comm
        with together(comm):
            checked, discretization = configure(settings, problem.dimension, problem.plane)
        self._problem, self._given, self._settings = problem, settings, checked
        self._progress = Progress(comm, verbose)
        progress = _WithoutWarnings(comm, verbose) if checked.accuracy else self._progress
        self._mesh_solver = MeshSolver(problem, checked, discretization, progress, "penalty" not in settings)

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
        `callback` gets each Step, and may return True to stop. `on_step` gets the partial solution after each load step
        but the last. `verify` also solves the monolithic fine problem, and records the distance to it.
        With `warm_start`, the last converged solution is the initial guess.

        With `accuracy`, the solution may lie on a finer mesh, which is that of its `problem`. Each call starts from the
        given mesh, and `callback` and `on_step` see the solves on all meshes.
        """
        options: dict[str, Any] = {"callback": callback, "on_step": on_step, "verify": verify}
        if not (self._settings.certify or self._settings.accuracy):
            return self._mesh_solver.solve(**options, warm_start=warm_start, **changes)

        def solve_finer(problem: Problem) -> Solution:
            # A stored multiscale basis belongs to the first mesh.
            given = {key: value for key, value in self._given.items() if key != "basis"}
            return _solve_quietly(problem, *configure(given), may_stiffen="penalty" not in given, **options)

        problem = self._mesh_solver.changed(changes)
        fitted, departures = self._fitted(problem)
        if fitted is None:
            solution = self._mesh_solver.solve(**options, warm_start=warm_start, **changes)
        else:
            problem, solution = fitted, solve_finer(fitted)
        result = Assessor(self._settings, _solve_quietly, self._progress, departures).assess(
            solution, problem, solve_finer
        )
        for warning in result.warnings if self._settings.accuracy else result.warnings[len(solution.warnings) :]:
            self._progress.warn(warning)
        self._progress.take_warnings()
        return result

    def _fitted(self, problem: Problem) -> tuple[Problem | None, list[Departure]]:
        """With `accuracy`, cut the mesh along the boxes and pixels of a case file that miss its lines.

        Return the problem on that mesh, or None, and how the one to be solved departs from what was posed.
        """
        if problem._origin is None:
            return None, []
        try:
            fitted = problem._origin.fitted(problem) if self._settings.accuracy else None
        except InputError as error:
            reason = Departure(f"the mesh could not be cut to fit, since {error}", voids_guarantee=False)
            return None, [*problem._origin.departures(), reason]
        if fitted is not None:
            self._progress.say("The mesh has been cut along the boxes and pixels that missed its lines.")
        origin = (fitted or problem)._origin
        return fitted, origin.departures() if origin else []
