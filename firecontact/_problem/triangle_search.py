"""Finds the nearest point on a set of triangles, with a tree of oriented boxes and no loop over points or triangles.

Boxes that turn with their triangles stay thin about the long slivers that CAD programs write, and about curved patches.
"""

from dataclasses import dataclass

import numpy as np

from firecontact._problem.geometry import dot

_LEAF = 4
_MOST_PAIRS = 200_000


@dataclass(frozen=True, eq=False)
class _Level:
    """For each node of one level: the `axes` (n, 3, 3) of its box as rows, the box's centre and half sizes along them.

    `sample` is a point on one of its triangles. The children of node k are 2k and 2k + 1.
    """

    axes: np.ndarray
    centre: np.ndarray
    half: np.ndarray
    sample: np.ndarray

    def squared_gaps(self, nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
        gaps = np.abs(np.einsum("nij,nj->ni", self.axes[nodes], points) - self.centre[nodes]) - self.half[nodes]
        gaps = np.maximum(gaps, 0)
        return dot(gaps, gaps)


class TriangleSearch:
    """Searches triangles with the `corners` (t, 3, 3), none of which is without area."""

    def __init__(self, corners: np.ndarray) -> None:
        self._corners = corners
        depth = int(np.ceil(np.log2(max(len(corners) / _LEAF, 1))))
        # Some triangles count twice, so that all nodes of a level have equally many.
        slots = 2**depth * -(-len(corners) // 2**depth)
        order, centroids = np.arange(slots) * len(corners) // slots, corners.mean(axis=1)
        self._levels: list[_Level] = []
        for level in range(depth + 1):
            members = order.reshape(2**level, -1)
            vertices = corners[members].reshape(len(members), -1, 3)
            axes = _principal_axes(vertices)
            along = axes @ vertices.swapaxes(1, 2)
            low, high = along.min(axis=2), along.max(axis=2)
            sample = centroids[members[:, members.shape[1] // 2]]
            self._levels.append(_Level(axes, (low + high) / 2, (high - low) / 2, sample))
            spread = centroids[members]
            keys = np.einsum("nki,ni->nk", spread, _principal_axes(spread)[:, -1])
            order = np.take_along_axis(members, np.argsort(keys, axis=1), axis=1)
        self._leaves = order

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest triangle to each point (n, 3), and the barycentric coordinates of its nearest point."""
        # A descent into the nearer box gives a first bound on the distance.
        nodes = np.zeros(len(points), dtype=np.int64)
        for level in self._levels[1:]:
            nodes = 2 * nodes + (level.squared_gaps(2 * nodes + 1, points) < level.squared_gaps(2 * nodes, points))
        triangles, best = np.zeros(len(points), dtype=np.int64), np.full(len(points), np.inf)
        self._try_leaves(points, np.arange(len(points)), nodes, triangles, best)

        bounds = best.copy()
        pending = [(0, np.arange(len(points)), np.zeros(len(points), dtype=np.int64))]
        while pending:
            depth, queries, nodes = pending.pop()
            if len(queries) > _MOST_PAIRS:
                pending += zip([depth] * 2, np.array_split(queries, 2), np.array_split(nodes, 2), strict=True)
            elif depth + 1 == len(self._levels):
                self._try_leaves(points, queries, nodes, triangles, best)
            else:
                level, queries, nodes = (
                    self._levels[depth + 1],
                    queries.repeat(2),
                    (2 * nodes[:, None] + (0, 1)).ravel(),
                )
                to_sample = level.sample[nodes] - points[queries]
                np.minimum.at(bounds, queries, dot(to_sample, to_sample))
                near = level.squared_gaps(nodes, points[queries]) <= bounds[queries] * (1 + 1e-9)
                pending.append((depth + 1, queries[near], nodes[near]))
        return triangles, closest_points(self._corners[triangles], points)[0]

    def _try_leaves(
        self, points: np.ndarray, queries: np.ndarray, leaves: np.ndarray, triangles: np.ndarray, best: np.ndarray
    ) -> None:
        """Update the nearest `triangles` and the `best` squared distances with those of some leaves."""
        for candidates in self._leaves[leaves].T:
            squares = closest_points(self._corners[candidates], points[queries])[1]
            np.minimum.at(best, queries, squares)
            wins = squares == best[queries]
            triangles[queries[wins]] = candidates[wins]


def _principal_axes(clouds: np.ndarray) -> np.ndarray:
    """Return the axes of clouds of points (n, k, 3) as rows, the longest last."""
    centred = clouds - np.ones(clouds.shape[1]) @ clouds[:, None] / clouds.shape[1]
    return np.linalg.eigh(centred.swapaxes(1, 2) @ centred)[1].swapaxes(1, 2)


def closest_points(corners: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For pairs of a triangle and a point, return the barycentric coordinates of the nearest point, and the distance².

    On an edge or a corner, the other coordinates are exactly zero. In 2D, lines (n, 2, 2) stand for the triangles.
    """
    if corners.shape[1] == 2:
        edge, arm = corners[:, 1] - corners[:, 0], points - corners[:, 0]
        share = np.clip(dot(arm, edge) / dot(edge, edge), 0, 1)
        return np.column_stack([1 - share, share]), np.square(arm - share[:, None] * edge).sum(axis=1)
    edges, arms = np.roll(corners, -1, axis=1) - corners, points[:, None] - corners
    normals = np.cross(edges[:, 0], edges[:, 1])
    squared_normals = dot(normals, normals)
    inner = np.roll(dot(np.cross(edges, arms), normals[:, None]), -1, axis=1) / squared_normals[:, None]

    shares = np.clip(dot(arms, edges) / dot(edges, edges), 0, 1)
    misses = arms - shares[..., None] * edges
    squares = dot(misses, misses)
    each, edge = np.arange(len(points)), squares.argmin(axis=1)
    outer = np.zeros(inner.shape)
    outer[each, edge], outer[each, (edge + 1) % 3] = 1 - shares[each, edge], shares[each, edge]

    above = (inner > 0).all(axis=1)
    heights = dot(arms[:, 0], normals) ** 2 / squared_normals
    return np.where(above[:, None], inner, outer), np.where(above, heights, squares[each, edge])
