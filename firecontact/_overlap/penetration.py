"""Finds the points of one body that have passed through a side of another, or through another side of the same.

A point has passed through if it lies behind the closest point of that side, and if the straight way back there leads
through material. The second test tells it from a point that merely lies beyond the far side of a body.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from firecontact._overlap.samples import Samples, centroid_samples, corner_samples, inset, piercing_samples
from firecontact._overlap.search import SimplexSearch
from firecontact._overlap.surface import Surface, dot, norm, normalized, ridge_corners

# A point lies behind a facet, and not beside it, if the way back is within about 45° of the facet's normal.
_BEHIND_COSINE = 0.7
# Two facets face each other if the cosine between their normals is below this. Walls that are flush or at right
# angles do not, and the flanks of a wedge of 2° do.
_FACING_COSINE = -0.01
# This share of the way back is left out at each end, so that the two facets at its ends count as no obstacles.
_END_MARGIN = 1e-3
# A body that overhangs a wall by less than this share of the size of the wall's facets is flush with it.
_FLUSH = 1e-2
# Rays are cast for this many of the deepest suspects first, which as a rule settles the matter.
_FIRST_BATCH = 64
# The most entries of a temporary table of vertices and directions: 32 MB.
_TABLE_SIZE = 4_000_000


@dataclass(frozen=True)
class Suspects:
    """The p `samples` that lie at a `depth` (p) behind their closest `point` (p, d) of a side, on its `facet` (p)."""

    samples: Samples
    facet: np.ndarray
    point: np.ndarray
    depth: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Suspects":
        return Suspects(self.samples[chosen], self.facet[chosen], self.point[chosen], self.depth[chosen])


class TargetSide:
    """The `facets` (m) of one body of a `surface`, which other facets must not pass through."""

    def __init__(self, surface: Surface, facets: np.ndarray) -> None:
        self._surface, self._facets = surface, facets

    @cached_property
    def _search(self) -> SimplexSearch:
        return SimplexSearch(self._surface.corners[self._facets])

    def suspects(self, facets: np.ndarray) -> list[Suspects]:
        """Return the corners, the centroids and the points on piercing edges of `facets` (n) that lie behind it."""
        surface, d = self._surface, self._surface.dimension
        vertices, of_corner = np.unique(surface.facets[facets].ravel(), return_inverse=True)
        nearest, point = self._search.closest(surface.vertices[vertices])
        corners = self._measured(corner_samples(facets, d), nearest[of_corner], point[of_corner])
        centroids = self.behind(centroid_samples(facets, d))
        piercing = self.behind(piercing_samples(surface, facets, self._facets, self._search))
        found = [group[(group.depth > 0) & self._face_each_other(group)] for group in (corners, centroids)]
        # An edge that goes in and out has passed through, whichever way its facet looks.
        return [*found, piercing[piercing.depth > 0]]

    def behind(self, samples: Samples) -> Suspects:
        """Return the samples with their closest points. The depth is 0 for those in front of the side or beside it."""
        return self._measured(samples, *self._search.closest(samples.on(self._surface)))

    def _measured(self, samples: Samples, nearest: np.ndarray, point: np.ndarray) -> Suspects:
        facet, way_back = self._facets[nearest], point - samples.on(self._surface)
        distance = norm(way_back)
        is_behind = dot(way_back, self._surface.normal[facet]) > _BEHIND_COSINE * distance
        return Suspects(samples, facet, point, distance * is_behind)

    def _face_each_other(self, suspects: Suspects) -> np.ndarray:
        normal = self._surface.normal
        return dot(normal[suspects.samples.facet], normal[suspects.facet]) < _FACING_COSINE

    def distance_to_rim(self, points: np.ndarray, body: int, undeformed: Surface) -> np.ndarray:
        """Return how far (p) points (p, d) of the side lie from a rim that `body` reaches around.

        A body that has slid off the side and brushes the wall below it lies far behind the side, but overlaps it by
        no more than this. A rim on a mirror plane or an axis, or on a flush wall, does not count: nothing is beyond it.
        """
        surface, across = self._surface, undeformed.neighbour[self._facets]
        row, ridge = np.nonzero(~np.isin(across, self._facets))
        rim = surface.corners[self._facets[row, None], ridge_corners(surface.dimension)[ridge]]
        wall = across[row, ridge]
        outward = undeformed.normal[wall]
        overhang = _reach(surface.body_vertices[body], outward) - dot(rim[:, 0], outward)
        is_open = (wall < 0) | (overhang > _FLUSH * undeformed.area[wall] ** (1 / (surface.dimension - 1)))
        if not is_open.any():
            return np.full(len(points), np.inf)
        return norm(SimplexSearch(rim[is_open]).closest(points)[1] - points)


def _reach(vertices: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """Return how far (n) the vertices (v, d) extend along each of the unit directions (n, d)."""
    blocks = np.array_split(directions, 1 + len(directions) * len(vertices) // _TABLE_SIZE)
    return np.concatenate([(block @ vertices.T).max(axis=1) for block in blocks])


def deepest_confirmed(surface: Surface, suspects: Suspects, depth: np.ndarray, least: float) -> int | None:
    """Return which of the suspects that have passed through has the greatest `depth` (p), if that exceeds `least`."""
    waiting = np.flatnonzero(depth > least)
    waiting, size = waiting[np.argsort(-depth[waiting], kind="stable")], _FIRST_BATCH
    while len(waiting):
        batch, waiting, size = waiting[:size], waiting[size:], 4 * size
        confirmed = _has_passed_through(surface, suspects[batch])
        if confirmed.any():
            return int(batch[confirmed.argmax()])
    return None


def _has_passed_through(surface: Surface, suspects: Suspects) -> np.ndarray:
    """Say for each suspect (p) whether all the way back to the side lies in one of the two bodies.

    It lies in the other body for a point that is buried there, and in the point's own for a tip that has come out
    behind a thin plate. In self-contact it must lie in the body twice over. How often a body covers a point, its
    winding number, is how much more often a ray from there leaves the body than enters it.
    """
    start = inset(surface, suspects.samples.facet, suspects.samples.on(surface))
    way_back = inset(surface, suspects.facet, suspects.point) - start
    hits = surface.search.cast(start + _END_MARGIN * way_back, normalized(way_back))
    leaves = np.sign(dot(way_back[hits.ray], surface.normal[hits.facet]))
    is_on_the_way = hits.distance < (1 - 2 * _END_MARGIN) * norm(way_back)[hits.ray]
    own, other = surface.body[suspects.samples.facet], surface.body[suspects.facet]
    confirmed = np.zeros(len(start), dtype=bool)
    for body in (own, other):
        of_body = surface.body[hits.facet] == body[hits.ray]
        winding_number = np.bincount(hits.ray, leaves * of_body, len(start))
        crossings = np.bincount(hits.ray[of_body & is_on_the_way], minlength=len(start))
        confirmed |= (winding_number >= np.where(own == other, 2, 1)) & (crossings == 0)
    return confirmed
