"""Contact at single points: a node of either side on a facet of the other, and an edge across an edge.

The mortar coupling sees means of the gap, in which a corner or a ridge is lost. These are the points where the gap can
be narrowest, so a constraint at each keeps the sides apart. The normal is that of the face which a node presses on, or
the one at right angles to both edges. See Wriggers, *Computational Contact Mechanics*, on node-to-segment contact.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from firecontact._contact.broad_phase import SphereTree, members
from firecontact._contact.features import Features, Incidences
from firecontact._contact.first_touch import (
    LEAST_FACING,
    LEAST_TILT,
    MOST_DESCENT,
    greatest_of_each,
    leads,
    slope_towards,
)
from firecontact._contact.sides import PlacedFacets, PlacedSide, PointPairs, at, span
from firecontact._problem.geometry import PointSearch, dot, unit

# Edges cross only if the sine of their angle is above this. The ends of parallel ones serve as nodes.
_LEAST_CROSSING = 0.02
# A point within this share of a facet or an edge beyond its end still lies on it.
OVERHANG = 1e-6
# A node within this share of a facet from one of its ridges stands on that ridge. Strain alone moves it by less.
_ON_A_RIDGE = 0.01
# Edges are paired within so many times their length, beyond the least distance between the sides.
_EDGE_REACH = 2.0
# The pairs of one point get so many different keys. Any further ones share those.
_MOST_PAIRS = 32


@dataclass(frozen=True)
class Collisions:
    """c points where two sides may touch. Each has a `key` that it keeps while it slides over a face.

    `normal` (c, d) points from the first side to the second. A point `is_sharp` (c) if it lies on an edge of its part.
    It `is_proud` (c) if it also stands out of the mean gap, as a corner on a face does. One where the sides are
    parallel does not.

    A point lies on several facets. `pairs` lists them, in the order of their `point`. For each pair: the angle `tilt`
    between its two facets, and whether the point `leads` them, which is to say that it touches before all the rest.
    """

    key: np.ndarray
    normal: np.ndarray
    is_sharp: np.ndarray
    is_proud: np.ndarray
    point: np.ndarray
    pairs: PointPairs
    tilt: np.ndarray
    leads: np.ndarray

    def __len__(self) -> int:
        return len(self.key)

    def __getitem__(self, kept: np.ndarray) -> "Collisions":
        """Return the points that a mask (c) marks."""
        rows = np.flatnonzero(kept[self.point])
        point = (np.cumsum(kept) - 1)[self.point[rows]]
        of_points = self.key[kept], self.normal[kept], self.is_sharp[kept], self.is_proud[kept]
        return Collisions(*of_points, point, self.pairs[rows], self.tilt[rows], self.leads[rows])

    def swapped(self) -> "Collisions":
        return replace(self, normal=-self.normal, pairs=self.pairs.swapped())

    def facet_by_facet(self, centroids: np.ndarray) -> "Collisions":
        """Split each point that is not proud into one for each of its pairs that lie flat on each other.

        That is for a displacement that jumps between facets, where one could rise while the mean of all stays put.
        The `centroids` (q, 2d) of the pairs' facets give the new keys an order that does not depend on the ranks.
        """
        is_whole = self.is_proud[self.point]
        rows = np.flatnonzero(is_whole | (self.tilt < self.tilt[self.most_parallel][self.point] + MOST_DESCENT))
        place = np.argsort(np.lexsort((*centroids.T, self.point))) - np.searchsorted(self.point, self.point)
        keys = (_MOST_PAIRS * self.key[self.point] + place % _MOST_PAIRS * ~is_whole)[rows]
        key, first, point = np.unique(keys, return_index=True, return_inverse=True)
        old, rows = self.point[rows[first]], rows[np.argsort(point, kind="stable")]
        of_points = key, self.normal[old], self.is_sharp[old], self.is_proud[old]
        return Collisions(*of_points, np.sort(point), self.pairs[rows], self.tilt[rows], self.leads[rows])

    @property
    def most_parallel(self) -> np.ndarray:
        """For each point, its pair with the least tilt."""
        return least_of_each(self.point, self.tilt)


def least_of_each(group: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the index of the least value in each group, in the order of the groups."""
    order = np.lexsort((values, group))
    return order[np.diff(group[order], prepend=-1) != 0]


