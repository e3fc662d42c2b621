"""A rigid tool that is given by a closed surface of triangles, as an STL file holds them.

The distance is that from the smooth surface which the triangles sample. It is found from the nearest triangle, by
following the surface until its normal passes through the point. Beside a sharp edge, the tool is the intersection or
the union of the two smooth faces that meet there, so the rim of a round punch is round too.
"""

import hashlib
import os
from functools import cached_property
from pathlib import Path

import numpy as np

from firecontact._problem.creases import CREASE_COSINE
from firecontact._problem.geometry import dot, unit
from firecontact._problem.obstacles import Distances, Shape
from firecontact._problem.polyhedron import Polyhedron
from firecontact._problem.sharp_features import SharpFeatures, sharp_features
from firecontact._problem.tessellation import Tessellation
from firecontact._readers.files import blame
from firecontact._readers.stl import ClosedSurface, close_surface, read_stl
from firecontact._runtime.errors import InputError
from firecontact._runtime.types import Expression

_MOST_CROSSINGS = 12


class Surface(Shape):
    """A rigid tool in 3D: the solid within a closed surface.

    `source` is the path of an STL file, or the corners of triangles as an array (n, 3, 3), in either orientation.
    The triangles stand for the smooth surface through their vertices. Edges of more than 35° stay sharp.
    """

    def __init__(self, source: str | os.PathLike[str] | np.ndarray | ClosedSurface) -> None:
        if isinstance(source, str | os.PathLike):
            with blame(Path(source)):
                source = close_surface(read_stl(Path(source)))
        self._surface = source if isinstance(source, ClosedSurface) else close_surface(_corners(source))
        data = self._surface.points.tobytes() + self._surface.triangles.tobytes()
        self._digest = hashlib.sha256(data).hexdigest()[:16]

    def __repr__(self) -> str:
        return f"Surface(<{len(self._surface.triangles):,} triangles, {self._digest}>)"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Surface) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def check(self, x: Expression) -> None:
        if len(x) != 3:
            raise InputError("a Surface needs a 3D mesh")
        self._solid  # noqa: B018 (building it checks that it has an inside)

    def measure(self, points: np.ndarray) -> Distances:
        points = np.asarray(points, dtype=float)
        if not len(points):
            return np.empty(0), np.empty((0, 3))
        distances, gradients = self._solid.measure(points)
        return distances, -gradients

    def sharp_features(self) -> SharpFeatures:
        return self._solid.sharp_features

    @cached_property
    def _solid(self) -> "_SmoothSolid":
        return _SmoothSolid(Polyhedron(self._surface))


def _corners(source: object) -> np.ndarray:
    try:
        corners = np.array(source, dtype=float)
    except (TypeError, ValueError):
        corners = np.empty(0)
    if corners.shape[1:] != (3, 3) or not len(corners):
        raise InputError("a Surface takes the path of an STL file, or triangles as an array of the shape (n, 3, 3)")
    return corners


