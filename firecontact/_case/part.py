"""A Gmsh mesh, checked and reduced to vertices, simplices and one marker for each cell and boundary facet."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np

from firecontact._case.groups import Groups, Markers
from firecontact._readers.msh import SHAPES, MshFile, read_msh
from firecontact._runtime.errors import InputError

_ENTITIES = ("Point", "Curve", "Surface", "Volume")
_SIMPLEX = {1: 1, 2: 2, 3: 4}
_GLUE = (
    "If the parts are meant to be bonded, join them in Gmsh with BooleanFragments or Coherence. "
    "If they touch, add a [[contact]] with `against`."
)

Members = dict[int, np.ndarray]


@dataclass(frozen=True, eq=False)
class Part:
    """`cells` and `facets` are rows of indices into `points`. A cell in no region has the marker 0."""

    points: np.ndarray
    cells: np.ndarray
    cell_markers: np.ndarray
    facets: np.ndarray
    facet_markers: np.ndarray
    regions: Groups
    boundaries: Groups

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def cell_count(self) -> int:
        return len(self.cells)

    @property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner, as two rows."""
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    def normal_axes(self, marker: int) -> set[str]:
        """Return the axes along which the normal of a boundary has a part."""
        corners = self.points[self.facets[self.facet_markers == marker]]
        edges = corners[:, 1:] - corners[:, :1]
        normals = np.abs(np.cross(edges[:, 0], edges[:, 1]) if self.dimension == 3 else edges[:, 0, ::-1])
        return {"xyz"[axis] for axis in np.flatnonzero((normals > 1e-8 * normals.max(axis=1)[:, None]).any(axis=0))}

    def cell_data(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the centroid and the region marker of every cell."""
        return self.points[self.cells].mean(axis=1), self.cell_markers

    def loose_joints(self, pairs: list[tuple[Markers, Markers]]) -> str | None:
        """Return a warning if surfaces or volumes were meshed apart from each other, and no contact joins them."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        joints = [np.unique(self.facets[np.isin(self.facet_markers, own + other)]) for own, other in pairs]
        starts = np.concatenate([np.repeat(self.cells[:, 0], self.dimension), *(nodes[:-1] for nodes in joints)])
        ends = np.concatenate([self.cells[:, 1:].ravel(), *(nodes[1:] for nodes in joints)])
        edges = coo_array((np.ones(len(starts), dtype=bool), (starts, ends)), shape=(len(self.points),) * 2)
        pieces = connected_components(edges, directed=False)[0]
        if pieces > 1:
            return f"the mesh is in {pieces} pieces that share no node, so no force passes between them. {_GLUE}"
        low, high = self.bounds
        places = _row_numbers(np.rint((self.points - low) / (high - low).max() * 1e10).astype(np.int64))
        counts = np.bincount(places)
        for nodes in joints:
            counts[places[nodes]] = 1
        doubled = self.points[counts[places] > 1]
        if len(doubled):
            return f"the mesh has two nodes at {point_text(doubled[0])}, so it is slit there. {_GLUE}"
        return None


def point_text(point: np.ndarray) -> str:
    """Return coordinates for a message."""
    return f"({', '.join(f'{value:.6g}' for value in point)})"


def read_part(path: Path) -> Part:
    """Read and check a Gmsh file."""
    file = read_msh(path)
    dimension = _dimension(file)
    cell_tags, region_members = _gather(file, dimension)
    # Nodes that no cell uses, such as the centres of arcs, are dropped.
    tags = np.unique(cell_tags)
    cells = np.searchsorted(tags, cell_tags)
    points = _coordinates(file, tags, dimension)
    _orient(points, cells)
    cell_markers, regions = _partition(len(cells), region_members)

    facet_tags, facet_members = _gather(file, dimension - 1)
    facets = np.where(np.isin(facet_tags, tags), np.searchsorted(tags, facet_tags), -1)
    neighbours = _neighbour_counts(facets, cells)
    faults = {number: fault for number, rows in facet_members.items() if (fault := _fault(neighbours[rows], dimension))}
    usable = {number: rows for number, rows in facet_members.items() if number not in faults}
    facet_markers, boundaries = _partition(len(facets), usable, reserved=max(facet_members, default=0))
    marked = facet_markers > 0
    return Part(
        points,
        cells,
        cell_markers,
        facets[marked],
        facet_markers[marked],
        _groups(file, "region", dimension, regions, {}),
        _groups(file, "boundary", dimension - 1, boundaries, faults),
    )


def _dimension(file: MshFile) -> int:
    shapes = {block.shape for block in file.blocks if len(block.nodes)}
    dimension = max((SHAPES[shape][1] for shape in shapes), default=0)
    if dimension < 2:
        raise InputError(
            "the mesh has no triangles or tetrahedra. Mesh it with `gmsh -2` or `gmsh -3`. Once there is any physical "
            "group, Gmsh saves nothing but groups, so the body needs a Physical Surface (2D) or Physical Volume (3D)."
        )
    shapes = {shape for shape in shapes if SHAPES[shape][1] == dimension}
    if shapes != {_SIMPLEX[dimension]}:
        found = " and ".join(SHAPES[shape][0] for shape in sorted(shapes))
        raise InputError(
            f"the mesh {'mixes' if len(shapes) > 1 else 'has'} {found}, and only {SHAPES[_SIMPLEX[dimension]][0]} can "
            "be used. In Gmsh, remove every Recombine, and set Mesh.RecombineAll and Mesh.SubdivisionAlgorithm to 0."
        )
    return dimension


def _row_numbers(rows: np.ndarray) -> np.ndarray:
    """Number the distinct rows from 0, and return the number of each row."""
    order = np.lexsort(rows.T)
    numbers = np.zeros(len(rows), dtype=np.int64)
    numbers[order[1:]] = np.cumsum(np.diff(rows[order], axis=0).any(axis=1))
    return numbers


def _gather(file: MshFile, dimension: int) -> tuple[np.ndarray, Members]:
    """Return the distinct simplices of a dimension, and which of them each physical group holds.

    Version 2.2 repeats an element for each of its groups.
    """
    blocks = [block for block in file.blocks if block.shape == _SIMPLEX[dimension] and len(block.nodes)]
    rows = np.concatenate([np.empty((0, dimension + 1), dtype=np.int64), *(block.nodes for block in blocks)])
    rows.sort(axis=1)
    numbers = _row_numbers(rows)
    distinct = np.empty((numbers.max(initial=-1) + 1, dimension + 1), dtype=np.int64)
    distinct[numbers] = rows
    members = defaultdict(list)
    start = 0
    for block in blocks:
        for group in block.groups:
            members[group].append(numbers[start : start + len(block.nodes)])
        start += len(block.nodes)
    return distinct, {group: np.concatenate(members[group]) for group in sorted(members)}


def _coordinates(file: MshFile, tags: np.ndarray, dimension: int) -> np.ndarray:
    missing = tags[~np.isin(tags, file.tags)]
    if len(missing):
        raise InputError(f"the file is damaged: an element uses the node {missing[0]}, which is not in $Nodes")
    order = np.argsort(file.tags)
    points = file.points[order[np.searchsorted(file.tags[order], tags)]]
    if not (np.abs(points) < 1e100).all():
        raise InputError("the file is damaged: a node has a coordinate that is not finite")
    extent = np.ptp(points, axis=0)
    if dimension == 2 and extent[2] > 1e-9 * extent.max():
        raise InputError(
            "the mesh has only triangles, and they do not lie in a plane of constant z. Draw a 2D part in the x-y "
            "plane. For a 3D part, add a Physical Volume and mesh it with `gmsh -3`."
        )
    return np.ascontiguousarray(points[:, :dimension])


def _orient(points: np.ndarray, cells: np.ndarray) -> None:
    """Give every cell a positive volume, in place, and refuse those that have none."""
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    volumes = np.linalg.det(edges)
    flat = np.abs(volumes) <= 1e-12 * np.abs(edges).max(axis=(1, 2)) ** points.shape[1]
    if flat.any():
        raise InputError(
            f"the mesh has degenerate cells, with no {'area' if points.shape[1] == 2 else 'volume'}: {flat.sum()} in "
            f"all, one at {point_text(points[cells[flat.argmax()]].mean(axis=0))}. Repair the geometry there."
        )
    cells[volumes < 0, :2] = cells[volumes < 0, 1::-1]


def _neighbour_counts(facets: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return how many cells each facet belongs to. Its vertices are in rising order."""
    width = facets.shape[1]
    near = np.sort(cells[np.isin(cells, facets).sum(axis=1) >= width], axis=1)
    sides = near[:, list(combinations(range(width + 1), width))].reshape(-1, width)
    numbers = _row_numbers(np.concatenate([facets, sides]))
    return np.bincount(numbers[len(facets) :], minlength=len(numbers))[numbers[: len(facets)]]


def _fault(neighbours: np.ndarray, dimension: int) -> str | None:
    if (neighbours > 1).any():
        return (
            f"lies {'wholly' if (neighbours > 1).all() else 'partly'} inside the body. "
            "Supports, tractions and contact apply on its outer boundary only."
        )
    if (neighbours == 0).any():
        return (
            "has elements that border no cell. "
            f"Every part of the body must be in a Physical {_ENTITIES[dimension]}, or Gmsh does not save it."
        )
    return None


def _partition(count: int, members: Members, reserved: int = 0) -> tuple[np.ndarray, dict[int, tuple[int, ...]]]:
    """Cut groups into pieces that do not overlap. Return the marker of each element, and the markers of each group.

    A group that stays whole keeps its number. Other pieces are numbered after all groups.
    """
    pieces = np.zeros(count, dtype=np.int64)
    made = 1
    for rows in members.values():
        before, after = np.unique(pieces[rows], return_inverse=True)
        pieces[rows] = made + after
        made += len(before)
    pieces_of = {number: np.unique(pieces[rows]) for number, rows in members.items()}
    markers = np.arange(made) + max([reserved, *members])
    markers[0] = 0
    for number, found in reversed(pieces_of.items()):
        if len(found) == 1:
            markers[found] = number
    return markers[pieces], {number: tuple(markers[found].tolist()) for number, found in pieces_of.items()}


def _groups(
    file: MshFile, kind: str, dimension: int, numbered: dict[int, tuple[int, ...]], unusable: dict[int, str]
) -> Groups:
    """Add the names to the numbered groups of one dimension, and say why the other groups will not do."""
    needed = f"Physical {_ENTITIES[dimension]}"
    markers: dict[int | str, tuple[int, ...]] = dict(numbered.items())
    faults: dict[int | str, str] = {}
    for other, number in {(SHAPES[block.shape][1], number) for block in file.blocks for number in block.groups}:
        fault = f"is a Physical {_ENTITIES[other]}, and a {kind} of this mesh must be a {needed}"
        if other != dimension:
            faults |= {number: fault, file.names.get((other, number), number): fault}
    faults.update(unusable.items())
    empty = "has no elements. In version 2.2, Mesh.SaveAll drops all groups: switch it off, or save as version 4.1."
    for (other, number), name in file.names.items():
        if other == dimension and number in numbered:
            markers[name] = tuple(sorted({*markers.get(name, ()), *numbered[number]}))
        elif other == dimension:
            faults[name] = faults[number] = unusable.get(number, empty)
    return Groups(kind, markers, faults, f'It has no {needed} to use. Add one in Gmsh: {needed}("name") = {{…}};')
