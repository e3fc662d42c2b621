"""The `firecontact` command. Input is checked before Firedrake loads."""

from __future__ import annotations

import argparse
import io
import os
import shlex
import sys
import traceback
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from importlib import metadata
from pathlib import Path
from typing import NoReturn

from firecontact._command.job import Job
from firecontact._command.solve import solve as run_solve
from firecontact._command.status import BAD_INPUT, FAULT, INTERRUPTED, NOT_CONVERGED, Fault
from firecontact._command.streams import tolerating_closed_pipes
from firecontact._runtime.errors import InputError, InstallationError, SolverError


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="firecontact", description="Elastic contact, solved with Firedrake.")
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
    solve.set_defaults(run=run_solve)

    inspect = commands.add_parser(
        "inspect",
        help="list and draw what a mesh, a phase map or a case holds",
        description="List the size, regions, boundaries and phases of a file, and draw them. For a case, also its "
        "materials, supports, loads and obstacles. Nothing is solved.",
    )
    inspect.add_argument("case", metavar="FILE", type=Path, help="a mesh, a phase map, an STL tool or a case file")
    inspect.add_argument(
        "--out", metavar="PATH", type=Path, default=Path(), help="a .png file or a folder (default: this folder)"
    )
    inspect.add_argument("--set", metavar="KEY=VALUE", action="append", default=[], help="override a key of a case")
    inspect.add_argument("--traceback", action="store_true", help="show where in the code an error arose")
    inspect.set_defaults(run=_inspect)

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
    with tolerating_closed_pipes():
        return _run(argv)


def _run(argv: Sequence[str] | None) -> int:
    job, arguments = Job(), argparse.Namespace(traceback=False)
    try:
        with redirect_stdout(io.StringIO()) if job.comm.rank else nullcontext():
            _parser().parse_args(argv, arguments)
        return job.leave(arguments.run(arguments, job))
    except KeyboardInterrupt:
        return job.fail("firecontact: interrupted", INTERRUPTED)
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
    if isinstance(error, Fault | InstallationError):
        return str(error), FAULT
    if isinstance(error, MemoryError):
        return f"{origin}out of memory. Use fewer cells, or solver.linear_solver=iterative.", FAULT
    hint = "" if case is None else " (--traceback shows where)"
    return f"{origin}unexpected {type(error).__name__}: {error}{hint}", FAULT


def _inspect(arguments: argparse.Namespace, job: Job) -> int:
    from firecontact._command.inspect import inspect

    return inspect(arguments, job)


def _plugins(arguments: argparse.Namespace, job: Job) -> int:
    from firecontact._plugins import registry

    sys.argv = sys.argv[:1]  # A plugin may start PETSc.
    rows = {}
    for name, plugin in registry.load_all().items():
        if isinstance(plugin, InputError):
            rows[name] = "BROKEN: " + " ".join(str(plugin).removeprefix("solver.discretization: ").split())
        else:
            keys = f" Keys: {', '.join(plugin.options)}." if plugin.options else ""
            rows[name] = (plugin.__doc__ or "").strip().partition("\n")[0] + keys
    job.say(_table(rows))
    return 0


def _example(arguments: argparse.Namespace, job: Job) -> int:
    from firecontact import _starters
    from firecontact._runtime.parallel import on_root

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
