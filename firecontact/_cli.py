"""The `firecontact` command. Input is checked before Firedrake loads."""

from __future__ import annotations

import argparse
import io
import os
import shlex
import signal
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import replace
from importlib import import_module, metadata
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import firecontact
from firecontact._errors import InputError, ModelWarning, SolverError
from firecontact._job import Job

if TYPE_CHECKING:
    from firecontact._solution.solution import Solution

NOT_CONVERGED, BAD_INPUT, FAULT, INTERRUPTED = 1, 2, 3, 130

_GET_FIREDRAKE = (
    "Install it as https://www.firedrakeproject.org/install.html says, activate its venv, and install firecontact "
    "there. On Debian or Ubuntu, `ci/with-firedrake COMMAND` in a checkout of firecontact builds it for you."
)


class _Fault(Exception):
    """The machine failed, not the input or the solver. The message is all that the user needs."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="firecontact", description="Elastic contact with rigid obstacles, solved with Firedrake.")
    parser.add_argument("--version", action="version", version=f"firecontact {metadata.version('firecontact')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    solve = commands.add_parser(
        "solve",
        help="solve a case file",
        description="Solve a case, and write summary.json, contact.csv, solution.pvd and report.png. "
        "It runs the same under mpiexec.",
        epilog="Exit status: 0 converged, 1 not converged, 2 bad input, 3 any other failure.",
    )
    solve.add_argument("case", metavar="CASE.toml", type=Path, help="the case file")
    solve.add_argument("--out", metavar="DIR", type=Path, required=True, help="the folder for the results")
    solve.add_argument(
        "--set",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="override a key of the case file, such as mesh.cells=[128,128] or solver.discretization=mixed",
    )
    solve.add_argument("--verify", action="store_true", help="also report the distance to the monolithic solution")
    solve.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    solve.add_argument("--traceback", action="store_true", help="show where in the code an error arose")
    solve.set_defaults(run=_solve)

    plugins = commands.add_parser("plugins", help="list the registered discretizations")
    plugins.set_defaults(run=_plugins)

    example = commands.add_parser("example", help="write a starter case with its data, or list the starters")
    example.add_argument("name", metavar="NAME", nargs="?", help="the starter; without it, list them")
    example.add_argument("--out", metavar="DIR", type=Path, default=Path(), help="the folder (default: this one)")
    example.set_defaults(run=_example)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    job, arguments = Job(), argparse.Namespace(traceback=False)
    try:
        with redirect_stdout(io.StringIO()) if job.comm.rank else nullcontext():
            _parser().parse_args(argv, arguments)
        return job.leave(arguments.run(arguments, job))
    except KeyboardInterrupt:
        return job.fail("firecontact: interrupted", INTERRUPTED)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return job.fail("firecontact: the output was closed", FAULT)
    except Exception as error:
        message, status = _explain(error, getattr(arguments, "case", None))
        details = traceback.format_exc() if arguments.traceback else ""
    return job.fail(f"{details}firecontact: error: {message}", status)


def _explain(error: Exception, case: Path | None) -> tuple[str, int]:
    """Return the message and the exit status for an error."""
    origin = "" if case is None or str(case) in str(error) else f"{case}: "
    if isinstance(error, InputError):
        return f"{origin}{error}", BAD_INPUT
    if isinstance(error, SolverError):
        return f"{origin}{error}", NOT_CONVERGED
    if isinstance(error, _Fault):
        return str(error), FAULT
    if isinstance(error, MemoryError):
        return f"{origin}out of memory. Use fewer cells, or solver.linear_solver=iterative.", FAULT
    hint = "" if case is None else " (--traceback shows where)"
    return f"{origin}unexpected {type(error).__name__}: {error}{hint}", FAULT


def _solve(arguments: argparse.Namespace, job: Job) -> int:
    from firecontact._output.folder import check_folder
    from firecontact._parallel import on_root, together

    with _model_warnings(job) as raised:
        with _prompt_interrupt():
            with together(job.comm):
                case = firecontact.read_case(arguments.case, arguments.set)
            on_root(job.comm, lambda: check_folder(arguments.out))
            _start_firedrake()
            solver = firecontact.Solver(case.problem(), verbose=not arguments.quiet, **case.solver)
            solution = solver.solve(verify=arguments.verify)
        solution = replace(solution, warnings=tuple(dict.fromkeys([*raised, *solution.warnings])))
        from firecontact._output import write_results

        try:
            write_results(solution, arguments.out, case.title)
        except OSError as error:
            cause = error.strerror or error
            raise _Fault(f"cannot write to {arguments.out}: {cause}. Earlier results there are kept.") from error
    if not arguments.quiet:
        job.say(_summary(solution, arguments.out))
    if not solution.converged:
        message = f"{arguments.case}: NOT CONVERGED: {solution.message}"
        return job.fail(f"firecontact: error: {message}", NOT_CONVERGED)
    return 0


def _start_firedrake() -> None:
    """Import Firedrake with our arguments hidden: PETSc would take them for its options."""
    if find_spec("firedrake") is None:
        raise _Fault(f"solving needs Firedrake, which {sys.executable} does not have. {_GET_FIREDRAKE}")
    argv, sys.argv = sys.argv, sys.argv[:1]
    try:
        import_module("firedrake")
    except ImportError as error:
        raise _Fault(f"Firedrake does not load: {error}. {_GET_FIREDRAKE}") from error
    finally:
        sys.argv = argv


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


def _summary(solution: Solution, folder: Path) -> str:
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


def _plugins(arguments: argparse.Namespace, job: Job) -> int:
    from firecontact import _registry

    sys.argv = sys.argv[:1]  # A plugin may start PETSc.
    rows = {}
    for name, plugin in _registry.load_all().items():
        if isinstance(plugin, InputError):
            rows[name] = "BROKEN: " + " ".join(str(plugin).removeprefix("solver.discretization: ").split())
        else:
            keys = f" Keys: {', '.join(plugin.options)}." if plugin.options else ""
            rows[name] = (plugin.__doc__ or "").strip().partition("\n")[0] + keys
    job.say(_table(rows))
    return 0


def _example(arguments: argparse.Namespace, job: Job) -> int:
    from firecontact import _starters
    from firecontact._parallel import on_root

    if arguments.name is None:
        job.say(f"{_table(_starters.names())}\nWrite one with: firecontact example NAME")
        return 0
    try:
        paths = on_root(job.comm, lambda: _starters.write(arguments.name, arguments.out))
    except OSError as error:
        raise InputError(f"--out: cannot write to {arguments.out}: {error.strerror or error}") from error
    solve = shlex.join(["firecontact", "solve", str(paths[0]), "--out", str(paths[0].parent / "results")])
    job.say(f"Wrote {', '.join(map(str, paths))}\nSolve it with: {solve}")
    return 0


def _table(rows: dict[str, str]) -> str:
    width = max(map(len, rows), default=0)
    return "\n".join(f"{name:<{width}}  {text}".rstrip() for name, text in rows.items())
