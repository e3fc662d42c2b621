"""A checked case file."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firecontact._case.document import LISTS, override, read_document
from firecontact._case.domain import read_domain
from firecontact._case.filling import Filling, read_filling
from firecontact._case.probes import ProbeEntry, read_probes
from firecontact._case.sides import Sides, read_sides
from firecontact._case.steps import StepEntry, check_planes, read_steps
from firecontact._case.table import Table, free_text, show, text, whole
from firecontact._plugins.settings import configure
from firecontact._readers.files import blame
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

if TYPE_CHECKING:
    from firecontact._problem.problem import Problem

FORMAT = 1
# Up to this many cells, selections are tried while the file is read. Past it, they wait for the distributed mesh.
_QUICK_CELLS = 2 * 10**6


@dataclass(frozen=True, eq=False)
class Case:
    """A case file that has been read and checked. Solve it with `Solver(case.problem(), **case.solver)`."""

    path: Path
    title: str
    solver: dict[str, Any]
    _filling: Filling = field(repr=False)
    _sides: Sides = field(repr=False)
    _probes: list[ProbeEntry] = field(repr=False)
    _steps: list[StepEntry] = field(repr=False)
    _memory: int = field(repr=False)

    def problem(self, comm: Any = None) -> Problem:
        """Build the mesh, materials and loads, on all ranks of `comm` (by default, on all that there are)."""
        from firecontact._case.build import build_problem

        with blame(self.path):
            return build_problem(self, comm)


def read_case(path: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Case:
    """Read and check a case file and the files that it names, without loading Firedrake.

    Each override is "dotted.key=value", as for `--set`. An InputError names the file, the key and the cause.
    """
    path = Path(path)
    with blame(path):
        document = read_document(path)
        settings = {}
        for setting in [overrides] if isinstance(overrides, str) else overrides:
            with blame(f"--set {setting}"):
                settings[override(document, setting)] = setting
        try:
            return _check(path, document)
        except InputError as error:
            key = str(error).partition(":")[0]
            for name, setting in settings.items():
                if f"{key}.".startswith(f"{name}."):
                    raise InputError(f"{error} (from --set {setting})") from error.__cause__
            raise


def _check(path: Path, document: dict[str, Any]) -> Case:
    # The format comes first, since a newer one may have keys that are unknown here.
    with blame("format"):
        version = whole(document.get("format", FORMAT))
        if version != FORMAT:
            advice = " Upgrade firecontact." if version > FORMAT else ""
            raise InputError(f"the file has format {version}, and this firecontact reads format {FORMAT}.{advice}")
    case = Table(document, "", ("format", "title", "mesh", *LISTS, "solver"))
    title = case.read("title", free_text) if "title" in case else path.stem

    domain = read_domain(case, path.parent)
    solver = _solver_table(document.get("solver", {}), path.parent)
    _, discretization = configure(solver, domain.shape.dimension, domain.plane)
    memory = limits.solve_memory(domain.shape.cell_count, domain.shape.dimension, discretization.settings)
    with blame(domain.size_key):
        limits.check_cells(domain.shape.cell_count, memory)
    filling = read_filling(case, domain)
    sides = read_sides(case, domain)
    steps = read_steps(case, domain)
    check_planes([step.sides for step in steps] or [sides], domain)
    if domain.shape.cell_count <= _QUICK_CELLS:
        filling.assign(*domain.shape.cell_data())
    return Case(path, title, solver, filling, sides, read_probes(case, domain), steps, memory)


def _solver_table(table: Any, folder: Path) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"solver: must be one table, [solver], not {show(table)}")
    if "basis" in table:
        with blame("solver.basis"):
            return table | {"basis": str(folder.absolute() / os.path.expanduser(text(table["basis"])))}
    return table