class _SmoothSolid:
    """Signed distances (n) and their gradients (n, 3) for the smooth solid that a polyhedron stands for."""

    def __init__(self, flat: Polyhedron) -> None:
        self._flat = flat
        proper = np.flatnonzero(flat.proper)
        self._smooth = Tessellation(flat.corners[proper], flat.vertices[proper], flat.normals[proper])
        self._index = np.maximum(np.cumsum(flat.proper) - 1, 0)
        # For each triangle, and each corner or the edge opposite it.
        self._normals = self._smooth.corner_normals[self._index]
        self._sharp = dot(flat.normals[:, None], flat.normals[flat.neighbours]) <= CREASE_COSINE
        # A bound on how far the smooth surface lies from each triangle.
        slopes = np.linalg.norm(self._normals - flat.normals[:, None], axis=2).max(axis=1)
        self._bulges = flat.proper * slopes * np.linalg.norm(np.ptp(flat.corners, axis=1), axis=1) / 2
        self.sharp_features = sharp_features(flat, self._sharp, self._smooth.cone_tips)

    def measure(self, points: np.ndarray) -> Distances:
        flat = self._flat
        nearest, barycentric = flat.nearest(points)
        flat_distances, flat_gradients = flat.distances(points, nearest, barycentric)
        if self._smooth.is_flat:
            return flat_distances, flat_gradients
        facets, weights, distances, gradients = self._project(points, nearest, flat_distances)
        bulges = np.maximum(self._bulges[nearest], self._bulges[facets])

        other, reach = self._across_edge(facets, weights)
        beside = np.flatnonzero(reach <= 2 * (np.abs(flat_distances) + bulges + self._bulges[other]))
        if len(beside):
            own, other = facets[beside], other[beside]
            heights = dot(points[beside] - flat.corners[other, 0], flat.normals[other])
            second = self._project(points[beside], other, heights)[2:]
            convex = dot(flat.corners[other].mean(axis=1) - flat.corners[own, 0], flat.normals[own]) < 0
            distances[beside], gradients[beside] = _wedge((distances[beside], gradients[beside]), second, convex)
            bulges[beside] += self._bulges[other]
        # At a corner of the tool, or past the centre of a hollow, no smooth face is nearest and the triangles decide.
        sound = np.abs(distances - flat_distances) <= bulges + 1e-12 * flat.size
        return np.where(sound, distances, flat_distances), np.where(sound[:, None], gradients, flat_gradients)

    def _project(
        self, points: np.ndarray, facets: np.ndarray, heights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Follow one smooth face from the given triangles and heights, to where its normal passes through each point.

        Return the triangles, the barycentric coordinates, the distances and the normals. At a sharp edge the face is
        continued, and a coordinate is negative.
        """
        facets, heights, weights = facets.copy(), heights.copy(), np.zeros(points.shape)
        active, before = np.arange(len(points)), np.full(len(points), -1)
        for crossings in range(_MOST_CROSSINGS + 1):
            here = facets[active]
            weights[active], heights[active] = _along_normals(
                self._flat.corners[here], self._normals[here], points[active], heights[active]
            )
            beyond = np.where(
                self._sharp[here] | (self._flat.neighbours[here] == before[active, None]), 0, weights[active]
            )
            moves = beyond.min(axis=1) < -1e-12
            if not moves.any() or crossings == _MOST_CROSSINGS:
                break
            before[active] = here
            active = active[moves]
            facets[active] = self._flat.neighbours[here[moves], beyond[moves].argmin(axis=1)]
        with np.errstate(all="ignore"):
            offsets, normals = self._smooth.at(self._index[facets], weights)
        feet = np.einsum("nk,nki->ni", weights, self._flat.corners[facets]) + offsets
        return facets, weights, dot(points - feet, normals), normals

    def _across_edge(self, facets: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the triangle across the nearest sharp edge of each facet, and the distance of the point from it."""
        corners, neighbours = self._flat.corners[facets], self._flat.neighbours[facets]
        edges = np.roll(corners, 1, axis=1) - np.roll(corners, -1, axis=1)
        altitudes = np.linalg.norm(np.cross(edges[:, :1], edges[:, 1:2]), axis=2) / np.linalg.norm(edges, axis=2)
        reaches = np.where(self._sharp[facets] & self._flat.proper[neighbours], weights * altitudes, np.inf)
        return neighbours[np.arange(len(facets)), reaches.argmin(axis=1)], reaches.min(axis=1)


def _along_normals(
    corners: np.ndarray, normals: np.ndarray, points: np.ndarray, heights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Solve point = Σ weight · (corner + height · normal) for each triangle, given a first guess of the height.

    The height is that at which the plane of the raised corners holds the point, and Newton's method finds it.
    """
    with np.errstate(all="ignore"):
        for _ in range(5):
            raised = corners + heights[:, None, None] * normals - points[:, None]
            spans = np.cross(np.roll(raised, -1, axis=1), np.roll(raised, 1, axis=1))
            plane = np.cross(raised[:, 1] - raised[:, 0], raised[:, 2] - raised[:, 0])
            weights = dot(spans, plane[:, None])
            weights /= weights.sum(axis=1, keepdims=True)
            heights = heights - dot(raised[:, 0], plane) / dot(np.einsum("nk,nki->ni", weights, normals), plane)
    return weights, heights


def _wedge(first: Distances, second: Distances, convex: np.ndarray) -> Distances:
    """Combine the distances and gradients of two faces: as their intersection where `convex`, else as their union."""
    sign = np.where(convex, 1.0, -1.0)
    (d1, n1), (d2, n2) = ((sign * distances, sign[:, None] * normals) for distances, normals in (first, second))
    cosine = dot(n1, n2)
    with np.errstate(all="ignore"):
        # The vector from the edge to the point is a sum of the two normals. The edge is nearest if both count.
        share1, share2 = (d1 - cosine * d2) / (1 - cosine**2), (d2 - cosine * d1) / (1 - cosine**2)
        away = share1[:, None] * n1 + share2[:, None] * n2
        at_edge = (share1 > 0) & (share2 > 0)
        distances = np.where(at_edge, np.linalg.norm(away, axis=1), np.maximum(d1, d2))
        gradients = np.where(at_edge[:, None], unit(away), np.where((d1 >= d2)[:, None], n1, n2))
    return sign * distances, sign[:, None] * gradients