def nodes_on_facets(first: PlacedSide, second: PlacedSide) -> Collisions:
    """Return the nodes of the first side that may press on a facet of the second: one point for each node and face."""
    nodes = first.features.nodes
    positions = at(first.corners, nodes.facet[nodes.first], nodes.barycentric[nodes.first])
    facet, node = second.in_line_with(SphereTree(positions[:, None], first.side.node_order), span(first, second))
    foot, height = (values[:, 0] for values in second.project(facet, positions[node, None]))
    # Above a convex side the facets' normals fan out, and leave wedges that belong to either neighbour.
    miss = -foot.min(axis=1) * second.facets.diameter[facet]
    allowed = OVERHANG * second.facets.diameter[facet] + second.features.bend[facet] * np.maximum(height, 0)
    keys = node * second.features.face_count + second.features.face[facet]
    foot = foot.clip(0) / foot.clip(0).sum(axis=1, keepdims=True)
    hit = np.flatnonzero(miss <= allowed)
    best = hit[least_of_each(keys[hit], abs(height[hit]) + np.maximum(miss[hit], 0))]
    key, normal, under = keys[best], -second.facets.smooth.at(facet[best], foot[best])[1], best
    if not second.facets.is_continuous and len(best):
        # The displacement jumps at a ridge. A node that stands on one rests on all facets there, or it would flicker.
        size, own = second.facets.diameter[facet], best[np.searchsorted(key, keys).clip(max=len(key) - 1)]
        is_beside = (keys[own] == keys) & (miss <= allowed + _ON_A_RIDGE * size) & (abs(height - height[own]) < size)
        under = np.flatnonzero(is_beside)[np.argsort(keys[is_beside], kind="stable")]

    owner, row = members(nodes.starts, node[under])
    pairs = PointPairs(nodes.facet[row], nodes.barycentric[row], facet[under[owner]], foot[under[owner]])
    point = np.searchsorted(key, keys[under[owner]])
    return _first_to_touch(first, second, key, normal, point, pairs, nodes.is_sharp[node[best]], on_a_face=True)


