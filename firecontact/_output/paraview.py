"""ParaView's files: a .vtu piece for each rank, a .pvtu that joins them, and a .pvd that lists the steps.

Firedrake's VTKFile is not used: it repeats every cell value at each corner, and communicates while it writes,
so that a full disk on one rank would hang the others.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from firecontact._output.contact_arrays import VertexArrays
from firecontact._output.folder import created, write_text
from firecontact._results.fields import Fields, combined, nodes, shapes, von_mises, whole_stress
from firecontact._runtime.types import Comm

# VTK's number for a cell, and the order that mirrors its nodes, by dimension and degree.
_CELLS = {
    (2, 1): (5, [1, 0, 2]),
    (2, 2): (22, [1, 0, 2, 3, 5, 4]),
    (3, 1): (10, [1, 0, 2, 3]),
    (3, 2): (24, [1, 0, 2, 3, 4, 6, 5, 8, 7, 9]),
}
_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}

Sections = dict[str, dict[str, np.ndarray]]


def grid_name(stem: str, comm: Comm) -> str:
    """Return the name under which a .pvd lists the files of one solution."""
    return f"{stem}.vtu" if comm.size == 1 else f"{stem}.pvtu"


def write_grid(fields: Fields, contact: VertexArrays, stem: Path, comm: Comm) -> list[Path]:
    """Write this rank's piece, and on rank 0 the file that joins the pieces. Return their paths. No communication."""
    sections, grid = _sections(fields, contact), stem.with_name(grid_name(stem.name, comm))
    if comm.size == 1:
        _write_piece(grid, sections)
        return [grid]
    pieces = [f"{stem.name}_{number}.vtu" for number in range(comm.size)]
    written = [stem.with_name(pieces[comm.rank])]
    _write_piece(written[0], sections)
    if comm.rank == 0:
        lines = ['<PUnstructuredGrid GhostLevel="0">']
        for section in ("Points", "PointData", "CellData"):
            arrays = [f"<PDataArray {_describe(name, array)}/>" for name, array in sections[section].items()]
            lines += [f"<P{_opening(section)}>", *arrays, f"</P{section}>"]
        lines += [*(f'<Piece Source="{piece}"/>' for piece in pieces), "</PUnstructuredGrid>", "</VTKFile>"]
        write_text(grid, _document("PUnstructuredGrid", lines))
        written.append(grid)
    return written


def collection(steps: Sequence[tuple[float, str]]) -> str:
    """Return the text of a .pvd file, from the time and the relative path of each step."""
    entries = [f'<DataSet timestep="{time!r}" file="{path}"/>' for time, path in steps]
    return _document("Collection", ["<Collection>", *entries, "</Collection>", "</VTKFile>"])


def _sections(fields: Fields, contact: VertexArrays) -> Sections:
    """Return the arrays of a piece. Cells share their points only where no field on the points jumps."""
    degree = 1 if fields.displacement.shape[1] <= fields.dimension + 1 else 2
    places = nodes(fields.dimension, degree)
    constant = all(part is None or part.shape[1] == 1 for part in (fields.stress, fields.hoop_stress))
    stresses = _stresses(fields, None if constant else places)
    on_vertices = {"coordinates": fields.points, **contact}
    if constant and degree == 1 and fields.continuous:
        used = np.zeros(len(fields.points), dtype=bool)
        used[fields.cells] = True
        displacement = np.zeros_like(fields.points)
        displacement[fields.cells] = fields.displacement
        on_points = {name: values[used] for name, values in {"displacement": displacement, **on_vertices}.items()}
        cells = (np.cumsum(used) - 1)[fields.cells]
    else:
        by_cell = {"displacement": fields.displacement, **{name: v[fields.cells] for name, v in on_vertices.items()}}
        on_points = {name: _at(places, values).reshape(-1, *values.shape[2:]) for name, values in by_cell.items()}
        cells = np.arange(len(fields.cells) * len(places)).reshape(-1, len(places))
    if fields.dimension == 2:
        on_points = {name: np.pad(v, ((0, 0), (0, 1))) if v.ndim == 2 else v for name, v in on_points.items()}
    on_cells = {"young": fields.young, "poisson": fields.poisson, "subdomain": fields.subdomain.astype(np.int32)}
    if fields.cell_error is not None:
        on_cells["cell_error"] = fields.cell_error
    kind, mirror = _CELLS[fields.dimension, degree]
    cells = np.where(_inverted(fields.points[fields.cells])[:, None], cells[:, mirror], cells)
    return {
        "Points": {"coordinates": on_points.pop("coordinates")},
        "Cells": {
            "connectivity": cells.ravel(),
            "offsets": len(places) * np.arange(1, len(cells) + 1),
            "types": np.full(len(cells), kind, dtype=np.uint8),
        },
        "PointData": on_points if constant else on_points | stresses,
        "CellData": stresses | on_cells if constant else on_cells,
    }


