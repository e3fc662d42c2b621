"""The mortar segments: the pieces in which the facets of two sides lie opposite each other.

The second side is projected along the normal of each facet of the first, and cut to it, as in Puso and Laursen,
*A mortar segment-to-segment contact method for large deformation solid mechanics* (2004).
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import roots_jacobi

from firecontact._contact.sides import PlacedFacets, PointPairs, span
from firecontact._problem.geometry import dot

# Two facets lie opposite each other only if the cosine between their outward normals is below this.
FACING = -0.2
# A segment with less than this share of its facet is rounding.
_LEAST_SHARE = 1e-11


@dataclass(frozen=True)
class Segments:
    """s lines or triangles, each on a `facet` of the first side and an `other_facet` of the second.

    `corners` and `other_corners` (s, d, d) are barycentric coordinates there. `share` (s) is that of the first's area.
    """

    facet: np.ndarray
    corners: np.ndarray
    other_facet: np.ndarray
    other_corners: np.ndarray
    share: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Segments":
        return Segments(
            self.facet[rows], self.corners[rows], self.other_facet[rows], self.other_corners[rows], self.share[rows]
        )

    @property
    def centroids(self) -> PointPairs:
        return PointPairs(self.facet, self.corners.mean(axis=1), self.other_facet, self.other_corners.mean(axis=1))

    def quadrature(self, degree: int) -> tuple[PointPairs, np.ndarray]:
        """Return the points of a rule that is exact up to a degree, and their weights as shares of the first facet."""
        d = self.corners.shape[2]
        points, weights = _gauss_rule(d, degree // 2 + 1)
        pairs = PointPairs(
            np.repeat(self.facet, len(weights)),
            (points @ self.corners).reshape(-1, d),
            np.repeat(self.other_facet, len(weights)),
            (points @ self.other_corners).reshape(-1, d),
        )
        return pairs, np.outer(self.share, weights).ravel()


def find_segments(first: PlacedFacets, second: PlacedFacets) -> Segments:
    """Return the segments of all facets that face each other, however far apart, and whatever lies between them."""
    facet, other_facet = first.in_line_with(second.tree, span(first, second))
    facing = dot(first.normal[facet], second.normal[other_facet]) < FACING
    facet, other_facet = facet[facing], other_facet[facing]
    shadows = first.project(facet, second.corners[other_facet])[0]
    pair, corners = (_clipped_lines if shadows.shape[2] == 2 else _clipped_triangles)(shadows)
    shares = abs(np.linalg.det(corners))
    pair, corners, shares = (values[shares > _LEAST_SHARE] for values in (pair, corners, shares))
    return Segments(facet[pair], corners, other_facet[pair], corners @ np.linalg.inv(shadows[pair]), shares)


def _clipped_lines(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut lines (p, 2, 2) in barycentric coordinates to the unit one. Return the line of each piece, and the pieces."""
    along = ends[..., 1].clip(0, 1)
    return np.arange(len(ends)), np.stack([1 - along, along], axis=-1)


def _clipped_triangles(polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Do the same for triangles (p, 3, 3), as Sutherland and Hodgman do. A polygon repeats vertices to fill up."""
    owner = np.flatnonzero((polygons.max(axis=1) > 0).all(axis=1))
    polygons = polygons[owner]
    for axis in range(3):
        following, width = np.roll(polygons, -1, axis=1), polygons.shape[1]
        here, there = polygons[..., axis], following[..., axis]
        crosses = (here < 0) != (there < 0)
        crossing = polygons + (here / np.where(crosses, here - there, 1))[..., None] * (following - polygons)
        points = np.stack([polygons, crossing], axis=2).reshape(len(owner), 2 * width, 3)
        kept = np.stack([here >= 0, crosses], axis=2).reshape(len(owner), 2 * width)
        places = np.minimum(np.arange(width + 1), np.maximum(kept.sum(axis=1, keepdims=True) - 1, 0))
        order = np.take_along_axis(np.argsort(~kept, axis=1, kind="stable"), places, axis=1)
        polygons = np.take_along_axis(points, order[..., None], axis=1)
    fan = [(0, second, second + 1) for second in range(1, polygons.shape[1] - 1)]
    return np.repeat(owner, len(fan)), polygons[:, fan].reshape(-1, 3, 3)


@cache
def _gauss_rule(d: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's barycentric points and weights on a facet, with `count` points in each direction."""
    s, weights = roots_jacobi(count, 0, 0)
    points = np.column_stack([1 - s, 1 + s]) / 2
    if d == 3:
        t, outer = roots_jacobi(count, 1, 0)
        points = np.column_stack([np.kron((1 - t[:, None]) / 2, points), np.repeat((1 + t) / 2, count)])
        weights = np.kron(outer, weights)
    return points, weights / weights.sum()
