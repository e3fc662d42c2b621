"""Cuts a mesh from a file along planes, and keeps its sets and the smooth shape that it stands for."""

from dataclasses import replace

import numpy as np

from firecontact._case.curved_nodes import Entities, nodes_from_second_order, on_edges
from firecontact._case.domain import Whole
from firecontact._case.drawing import nodes_from_entities
from firecontact._case.sets import facets_of_node_sets, find_skin, nearness
from firecontact._case.skeleton import Skeleton
from firecontact._case.slicing import crossing_edges, sizes, split
from firecontact._problem.geometry import PointSearch
from firecontact._problem.smooth import SmoothSurface, edge_midpoints
from firecontact._readers.elements import NamedSet, point_text
from firecontact._readers.files import fold
from firecontact._readers.simplex_mesh import SimplexMesh
from firecontact._readers.simplices import find_rows, row_numbers, signed_sizes
from firecontact._runtime.errors import InputError

# To avoid slivers, a vertex slides onto a plane that crosses an edge within the first share of its length, if that
# leaves its cells the second share of their volume.
_SNAP, _LEAST_SNAPPED_VOLUME = 0.25, 0.4
# The cut fails if following a curved side leaves a cell less than this share of its volume.
_LEAST_VOLUME = 0.1
# The mean of the unit normals at a vertex has at least this length unless they differ by over about 2°.
_SMOOTH = 0.9998
# A cell that is so many times as long as thick loses its stress to round-off.
_MOST_STRETCH = 500
# Halving an edge so many times finds a place on it to rounding.
_BISECTIONS = 52


def cut_mesh(whole: Whole, planes: list[np.ndarray], rounding: bool) -> Whole:
    """Return a mesh in which no cell crosses the `planes`, which are lists of coordinates along each axis."""
    cutter = _Cutter(whole, rounding)
    for axis, levels in enumerate(planes):
        for level in levels:
            cutter.snap(axis, level, planes)
            cutter.cut(axis, level)
    cut = cutter.result()
    stretch = _stretch(cut.mesh)
    if stretch.max() > max(_MOST_STRETCH, _stretch(whole.mesh).max()):
        place = point_text(cut.mesh.points[cut.mesh.cells[stretch.argmax()]].mean(axis=0))
        raise InputError(f"a box passes so close to a vertex near {place} that it would leave a sliver")
    return cut


def _stretch(mesh: SimplexMesh) -> np.ndarray:
    """Return each cell's longest edge over its least height."""
    corners, d = mesh.points[mesh.cells], mesh.dimension
    largest = np.max([sizes(np.delete(corners, side, axis=1)) for side in range(d + 1)], axis=0)
    longest = np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))
    return longest * largest / (d * sizes(corners))


