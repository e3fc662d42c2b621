"""Closest points and ray casts, by libigl's tree of bounding boxes."""

import os
from dataclasses import dataclass
from itertools import chain

import numpy as np

# libigl's ray test drops triangles below a fixed area of about 1e-6. So it gets every model at this size, at which
# that is the area of a facet a billion times smaller than the model.
_WORKING_SIZE = 1e6


@dataclass(frozen=True)
class Hits:
    """The h crossings of rays with facets: which `ray` (h) meets which `facet` (h), at what `distance` (h).

    They are sorted by ray, and then by distance. The distances have single precision.
    """

    ray: np.ndarray
    facet: np.ndarray
    distance: np.ndarray


class SimplexSearch:
    """Searches among n points, segments or triangles with the `corners` (n, k, d), in 2D or 3D."""

    def __init__(self, corners: np.ndarray) -> None:
        # Left alone, libigl starts a thread for each core of the machine, which would compete with the MPI ranks.
        os.environ.setdefault("IGL_NUM_THREADS", "1")
        import igl

        count, k, self._dimension = corners.shape
        self._origin = corners[0, 0]
        self._scale = _WORKING_SIZE / (abs(corners - self._origin).max() or 1.0)
        # The tree holds triangles in space. It reads one with repeated corners as a segment or a point.
        triangles = self._in_space(corners - self._origin)[:, [0, min(1, k - 1), k - 1]]
        if k == self._dimension == 2:
            # A ray needs an area to hit. This upright triangle cuts the plane of the model in the segment.
            length = np.linalg.norm(triangles[:, 1] - triangles[:, 0], axis=1)
            triangles[:, 1, 2], triangles[:, 2, 2] = length, -length
        self._mesh = np.ascontiguousarray(triangles.reshape(-1, 3)), np.arange(3 * count).reshape(count, 3)
        self._tree = igl.AABB()
        self._tree.init(*self._mesh)

    def _in_space(self, vectors: np.ndarray) -> np.ndarray:
        """Return vectors (…, d) at the working size, with three components."""
        scaled = np.zeros((*vectors.shape[:-1], 3))
        scaled[..., : self._dimension] = self._scale * vectors
        return scaled

    def closest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return for points (p, d) the nearest simplex (p), and the closest point (p, d) on it."""
        if not len(points):
            return np.zeros(0, dtype=int), points
        _, simplex, closest = self._tree.squared_distance(*self._mesh, self._in_space(points - self._origin))
        return simplex, closest[:, : self._dimension] / self._scale + self._origin

    def cast(self, starts: np.ndarray, directions: np.ndarray) -> Hits:
        """Return all crossings of the endless rays from `starts` (r, d) along unit `directions` (r, d)."""
        rays = self._in_space(starts - self._origin), self._in_space(directions) / self._scale
        found = self._tree.intersect_ray(*self._mesh, *rays) if len(starts) else []
        ray = np.repeat(np.arange(len(found)), np.fromiter(map(len, found), int, len(found)))
        # Each hit is a tuple of the triangle, the distance and two barycentric coordinates.
        table = np.fromiter(chain.from_iterable(chain.from_iterable(found)), float, 4 * len(ray)).reshape(-1, 4)
        order = np.lexsort((table[:, 1], ray))
        return Hits(ray[order], table[order, 0].astype(int), table[order, 1] / self._scale)
