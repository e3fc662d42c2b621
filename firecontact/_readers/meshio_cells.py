"""Reads a file with meshio, and turns what it returns into a MeshFile."""

import io
import re
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr
from typing import Any

import numpy as np

from firecontact._readers.elements import (
    HEXA,
    LINE,
    POINT,
    PRISM,
    PYRAMID,
    QUAD,
    TETRA,
    TRIANGLE,
    MeshFile,
    damage,
    in_space,
)
from firecontact._readers.vtk import ROW_BY_ROW, SECOND_ORDER
from firecontact._runtime.errors import InputError

_SHAPES = {
    **{"vertex": POINT, "line": LINE, "triangle": TRIANGLE, "quad": QUAD, "pixel": QUAD},
    **{"tetra": TETRA, "pyramid": PYRAMID, "wedge": PRISM, "hexahedron": HEXA, "voxel": HEXA},
    **{"curve": LINE, "quadrilateral": QUAD, "tetrahedron": TETRA},
}


def call_meshio(read: Callable[[Any], Any]) -> Any:
    """Return `read(meshio)`. meshio prints a warning where it drops cells, which is made an error here."""
    import meshio
    from meshio import _common, _mesh, _vtk_common

    # meshio's tables lack some of VTK's plain cells.
    _vtk_common.vtk_to_meshio_type.setdefault(11, "voxel")
    for name, nodes, dimension in (("pixel", 4, 2), ("voxel", 8, 3), ("wedge15", 15, 3), ("pyramid13", 13, 3)):
        _common.num_nodes_per_cell.setdefault(name, nodes)
        _mesh.topological_dimension.setdefault(name, dimension)
    with damage("the file"), redirect_stderr(io.StringIO()) as printed, warnings.catch_warnings(action="ignore"):
        mesh = read(meshio)
    if dropped := re.search(r"cannot\s+handle\s+\(type\s+(\d+)", printed.getvalue()):
        raise InputError(
            f"the mesh has cells of VTK's type {dropped[1]}. Split them, as ParaView's Tetrahedralize does."
        )
    if "End-of-file" in printed.getvalue():
        raise InputError("the file is cut short")
    return mesh


def from_meshio(mesh: Any, format: str) -> tuple[MeshFile, dict[str, np.ndarray]]:
    """Return the nodes and elements of a meshio Mesh, and its arrays of cell data over all elements."""
    file = MeshFile(format, in_space(mesh.points))
    for block in mesh.cells:
        kind = block.type.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
        if kind == "polygon" and block.data.shape[1] in (3, 4):
            kind = "triangle" if block.data.shape[1] == 3 else "quad"
        if kind not in _SHAPES:
            raise InputError(f"the mesh has {block.type} cells. Split them, as ParaView's Tetrahedralize does.")
        shape, nodes = _SHAPES[kind], block.data
        if kind in ("pixel", "voxel"):
            nodes = nodes[:, ROW_BY_ROW[: shape.corners]]
        if block.type.startswith("VTK_") and nodes.shape[1] not in SECOND_ORDER.get(shape, ()):
            nodes = nodes[:, : shape.corners]
        file.add(shape, nodes)
    arrays = {
        name: np.concatenate([np.ravel(part) for part in parts]) for name, parts in mesh.cell_data.items() if parts
    }
    return file, arrays