class _Cutter:
    """The mesh so far. Each vertex has a position, and a foot on the flat facets of the first mesh.

    The two differ on a curved side, where a new vertex lies on the smooth surface above its foot.
    """

    def __init__(self, whole: Whole, rounding: bool) -> None:
        self._whole, mesh = whole, whole.mesh
        skin = find_skin(mesh.points, mesh.cells)
        self._first = first = Skeleton.of(mesh.points, mesh.cells, whole.cell_markers, skin)
        vertices, nodes = first.vertices_apart(first.sheet), nodes_from_second_order(mesh, first.facets)
        nodes = nodes_from_entities(Entities.of(mesh, first)) if nodes is None else nodes
        self._surface = SmoothSurface(first.corners, vertices, first.normal, nodes, rounding)
        self._near = nearness(mesh.bounds)
        self._is_curved = (np.linalg.norm(self._surface.above_edges(), axis=2) > self._near.min() * 1e-3).any(axis=1)
        self._points, self._feet = mesh.points.copy(), mesh.points.copy()
        self._cells, self._first_cell = mesh.cells, np.arange(len(mesh.cells))
        self._facets, self._first_facet = first.facets, np.arange(len(first.facets))
        self._sets = mesh.facet_sets + _from_node_sets(mesh, first.facets)

    def snap(self, axis: int, level: float, planes: list[np.ndarray]) -> None:
        """Where a plane crosses an edge near its end, slide that vertex along the edge onto the plane.

        It stays if that would change the body or a set, take it off another of the `planes`, or squeeze a cell.
        """
        heights = self._heights(axis, level)
        edges = crossing_edges(self._cells, self._points, heights)
        vertex, other = np.vstack([edges, edges[:, ::-1]]).T
        share = heights[vertex] / (heights[vertex] - heights[other])
        moves = share[:, None] * (self._points[other] - self._points[vertex])
        across = np.einsum("ni,nij,nj->n", moves, self._held_directions(planes)[vertex], moves)
        may_slide, steps = across < 1e-14 * (moves**2).sum(axis=1), moves.copy()
        facet, edge = self._facets_at(edges)
        if self._is_curved[facet].any():
            # Within a curved side, a vertex slides on the smooth surface, and only along an edge of that side.
            is_curved = self._is_curved[facet]
            edge, feet, places = self._on_curved_sides(edges, edge[is_curved], facet[is_curved], axis, level)
            rows, is_within = np.append(edge, edge + len(edges)), self._is_within_a_curve(planes)
            moves[rows] = np.tile(places, (2, 1)) - self._points[vertex[rows]]
            steps[rows] = np.tile(feet, (2, 1)) - self._feet[vertex[rows]]
            may_slide[rows] = is_within[vertex[rows]]
        allowed = np.flatnonzero((share < _SNAP) & may_slide)
        allowed = allowed[np.argsort(share[allowed], kind="stable")]
        chosen = allowed[np.unique(vertex[allowed], return_index=True)[1]]
        motion = np.zeros(self._points.shape)
        motion[vertex[chosen]] = moves[chosen]
        cells = self._cells[np.isin(self._cells, vertex[chosen]).any(axis=1)]
        least = _LEAST_SNAPPED_VOLUME * signed_sizes(self._points, cells)
        while (is_squeezed := signed_sizes(self._points + motion, cells) < least).any():
            motion[cells[is_squeezed]] = 0
        chosen = chosen[motion[vertex[chosen]].any(axis=1)]
        self._points += motion
        self._feet[vertex[chosen]] += steps[chosen]

    def _is_within_a_curve(self, planes: list[np.ndarray]) -> np.ndarray:
        """Mark the vertices (v) that lie on one smooth, curved side alone: on no edge, rim of a set or plane."""
        facet = np.repeat(self._first_facet, self._facets.shape[1])
        vertices, means = self._facets.ravel(), np.zeros(self._points.shape)
        normals = self._surface.at(facet, self._barycentric(facet, self._feet[vertices]))[1]
        np.add.at(means, vertices, normals / np.bincount(vertices)[vertices, None])
        is_within = np.linalg.norm(means, axis=1) > _SMOOTH
        is_within[vertices[~self._is_curved[facet]]] = False
        for group in self._sets:
            is_within[_rim(group.members)] = False
        for axis, levels in enumerate(planes):
            is_within &= (abs(self._points[:, axis, None] - levels) > self._near[axis]).all(axis=1)
        return is_within

    def _held_directions(self, planes: list[np.ndarray]) -> np.ndarray:
        """Return Σ n nᵀ (v, d, d) over the directions n in which each vertex must not move."""
        d, normals = self._points.shape[1], self._first.normal[self._first_facet]
        held = np.zeros((len(self._points), d, d))
        np.add.at(held, self._facets, (normals[:, :, None] * normals[:, None])[:, None])
        for axis, levels in enumerate(planes):
            held[:, axis, axis] += (abs(self._points[:, axis, None] - levels) <= self._near[axis]).any(axis=1)
        for fixed in (self._facets[self._is_curved[self._first_facet]], *(_rim(group.members) for group in self._sets)):
            held[fixed] = np.eye(d)
        return held

    def _heights(self, axis: int, level: float) -> np.ndarray:
        heights = self._points[:, axis] - level
        return np.where(abs(heights) <= self._near[axis], 0, heights)

    def cut(self, axis: int, level: float) -> None:
        """Split all edges that cross a plane."""
        heights, count = self._heights(axis, level), len(self._points)
        edges = crossing_edges(self._cells, self._points, heights)
        if not len(edges):
            return
        share = heights[edges[:, 0]] / (heights[edges[:, 0]] - heights[edges[:, 1]])
        points, feet = _along(self._points, edges, share), _along(self._feet, edges, share)
        straight = np.vstack([self._points, points])
        facet, edge = self._facets_at(edges)
        is_curved = self._is_curved[facet]
        if is_curved.any():
            on_curve, own_feet, positions = self._on_curved_sides(edges, edge[is_curved], facet[is_curved], axis, level)
            lengths = np.linalg.norm(np.diff(self._points[edges[on_curve]], axis=1)[:, 0], axis=1)
            normals = np.zeros((len(edges), *[points.shape[1]] * 2))
            np.add.at(normals, edge, self._first.normal[facet, :, None] * self._first.normal[facet, None])
            normals[:, axis, axis] += 1
            motion = _following(points, on_curve, positions - points[on_curve], lengths, normals)
            points, feet = points + motion, feet + motion
            points[on_curve], feet[on_curve] = positions, own_feet
        points[:, axis] = level
        self._points, self._feet = np.vstack([self._points, points]), np.vstack([self._feet, feet])

        self._cells, parents = split(self._cells, edges, count)
        self._first_cell = self._first_cell[parents]
        self._facets, parents = split(self._facets, edges, count)
        self._first_facet = self._first_facet[parents]
        self._sets = [replace(group, members=split(group.members, edges, count)[0]) for group in self._sets]
        is_spoiled = signed_sizes(self._points, self._cells) < _LEAST_VOLUME * signed_sizes(straight, self._cells)
        if is_spoiled.any():
            place = point_text(self._points[self._cells[is_spoiled.argmax()]].mean(axis=0))
            raise InputError(f"the cells near {place} are too thin to follow both a box and a curved side")

    def _facets_at(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pair the facets of the first skeleton with those of the edges, by their index, that lie on them."""
        d = self._facets.shape[1]
        own = self._facets[:, np.nonzero(edge_midpoints(d))[1].reshape(-1, 2)]
        found = find_rows(own.reshape(-1, 2), edges).reshape(own.shape[:2])
        return self._first_facet[np.nonzero(found >= 0)[0]], found[found >= 0]

    def _on_curved_sides(
        self, edges: np.ndarray, edge: np.ndarray, facet: np.ndarray, axis: int, level: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Find where the smooth surface above some edges meets the plane. Return those edges, the feet and the places.

        An `edge` may come with more than one `facet`, and the one that bulges most decides.
        """
        bulge = np.linalg.norm(self._rise(facet, self._feet[edges[edge]].mean(axis=1)), axis=1)
        order = np.argsort(-bulge, kind="stable")
        edge, first = np.unique(edge[order], return_index=True)
        facet, ends = facet[order[first]], edges[edge]
        starts_above, share = self._points[ends[:, 0], axis] > level, np.full(len(edge), 0.5)
        for step in range(2, _BISECTIONS):
            feet = _along(self._feet, ends, share)
            positions = feet + self._rise(facet, feet)
            share += np.where((positions[:, axis] > level) == starts_above, 1, -1) * 0.5**step
        return edge, feet, positions

    def _barycentric(self, facet: np.ndarray, feet: np.ndarray) -> np.ndarray:
        """Return the coordinates (n, d) of points in the planes of facets of the first skeleton."""
        corners = self._first.corners[facet]
        later = ((feet - corners[:, 0])[:, None] @ np.linalg.pinv(corners[:, 1:] - corners[:, :1]))[:, 0]
        return np.column_stack([1 - later.sum(axis=1), later])

    def _rise(self, facet: np.ndarray, feet: np.ndarray) -> np.ndarray:
        """Return the vectors (n, d) up to the smooth surface over facets of the first skeleton.

        The foot of a vertex that has slid may lie a little beside its facet, whose surface is then continued.
        """
        weights = self._barycentric(facet, feet)
        return (weights[:, None] @ self._first.corners[facet])[:, 0] + self._surface.at(facet, weights)[0] - feet

    def result(self) -> Whole:
        """Return the mesh, with a curved node for each edge of its skeleton, so that its new kinks mislead nobody."""
        whole, d = self._whole, self._points.shape[1]
        midpoints, feet = (edge_midpoints(d) @ places[self._facets] for places in (self._points, self._feet))
        facet = np.repeat(self._first_facet, feet.shape[1])
        offsets = feet + self._rise(facet, feet.reshape(-1, d)).reshape(feet.shape) - midpoints
        offsets *= self._is_curved[self._first_facet, None, None]
        cell_sets = [
            replace(group, members=np.flatnonzero(np.isin(self._first_cell, group.members)))
            for group in whole.mesh.cell_sets
        ]
        mesh = SimplexMesh(whole.mesh.format, self._points, self._cells, cell_sets, self._sets)
        nodes = on_edges(self._points, self._facets, offsets)
        return Whole(
            mesh, whole.cell_markers[self._first_cell], whole.regions, nodes, 2 if len(whole.mesh.middles) else 1
        )


def _along(places: np.ndarray, edges: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Return the points at a share of the way from the first end of each edge to the second."""
    return (1 - share[:, None]) * places[edges[:, 0]] + share[:, None] * places[edges[:, 1]]


def _following(
    points: np.ndarray, leaders: np.ndarray, moves: np.ndarray, reach: np.ndarray, normals: np.ndarray
) -> np.ndarray:
    """Return how new vertices (n, d) follow the `moves` of the nearest of some `leaders`, as a thin wall must.

    A move fades over its leader's `reach`. No vertex leaves the planes whose normals n add up to its Σ n nᵀ (n, d, d).
    """
    count = min(2 * points.shape[1], len(leaders))
    distances, nearest = (found.reshape(-1, count) for found in PointSearch(points[leaders]).nearest(points, count))
    weights = 1 / np.maximum(distances, 1e-12 * reach.min()) ** 2
    weights *= np.exp(-((distances / reach[nearest]) ** 2)) / weights.sum(axis=1, keepdims=True)
    free = np.eye(points.shape[1]) - np.linalg.pinv(normals, 1e-10, hermitian=True) @ normals
    return np.einsum("nij,nk,nkj->ni", free, weights, moves[nearest])


def _rim(facets: np.ndarray) -> np.ndarray:
    """Return the vertices on the rim of a set of facets."""
    d = facets.shape[1]
    ridges = np.sort(np.concatenate([np.delete(facets, corner, axis=1) for corner in range(d)]), axis=1)
    number = row_numbers(ridges)
    return ridges[np.bincount(number)[number] == 1].ravel()


def _from_node_sets(mesh: SimplexMesh, facets: np.ndarray) -> list[NamedSet]:
    """Return the sets of nodes as sets of some facets. A set of facets keeps its name and number for itself."""
    if not mesh.node_sets:
        return []
    taken = {fold(str(key)) for group in mesh.facet_sets for key in (group.name, group.number)}
    return [
        NamedSet(
            None if fold(str(group.name)) in taken else group.name,
            None if fold(str(group.number)) in taken else group.number,
            facets[members],
            outer_only=True,
        )
        for group, members in zip(mesh.node_sets, facets_of_node_sets(mesh, facets), strict=True)
        if len(members)
    ]
