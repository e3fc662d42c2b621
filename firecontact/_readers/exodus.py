"""Reads Exodus II files, as Cubit writes them: netCDF through SciPy, or in its newer form through h5py.

meshio drops side sets, and the names and numbers of blocks.
"""

import io
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from firecontact._readers.elements import (
    HEXA,
    LINE,
    PATRAN_EDGES,
    POINT,
    PRISM,
    PYRAMID,
    QUAD,
    TETRA,
    TRIANGLE,
    MeshFile,
    NamedSet,
    by_value,
    corner_table,
    damage,
    in_space,
    joined,
)
from firecontact._readers.files import read_bytes
from firecontact._readers.hdf5 import SIGNATURE, load, name_of, open_hdf5
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

# By the first three letters of the element type.
_SHAPES = {
    **{"HEX": HEXA, "TET": TETRA, "WED": PRISM, "PYR": PYRAMID, "QUA": QUAD, "SHE": QUAD, "TRI": TRIANGLE},
    **dict.fromkeys(("BAR", "BEA", "TRU", "EDG", "ROD"), LINE),
    **dict.fromkeys(("SPH", "CIR"), POINT),
}
_SIDES = {
    TRIANGLE: TRIANGLE.sides,
    QUAD: QUAD.sides,
    TETRA: corner_table("013 123 032 021"),
    PYRAMID: corner_table("014 124 234 304 0321"),
    PRISM: corner_table("0143 1254 0352 021 345"),
    HEXA: corner_table("0154 1265 2376 0473 0321 4567"),
}


class _Variables:
    """The variables of a netCDF file of either kind."""

    def __init__(self, variables: Any, classic: bool) -> None:
        self._variables, self._classic = variables, classic

    def __contains__(self, name: str) -> bool:
        return name in self._variables

    def __getitem__(self, name: str) -> np.ndarray:
        return np.array(self._variables[name].data) if self._classic else load(self._variables[name])

    def element_type(self, name: str) -> str:
        variable = self._variables[name]
        return name_of(variable.elem_type if self._classic else variable.attrs["elem_type"]).upper()

    def entities(self, prefix: str) -> list[tuple[int, int, str]]:
        """Return the place from 1, the number and the name of each block ("eb"), side set ("ss") or node set ("ns")."""
        numbers = self[f"{prefix}_prop1"].tolist() if f"{prefix}_prop1" in self else []
        names = [name_of(row) for row in self[f"{prefix}_names"]] if f"{prefix}_names" in self else []
        return [(k + 1, number, names[k] if k < len(names) else "") for k, number in enumerate(numbers)]


def read_exodus(path: Path) -> MeshFile:
    """Read the blocks, side sets and node sets of a file."""
    start = read_bytes(path, limits.MESH_FILE_BYTES, count=4)
    if start == SIGNATURE:
        with open_hdf5(path) as root:
            return _read(_Variables(root, classic=False))
    if start == b"CDF\5":
        raise InputError("the file is in netCDF's CDF-5 form. Convert it: nccopy -k nc4 IN OUT")
    if start not in (b"CDF\1", b"CDF\2"):
        raise InputError("this is not an Exodus file")
    from scipy.io import netcdf_file

    # From memory, a damaged header cannot ask for more bytes than the file has.
    with damage("the file"), netcdf_file(io.BytesIO(read_bytes(path, limits.MESH_FILE_BYTES))) as classic:
        return _read(_Variables(classic.variables, classic=True))


def _read(variables: _Variables) -> MeshFile:
    columns = variables["coord"] if "coord" in variables else [variables[c] for c in _coordinates(variables)]
    file = MeshFile("Exodus", in_space(np.transpose(columns)))
    kinds = []
    for place, number, name in variables.entities("eb"):
        if f"connect{place}" not in variables:
            continue
        kind, nodes = variables.element_type(f"connect{place}"), variables[f"connect{place}"]
        shape = _SHAPES.get(kind[:3])
        if shape is None:
            raise InputError(f"block {number} has elements of the type {kind}, which cannot be split into simplices")
        if kind.startswith("SHE") and nodes.shape[1] != 4 and nodes.shape[1] < 8:
            shape = TRIANGLE if len(columns) == 3 else LINE
        members = file.add(shape, nodes - 1, PATRAN_EDGES.get(shape))
        file.element_sets.append(NamedSet(name or f"block_{number}", number, members))
        kinds.append(kind)

    # A block of shells or beams leaves its number to the side set that has the same.
    solid = max((block.shape.dimension for block in file.blocks), default=0)
    file.element_sets = [
        group if block.shape.dimension == solid else NamedSet(group.name, None, group.members)
        for group, block in zip(file.element_sets, file.blocks, strict=True)
    ]
    _add_side_sets(file, variables, kinds, len(columns))
    for place, number, name in variables.entities("ns"):
        if f"node_ns{place}" in variables:
            nodes = variables[f"node_ns{place}"].astype(np.int64) - 1
            if nodes.min() < 0 or nodes.max() >= len(file.points):
                raise InputError(f"the file is damaged: node set {number} uses nodes that do not exist")
            file.node_sets.append(NamedSet(name or f"nodeset_{number}", number, nodes))
    return file


def _coordinates(variables: _Variables) -> list[str]:
    names = [name for name in ("coordx", "coordy", "coordz") if name in variables]
    if not names:
        raise InputError("the file has no coordinates, so it is not an Exodus mesh")
    return names


def _add_side_sets(file: MeshFile, variables: _Variables, kinds: list[str], dimension: int) -> None:
    starts = np.cumsum([0, *(len(block.corners) for block in file.blocks)])
    sets = {}
    used: dict[str, set[int]] = defaultdict(set)
    for place, number, name in variables.entities("ss"):
        if f"elem_ss{place}" in variables:
            elements, sides = variables[f"elem_ss{place}"].astype(np.int64) - 1, variables[f"side_ss{place}"]
            if elements.min() < 0 or elements.max() >= starts[-1]:
                raise InputError(f"the file is damaged: side set {number} uses elements that do not exist")
            blocks = by_value(np.searchsorted(starts, elements, side="right") - 1)
            sets[number, name] = [(block, elements[rows] - starts[block], sides[rows]) for block, rows in blocks]
            for block, _, found in sets[number, name]:
                used[kinds[block][:3]].update(found.tolist())
    # Triangles have one name as shells and as plane cells, and programs differ, so the sides in use must tell.
    flat = all(block.shape.dimension < 3 for block in file.blocks)
    plane = max(used["TRI"], default=0) <= 3 and (dimension == 2 or (flat and min(used["TRI"], default=0) < 3))
    shells = [kind.startswith("SHE") or (kind.startswith("TRI") and not plane) for kind in kinds]
    for (number, name), parts in sets.items():
        faces = [face for block, rows, sides in parts for face in _faces(file, block, rows, sides, shells[block])]
        file.element_sets.append(NamedSet(name or f"sideset_{number}", number, joined(faces)))


def _faces(file: MeshFile, index: int, rows: np.ndarray, sides: np.ndarray, shell: bool) -> list[np.ndarray]:
    """Add the given side of each of some elements of a block. A shell's first two sides are its faces."""
    block = file.blocks[index]
    if block.shape not in _SIDES:
        return []
    table = _SIDES[block.shape]
    if shell:
        table = (*[tuple(range(block.shape.corners))] * 2, *table)
    if sides.min() < 1 or sides.max() > len(table):
        raise InputError(f"the file is damaged: a side set names a side that {block.shape.plural} do not have")
    return [file.add_sides(block, rows[places], table[side - 1]) for side, places in by_value(sides)]
