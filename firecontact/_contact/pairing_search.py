"""Finds what can touch between two elastic sides at some displacement, and along which normal."""

from dataclasses import replace
from math import factorial

import numpy as np

from firecontact._contact.collisions import Collisions, crossing_edges, nodes_on_facets
from firecontact._contact.reach import Separations
from firecontact._contact.segments import FACING, Segments, find_segments
from firecontact._contact.sides import PlacedFacets, PlacedSide, PointPairs
from firecontact._problem.geometry import dot, unit

# The kinds of collisions: a node of the first side on the second, the reverse, and crossed edges.
_KINDS = 3


class FaceTable:
    """Values for some pairs of faces, which go by sorted `keys`. All other pairs have the value `default`."""

    def __init__(self, keys: np.ndarray, values: np.ndarray, default: float) -> None:
        self._keys = np.append(keys, np.iinfo(np.int64).max)
        self._values = np.concatenate([values, np.full((1, *values.shape[1:]), default)])

    def __getitem__(self, keys: np.ndarray) -> np.ndarray:
        row = np.searchsorted(self._keys, keys)
        return self._values[np.where(self._keys[row] == keys, row, -1)]

    @classmethod
    def of_means(cls, keys: np.ndarray, values: np.ndarray) -> "FaceTable":
        """Return the mean of the values (p, k) of each key. Other keys have no number."""
        distinct, row = np.unique(keys, return_inverse=True)
        sums = np.zeros((len(distinct), values.shape[1]))
        np.add.at(sums, row, values)
        return cls(distinct, sums / np.bincount(row)[:, None], np.nan)