def crossings(
    ends: np.ndarray, direction: np.ndarray, other_ends: np.ndarray, other_direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the pairs of edges with `ends` (p, 2, 3) that cross, seen at right angles to both unit directions (p, 3).

    Returns their numbers (c), how far along each edge (c, 2) they cross, and that line of sight (c, 3).
    """
    normal = np.cross(direction, other_direction)
    pair = np.flatnonzero(np.linalg.norm(normal, axis=1) > _LEAST_CROSSING)
    ends, other_ends, normal = ends[pair], other_ends[pair], unit(normal[pair])
    frames = np.stack([ends[:, 1] - ends[:, 0], other_ends[:, 0] - other_ends[:, 1], normal], axis=2)
    along = np.linalg.solve(frames, (other_ends[:, 0] - ends[:, 0])[..., None])[:, :2, 0]
    hit = (abs(along - 0.5) <= 0.5 + OVERHANG).all(axis=1)
    return pair[hit], along[hit].clip(0, 1), normal[hit]


def crossing_edges(first: PlacedSide, second: PlacedSide) -> Collisions:
    """Return where an edge of a part crosses an edge of the other side's facets. For 3D."""
    own, other = Edges(first, first.features), Edges(second, second.features)
    distance = float(PointSearch(other.middles).nearest(own.middles)[0].min())
    edge, other_edge = own.near(own.is_sharp, other, np.ones(len(other.ends), dtype=bool), distance)
    more_other, more = other.near(other.is_sharp, own, ~own.is_sharp, distance)
    edge, other_edge = np.append(edge, more), np.append(other_edge, more_other)
    hit, along, normal = crossings(
        own.ends[edge], own.direction[edge], other.ends[other_edge], other.direction[other_edge]
    )
    edge, other_edge = edge[hit], other_edge[hit]
    normal *= np.where(dot(normal, own.outward[edge] - other.outward[other_edge]) < 0, -1, 1)[:, None]
    normal = -other.smoothed(-normal, other_edge, along[:, 1], own.direction[edge])
    normal = own.smoothed(normal, edge, along[:, 0], other.direction[other_edge])

    point, row = members(own.incidences.starts, edge)
    owner, other_row = members(other.incidences.starts, other_edge[point])
    point, row = point[owner], row[owner]
    pairs = PointPairs(*own.on_facets(row, along[point, 0]), *other.on_facets(other_row, along[point, 1]))
    key = edge * len(other.incidences) + other_edge
    # Within a flat face, an edge between facets stands out only once the face is dented.
    is_sharp = (own.is_sharp | own.is_bent)[edge] & (other.is_sharp | other.is_bent)[other_edge]
    return _first_to_touch(first, second, key, normal, point, pairs, is_sharp, on_a_face=False)


class Edges:
    """The edges of a side's facets. Their `ends` (e, 2, 3) are displaced, and their unit `direction` (e, 3) is not."""

    def __init__(self, side: PlacedFacets, features: Features) -> None:
        self._side = side
        self.incidences: Incidences = features.edges
        first, facet = self.incidences.first, self.incidences.facet
        self.ends = self.incidences.barycentric[first] @ side.corners[facet[first]]
        self.middles, self.vectors = self.ends.mean(axis=1), self.ends[:, 1] - self.ends[:, 0]
        undeformed = self.incidences.barycentric[first] @ side.facets.corners[facet[first]]
        self.direction = unit(undeformed[:, 1] - undeformed[:, 0])
        self.outward = np.add.reduceat(side.normal[facet], first)
        self.is_sharp, self.is_bent = self.incidences.is_sharp, features.bend[facet[first]] > LEAST_TILT

    def near(
        self, chosen: np.ndarray, other: "Edges", others: np.ndarray, distance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of a chosen edge and one of the others, two masks, that are about as near as any."""
        own, listed = np.flatnonzero(chosen), np.flatnonzero(others)
        reach = distance + _EDGE_REACH * np.linalg.norm(self.vectors[own], axis=1)
        edge, other_edge = SphereTree(other.ends[listed]).near(self.ends[own, 0], self.ends[own, 1], reach)
        return own[edge], listed[other_edge]

    def on_facets(self, row: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the facets and barycentric coordinates of points at a share `along` the edges of some incidences."""
        ends = self.incidences.barycentric[row]
        return self.incidences.facet[row], ends[:, 0] + along[:, None] * (ends[:, 1] - ends[:, 0])

    def smoothed(self, normal: np.ndarray, edge: np.ndarray, along: np.ndarray, across: np.ndarray) -> np.ndarray:
        """On edges within a face, put that face's normal, made square to the direction `across`, in place of one."""
        of_face = self._side.facets.smooth.at(*self.on_facets(self.incidences.first[edge], along))[1]
        of_face = of_face - dot(of_face, across)[:, None] * across
        # An edge that the face does not lean on keeps its normal, and is then found not to touch first.
        leans = ~self.is_sharp[edge] & (dot(of_face, normal) > np.cos(2 * MOST_DESCENT))
        return unit(np.where(leans[:, None], of_face, normal))


def _first_to_touch(
    first: PlacedSide,
    second: PlacedSide,
    key: np.ndarray,
    normal: np.ndarray,
    point: np.ndarray,
    pairs: PointPairs,
    is_sharp: np.ndarray,
    on_a_face: bool,
) -> Collisions:
    """Keep the points from which both sides fall away. They come as the fields of Collisions."""
    greatest = partial(greatest_of_each, point, len(key))
    own_normal, descent = slope_towards(first.facets, pairs.facet, pairs.barycentric, normal[point])
    other_normal = -normal[point]
    if not on_a_face:
        other_ends = pairs.other_facet, pairs.other_barycentric
        other_normal, other_descent = slope_towards(second.facets, *other_ends, -normal[point])
        descent = np.maximum(descent, other_descent)
    bend = first.features.bend[pairs.facet] + second.features.bend[pairs.other_facet]
    facing = np.minimum(dot(own_normal, normal[point]), -dot(other_normal, normal[point]))
    tilt, descent = np.linalg.norm(own_normal + other_normal, axis=1), greatest(descent)
    is_leading = is_sharp[point] & leads(tilt, bend, descent[point])
    is_proud = np.bincount(point, ~is_leading, len(key)) == 0
    is_first = (descent <= MOST_DESCENT + greatest(bend)) & (greatest(facing) > LEAST_FACING)
    return Collisions(key, normal, is_sharp, is_proud, point, pairs, tilt, is_leading)[is_first]
