"""The elements of a mesh file as checked triangles or tetrahedra, with its sets carried over to them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from firecontact._readers.elements import (
    QUAD,
    SHAPES,
    MeshFile,
    NamedSet,
    Shape,
    by_value,
    joined,
    once_each,
    point_text,
)
from firecontact._readers.simplices import Split, Splitter, first_rows, row_numbers, signed_sizes
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

GMSH = "Gmsh"


@dataclass(frozen=True, eq=False)
class SimplexMesh:
    """`cells` are rows of indices into `points`, with positive volume. Some points are in no cell.

    The members of `cell_sets` are indices of cells, those of `facet_sets` rows of vertices, and those of `node_sets`
    indices of points. `other_sets` holds the sets of lower dimensions, each with that dimension. `middles` has rows
    of the two ends and the mid-edge node of each edge that has one, and `quads` the faces that have been halved.
    `entity_facets` has rows of a facet's vertices and then its entity, and `node_entities` is as in a MeshFile.
    """

    format: str
    points: np.ndarray
    cells: np.ndarray
    cell_sets: list[NamedSet] = field(default_factory=list)
    facet_sets: list[NamedSet] = field(default_factory=list)
    node_sets: list[NamedSet] = field(default_factory=list)
    other_sets: list[tuple[int, NamedSet]] = field(default_factory=list)
    middles: np.ndarray = field(default_factory=lambda: np.empty((0, 3), dtype=np.int64))
    quads: np.ndarray = field(default_factory=lambda: np.empty((0, 4), dtype=np.int64))
    notes: list[str] = field(default_factory=list)
    plane: str | None = None
    made_of: str = ""
    entity_facets: np.ndarray | None = None
    node_entities: np.ndarray | None = None

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner of the cells, as two rows."""
        vertices = self.points[np.bincount(self.cells.ravel(), minlength=len(self.points)) > 0]
        return np.array([vertices.min(axis=0), vertices.max(axis=0)])


