"""Parses Gmsh's MSH format, versions 2.2 and 4.1, text and binary.

Every physical group of an element is kept, while meshio keeps one and Gmsh's own library runs a file that is a script.
"""

import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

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
    Labels,
    MeshFile,
    NamedSet,
    by_value,
    corner_table,
    joined,
)
from firecontact._readers.files import decode, read_bytes
from firecontact._readers.simplex_mesh import GMSH
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

# For each shape and each order from 1, Gmsh's element types with their numbers of nodes.
_ORDERS = {
    POINT: [{15: 1}],
    LINE: [{1: 2}, {8: 3}, {26: 4}, {27: 5}, {28: 6}],
    TRIANGLE: [{2: 3}, {9: 6}, {20: 9, 21: 10}, {22: 12, 23: 15}, {24: 15, 25: 21}],
    QUAD: [{3: 4}, {10: 9, 16: 8}, {36: 16, 39: 12}, {37: 25, 40: 16}, {38: 36, 41: 20}],
    TETRA: [{4: 4}, {11: 10}, {29: 20, 137: 16}, {30: 35, 32: 22}, {31: 56, 33: 28}],
    HEXA: [{5: 8}, {12: 27, 17: 20}, {92: 64, 99: 32}, {93: 125, 100: 44}, {94: 216, 101: 56}],
    PRISM: [{6: 6}, {13: 18, 18: 15}, {90: 40, 111: 24}, {91: 75, 112: 33}, {106: 126, 113: 42}],
    PYRAMID: [{7: 5}, {14: 14, 19: 13}, {118: 30, 125: 21}, {119: 55, 126: 29}, {120: 91, 127: 37}],
}
_TYPES = {
    number: (shape, order, nodes)
    for shape, orders in _ORDERS.items()
    for order, types in enumerate(orders, start=1)
    for number, nodes in types.items()
}
_EDGES = {
    TETRA: corner_table("01 12 20 30 32 31"),
    HEXA: corner_table("01 03 04 12 15 23 26 37 45 47 56 67"),
    PRISM: corner_table("01 02 03 12 14 25 34 35 45"),
    PYRAMID: corner_table("01 03 04 12 14 23 24 34"),
}
# The middle of a polynomial through equally spaced nodes, as weights on its ends, then on the nodes next to them, ….
_MIDDLE = {3: (-1 / 16, 9 / 16), 4: (0, 0, 1), 5: (3 / 256, -25 / 256, 150 / 256)}
_EXPORT = "Save it from Gmsh with `-format msh41`."
_OPENING = re.compile(rb"(?:^|(?<=\s))\$(\S+)[^\n]*\n")
_NEEDED = ("MeshFormat", "PhysicalNames", "Entities", "PartitionedEntities", "Nodes", "Elements")

# The sections of each name, in the order of the file.
_Sections = dict[str, list[bytes]]


@dataclass(frozen=True)
class _Elements:
    """Elements of one type, as rows of node tags, with the physical groups of them all, and each one's entity."""

    type: int
    nodes: np.ndarray
    groups: tuple[int, ...]
    entities: np.ndarray


# The tags of the nodes, their coordinates, the dimension and number of their entities if known, and the elements.
_Content = tuple[np.ndarray, np.ndarray, np.ndarray | None, list[_Elements]]


def read_msh(path: Path) -> MeshFile:
    """Read the nodes, elements and physical groups of a file."""
    data = read_bytes(path, limits.MESH_FILE_BYTES)
    # An editor may have added a byte-order mark, or changed the encoding or the line ends.
    if not re.match(rb"\s*\$\w+[ \t\r]*\n", data) and b"$MeshFormat" in data[:100].replace(b"\0", b""):
        data = decode(data).encode()
    if b"$MeshFormat" not in data[:100_000]:
        raise InputError(f"this is not a Gmsh mesh of version 2.2 or 4.1. {_EXPORT}")
    sections = _sections(data)
    if "ParametricNodes" in sections:
        raise InputError("the mesh has parametric nodes. Save it with Mesh.SaveParametric = 0.")
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in sections:
            raise InputError(f"the file has no ${name} section. It is cut short, or was saved before meshing.")
    try:
        header, _, one = sections["MeshFormat"][0].lstrip().partition(b"\n")
        version, binary, size = header.split()
        layout = _Layout(int(binary) == 1, ">" if one.startswith(b"\0") else "<", int(size))
        if float(version) != 4.1 and not 2 <= float(version) < 3:
            raise InputError(f"the file has MSH version {float(version):g}, and 2.2 or 4.1 is needed. {_EXPORT}")
        names = _names(b"\n".join(sections.get("PhysicalNames", ())))
        content = _read_41(sections, layout) if float(version) == 4.1 else _read_22(sections, layout, names)
    except InputError:
        raise
    except (ValueError, TypeError, IndexError, OverflowError, DeprecationWarning):
        raise InputError(f"the file is damaged: a section does not hold what its header says. {_EXPORT}") from None
    return _assemble(*content, names)


