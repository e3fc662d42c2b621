"""The two sides of a contact between elastic bodies, where they have moved to, and pairs of points on them."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from firecontact._contact.broad_phase import SphereTree, tree_order
from firecontact._contact.features import Features
from firecontact._discrete.facets import Facets
from firecontact._problem.geometry import dot

# A line that misses a facet by less than this, in barycentric coordinates, hits it. So none slips between two.
_GRAZING = 1e-9


@dataclass(frozen=True)
class PointPairs:
    """q pairs of points, one on each side. Each point has its facet (q), and barycentric coordinates (q, d) there."""

    facet: np.ndarray
    barycentric: np.ndarray
    other_facet: np.ndarray
    other_barycentric: np.ndarray

    def __len__(self) -> int:
        return len(self.facet)

    def __getitem__(self, rows: np.ndarray) -> "PointPairs":
        return PointPairs(*(getattr(self, column.name)[rows] for column in fields(self)))

    def swapped(self) -> "PointPairs":
        return PointPairs(self.other_facet, self.other_barycentric, self.facet, self.barycentric)

    @staticmethod
    def joined(parts: list["PointPairs"]) -> "PointPairs":
        columns = (np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(PointPairs))
        return PointPairs(*columns)


class Side:
    """The `facets` of one side with their `features`, and the `slots` (f, n) of their nodes in a surface displacement.

    `thickness` (f) is how much of its own body lies behind each facet.
    """

    def __init__(self, facets: Facets, slots: np.ndarray, whole_boundary: "PlacedFacets") -> None:
        self.facets, self.slots, self.features = facets, slots, Features(facets)
        centroids = facets.corners.mean(axis=1)
        self.order = tree_order(centroids)
        ray, facet, distance = whole_boundary.hits(centroids, centroids - whole_boundary.extent * facets.normal)
        leaves = (dot(whole_boundary.normal[facet], facets.normal[ray]) < 0) & (distance > 0)
        # A thin layer's ray first leaves the neighbour that it interferes with, so the body must be the facet's own.
        leaves &= whole_boundary.facets.body[facet] == facets.body[ray]
        self.thickness = np.full(len(facets), whole_boundary.extent)
        np.minimum.at(self.thickness, ray[leaves], distance[leaves])
        self.sagitta = self.features.bend * np.linalg.norm(np.ptp(facets.corners, axis=1), axis=1) / 2

    @cached_property
    def node_order(self) -> np.ndarray:
        """The order of the features' nodes in a SphereTree."""
        nodes = self.features.nodes
        return tree_order(at(self.facets.corners, nodes.facet[nodes.first], nodes.barycentric[nodes.first]))

    def moved_corners(self, displacement: np.ndarray) -> np.ndarray:
        """Return where a surface displacement takes the corners (f, d, d)."""
        return self.facets.corners + self.facets.at_corners(displacement[self.slots])


class PlacedFacets:
    """`facets` with their `corners` (f, d, d) at some displacement. The normals are those of the undeformed facets."""

    def __init__(self, facets: Facets, corners: np.ndarray, order: np.ndarray | None = None) -> None:
        self.facets, self.corners, self.normal, self._order = facets, corners, facets.normal, order
        self.centroids = corners.mean(axis=1)
        self.radii = np.linalg.norm(corners - self.centroids[:, None], axis=2).max(axis=1)
        self.extent = float(np.linalg.norm(np.ptp(corners.reshape(-1, corners.shape[2]), axis=0)))

    @cached_property
    def tree(self) -> SphereTree:
        return SphereTree(self.corners, self._order)

    @cached_property
    def _to_local(self) -> np.ndarray:
        return np.linalg.inv(np.concatenate([self.corners[:, 1:] - self.corners[:, :1], self.normal[:, None]], axis=1))

    def project(self, facet: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Project points (p, k, d) along the normals of facets (p). Return barycentric coordinates, and heights."""
        local = (points - self.corners[facet, :1]) @ self._to_local[facet]
        return np.concatenate([1 - local[..., :-1].sum(axis=2, keepdims=True), local[..., :-1]], axis=2), local[..., -1]

    def in_line_with(self, tree: SphereTree, length: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of a facet and a tree's item that may lie before or behind it, within some length."""
        along = length * self.normal
        return tree.near(self.centroids - along, self.centroids + along, 1.01 * self.radii)

    def hits(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return where segments (s, d) cross facets: the segment, the facet, and the distance from the start."""
        segment, facet = self.tree.near(starts, ends, np.zeros(len(starts)))
        barycentric, height = self.project(facet, np.stack([starts[segment], ends[segment]], axis=1))
        crosses = (height[:, 0] > 0) != (height[:, 1] > 0)
        segment, facet, barycentric, height = (values[crosses] for values in (segment, facet, barycentric, height))
        share = height[:, 0] / (height[:, 0] - height[:, 1])
        inside = (barycentric[:, 0] + share[:, None] * (barycentric[:, 1] - barycentric[:, 0])).min(axis=1) > -_GRAZING
        distance = share * np.linalg.norm(ends - starts, axis=1)[segment]
        return segment[inside], facet[inside], distance[inside]


class PlacedSide(PlacedFacets):
    """A `side` at a surface displacement. `earlier` (f, d, d) are its corners where that motion has started."""

    def __init__(self, side: Side, displacement: np.ndarray, start: np.ndarray) -> None:
        super().__init__(side.facets, side.moved_corners(displacement), side.order)
        self.side, self.features, self.earlier = side, side.features, side.moved_corners(start)


def at(corners: np.ndarray, facet: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
    """Return the points (p, d) of some facets (p) that have the given barycentric coordinates (p, d)."""
    return np.einsum("pv,pvi->pi", barycentric, corners[facet])


def span(first: PlacedFacets, second: PlacedFacets) -> float:
    """Return a length that is at least the distance between any two points of two sides."""
    return first.extent + second.extent + float(np.linalg.norm(first.centroids[0] - second.centroids[0]))
