"""The points of a side at which its depth in another body is measured."""

from dataclasses import dataclass

import numpy as np

from firecontact._overlap.search import SimplexSearch
from firecontact._overlap.surface import Surface, dot, norm, normalized, ridge_corners

# Rays keep off the ridges by this share of a facet. On a ridge they would count one crossing twice, and in a mirror
# plane they would run along the facets.
_INSET = 1e-6
# They move towards a point with these weights, which lies on no line of symmetry of a regular mesh.
_IRREGULAR_WEIGHTS = np.sqrt([2.0, 3.0, 7.0])
# In 3D, an edge with a smaller kink can hide little overlap that its ends and its facets' centroids do not show.
_PROMINENT_KINK = np.radians(5)


@dataclass(frozen=True)
class Samples:
    """The p points with `barycentric` (p, d) coordinates on a `facet` (p) each."""

    facet: np.ndarray
    barycentric: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Samples":
        return Samples(self.facet[chosen], self.barycentric[chosen])

    def on(self, surface: Surface) -> np.ndarray:
        """Return the coordinates (p, d) on the deformed or the undeformed surface."""
        return np.einsum("pk,pki->pi", self.barycentric, surface.corners[self.facet])


def inset(surface: Surface, facet: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return points (p, d) of the given facets (p), moved a little into those facets."""
    weights = _IRREGULAR_WEIGHTS[: surface.dimension]
    return points + _INSET * (weights / weights.sum() @ surface.corners[facet] - points)


def corner_samples(facets: np.ndarray, dimension: int) -> Samples:
    """Return all corners of the facets (n), facet by facet."""
    return Samples(np.repeat(facets, dimension), np.tile(np.eye(dimension), (len(facets), 1)))


def centroid_samples(facets: np.ndarray, dimension: int) -> Samples:
    """Return the centroids of the facets (n)."""
    return Samples(facets, np.full((len(facets), dimension), 1 / dimension))


def piercing_samples(surface: Surface, facets: np.ndarray, opposite: np.ndarray, search: SimplexSearch) -> Samples:
    """Return the middle of each stretch along which an edge of the `facets` (n) passes through the other body.

    The edge enters and leaves through the facets `opposite` (m), which `search` holds. Neither end need lie inside.
    """
    d = surface.dimension
    if d == 2:
        facet, ends = facets, np.tile([0, 1], (len(facets), 1))
    else:
        row, ridge = np.nonzero(surface.kink[facets] < -_PROMINENT_KINK)
        facet, ends = facets[row], ridge_corners(3)[ridge]
    start, end = (inset(surface, facet, surface.corners[facet, corner]) for corner in ends.T)
    hits = search.cast(start, normalized(end - start))
    along = hits.distance / norm(end - start)[hits.ray]
    enters = dot((end - start)[hits.ray], surface.normal[opposite[hits.facet]]) < 0
    entry = np.flatnonzero((hits.ray[:-1] == hits.ray[1:]) & enters[:-1] & ~enters[1:] & (along[1:] < 1))
    edge, middle = hits.ray[entry], (along[entry] + along[entry + 1])[:, None] / 2
    return Samples(facet[edge], (1 - middle) * np.eye(d)[ends[edge, 0]] + middle * np.eye(d)[ends[edge, 1]])
