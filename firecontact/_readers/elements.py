"""What a mesh file holds, in the one form that every format is read into."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from firecontact._runtime.errors import InputError

Corners = tuple[tuple[int, ...], ...]


def corner_table(text: str) -> Corners:
    """Turn "012 13" into ((0, 1, 2), (1, 3))."""
    return tuple(tuple(map(int, word)) for word in text.split())


@dataclass(frozen=True)
class Shape:
    """A kind of element.

    All formats number its corners alike, up to a mirror image. `sides` go round their corners, in the order of Abaqus's
    S1, S2, …. `edges` are in the order in which VTK, Abaqus and MED list mid-edge nodes.
    """

    plural: str
    dimension: int
    corners: int
    sides: Corners = ()
    edges: Corners = ()


POINT = Shape("points", 0, 1)
LINE = Shape("lines", 1, 2)
TRIANGLE = Shape("triangles", 2, 3, corner_table("01 12 20"), corner_table("01 12 20"))
QUAD = Shape("quadrilaterals", 2, 4, corner_table("01 12 23 30"), corner_table("01 12 23 30"))
TETRA = Shape("tetrahedra", 3, 4, corner_table("012 031 132 230"), corner_table("01 12 20 03 13 23"))
PYRAMID = Shape("pyramids", 3, 5, corner_table("0123 041 142 243 340"), corner_table("01 12 23 30 04 14 24 34"))
PRISM = Shape("prisms", 3, 6, corner_table("012 354 0341 1452 2530"), corner_table("01 12 20 34 45 53 03 14 25"))
HEXA = Shape(
    "hexahedra",
    3,
    8,
    corner_table("0123 4765 0451 1562 2673 3740"),
    corner_table("01 12 23 30 45 56 67 74 04 15 26 37"),
)
SHAPES = (POINT, LINE, TRIANGLE, QUAD, TETRA, PYRAMID, PRISM, HEXA)

# Nastran and Exodus list the upright edges before those of the top.
PATRAN_EDGES = {
    PRISM: corner_table("01 12 20 03 14 25 34 45 53"),
    HEXA: corner_table("01 12 23 30 04 15 26 37 45 56 67 74"),
}


@dataclass(frozen=True, eq=False)
class Block:
    """Elements of one shape, as rows of node indices. `middles` has a node for each of the shape's edges, or -1."""

    shape: Shape
    corners: np.ndarray
    middles: np.ndarray | None


@dataclass(frozen=True, eq=False)
class NamedSet:
    """A set with a name, a number or both. With `outer_only`, members inside the body are quietly left out."""

    name: str | None
    number: int | None
    members: np.ndarray
    outer_only: bool = False