def _sections(data: bytes) -> _Sections:
    """Find the sections. Any may repeat, those of unknown names are comments, and so is text between them."""
    sections: _Sections = defaultdict(list)
    position, unclosed = 0, 0
    while opening := _OPENING.search(data, position):
        name, position = opening[1].decode("latin-1"), opening.end()
        closing = re.compile(rb"\$End" + re.escape(opening[1]) + rb"(?!\S)").search(data, position)
        if closing:
            sections[name].append(data[position : closing.start()] if name in _NEEDED else b"")
            position = closing.end()
        elif name in _NEEDED or (unclosed := unclosed + 1) > 100:
            raise InputError(f"the file is cut short: its ${name[:40]} section has no end")
    return sections


def _assemble(
    tags: np.ndarray,
    points: np.ndarray,
    node_entities: np.ndarray | None,
    blocks: list[_Elements],
    names: dict[tuple[int, int], str],
) -> MeshFile:
    rising = np.argsort(tags, kind="stable")
    tags, points = tags[rising], points[rising]
    moved = (tags[1:] == tags[:-1]) & (points[1:] != points[:-1]).any(axis=1)
    if moved.any():
        raise InputError(f"the file is damaged: the node {tags[1:][moved][0]} is defined twice, at different places")
    labels, clouds, tables = Labels(tags, "node"), [points], []
    for block in blocks:
        shape, order, _ = _TYPES[block.type]
        nodes = labels.find(block.nodes)
        if order > 2 and shape.edges:
            # The middle of each edge becomes a new node, as if the order were two.
            middles = _edge_middles(points, nodes, block.type)
            new = sum(map(len, clouds)) + np.arange(len(nodes) * len(shape.edges))
            nodes = np.column_stack([nodes[:, : shape.corners], new.reshape(len(nodes), len(shape.edges))])
            clouds.append(middles.reshape(-1, 3))
        tables.append(nodes)
    file, members = MeshFile(GMSH, np.concatenate(clouds)), defaultdict(list)
    for block, nodes in zip(blocks, tables, strict=True):
        shape = _TYPES[block.type][0]
        elements = file.add(shape, nodes, _EDGES.get(shape))
        for number in block.groups if len(elements) else ():
            members[shape.dimension, number].append(elements)
    file.element_sets = [NamedSet(names.get(key), key[1], joined(members[key])) for key in sorted(members)]
    file.element_entities = joined([block.entities for block in blocks])
    file.node_entities = None if node_entities is None else node_entities[rising]
    file.empty_sets = [(*key, name) for key, name in names.items() if key not in members]
    return file


def _edge_middles(points: np.ndarray, nodes: np.ndarray, type: int) -> np.ndarray:
    shape, order, _ = _TYPES[type]
    edges = np.array(_EDGES.get(shape, shape.edges))
    inner = shape.corners + np.arange(len(edges) * (order - 1)).reshape(len(edges), -1)
    along = np.column_stack([edges[:, 0], inner, edges[:, 1]])
    weights = [_MIDDLE[order][min(k, order - k)] for k in range(order + 1)]
    return np.einsum("k,neki->nei", weights, points[nodes[:, along]])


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


def _node_count(type: int) -> int:
    if not 0 < type <= 140:
        raise ValueError
    if type not in _TYPES:
        raise InputError(f"the mesh has elements of Gmsh's type {type}: polygons, polyhedra or an order above 5")
    return _TYPES[type][2]


