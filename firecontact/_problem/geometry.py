"""Vectors and points, as arrays whose last axis holds the coordinates."""

from itertools import chain

import numpy as np
from scipy.spatial import KDTree


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the scalar products along the last axis."""
    return np.einsum("...i,...i->...", first, second)


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale the vectors along the last axis to length 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def local_axes(normals: np.ndarray) -> np.ndarray:
    """Return orthonormal axes (…, d, d) as rows: each unit normal (…, d), then its tangents."""
    if normals.shape[-1] == 2:
        return np.stack([normals, normals[..., ::-1] * [-1, 1]], axis=-2)
    first = unit(np.cross(normals, np.eye(3)[abs(normals).argmin(axis=-1)]))
    return np.stack([normals, first, np.cross(normals, first)], axis=-2)


class PointSearch:
    """Finds near points. It is SciPy's tree, moved clear of the origin.

    Compiled kernels can switch off subnormal numbers, and then that tree never finishes a split at zero.
    """

    def __init__(self, points: np.ndarray) -> None:
        self._origin = points.min(axis=0) - (np.ptp(points, axis=0).max() or 1.0)
        self._tree = KDTree(points - self._origin)

    def nearest(self, points: np.ndarray, count: int = 1, reach: float = np.inf) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances and indices of the nearest points, as `KDTree.query` does."""
        return self._tree.query(points - self._origin, count, distance_upper_bound=reach)

    def within(self, points: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return all pairs of a given point and a stored one that lies within its radius, as two arrays of indices."""
        found = self._tree.query_ball_point(points - self._origin, radii)
        counts = np.fromiter(map(len, found), int, len(found))
        return np.repeat(np.arange(len(found)), counts), np.fromiter(chain.from_iterable(found), int, counts.sum())
