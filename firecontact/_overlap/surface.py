"""The closed boundary of several bodies, as flat facets.

A ridge is where two facets meet: a vertex in 2D and an edge in 3D. Ridge k of a facet lies opposite its corner k.
"""

from functools import cached_property

import numpy as np

from firecontact._overlap.search import SimplexSearch

_TINY = np.finfo(float).tiny


def dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the scalar products along the last axis."""
    return np.einsum("...i,...i->...", first, second)


def norm(vectors: np.ndarray) -> np.ndarray:
    """Return the lengths along the last axis."""
    return np.sqrt(dot(vectors, vectors))


def normalized(vectors: np.ndarray) -> np.ndarray:
    """Scale the vectors along the last axis to length 1. A zero vector stays zero."""
    return vectors / np.maximum(norm(vectors), _TINY)[..., None]


def area_vectors(corners: np.ndarray) -> np.ndarray:
    """Return the normal times the area (f, d) of facets with the `corners` (f, d, d), ordered as in a `Surface`."""
    edges = corners[:, 1:] - corners[:, :1]
    return edges[:, 0, ::-1] * [1, -1] if corners.shape[2] == 2 else np.cross(edges[:, 0], edges[:, 1]) / 2


def ridge_corners(dimension: int) -> np.ndarray:
    """Return which corners (d, d - 1) of a facet make up each of its ridges."""
    return (np.arange(dimension)[:, None] + np.arange(1, dimension)) % dimension


class Surface:
    """The `vertices` (v, d), the `facets` (f, d) as vertex numbers, and the `body` (f) of each, counted from 0.

    In 2D a facet has its body on the left. In 3D its corners run anticlockwise, seen from outside.
    Per facet it offers the `corners` (f, d, d), the `area` (f) and the outward unit `normal` (f, d).
    """

    def __init__(self, vertices: np.ndarray, facets: np.ndarray, body: np.ndarray) -> None:
        self.vertices, self.facets, self.body = vertices, facets, body
        self.dimension = vertices.shape[1]
        self.corners = vertices[facets]
        vectors = area_vectors(self.corners)
        self.area, self.normal = norm(vectors), normalized(vectors)

    @cached_property
    def search(self) -> SimplexSearch:
        """The search among all facets."""
        return SimplexSearch(self.corners)

    @cached_property
    def body_vertices(self) -> list[np.ndarray]:
        """The coordinates (n, d) of the vertices of each body."""
        return [self.vertices[self.vertices_of(self.body == body)] for body in range(self.body.max() + 1)]

    def vertices_of(self, chosen: np.ndarray) -> np.ndarray:
        """Return the mask (v) of the vertices of some facets, which are given as a mask or by number."""
        mask = np.zeros(len(self.vertices), dtype=bool)
        mask[self.facets[chosen]] = True
        return mask

    @cached_property
    def neighbour(self) -> np.ndarray:
        """The facet (f, d) across each ridge. It is -1 where more than two meet, as between diagonal voxels."""
        ridges = self.facets[:, ridge_corners(self.dimension)].astype(np.int64)
        keys = (ridges.min(axis=2) * len(self.vertices) + ridges.max(axis=2)).ravel()
        order = np.argsort(keys)
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
        pairs = starts[:-1][np.diff(starts) == 2]
        first, second = order[pairs], order[pairs + 1]
        neighbour = np.full(len(keys), -1)
        neighbour[first], neighbour[second] = second // self.dimension, first // self.dimension
        return neighbour.reshape(self.facets.shape)

    @cached_property
    def kink(self) -> np.ndarray:
        """The angle (f, d) between the normals across each ridge: positive in a hollow, and negative on a crest."""
        across = self.normal[self.neighbour]
        chord = norm(across - self.normal[:, None])
        angle = 2 * np.arcsin(np.minimum(chord / 2, 1))
        # In a hollow, the corner opposite the ridge lies in front of the neighbour.
        is_hollow = dot(self.corners - np.roll(self.corners, -1, axis=1), across) > 0
        return np.where(self.neighbour < 0, -np.pi, np.where(is_hollow, angle, -angle))
