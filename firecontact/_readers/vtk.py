"""Reads VTK's legacy files, text or binary.

meshio fails on the binary integers that ParaView writes, and on voxels and several kinds of attribute.
"""

import re
import warnings
from pathlib import Path
from urllib.parse import unquote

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
    by_value,
    damage,
)
from firecontact._readers.files import decode, read_bytes
from firecontact._readers.tags import node_tag_sets, tag_sets, weld
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

_TYPES = {
    POINT: (1, 2),
    LINE: (3, 21, 35, 68),
    TRIANGLE: (5, 22, 34, 69),
    QUAD: (8, 9, 23, 28, 70),
    TETRA: (10, 24, 71),
    HEXA: (11, 12, 25, 29, 33, 72),
    PRISM: (13, 26, 32, 73),
    PYRAMID: (14, 27),
}
_SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}
_POLYLINE, _POLYGON, _PIXEL, _VOXEL, _FIRST_LAGRANGE = 4, 7, 8, 11, 68
# The corners of pixels and voxels go row by row, and not round.
ROW_BY_ROW = [0, 1, 3, 2, 4, 5, 7, 6]
# Lagrange cells with these numbers of nodes are of second order. Of higher ones, the corners alone are kept.
SECOND_ORDER = {TRIANGLE: (6, 7), QUAD: (9,), TETRA: (10, 15), PRISM: (18, 21)}
_NUMBERS = {
    **{"float": "f4", "double": "f8", "char": "i1", "signed_char": "i1", "short": "i2", "int": "i4", "long": "i8"},
    **{"unsigned_char": "u1", "unsigned_short": "u2", "unsigned_int": "u4", "unsigned_long": "u8", "vtkidtype": "i4"},
    **{f"vtktype{sign}int{8 * size}": f"{sign or 'i'}{size}" for sign in ("", "u") for size in (1, 2, 4, 8)},
}
_WIDTHS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6, "GLOBAL_IDS": 1, "PEDIGREE_IDS": 1}
_LINE = re.compile(rb"\s*([^\n]*)\n?")


class _Stream:
    """Hands out the keyword lines and the arrays of a file in turn."""

    def __init__(self, data: bytes, position: int, binary: bool) -> None:
        self._data, self._position, self.binary = data, position, binary

    def line(self) -> list[str]:
        """Return the words of the next line that is not blank, or none at the end."""
        match = _LINE.match(self._data, self._position)
        assert match
        self._position = match.end()
        words = match[1][:1000].decode("utf-8", "replace").split()
        if words and words[0].upper() == "METADATA":
            end = re.compile(rb"\n[ \t\r]*\n|\Z").search(self._data, self._position - 1)
            self._position = end.end() if end else len(self._data)
            return self.line()
        return words

    def next_is(self, keyword: bytes) -> bool:
        return bool(re.compile(rb"\s*" + keyword, re.I).match(self._data, self._position))

    def array(self, count: int, kind: str) -> np.ndarray:
        if not 0 <= count <= len(self._data):
            raise ValueError(f"an array of {count} numbers")
        if kind.lower() == "string" and not self.binary:
            self._skip(rb"(?:[^\n]*+\n){%d}+" % count)
            return np.empty(0)
        if kind.lower() not in _NUMBERS:
            raise InputError(f"the file has an array of the type {kind[:30]!r}. Save it without that array.")
        code = _NUMBERS[kind.lower()]
        if self.binary:
            values = np.frombuffer(self._data, f">{code}", count, self._position)
            self._position += values.nbytes
            return values.astype(code)
        text = self._skip(rb"(?:\s*+\S++){%d}+" % count)
        with warnings.catch_warnings(action="error"):
            return np.fromstring(text, float if "f" in code else np.int64, sep=" ").reshape(count)

    def _skip(self, pattern: bytes) -> bytes:
        match = re.compile(pattern).match(self._data, self._position)
        if not match:
            raise ValueError("an array ends early")
        self._position = match.end()
        return match[0]


def read_vtk(path: Path) -> MeshFile:
    """Read an unstructured grid. Its arrays of whole numbers are the sets."""
    data = read_bytes(path, limits.MESH_FILE_BYTES)
    if not re.search(rb"^\s*BINARY\s*$", data[:1000], re.I | re.M):
        data = decode(data).encode()
    header = re.match(rb"\s*#\s*vtk\s.*?^\s*(ASCII|BINARY)\s+DATASET\s+(\w+)", data[:2000], re.I | re.M | re.S)
    if not header:
        raise InputError("this is not a VTK file: it needs the lines '# vtk DataFile', ASCII or BINARY, and DATASET")
    if header[2].upper() == b"POLYDATA":
        raise InputError(
            "this is a surface (POLYDATA), and a body needs a mesh of its volume. Save it as STL, and mesh that in "
            "Gmsh. If it is a flat 2D mesh, save it as an unstructured grid."
        )
    if header[2].upper() != b"UNSTRUCTURED_GRID":
        raise InputError(
            f"the grid is structured ({header[2].decode()}). Save it as an unstructured grid, as ParaView's Append "
            "Datasets makes it. For voxels, use a box with `phases`."
        )
    with damage("the file"):
        return _read_grid(_Stream(data, header.end(), header[1].upper() == b"BINARY"))


