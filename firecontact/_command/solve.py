"""`firecontact solve`."""

from __future__ import annotations

import argparse
import gc
import signal
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import firecontact
from firecontact._command.job import Job
from firecontact._command.status import NOT_CONVERGED, Fault, start_firedrake
from firecontact._runtime.errors import InputError, ModelWarning, SolverError

if TYPE_CHECKING:
    from firecontact._results.solution import SolutionData


def solve(arguments: argparse.Namespace, job: Job) -> int:
    """Solve the case, write its results, and return the exit status."""
    started = time.perf_counter()
    from firecontact._output.folder import check_folder
    from firecontact._runtime.parallel import on_root

    with _model_warnings(job) as raised:
        with _prompt_interrupt():
            case = firecontact.read_case(arguments.case, arguments.set, comm=job.comm)
            on_root(job.comm, lambda: check_folder(arguments.out))
            start_firedrake()
            solver = firecontact.Solver(case.problem(), verbose=not arguments.quiet, **case.solver)
            results = _Results(arguments.out, case.title, started, raised)
            try:
                solution = solver.solve(verify=arguments.verify, on_step=results.checkpoint)
            except (InputError, SolverError) as error:
                partial = results.partial or getattr(error, "solution", None)
                if partial is None:
                    raise
                results.write(replace(partial, message=str(error)))
                kind = InputError if isinstance(error, InputError) else SolverError
                raise kind(f"{error} {_kept(partial, arguments.out)}") from error
        # The factors and matrices make room for the arrays of the files.
        del solver
        gc.collect()
        files = results.write(solution)
    if not arguments.quiet:
        from firecontact._command.closing import closing_summary

        job.say(closing_summary(solution, arguments.out, files))
    if not solution.converged:
        kept = f" They are in {arguments.out}, marked as partial." if solution.partial else ""
        return job.fail(f"firecontact: error: {arguments.case}: NOT CONVERGED: {solution.message}{kept}", NOT_CONVERGED)
    return 0


class _Results:
    """The result folder of the command. `partial` is the last solution that was written between load steps."""

    def __init__(self, folder: Path, title: str, started: float, raised: list[str]) -> None:
        from firecontact._output.results import ResultWriter

        self._folder, self._writer, self._raised = folder, ResultWriter(folder, title, started), raised
        self.partial: SolutionData | None = None

    def checkpoint(self, solution: SolutionData) -> None:
        """Keep the finished load steps on disk, in case the command is killed."""
        with self._as_fault():
            self._writer.checkpoint(self._with_warnings(solution))
        self.partial = solution

    def write(self, solution: SolutionData) -> list[str]:
        """Write the final results, and return the names of their files."""
        with self._as_fault():
            return self._writer.write(self._with_warnings(solution))

    def _with_warnings(self, solution: SolutionData) -> SolutionData:
        return replace(solution, warnings=tuple(dict.fromkeys([*self._raised, *solution.warnings])))

    @contextmanager
    def _as_fault(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            kept = "Earlier results there are kept." if self.partial is None else _kept(self.partial, self._folder)
            raise Fault(f"cannot write to {self._folder}: {error.strerror or error}. {kept}") from error


def _kept(partial: SolutionData, folder: Path) -> str:
    from firecontact._report.wording import finished_part

    return f"({folder} holds {finished_part(partial)}, marked as partial.)"


@contextmanager
def _prompt_interrupt() -> Iterator[None]:
    """Let Ctrl-C end the process at once. Python's own handler would wait for the end of a factorization."""
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def _model_warnings(job: Job) -> Iterator[list[str]]:
    """Print each ModelWarning once, as one line, and collect them."""
    raised: list[str] = []
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, ModelWarning):
            show_other(message, category, *place, **more)
        elif str(message) not in raised:
            raised.append(str(message))
            if job.comm.rank == 0:
                from tqdm import tqdm  # Unlike print, it clears a progress bar from the line first.

                tqdm.write(" ".join(["firecontact: warning:", *str(message).split()]), file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = show
        yield raised
