"""A checked case file."""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from firecontact._case.box import Box
from firecontact._case.box_fit import BoxFit, boundary_boxes, cell_fits, facet_fits
from firecontact._case.document import LISTS, override, read_document
from firecontact._case.domain import Body, Domain, Whole, as_arrays, read_domain, selects_facets
from firecontact._case.filling import Filling, read_filling
from firecontact._case.fitting import fitted_mesh
from firecontact._case.part import Part
from firecontact._case.probes import ProbeEntry, read_probes
from firecontact._case.sides import Sides, read_sides
from firecontact._case.steps import StepEntry, check_planes, read_steps
from firecontact._case.table import Table, free_text, show, text, whole
from firecontact._plugins.settings import configure
from firecontact._readers.files import blame
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError
from firecontact._runtime.parallel import together
from firecontact._runtime.types import Comm, Unchecked

if TYPE_CHECKING:
    from firecontact._problem.problem import Problem

FORMAT = 1
# Up to this many cells, selections are tried while the file is read. Past it, they wait for the distributed mesh.
_QUICK_CELLS = 2 * 10**6


@dataclass(frozen=True, eq=False)
class _Source:
    """What a case is made from again, on a mesh that fits its boxes: its `tables`, and the `shape` with all its cells.

    Only the first rank holds a mesh from a file, and only if a box misses its lines.
    """

    tables: Table
    shape: Box | Whole | None


@dataclass(frozen=True, eq=False)
class Case:
    """A case file that has been read and checked. Solve it with `Solver(case.problem(), **case.solver)`."""

    path: Path
    title: str
    solver: dict[str, Any]
    _shape: Box | Part = field(repr=False)
    _filling: Filling = field(repr=False)
    _sides: Sides = field(repr=False)
    _probes: list[ProbeEntry] = field(repr=False)
    _steps: list[StepEntry] = field(repr=False)
    _cell_memory: int = field(repr=False)  # The bytes that a solve needs for each cell.
    _fits: list[BoxFit] | None = field(repr=False)  # On a plain box, they are measured on the distributed mesh.
    _source: _Source | None = field(repr=False)  # A case whose mesh has been cut has none.

    @property
    def _ends(self) -> list[StepEntry]:
        """The loads at the end of each step. A case without steps has one."""
        return self._steps or [StepEntry(None, self._sides, self._filling.forces)]

    def problem(self, comm: Comm = None) -> Problem:
        """Build the mesh, materials and loads, on all ranks of `comm` (by default, on all that there are)."""
        from firecontact._case.build import build_problem

        with blame(self.path):
            return build_problem(self, comm)

    def _hollow(self) -> Case:
        """Return the case without its cells, which is all that the ranks after the first need."""
        source = self._source
        if source and isinstance(source.shape, Whole):
            source = replace(source, shape=None)
        return replace(
            self, _shape=self._shape.hollow() if isinstance(self._shape, Part) else self._shape, _source=source
        )

    def _fitted(self, fits: list[BoxFit]) -> Case:
        """Return the case on a mesh whose lines follow its boxes. Only the first rank can."""
        assert self._source is not None and self._source.shape is not None
        tables = self._source.tables
        cut = fitted_mesh(self._source.shape, self._filling, [fit.bounds for fit in fits], tables)
        cut = replace(cut, facing={fit.key: fit.normals for fit in fits if fit.key and fit.normals is not None})
        return replace(_posed(self.path, self.title, self.solver, tables, self._filling.domain, cut), _source=None)


def read_case(path: str | os.PathLike[str], overrides: Iterable[str] = (), *, comm: Comm = None) -> Case:
    """Read and check a case file and the files that it names, without loading Firedrake.

    Each override is "dotted.key=value", as for `--set`. An InputError names the file, the key and the cause.

    With a `comm`, all of its ranks must make the call. Only the first then reads the files and holds the whole mesh.
    """
    if comm is None or comm.size == 1:
        return _read(Path(path), overrides)
    with together(comm):
        case = _read(Path(path), overrides) if comm.rank == 0 else None
    hollow = comm.bcast(case and case._hollow())
    return case or hollow


def _read(path: Path, overrides: Iterable[str]) -> Case:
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

    domain, whole_shape = read_domain(case, path.parent)
    solver = _solver_table(document.get("solver", {}), path.parent)
    try:
        return _posed(path, title, solver, case, domain, whole_shape)
    except InputError:
        # A box that is thinner than the cells selects none. With `accuracy` the mesh is cut along it anyway.
        with suppress(InputError):
            if "accuracy" in solver and (boxes := _boxes(case, domain)):
                cut = fitted_mesh(whole_shape, read_filling(case, domain), boxes, case)
                return replace(_posed(path, title, solver, case, domain, cut), _source=None)
        raise


def _boxes(case: Table, domain: Domain) -> list[np.ndarray]:
    """Return the corners (2, d) of all boxes of a case."""
    of_cells = [entry.selectors["box"] for entry in read_filling(case, domain).entries if "box" in entry.selectors]
    return [*of_cells, *map(np.array, boundary_boxes(case, domain.dimension))]


def _posed(path: Path, title: str, solver: dict[str, Any], case: Table, domain: Domain, given: Box | Whole) -> Case:
    """Read the entries of a case on the cells of a shape."""
    _, discretization = configure(solver, domain.dimension, domain.plane)
    cell_memory = limits.solve_memory(1, domain.dimension, discretization.settings)
    with blame(domain.size_key):
        limits.check_cells(given.cell_count, given.cell_count * cell_memory)
    shape, filling, fits = _fill(given, read_filling(case, domain), case)
    body = Body(domain, shape)
    sides, steps = read_sides(case, body), read_steps(case, body)
    check_planes([step.sides for step in steps] or [sides], body)
    is_needed = isinstance(given, Box) or not all(fit.is_exact for fit in fits or ())
    source = _Source(case, given if is_needed else None)
    return Case(path, title, solver, shape, filling, sides, read_probes(case, domain), steps, cell_memory, fits, source)


def _fill(shape: Box | Whole, filling: Filling, case: Table) -> tuple[Box | Part, Filling, list[BoxFit] | None]:
    """Check the materials on all cells, leave out the void ones, and measure what the boxes select."""
    if isinstance(shape, Box):
        if not (filling.has_void or selects_facets(case)):
            if shape.cell_count <= _QUICK_CELLS:
                filling.check(*shape.cell_data())
            return shape, filling, None
        with blame(filling.domain.size_key):
            shape = as_arrays(shape, case)
    cells, fits = shape.cell_data(), []
    warnings = filling.check(*cells)
    if filling.domain.phases:
        warnings += filling.map_warnings(shape.mesh.points[shape.mesh.cells])
    if any("box" in entry.selectors for entry in filling.entries):
        fits = cell_fits(filling, shape.mesh.points[shape.mesh.cells], shape.cell_markers)
    solid = ~np.isnan(filling.values(*cells)[0][:, 0])
    if not solid.any():
        raise InputError(
            "material: all cells are void. Later entries override earlier ones, so put general ones first."
        )
    with blame(filling.domain.size_key):
        part = shape.carve(solid, case)
    return part, replace(filling, warnings=warnings), fits + facet_fits(part, boundary_boxes(case, part.dimension))


def _solver_table(table: Unchecked, folder: Path) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"solver: must be one table, [solver], not {show(table)}")
    if "basis" in table:
        with blame("solver.basis"):
            return table | {"basis": str(folder.absolute() / os.path.expanduser(text(table["basis"])))}
    return table