class PairingSearch:
    """The `segments` and the `collisions` of two sides that are in reach of each other.

    The keys of the collisions are negative. Without `with_collisions` there are none.
    """

    def __init__(self, first: PlacedSide, second: PlacedSide, with_collisions: bool) -> None:
        self._first, self._second = first, second
        kinds = [nodes_on_facets(first, second), nodes_on_facets(second, first).swapped()]
        kinds += [crossing_edges(first, second)] if first.normal.shape[1] == 3 else []
        kinds = [found[self._separations(found).are_in_reach(is_tip=True)] for found in kinds]
        self._second_leads, self._edge_normals = self._leaders(kinds)
        self.segments, widths, is_shut = self._segments_in_reach()
        kinds = [found[self._can_enter(found, widths, is_shut) & with_collisions] for found in kinds]
        self.collisions = self._joined(kinds)
        if not first.facets.is_continuous:
            pairs = self.collisions.pairs
            corners = np.dstack([first.facets.corners[pairs.facet], second.facets.corners[pairs.other_facet]])
            self.collisions = self.collisions.facet_by_facet(np.sort(corners, axis=1).mean(axis=1))

    def normals(self, pairs: PointPairs) -> tuple[np.ndarray, np.ndarray]:
        """Return the contact normals (q, d) of pairs of points, and the share (q) that the first side has in them.

        Where a corner or an edge presses on a face, the normal is that face's. Otherwise a flat face gives it, the
        larger of two. Between two curved faces it is the mean of theirs.
        """
        first, second, faces = self._first, self._second, self._faces(pairs)
        own_area = first.features.flat_area[first.features.face[pairs.facet]]
        other_area = second.features.flat_area[second.features.face[pairs.other_facet]]
        second_leads, across_edges = self._second_leads[faces][:, 0], self._edge_normals[faces]
        share = np.where(np.isnan(second_leads), (1 + np.sign(own_area - other_area)) / 2, second_leads)
        normals = share[:, None] * first.facets.smooth.at(pairs.facet, pairs.barycentric)[1]
        normals -= (1 - share[:, None]) * second.facets.smooth.at(pairs.other_facet, pairs.other_barycentric)[1]
        by_edges = np.isnan(second_leads) & ~np.isnan(across_edges[:, 0]) & (own_area * other_area > 0)
        return unit(np.where(by_edges[:, None], across_edges, normals)), share

    def _faces(self, pairs: PointPairs | Segments) -> np.ndarray:
        """Return a key for the pair of faces that each pair of facets lies on."""
        own, other = self._first.features, self._second.features
        return own.face[pairs.facet].astype(np.int64) * other.face_count + other.face[pairs.other_facet]

    def _separations(self, found: Collisions) -> Separations:
        return Separations(self._first, self._second, found.pairs[found.most_parallel], found.normal)

    def _leaders(self, kinds: list[Collisions]) -> tuple[FaceTable, FaceTable]:
        """Return for pairs of faces whether a node of the second touches first, and the normal of edges that do."""
        faces = [self._faces(found.pairs[found.leads]) for found in kinds]
        is_second = np.repeat([0.0, 1.0], [len(faces[0]), len(faces[1])])
        by_nodes = FaceTable.of_means(np.concatenate(faces[:2]), is_second[:, None])
        if len(kinds) < _KINDS:
            return by_nodes, FaceTable.of_means(np.zeros(0, dtype=int), np.zeros((0, 2)))
        return by_nodes, FaceTable.of_means(faces[2], kinds[2].normal[kinds[2].point[kinds[2].leads]])

    def _segments_in_reach(self) -> tuple[Segments, FaceTable, FaceTable]:
        """Return the segments, the width of the overlap of each pair of faces, and which pairs are shut.

        Two faces whose overlap is narrower than it is deep are nearer to sliding apart than to lifting off. They touch
        only if they have come head on. Those that have met from beside are shut, like a hook that has snapped in.
        """
        segments = find_segments(self._first, self._second)
        centroids = segments.centroids
        separations = Separations(self._first, self._second, centroids, self.normals(centroids)[0])
        in_reach = separations.are_in_reach()
        segments, depth = segments[in_reach], separations.depth[in_reach]
        faces, widths = self._faces(segments), self._widths(segments)
        is_deep, from_behind = depth > widths[faces], separations.come_from_behind[in_reach]
        shut = np.unique(faces[is_deep & ~from_behind])
        if len(shut):
            earlier = (PlacedFacets(side.facets, side.earlier, side.side.order) for side in (self._first, self._second))
            shut = np.setdiff1d(shut, self._faces(find_segments(*earlier)))
        is_shut = FaceTable(shut, np.ones(len(shut)), 0)
        return segments[~(is_deep & (from_behind | (is_shut[faces] > 0)))], widths, is_shut

    def _widths(self, segments: Segments) -> FaceTable:
        """The width of an overlap is its length in 2D, and in 3D its area over its greatest length."""
        facets, d = self._first.facets, self._first.normal.shape[1]
        keys, row = np.unique(self._faces(segments), return_inverse=True)
        sizes = np.bincount(row, segments.share * facets.diameter[segments.facet] ** (d - 1) / factorial(d - 1))
        if d == 2:
            return FaceTable(keys, sizes.astype(float), 0)
        corners = segments.corners @ facets.corners[segments.facet]
        middles = FaceTable.of_means(row, corners.mean(axis=1))[row]
        radii = np.zeros(len(keys))
        np.maximum.at(radii, row, np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1))
        return FaceTable(keys, sizes / (2 * radii), 0)

    def _can_enter(self, found: Collisions, widths: FaceTable, is_shut: FaceTable) -> np.ndarray:
        """Mark the collisions that obey the rule of the segments on one of their pairs of faces.

        The flanks of a needle are too steep for segments, so nothing speaks against it.
        """
        separations, faces, point = self._separations(found), self._faces(found.pairs), found.point
        head_on = ~separations.come_from_behind[point] & (is_shut[faces] == 0)
        obeys = head_on | (separations.depth[point] <= widths[faces])
        has_segments = dot(self._first.normal[found.pairs.facet], self._second.normal[found.pairs.other_facet]) < FACING
        is_needle = (np.bincount(point, has_segments, len(found)) == 0) & found.is_proud
        is_shallow = separations.depth < self._first.facets.diameter[found.pairs.facet[found.most_parallel]]
        return (np.bincount(point, obeys, len(found)) > 0) | (is_needle & is_shallow)

    def _joined(self, kinds: list[Collisions]) -> Collisions:
        """Join the kinds. A node where the sides are nearly parallel takes the normal of the segments around it."""
        offsets = np.cumsum([0, *map(len, kinds)])
        numbered = [
            replace(found, key=-1 - (_KINDS * found.key + kind), point=found.point + offsets[kind])
            for kind, found in enumerate(kinds)
        ]
        columns = {
            name: np.concatenate([getattr(found, name) for found in numbered])
            for name in ("key", "normal", "is_sharp", "is_proud", "point", "tilt", "leads")
        }
        joined = Collisions(pairs=PointPairs.joined([found.pairs for found in kinds]), **columns)
        around = self.normals(joined.pairs[joined.most_parallel])[0]
        is_flush = ~joined.is_proud & (dot(around, joined.normal) > 0.9)
        return replace(joined, normal=np.where(is_flush[:, None], around, joined.normal))
