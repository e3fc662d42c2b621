"""ParaView's files: a .vtu piece for each rank, a .pvtu that joins them, and a .pvd that lists the steps.

Firedrake's VTKFile is not used: it repeats every cell value at each corner, and communicates while it writes,
so that a full disk on one rank would hang the others.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from firecontact._output.folder import created, write_text
from firecontact._results.fields import Fields, combined, nodes, shapes, von_mises, whole_stress

# VTK's number for a cell, and the order that mirrors its nodes, by dimension and degree.
_CELLS = {
    (2, 1): (5, [1, 0, 2]),
    (2, 2): (22, [1, 0, 2, 3, 5, 4]),
    (3, 1): (10, [1, 0, 2, 3]),
    (3, 2): (24, [1, 0, 2, 3, 4, 6, 5, 8, 7, 9]),
}
_TYPES = {"f": "Float", "i": "Int", "u": "UInt"}

Sections = dict[str, dict[str, np.ndarray]]


def write_step(fields: Fields, stem: Path, rank: int, size: int) -> str:
    """Write this rank's piece, and on rank 0 the file that joins the pieces. Return the name that a .pvd lists."""
    sections = _sections(fields)
    if size == 1:
        _write_piece(stem.with_suffix(".vtu"), sections)
        return f"{stem.name}.vtu"
    pieces = [f"{stem.name}_{number}.vtu" for number in range(size)]
    _write_piece(stem.with_name(pieces[rank]), sections)
    if rank == 0:
        lines = ['<PUnstructuredGrid GhostLevel="0">']
        for section in ("Points", "PointData", "CellData"):
            arrays = [f"<PDataArray {_describe(name, array)}/>" for name, array in sections[section].items()]
            lines += [f"<P{_opening(section)}>", *arrays, f"</P{section}>"]
        lines += [*(f'<Piece Source="{piece}"/>' for piece in pieces), "</PUnstructuredGrid>", "</VTKFile>"]
        write_text(stem.with_suffix(".pvtu"), _document("PUnstructuredGrid", lines))
    return f"{stem.name}.pvtu"


def collection(steps: Sequence[tuple[float, str]]) -> str:
    """Return the text of a .pvd file, from the time and the relative path of each step."""
    entries = [f'<DataSet timestep="{time!r}" file="{path}"/>' for time, path in steps]
    return _document("Collection", ["<Collection>", *entries, "</Collection>", "</VTKFile>"])


def _sections(fields: Fields) -> Sections:
    """Return the arrays of a piece. Cells share their points only where no field on the points jumps."""
    degree = 1 if fields.displacement.shape[1] <= fields.dimension + 1 else 2
    places = nodes(fields.dimension, degree)
    corners = fields.points[fields.cells]

    def at_nodes(values: np.ndarray) -> np.ndarray:
        return values if values.shape[1] == len(places) else combined(shapes(places, values.shape[1]), values)

    on_cells = {"young": fields.young, "poisson": fields.poisson, "subdomain": fields.subdomain.astype(np.int32)}
    constant = all(part is None or part.shape[1] == 1 for part in (fields.stress, fields.hoop_stress))
    in_plane, hoop = (
        part if part is None or constant else at_nodes(part) for part in (fields.stress, fields.hoop_stress)
    )
    stress = whole_stress(in_plane, fields.plane, fields.poisson[:, None], hoop)
    stresses = {"stress": stress.reshape(-1, 9), "von_mises": von_mises(stress).ravel()}
    if constant and degree == 1 and fields.continuous:
        used = np.zeros(len(fields.points), dtype=bool)
        used[fields.cells] = True
        displacement = np.zeros_like(fields.points)
        displacement[fields.cells] = fields.displacement
        points, displacement, cells = fields.points[used], displacement[used], (np.cumsum(used) - 1)[fields.cells]
    else:
        points, displacement = (at_nodes(v).reshape(-1, fields.dimension) for v in (corners, fields.displacement))
        cells = np.arange(len(points)).reshape(-1, len(places))
    kind, mirror = _CELLS[fields.dimension, degree]
    cells = np.where(_inverted(corners)[:, None], cells[:, mirror], cells)
    in_space = ((0, 0), (0, 3 - fields.dimension))
    return {
        "Points": {"coordinates": np.pad(points, in_space)},
        "Cells": {
            "connectivity": cells.ravel(),
            "offsets": len(places) * np.arange(1, len(cells) + 1),
            "types": np.full(len(cells), kind, dtype=np.uint8),
        },
        "PointData": {"displacement": np.pad(displacement, in_space), **({} if constant else stresses)},
        "CellData": {**(stresses if constant else {}), **on_cells},
    }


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
                file.write(array.ravel())
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _describe(name: str, array: np.ndarray) -> str:
    components = f' NumberOfComponents="{array.shape[1]}"' if array.ndim == 2 else ""
    return f'Name="{name}" type="{_TYPES[array.dtype.kind]}{8 * array.itemsize}"{components}'


def _opening(section: str) -> str:
    return f'{section} Vectors="displacement"' if section == "PointData" else section


def _document(kind: str, lines: list[str]) -> str:
    root = f'<VTKFile type="{kind}" version="1.0" byte_order="{sys.byteorder.title()}Endian" header_type="UInt64">'
    return "\n".join(['<?xml version="1.0"?>', root, *lines, ""])
