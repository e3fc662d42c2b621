"""The faces, edges and corners of a contact side, as its mesh shows them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from firecontact._discrete.facets import Facets
from firecontact._discrete.nodes import linked
from firecontact._problem.creases import CREASE_COSINE, LEAST_KINK
from firecontact._problem.geometry import dot, unit

# Normals that differ by less than this angle belong to one plane.
_FLAT = 1e-5


@dataclass(frozen=True)
class Incidences:
    """Where n nodes or edges lie on the facets. Those of number k are the rows from `starts[k]` to `starts[k + 1]`.

    A row has a `facet`, and `barycentric` coordinates in it: (rows, d) for a node, and (rows, 2, d) for an edge's ends.
    `is_sharp` (n) marks those on an edge of the part, or on the rim of the side.
    """

    starts: np.ndarray
    facet: np.ndarray
    barycentric: np.ndarray
    is_sharp: np.ndarray

    def __len__(self) -> int:
        return len(self.is_sharp)

    @property
    def first(self) -> np.ndarray:
        """One row of each node or edge."""
        return self.starts[:-1]


class Features:
    """A face is a piece of the smooth side that no edge of the part crosses. `face` (f) is that of each facet.

    `bend` (f) is the angle by which the smooth side's normal differs from a facet's own, at most.
    """

    def __init__(self, facets: Facets) -> None:
        self._facets = facets
        count, d = facets.normal.shape
        every = np.broadcast_to(np.arange(count)[:, None], (count, d))
        self.corner_normals = facets.smooth.at(every, np.broadcast_to(np.eye(d), (count, d, d)))[1]
        self.bend = np.linalg.norm(self.corner_normals - facets.normal[:, None], axis=2).max(axis=1)
        # A ridge bounds a facet: it is a vertex in 2D, and an edge in 3D.
        self._ridge_corners = np.array(list(combinations(range(d), d - 1)))
        self._ridge = _numbered(facets.vertices[:, self._ridge_corners])
        first, second = self._smooth_neighbours()
        self._is_sharp_ridge = np.ones(self._ridge.max() + 1, dtype=bool)
        self._is_sharp_ridge[self._ridge.ravel()[first]] = False
        self.face_count, self.face = linked(count, first // d, second // d)

    def _smooth_neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the pairs of facets that meet with no edge between them, each as d·facet + its ridge."""
        normal, ridge = self._facets.normal, self._ridge.ravel()
        d, order = normal.shape[1], np.argsort(ridge, kind="stable")
        is_shared = (ridge[order[1:]] == ridge[order[:-1]]) & (np.bincount(ridge)[ridge[order[1:]]] == 2)
        first, second = order[:-1][is_shared], order[1:][is_shared]
        on_ridge = unit(self.corner_normals[:, self._ridge_corners].sum(axis=2)).reshape(-1, d)
        kink = np.linalg.norm(normal[first // d] - normal[second // d], axis=1)
        left_over = np.linalg.norm(on_ridge[first] - on_ridge[second], axis=1)
        # Where the smooth side has taken up less than half of the kink, the rest is an edge.
        is_edge = left_over > np.maximum(kink / 2, LEAST_KINK)
        is_smooth = ~is_edge & (dot(normal[first // d], normal[second // d]) > CREASE_COSINE)
        return first[is_smooth], second[is_smooth]

    @cached_property
    def flat_area(self) -> np.ndarray:
        """The area (faces) of each face that is flat. A curved one has zero."""
        normal, deviation = self._facets.normal, np.zeros(self.face_count)
        sample = np.unique(self.face, return_index=True)[1]
        np.maximum.at(deviation, self.face, np.linalg.norm(normal - normal[sample[self.face]], axis=1) + self.bend)
        return np.bincount(self.face, self._facets.area) * (deviation < _FLAT)

    @cached_property
    def nodes(self) -> Incidences:
        """The vertices, and for elements of a higher degree the middles of the edges too."""
        vertices, d = self._facets.vertices, self._facets.vertices.shape[1]
        ends = [(corner, corner) for corner in range(d)]
        ends += list(combinations(range(d), 2)) if self._facets.degree > 1 else []
        in_ridge = np.array([[set(pair) <= set(ridge) for ridge in self._ridge_corners] for pair in ends])
        on_sharp_ridge = self._is_sharp_ridge[self._ridge].astype(int) @ in_ridge.T > 0
        barycentric = np.broadcast_to(np.eye(d)[np.array(ends)].mean(axis=1), (len(vertices), len(ends), d))
        return _incidences(_numbered(vertices[:, ends]), barycentric, on_sharp_ridge)

    @cached_property
    def edges(self) -> Incidences:
        """The edges of the facets of a side in 3D. The ends come in the same order on each facet."""
        ends = self._facets.vertices[:, self._ridge_corners]
        corners = np.take_along_axis(self._ridge_corners[None], np.argsort(ends, axis=2), axis=2)
        return _incidences(self._ridge, np.eye(3)[corners], self._is_sharp_ridge[self._ridge])


def _numbered(vertices: np.ndarray) -> np.ndarray:
    """Number sets of one or two vertices (f, k, 1 or 2), so that equal sets get equal numbers (f, k)."""
    low, high = vertices.min(axis=2).astype(np.int64), vertices.max(axis=2)
    return np.unique((low * (high.max() + 1) + high).ravel(), return_inverse=True)[1].reshape(low.shape)


def _incidences(number: np.ndarray, barycentric: np.ndarray, is_sharp: np.ndarray) -> Incidences:
    """Sort the nodes or edges (f, k) of the facets by their number."""
    order = np.argsort(number.ravel(), kind="stable")
    facet, local = np.divmod(order, number.shape[1])
    starts = np.append(0, np.cumsum(np.bincount(number.ravel())))
    return Incidences(starts, facet, barycentric[facet, local], np.bincount(number.ravel(), is_sharp.ravel()) > 0)