@dataclass(eq=False)
class MeshFile:
    """Nodes, elements and sets. Elements count from 0 through all blocks, and the faces of side sets are elements too.

    `notes` tell the user what was passed over. `plane` is the kind of 2D model that the element types stand for.
    `empty_sets` holds the dimension, number and name of sets that are declared but have no elements.
    `element_entities` numbers the curve or surface of the drawing that each element lies on, or is 0. `node_entities`
    (nodes, 2) holds the dimension and number of each node's, and is there only if the mesh was made from a drawing.
    """

    format: str
    points: np.ndarray
    blocks: list[Block] = field(default_factory=list)
    element_sets: list[NamedSet] = field(default_factory=list)
    node_sets: list[NamedSet] = field(default_factory=list)
    empty_sets: list[tuple[int, int, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    plane: str | None = None
    element_count: int = 0
    element_entities: np.ndarray | None = None
    node_entities: np.ndarray | None = None

    def add(self, shape: Shape, nodes: np.ndarray, edges: Corners | None = None) -> np.ndarray:
        """Add elements, and return their indices.

        A row of `nodes` holds the corners and then, if it is long enough, a node for each of `edges`.
        """
        nodes = np.asarray(nodes, dtype=np.int64)
        if nodes.ndim != 2 or nodes.shape[1] < shape.corners:
            raise InputError(f"the file is damaged: its {shape.plural} have too few nodes")
        corners, middles = nodes[:, : shape.corners], None
        if nodes.size and (corners.min() < 0 or nodes.min() < -1 or nodes.max() >= len(self.points)):
            raise InputError(f"the file is damaged: its {shape.plural} use nodes beyond the {len(self.points):,} there")
        if shape.edges and nodes.shape[1] >= shape.corners + len(shape.edges):
            given = [set(edge) for edge in edges or shape.edges]
            middles = nodes[:, [shape.corners + given.index(set(edge)) for edge in shape.edges]]
        self.blocks.append(Block(shape, corners, middles))
        self.element_count += len(nodes)
        return np.arange(self.element_count - len(nodes), self.element_count)

    def add_sides(self, block: Block, rows: np.ndarray, side: Sequence[int]) -> np.ndarray:
        """Add one side of some of a block's elements as elements of their own, and return their indices."""
        return self.add({2: LINE, 3: TRIANGLE, 4: QUAD}[len(side)], block.corners[rows][:, side])


class Labels:
    """Finds nodes or elements by the numbers that a file gives them. Of two with one number, the later one counts."""

    def __init__(self, labels: np.ndarray, kind: str) -> None:
        self._order = np.argsort(labels, kind="stable")
        self._sorted = np.asarray(labels)[self._order]
        self._kind = kind

    def look_up(self, labels: np.ndarray) -> np.ndarray:
        """Return the index of each label, or -1."""
        if not len(self._sorted):
            return np.full(np.shape(labels), -1)
        places = np.searchsorted(self._sorted, labels, side="right") - 1
        return np.where(self._sorted[places] == labels, self._order[places], -1)

    def find(self, labels: np.ndarray) -> np.ndarray:
        """Return the index of each label, all of which must exist."""
        indices = self.look_up(labels)
        if (indices < 0).any():
            raise InputError(f"the {self._kind} {labels[indices < 0][0]} is used, but the file does not define it")
        return indices

    def within(self, first: int, last: int, stride: int = 1) -> np.ndarray:
        """Return those of the labels `first`, `first + stride`, … up to `last` that exist."""
        labels = self._sorted[np.searchsorted(self._sorted, first) : np.searchsorted(self._sorted, last, side="right")]
        return labels[(labels - first) % stride == 0]

    def repeated(self) -> np.ndarray:
        """Return the labels that occur more than once."""
        return self._sorted[1:][self._sorted[1:] == self._sorted[:-1]]


def by_value(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each distinct whole number, in rising order, with the places that hold it."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return zip(map(int, distinct), np.split(order, starts[1:]), strict=False)


def joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Concatenate arrays of indices, of which there may be none."""
    return np.concatenate([np.empty(0, dtype=np.int64), *arrays])


def once_each(indices: np.ndarray) -> np.ndarray:
    """Return the distinct indices in rising order. For many, sorting is far faster than the hashing of `np.unique`."""
    indices = np.sort(indices, axis=None)
    return indices[np.diff(indices, prepend=indices[:1] - 1) > 0]


def point_text(point: np.ndarray | Sequence[float]) -> str:
    """Return coordinates for a message."""
    return f"({', '.join(f'{value + 0.0:.6g}' for value in point)})"


def in_space(points: np.ndarray) -> np.ndarray:
    """Return coordinates of one to three columns as three columns."""
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise InputError(f"the file is damaged: its coordinates have the shape {points.shape}")
    return np.pad(np.asarray(points, dtype=float), ((0, 0), (0, 3 - points.shape[1])))


@contextmanager
def damage(place: str) -> Iterator[None]:
    """Turn whatever a library raises on a broken file into an InputError."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200]
        raise InputError(f"{place} is cut short or damaged{f' ({detail})' if detail else ''}") from None