def _entity_groups(section: bytes, layout: _Layout, partitioned: bool) -> dict[tuple[int, int], tuple[int, ...]]:
    """Return the physical groups of each entity, by its dimension and number."""
    numbers, groups = _Numbers(section, layout), {}
    if partitioned:
        numbers.size()
        numbers.integers(2 * numbers.size())
    for dimension, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            (entity,), parent_dimension = numbers.integers(1), dimension
            if partitioned:
                parent_dimension, _ = numbers.integers(2)
                numbers.integers(numbers.size())
            numbers.reals(6 if dimension else 3)
            # A negative number only reverses the entity within its group.
            physical = tuple(map(abs, numbers.integers(numbers.size())))
            # A seam between partitions carries the groups of the entity that it cuts.
            groups[dimension, entity] = physical if parent_dimension == dimension else ()
            numbers.integers(numbers.size() if dimension else 0)
    return groups


def _read_41(sections: _Sections, layout: _Layout) -> _Content:
    groups: dict[tuple[int, int], tuple[int, ...]] = {}
    for name in ("Entities", "PartitionedEntities"):
        for section in sections.get(name, ()):
            groups |= _entity_groups(section, layout, partitioned=name != "Entities")

    tags, points, homes = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))], [np.empty((0, 2), dtype=np.int64)]
    for section in sections["Nodes"]:
        numbers = _Numbers(section, layout)
        for _ in range(numbers.sizes(4)[0]):
            dimension, entity, parametric = numbers.integers(3)
            count, width = numbers.size(), 3 + dimension * parametric
            tags.append(numbers.sizes(count))
            points.append(numbers.reals(count * width).reshape(count, width)[:, :3])
            homes.append(np.tile([dimension, entity], (count, 1)))
        numbers.finish()

    # The entities of a partitioned mesh are mere pieces of those of the drawing.
    blocks, is_whole = [], "PartitionedEntities" not in sections
    for section in sections["Elements"]:
        numbers = _Numbers(section, layout, np.int64)
        for _ in range(numbers.sizes(4)[0]):
            dimension, entity, type = numbers.integers(3)
            count, width = numbers.size(), 1 + _node_count(type)
            rows = numbers.sizes(count * width).reshape(count, width)
            blocks.append(
                _Elements(type, rows[:, 1:], groups.get((dimension, entity), ()), np.full(count, entity * is_whole))
            )
        numbers.finish()
    # A mesh that was only converted has no nodes on points of a drawing.
    node_entities = np.concatenate(homes)
    is_from_drawing = is_whole and (node_entities[:, 0] == 0).any()
    return np.concatenate(tags), np.concatenate(points), node_entities if is_from_drawing else None, blocks


def _read_22(sections: _Sections, layout: _Layout, names: dict[tuple[int, int], str]) -> _Content:
    tags, points = [], []
    for section in sections["Nodes"]:
        count, _, body = section.lstrip().partition(b"\n")
        if layout.binary:
            record = np.dtype([("tag", layout.byte_order + "i4"), ("point", layout.byte_order + "f8", 3)])
            nodes = np.frombuffer(body, record, int(count))
            tags.append(nodes["tag"])
            points.append(nodes["point"])
        else:
            nodes = _Numbers(body, layout).parsed.reshape(int(count), 4)
            tags.append(nodes[:, 0])
            points.append(nodes[:, 1:])

    tables = defaultdict(list)  # By element type and physical number, which is -1 for an element without tags.
    for section in sections["Elements"]:
        count, _, body = section.lstrip().partition(b"\n")
        left = int(count)
        for type, rows in _elements_22(body, layout):
            nodes = rows[:, -_node_count(type) :].astype(np.int64)
            physical = np.abs(rows[:, 0]) if rows.shape[1] > nodes.shape[1] else np.full(len(rows), -1)
            entities = rows[:, 1] if rows.shape[1] > nodes.shape[1] + 1 else np.zeros(len(rows), dtype=int)
            for number, places in by_value(physical):
                tables[type, number].append(np.column_stack([entities, nodes])[places])
            left -= len(rows)
        if left:
            raise ValueError
    # The number 0 is a group like any other, except that a file without groups gives it to all elements.
    only_zero = {number for _, number in names} == {0}
    least = 0 if only_zero or any(number > 0 for _, number in tables) else 1
    stacked = {key: np.concatenate(rows) for key, rows in tables.items()}
    # Some converters give each element an entity of its own, which says nothing.
    has_entities = any(len(np.unique(rows[:, 0])) < len(rows) for rows in stacked.values())
    blocks = [
        _Elements(type, rows[:, 1:], (number,) if number >= least else (), rows[:, 0] * has_entities)
        for (type, number), rows in stacked.items()
    ]
    return np.concatenate(tags).astype(np.int64), np.concatenate(points).astype(float), None, blocks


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
