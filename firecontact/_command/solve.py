"""`firecontact solve`."""

from __future__ import annotations

import argparse
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import firecontact
from firecontact._command.job import Job
from firecontact._command.status import NOT_CONVERGED, Fault, start_firedrake
from firecontact._runtime.errors import ModelWarning

if TYPE_CHECKING:
    from firecontact._results.solution import SolutionData


def solve(arguments: argparse.Namespace, job: Job) -> int:
    """Solve the case, write its results, and return the exit status."""
    from firecontact._output.folder import check_folder
    from firecontact._runtime.parallel import on_root, together

    with _model_warnings(job) as raised:
        with _prompt_interrupt():
            with together(job.comm):
                case = firecontact.read_case(arguments.case, arguments.set)
            on_root(job.comm, lambda: check_folder(arguments.out))
            start_firedrake()
            solver = firecontact.Solver(case.problem(), verbose=not arguments.quiet, **case.solver)
            solution = solver.solve(verify=arguments.verify)
        solution = replace(solution, warnings=tuple(dict.fromkeys([*raised, *solution.warnings])))
        from firecontact._output import write_results

        try:
            write_results(solution, arguments.out, case.title)
        except OSError as error:
            cause = error.strerror or error
            raise Fault(f"cannot write to {arguments.out}: {cause}. Earlier results there are kept.") from error
    if not arguments.quiet:
        job.say(_summary(solution, arguments.out))
    if not solution.converged:
        message = f"{arguments.case}: NOT CONVERGED: {solution.message}"
        return job.fail(f"firecontact: error: {message}", NOT_CONVERGED)
    return 0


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
                print("firecontact: warning:", *str(message).split(), file=sys.stderr, flush=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", ModelWarning)
        warnings.showwarning = show
        yield raised


def _summary(solution: SolutionData, folder: Path) -> str:
    contact = solution.contact
    unknowns = f"{solution.dofs:,} unknowns"
    if solution.reduced_dofs is not None:
        unknowns += f" ({solution.reduced_dofs:,} reduced)"
    rows = {
        "strain energy": f"{solution.strain_energy:.6g}",
        "contact force": f"({', '.join(f'{component + 0:.6g}' for component in contact.force)})",
        "contact area": f"{contact.area:.6g}",
        "max pressure": f"{contact.max_pressure:.6g}",
        "max penetration": f"{contact.max_penetration:.3g}",
        **{f"{name} error": f"{value:.3g}" for name, value in (solution.error or {}).items()},
    }
    steps = f"{solution.iterations} iteration{'s' * (solution.iterations != 1)}"
    return "\n".join(
        [
            f"{'Converged in' if solution.converged else 'NOT CONVERGED after'} {steps}: "
            f"{unknowns}, {solution.seconds['solve']:.2f} s",
            *(f"  {name:<20}{value}" for name, value in rows.items()),
            f"Results are in {folder}: summary.json, contact.csv, solution.pvd, report.png",
        ]
    )