class _Simplices:
    """The simplices of all elements of one dimension. An element that the file repeats counts once."""

    def __init__(self, file: MeshFile, dimension: int) -> None:
        self.elements: dict[Shape, np.ndarray] = {}
        self._distinct = np.full(file.element_count, -1)
        starts = np.cumsum([0, *(len(block.corners) for block in file.blocks)])
        for shape in SHAPES:
            blocks = [k for k, block in enumerate(file.blocks) if block.shape is shape and len(block.corners)]
            if blocks and shape.dimension == dimension:
                rows = np.concatenate([file.blocks[k].corners for k in blocks])
                ordered = np.sort(rows, axis=1)
                numbers = row_numbers(ordered)
                indices = joined([np.arange(starts[k], starts[k + 1]) for k in blocks])
                self._distinct[indices] = numbers + sum(map(len, self.elements.values()))
                self.elements[shape] = (ordered if shape.corners == dimension + 1 else rows)[first_rows(numbers)]
        self.rows = np.empty((0, dimension + 1), dtype=np.int64)
        self._starts = np.zeros(1, dtype=np.int64)

    def take(self, splits: list[Split]) -> None:
        """Take the simplices of the elements of each shape."""
        for elements, (rows, parents) in zip(self.elements.values(), splits, strict=True):
            ends = len(self.rows) + np.cumsum(np.bincount(parents, minlength=len(elements)))
            self.rows, self._starts = np.concatenate([self.rows, rows]), np.concatenate([self._starts, ends])

    def with_values(self, of_elements: np.ndarray) -> np.ndarray:
        """Return the rows of the simplices, each followed by the value of the file's element that it comes from."""
        values, is_own = np.zeros(len(self._starts) - 1, dtype=np.int64), self._distinct >= 0
        values[self._distinct[is_own]] = of_elements[is_own]
        return np.column_stack([self.rows, np.repeat(values, np.diff(self._starts))])

    def of(self, elements: np.ndarray) -> np.ndarray:
        """Return the indices of the simplices that some of the file's elements have become."""
        distinct = once_each(self._distinct[elements])
        distinct = distinct[distinct >= 0]
        starts, counts = self._starts[distinct], self._starts[distinct + 1] - self._starts[distinct]
        return np.repeat(starts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def to_simplices(file: MeshFile) -> SimplexMesh:
    """Split and check the elements of the highest dimension, and sort the sets by their dimension."""
    dimension = _dimension(file)
    cells, facets = _Simplices(file, dimension), _Simplices(file, dimension - 1)
    most = sum(len(rows) * (6 if shape.corners > 4 else 1) for shape, rows in cells.elements.items())
    limits.check_cells(most, limits.solve_memory(most, dimension, {}))
    splitter = Splitter(_coordinates(file, cells.elements, dimension), cells.elements)
    cells.take(splitter.split_cells())
    facets.take([splitter.split(shape, rows) for shape, rows in facets.elements.items()])
    _orient(splitter.points, cells.rows)

    faces = [rows[:, side] for shape, rows in cells.elements.items() for side in shape.sides if len(side) == 4]
    order = " of second or higher order" if any(block.middles is not None for block in file.blocks) else ""
    mesh = SimplexMesh(
        file.format,
        splitter.points,
        cells.rows,
        node_sets=file.node_sets,
        middles=_middles(file, dimension),
        quads=np.concatenate([np.empty((0, QUAD.corners), dtype=np.int64), *faces]),
        notes=list(file.notes),
        plane=file.plane if dimension == 2 else None,
        made_of=", ".join(f"{len(rows):,} {shape.plural}" for shape, rows in cells.elements.items()) + order,
        entity_facets=None if file.element_entities is None else facets.with_values(file.element_entities),
        node_entities=file.node_entities,
    )
    dimensions = np.repeat([b.shape.dimension for b in file.blocks], [len(b.corners) for b in file.blocks])
    for group in file.element_sets:
        for found, _ in by_value(dimensions[group.members]):
            if found == dimension:
                mesh.cell_sets.append(replace(group, members=cells.of(group.members)))
            elif found == dimension - 1:
                mesh.facet_sets.append(replace(group, members=facets.rows[facets.of(group.members)]))
            else:
                mesh.other_sets.append((found, group))
    for found, number, name in file.empty_sets:
        if found == dimension:
            mesh.cell_sets.append(NamedSet(name, number, cells.of(joined([]))))
        elif found == dimension - 1:
            mesh.facet_sets.append(NamedSet(name, number, facets.rows[:0]))
    return mesh


def _dimension(file: MeshFile) -> int:
    dimension = max((block.shape.dimension for block in file.blocks if len(block.corners)), default=0)
    if dimension >= 2:
        return dimension
    if file.format == GMSH:
        raise InputError(
            "the mesh has no triangles or tetrahedra. Mesh it with `gmsh -2` or `gmsh -3`. Once there is any physical "
            "group, Gmsh saves nothing but groups, so the body needs a Physical Surface (2D) or Physical Volume (3D)."
        )
    raise InputError(" ".join(["the file has no solid or plane elements.", *(f"Note: {n}" for n in file.notes)]))


def _coordinates(file: MeshFile, cells: dict[Shape, np.ndarray], dimension: int) -> np.ndarray:
    used = np.zeros(len(file.points), dtype=bool)
    for rows in cells.values():
        used[rows] = True
    extent = np.ptp(file.points[used], axis=0) if (np.abs(file.points[used]) < 1e100).all() else None
    for block in file.blocks:
        if block.middles is not None:
            used[block.middles[block.middles >= 0]] = True
    if extent is None or not (np.abs(file.points[used]) < 1e100).all():
        raise InputError("the file is damaged: a node has a coordinate that is not finite")
    if dimension == 2 and extent[2] > 1e-9 * extent.max():
        advice = "add a Physical Volume and mesh it with `gmsh -3`" if file.format == GMSH else "mesh its volume"
        raise InputError(
            f"the mesh has only {' and '.join(shape.plural for shape in cells)}, and they do not lie in a plane of "
            f"constant z. Shells cannot be solved. Draw a 2D part in the x-y plane. For a 3D part, {advice}."
        )
    return np.ascontiguousarray(file.points[:, :dimension])


def _orient(points: np.ndarray, cells: np.ndarray) -> None:
    """Give every cell a positive volume, in place, and refuse those that have none."""
    sizes = signed_sizes(points, cells)
    reach = np.max([np.abs(points[column] - points[cells[:, 0]]).max(axis=1) for column in cells.T[1:]], axis=0)
    flat = np.abs(sizes) <= 1e-12 * reach ** points.shape[1]
    if not len(cells):
        raise InputError("the mesh has only degenerate cells, whose nodes repeat")
    if flat.any():
        raise InputError(
            f"the mesh has degenerate cells, with no {'area' if points.shape[1] == 2 else 'volume'}: {flat.sum()} in "
            f"all, one at {point_text(points[cells[flat.argmax()]].mean(axis=0))}. Repair the geometry there."
        )
    cells[sizes < 0, :2] = cells[sizes < 0, 1::-1]


def _middles(file: MeshFile, dimension: int) -> np.ndarray:
    rows = [np.empty((0, 3), dtype=np.int64)]
    for block in file.blocks:
        if block.middles is not None and block.shape.dimension == dimension:
            ends = np.sort(block.corners[:, block.shape.edges], axis=2)
            rows.append(np.dstack([ends, block.middles])[block.middles >= 0])
    edges = np.concatenate(rows)
    return edges[first_rows(row_numbers(edges[:, :2]))]
