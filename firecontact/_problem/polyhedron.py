"""The solid that a closed surface of flat triangles bounds, and the signed distance from it."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from firecontact._problem.geometry import dot
from firecontact._problem.triangle_search import TriangleSearch
from firecontact._readers.stl import ClosedSurface
from firecontact._runtime.errors import InputError


class Polyhedron:
    """A closed surface whose triangles have been turned to face outwards.

    `corners` (t, 3, 3) and `vertices` (t, 3) describe the triangles, and `neighbours` (t, 3) holds the triangle
    opposite each corner. Triangles without area are not `proper`, and their `normals` (t, 3) are zero.
    """

    def __init__(self, surface: ClosedSurface) -> None:
        turned = _facing_inwards(surface)[:, None]
        neighbours = np.roll(surface.twins.reshape(-1, 3) // 3, -1, axis=1)
        self.vertices = np.where(turned, surface.triangles[:, ::-1], surface.triangles)
        self.neighbours = np.where(turned, neighbours[:, ::-1], neighbours)
        self.corners = surface.points[self.vertices]
        self.size = float(np.ptp(surface.points, axis=0).max())

        ahead, behind = (np.roll(self.corners, shift, axis=1) - self.corners for shift in (-1, 1))
        normals = np.cross(ahead[:, 0], behind[:, 0])
        areas = np.linalg.norm(normals, axis=1)
        # In a triangle that is thinner than the rounding of an STL file, the normal is noise.
        self.proper = areas > 2e-7 * dot(ahead, ahead).max(axis=1)
        self.normals = np.divide(normals, areas[:, None], out=np.zeros(normals.shape), where=self.proper[:, None])
        # Weighted by angles, the normals around a vertex tell inside from outside wherever that vertex is nearest.
        angles = np.arctan2(areas[:, None], dot(ahead, behind))
        self._vertex_normals = np.zeros(surface.points.shape)
        np.add.at(self._vertex_normals, self.vertices, angles[..., None] * self.normals[:, None])
        self._searched = np.flatnonzero(self.proper)
        self._search = TriangleSearch(self.corners[self._searched])

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nearest triangle to each point, and the barycentric coordinates of its nearest point."""
        found, barycentric = self._search.nearest(points)
        return self._searched[found], barycentric

    def distances(
        self, points: np.ndarray, facets: np.ndarray, barycentric: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the signed distances and their gradients, given what `nearest` has found."""
        away = points - np.einsum("nk,nki->ni", barycentric, self.corners[facets])
        zeros, own = (barycentric == 0).sum(axis=1)[:, None], self.normals[facets]
        at_edge = own + self.normals[self.neighbours[facets, barycentric.argmin(axis=1)]]
        at_vertex = self._vertex_normals[self.vertices[facets, barycentric.argmax(axis=1)]]
        outwards = np.select([zeros == 0, zeros == 1], [own, at_edge], at_vertex)
        distances = np.copysign(np.linalg.norm(away, axis=1), dot(away, outwards))
        has_direction = (zeros > 0) & (np.abs(distances) > 1e-9 * self.size)[:, None]
        gradients = np.where(has_direction, away * np.sign(distances)[:, None], own)
        return distances, gradients / np.linalg.norm(gradients, axis=1, keepdims=True)


def _facing_inwards(surface: ClosedSurface) -> np.ndarray:
    """Mark the triangles whose corners go round clockwise, seen from outside the solid."""
    count, starts = len(surface.triangles), surface.triangles.ravel()
    own, other = np.arange(3 * count) // 3, surface.twins // 3
    # Each triangle is two nodes of a graph: as it is, and turned. Neighbours that agree run their edge both ways.
    clash = starts == starts[surface.twins]
    ends = np.concatenate([own, own + count]), np.concatenate([other + count * clash, other + count * ~clash])
    graph = sparse.coo_array((np.ones(6 * count), ends), shape=(2 * count, 2 * count))
    as_it_is, reversed_ = connected_components(graph, directed=False)[1].reshape(2, count)
    if (as_it_is == reversed_).any():
        raise InputError("the surface passes through itself, so it has no inside")
    turned, shells = as_it_is > reversed_, np.unique(np.minimum(as_it_is, reversed_), return_inverse=True)[1]

    corners = surface.points[surface.triangles] - surface.points.mean(axis=0)
    corners[turned] = corners[turned, ::-1]
    volumes = np.bincount(shells, dot(np.cross(corners[:, 0], corners[:, 1]), corners[:, 2]))
    if np.abs(volumes).max() <= 1e-12 * np.ptp(surface.points, axis=0).max() ** 3:
        raise InputError("the surface encloses no volume")
    return turned ^ ((volumes < 0) ^ _cavities(corners, shells))[shells]


def _cavities(corners: np.ndarray, shells: np.ndarray) -> np.ndarray:
    """Mark the shells that lie within an odd number of others."""
    order = np.argsort(shells, kind="stable")
    groups = np.split(corners[order], np.flatnonzero(np.diff(shells[order])) + 1)
    low, high = (np.array([extreme(group, axis=(0, 1)) for group in groups]) for extreme in (np.min, np.max))
    odd = np.zeros(len(groups), dtype=bool)
    for index, group in enumerate(groups):
        samples = group[:: len(group) // 8 + 1, 0]
        for outer in np.flatnonzero(((low < low[index]) & (high > high[index])).all(axis=1)):
            odd[index] ^= all(_encloses(groups[outer], sample) for sample in samples)
    return odd


def _encloses(corners: np.ndarray, point: np.ndarray) -> bool:
    """Tell by the solid angle of a shell whether a point lies in it."""
    arms = corners - point
    a, b, c = (arms / np.maximum(np.linalg.norm(arms, axis=2, keepdims=True), 1e-300)).swapaxes(0, 1)
    return bool(abs(np.arctan2(dot(np.cross(a, b), c), 1 + dot(a, b) + dot(b, c) + dot(c, a)).sum()) > np.pi)
