"""Parses Gmsh's MSH format, versions 2.2 and 4.1, text and binary.

Every physical group of an element is kept, which general mesh readers do not do.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from firecontact._readers.files import decode, read_bytes
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

# Gmsh's element type: name, dimension and number of nodes. All other types are of higher order.
SHAPES = {
    15: ("points", 0, 1),
    1: ("lines", 1, 2),
    2: ("triangles", 2, 3),
    3: ("quadrilaterals", 2, 4),
    4: ("tetrahedra", 3, 4),
    5: ("hexahedra", 3, 8),
    6: ("prisms", 3, 6),
    7: ("pyramids", 3, 5),
}
_EXPORT = "Save it from Gmsh with `-format msh41`."
_SECTION = re.compile(rb"\s*\$(\w+)[ \t\r]*\n")


@dataclass(frozen=True)
class Block:
    """Elements of one type, as rows of node tags, and the physical groups that they all belong to."""

    shape: int
    nodes: np.ndarray
    groups: tuple[int, ...]


@dataclass(frozen=True)
class MshFile:
    """`names` maps the dimension and number of a physical group to its name."""

    tags: np.ndarray
    points: np.ndarray
    blocks: list[Block]
    names: dict[tuple[int, int], str]


def read_msh(path: Path) -> MshFile:
    """Read the nodes, elements and physical groups of a file."""
    if path.suffix.lower() == ".geo":
        raise InputError(f"this is a geometry script, not a mesh. Mesh it first: gmsh -3 '{path.name}'")
    data = read_bytes(path, limits.MESH_FILE_BYTES)
    # An editor may have added a byte-order mark, or changed the encoding or the line ends.
    if not _SECTION.match(data) and b"$MeshFormat" in data[:100].replace(b"\0", b""):
        data = decode(data).encode()
    if b"$MeshFormat" not in data[:100_000]:
        raise InputError(f"this is not a Gmsh mesh of version 2.2 or 4.1. {_EXPORT}")
    sections = _sections(data)
    if "PartitionedEntities" in sections:
        raise InputError("the mesh is partitioned. Save it without partitions: it is divided among the ranks here.")
    if "ParametricNodes" in sections:
        raise InputError("the mesh has parametric nodes. Save it with Mesh.SaveParametric = 0.")
    for name in ("Nodes", "Elements"):
        if name not in sections:
            raise InputError(f"the file has no ${name} section. It is cut short, or was saved before meshing.")
    try:
        header, _, one = sections["MeshFormat"].partition(b"\n")
        version, binary, size = header.split()
        layout = _Layout(int(binary) == 1, ">" if one.startswith(b"\0") else "<", int(size))
        if float(version) != 4.1 and not 2 <= float(version) < 3:
            raise InputError(f"the file has MSH version {float(version):g}, and 2.2 or 4.1 is needed. {_EXPORT}")
        read = _read_41 if float(version) == 4.1 else _read_22
        return MshFile(*read(sections, layout), _names(sections.get("PhysicalNames", b"")))
    except InputError:
        raise
    except (ValueError, TypeError, IndexError, OverflowError, DeprecationWarning):
        raise InputError(f"the file is damaged: a section does not hold what its header says. {_EXPORT}") from None


def _sections(data: bytes) -> dict[str, bytes]:
    sections: dict[str, bytes] = {}
    position = data.index(b"$MeshFormat")
    while opening := _SECTION.match(data, position):
        name, closing = opening[1].decode(), b"$End" + opening[1]
        end = data.find(closing, opening.end())
        if end < 0:
            raise InputError(f"the file is cut short: its ${name} section has no end")
        if name in sections and name in ("Nodes", "Elements"):
            raise InputError(f"the file has two ${name} sections. {_EXPORT}")
        sections[name] = data[opening.end() : end]
        position = end + len(closing)
    return sections


def _names(section: bytes) -> dict[tuple[int, int], str]:
    lines = re.findall(r'^\s*(\d)\s+(\d+)\s+"(.+)"', decode(section), re.MULTILINE)
    return {(int(dimension), int(number)): name for dimension, number, name in lines}


@dataclass(frozen=True)
class _Layout:
    binary: bool
    byte_order: str
    size_bytes: int


class _Numbers:
    """Hands out the numbers of one section in turn, from text or from bytes."""

    def __init__(self, section: bytes, layout: _Layout, text_type: type = float) -> None:
        self.layout = layout
        self.section = section
        self.position = 0
        if not layout.binary:
            with warnings.catch_warnings(action="error"):
                self.parsed: np.ndarray = np.fromstring(section, dtype=text_type, sep=" ")

    def _take(self, code: str, count: int) -> np.ndarray:
        if count < 0:
            raise ValueError
        if self.layout.binary:
            values = np.frombuffer(self.section, self.layout.byte_order + code, count, self.position)
            self.position += values.nbytes
            return values
        self.position += count
        return self.parsed[self.position - count : self.position].reshape(count)

    def reals(self, count: int) -> np.ndarray:
        return self._take("f8", count)

    def integers(self, count: int) -> list[int]:
        return [int(value) for value in self._take("i4", count)]

    def sizes(self, count: int) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return self._take(f"i{self.layout.size_bytes}", count).astype(np.int64)

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def finish(self) -> None:
        """Fail if numbers are left over."""
        if self.section[self.position :].strip() if self.layout.binary else self.position != len(self.parsed):
            raise ValueError


def _node_count(shape: int) -> int:
    if not 0 < shape <= 140:
        raise ValueError
    if shape not in SHAPES:
        raise InputError(
            "the mesh has second-order or higher elements, and straight ones are needed. Mesh it with `-order 1` "
            "(Mesh.ElementOrder = 1). For quadratic displacements, set solver.degree = 2."
        )
    return SHAPES[shape][2]


def _read_41(sections: dict[str, bytes], layout: _Layout) -> tuple[np.ndarray, np.ndarray, list[Block]]:
    groups = {}
    if "Entities" in sections:
        numbers = _Numbers(sections["Entities"], layout)
        for dimension, count in enumerate(numbers.sizes(4)):
            for _ in range(count):
                (entity,) = numbers.integers(1)
                numbers.reals(6 if dimension else 3)
                # A negative number only reverses the entity within its group.
                groups[dimension, entity] = tuple(map(abs, numbers.integers(numbers.size())))
                numbers.integers(numbers.size() if dimension else 0)

    numbers = _Numbers(sections["Nodes"], layout)
    tags, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(numbers.sizes(4)[0]):
        dimension, _, parametric = numbers.integers(3)
        count, width = numbers.size(), 3 + dimension * parametric
        tags.append(numbers.sizes(count))
        points.append(numbers.reals(count * width).reshape(count, width)[:, :3])
    numbers.finish()

    numbers = _Numbers(sections["Elements"], layout, np.int64)
    blocks = []
    for _ in range(numbers.sizes(4)[0]):
        dimension, entity, shape = numbers.integers(3)
        count, width = numbers.size(), 1 + _node_count(shape)
        rows = numbers.sizes(count * width).reshape(count, width)
        blocks.append(Block(shape, rows[:, 1:], groups.get((dimension, entity), ())))
    numbers.finish()
    return np.concatenate(tags), np.concatenate(points), blocks


def _read_22(sections: dict[str, bytes], layout: _Layout) -> tuple[np.ndarray, np.ndarray, list[Block]]:
    count, _, body = sections["Nodes"].lstrip().partition(b"\n")
    if layout.binary:
        record = np.dtype([("tag", layout.byte_order + "i4"), ("point", layout.byte_order + "f8", 3)])
        nodes = np.frombuffer(body, record, int(count))
        tags, points = nodes["tag"], nodes["point"]
    else:
        nodes = _Numbers(body, layout).parsed.reshape(int(count), 4)
        tags, points = nodes[:, 0], nodes[:, 1:]

    count, _, body = sections["Elements"].lstrip().partition(b"\n")
    blocks = []
    for shape, rows in _elements_22(body, layout):
        corners = rows[:, -_node_count(shape) :].astype(np.int64)
        physical = np.abs(rows[:, 0]) if rows.shape[1] > corners.shape[1] else np.zeros(len(rows), dtype=int)
        for number in np.unique(physical).tolist():
            blocks.append(Block(shape, corners[physical == number], (number,) if number else ()))
    if sum(len(block.nodes) for block in blocks) != int(count):
        raise ValueError
    return tags.astype(np.int64), points.astype(float), blocks


def _elements_22(body: bytes, layout: _Layout) -> Iterator[tuple[int, np.ndarray]]:
    """Yield element types, each with rows that hold an element's tags and then its nodes."""
    if layout.binary:
        # A record is a type, a count and a number of tags, then that many elements, each after its own number.
        flat = np.frombuffer(body, layout.byte_order + "i4", len(body) // 4)
        for rows in _runs(flat, 0, lambda shape, count, tags: 3 + count * (1 + tags + _node_count(shape))):
            shape, count, _ = rows[0, :3].tolist()
            yield shape, rows[:, 3:].reshape(len(rows) * count, -1)[:, 1:]
    else:
        # A record is an element's number, its type and a number of tags, then the tags and nodes.
        flat = _Numbers(body, layout, np.int64).parsed
        for rows in _runs(flat, 1, lambda _, shape, tags: 3 + tags + _node_count(shape)):
            yield int(rows[0, 1]), rows[:, 3:]


def _runs(flat: np.ndarray, first: int, length: Callable[[int, int, int], int]) -> Iterator[np.ndarray]:
    """Cut records, whose three leading numbers give their length, into tables that agree in columns `first` to 2."""
    while len(flat):
        width = length(*flat[:3].tolist())
        if not 3 < width <= len(flat):
            raise ValueError
        rows = flat[: min(len(flat) // width, 20_000) * width].reshape(-1, width)
        differs = (rows[:, first:3] != rows[0, first:3]).any(axis=1)
        rows = rows[: differs.argmax()] if differs.any() else rows
        yield rows
        flat = flat[rows.size :]