def _stresses(fields: Fields, places: np.ndarray | None) -> dict[str, np.ndarray]:
    """Return the arrays of the stress: at barycentric `places` in each cell, or with None one value for each cell."""

    def placed(values: np.ndarray) -> np.ndarray:
        return values if places is None else _at(places, values)

    hoop = None if fields.hoop_stress is None else placed(fields.hoop_stress)
    stress = whole_stress(placed(fields.stress), fields.plane, fields.poisson[:, None], hoop)
    arrays = {"stress": stress.reshape(-1, 9), "von_mises": von_mises(stress).ravel()}
    return arrays if hoop is None else arrays | {"hoop_stress": hoop.ravel()}


def _at(places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate node values (cells, nodes, ...). Whole numbers are labels: between two corners the lower holds."""
    if values.shape[1] == len(places):
        return values
    if values.dtype.kind != "f":
        return np.stack([values[:, place > 0].min(axis=1) for place in places], axis=1)
    return combined(shapes(places, values.shape[1]), values)


def _inverted(corners: np.ndarray) -> np.ndarray:
    """Mark the cells that VTK would give a negative volume."""
    first, second = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    if corners.shape[2] == 2:
        return first[:, 0] * second[:, 1] < first[:, 1] * second[:, 0]
    return np.einsum("ci,ci->c", np.cross(first, second), corners[:, 3] - corners[:, 0]) < 0


def _write_piece(path: Path, sections: Sections) -> None:
    points, cells = len(sections["Points"]["coordinates"]), len(sections["Cells"]["types"])
    lines, offset = ["<UnstructuredGrid>", f'<Piece NumberOfPoints="{points}" NumberOfCells="{cells}">'], 0
    for section, arrays in sections.items():
        lines.append(f"<{_opening(section)}>")
        for name, array in arrays.items():
            lines.append(f'<DataArray {_describe(name, array)} format="appended" offset="{offset}"/>')
            offset += 8 + array.nbytes
        lines.append(f"</{section}>")
    lines += ["</Piece>", "</UnstructuredGrid>", '<AppendedData encoding="raw">']
    with created(path) as file:
        file.write(_document("UnstructuredGrid", lines).encode() + b"_")
        for arrays in sections.values():
            for array in arrays.values():
                file.write(array.nbytes.to_bytes(8, sys.byteorder))
                file.write(array.ravel().data)
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _describe(name: str, array: np.ndarray) -> str:
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim == 2 else ""
    return f'Name="{name}" type="{_TYPES[array.dtype.kind]}{8 * array.itemsize}"{components}'


def _opening(section: str) -> str:
    return f'{section} Vectors="displacement"' if section == "PointData" else section


def _document(kind: str, lines: list[str]) -> str:
    root = f'<VTKFile type="{kind}" version="1.0" byte_order="{sys.byteorder.title()}Endian" header_type="UInt64">'
    return "\n".join(['<?xml version="1.0"?>', root, *lines, ""])