def _read_grid(stream: _Stream) -> MeshFile:
    grid: dict[str, np.ndarray] = {}
    arrays: dict[str, dict[str, np.ndarray]] = {"": {}, "CELL_DATA": {}, "POINT_DATA": {}}
    owner, count = "", 0
    while words := stream.line():
        keyword = words[0].upper()
        if keyword == "POINTS":
            grid[keyword] = stream.array(3 * int(words[1]), words[2]).astype(float).reshape(-1, 3)
        elif keyword == "CELLS":
            grid[keyword], grid["starts"], grid["widths"] = _cells(stream, int(words[1]), int(words[2]))
        elif keyword == "CELL_TYPES":
            grid[keyword] = stream.array(int(words[1]), "int")
        elif keyword in arrays:
            owner, count = keyword, int(words[1])
        else:
            arrays[owner] |= _attribute(stream, words, count)
    for keyword in ("POINTS", "CELLS", "CELL_TYPES"):
        if keyword not in grid:
            raise InputError(f"the file is cut short or damaged: it has no {keyword}")

    file, widths = MeshFile("VTK", grid["POINTS"]), grid["widths"]
    elements = np.empty(len(widths), dtype=np.int64)
    for key, places in by_value(widths * 256 + grid["CELL_TYPES"].reshape(widths.shape) % 256):
        width, kind = divmod(key, 256)
        elements[places] = _add(file, kind, grid["CELLS"][grid["starts"][places, None] + np.arange(width)])
    file.element_sets = tag_sets(arrays["CELL_DATA"], elements)
    file.node_sets = node_tag_sets(arrays["POINT_DATA"], len(file.points))
    weld(file)
    return file


def _cells(stream: _Stream, count: int, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a flat array that holds the cells' nodes, and for each cell where they start and how many they are."""
    if stream.next_is(b"OFFSETS"):
        offsets = stream.array(count, stream.line()[1]).astype(np.int64)
        nodes = stream.array(size, stream.line()[1])
        if offsets[0] != 0 or offsets[-1] != size or (np.diff(offsets) < 0).any():
            raise ValueError("the OFFSETS do not fit the CONNECTIVITY")
        return nodes, offsets[:-1], np.diff(offsets)
    # Before version 5, each cell's nodes follow their number.
    nodes = stream.array(size, "int").astype(np.int64)
    listed, starts = nodes.tolist(), [1]
    for _ in range(min(count, size)):
        starts.append(starts[-1] + max(listed[starts[-1] - 1], 0) + 1)
    if starts[-1] != size + 1:
        raise ValueError("the CELLS do not add up")
    return nodes, np.array(starts[:-1], dtype=np.int64), np.diff(starts) - 1


def _attribute(stream: _Stream, words: list[str], count: int) -> dict[str, np.ndarray]:
    """Read past one attribute of `count` cells or points, and return those of its arrays that may be tags."""
    keyword = words[0].upper()
    if keyword == "FIELD":
        found = {}
        for _ in range(int(words[2])):
            name, *layout = stream.line()
            if name != "NULL_ARRAY":
                found[unquote(name)] = stream.array(int(layout[0]) * int(layout[1]), layout[2])
        return found
    if keyword == "SCALARS":
        if stream.next_is(b"LOOKUP_TABLE"):
            stream.line()
        return {unquote(words[1]): stream.array(count * int([*words, "1"][3]), words[2])}
    if keyword in _WIDTHS:
        stream.array(count * _WIDTHS[keyword], words[2])
    elif keyword == "TEXTURE_COORDINATES":
        stream.array(count * int(words[2]), words[3])
    elif keyword in ("COLOR_SCALARS", "LOOKUP_TABLE"):
        size = int(words[2]) * (count if keyword == "COLOR_SCALARS" else 4)
        stream.array(size, "unsigned_char" if stream.binary else "float")
    else:
        raise ValueError(f"{words[0][:30]!r} is no keyword")
    return {}


def _add(file: MeshFile, kind: int, nodes: np.ndarray) -> np.ndarray:
    width = nodes.shape[1]
    shape = _SHAPES.get(kind) or {(_POLYLINE, 2): LINE, (_POLYGON, 3): TRIANGLE, (_POLYGON, 4): QUAD}.get((kind, width))
    if shape is None:
        raise InputError(f"the mesh has cells of VTK's type {kind}. Split them, as ParaView's Tetrahedralize does.")
    if kind in (_PIXEL, _VOXEL):
        nodes = nodes[:, ROW_BY_ROW[:width]]
    if kind >= _FIRST_LAGRANGE and width not in SECOND_ORDER.get(shape, ()):
        nodes = nodes[:, : shape.corners]
    return file.add(shape, nodes)
