"""The public Solver."""

from collections.abc import Callable
from typing import Any

from firecontact._output.solution import Solution
from firecontact._plugins.settings import configure
from firecontact._problem.problem import Problem
from firecontact._runtime.errors import InputError
from firecontact._runtime.parallel import together
from firecontact._runtime.progress import Progress
from firecontact._runtime.step import Step
from firecontact._solving.mesh_solver import MeshSolver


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
        self._mesh_solver = MeshSolver(problem, checked, discretization, Progress(comm, verbose))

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
        """
        return self._mesh_solver.solve(
            callback=callback, on_step=on_step, verify=verify, warm_start=warm_start, **changes
        )
