"""Tells the edges of a part from the kinks between the facets of a curved side.

A ridge is what two facets share: a vertex in 2D, and an edge in 3D. A kink of more than 35° is always an edge of the
part. A blunter one is an edge too, unless the facets around it turn alike, as those of a curve do.
"""

from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from firecontact._problem.geometry import dot, unit
from firecontact._problem.runs import irregular_kinks
from firecontact._readers.simplices import row_numbers
from firecontact._runtime.types import SparseMatrix

CREASE_COSINE = np.cos(np.radians(35))
# A kink under this angle is never an edge: coordinates that were saved with few digits can cause it.
LEAST_KINK = 2e-3
# Facets lie in one plane below this angle.
_COPLANAR = LEAST_KINK / 10
# A side turns back if it has opposite kinks side by side, of which the smaller has at least this share of the larger.
_TURNING_BACK = 0.5
# A kink on a curve has a neighbour with at least this share of its angle.
_ALIKE = 1 / 3
# Two ridges run side by side from this cosine on. Those that cross may turn opposite ways on a saddle.
_PARALLEL = 0.8


class Ridges:
    """The r ridges that exactly two facets share, of facets with `corners` (f, d, d), `vertices` and `normal` (f, d).

    `facets` (r, 2) are those two, and `corners` (r, 2, d − 1) says which of their corners lie on the ridge, with the
    same vertex in the same place. `kink` (r) is about the angle between them, and negative in a hollow.
    """

    def __init__(self, corners: np.ndarray, vertices: np.ndarray, normal: np.ndarray) -> None:
        count, d = vertices.shape
        self._points, self._vertices = corners, np.unique(vertices, return_inverse=True)[1].reshape(count, d)
        facet = np.repeat(np.arange(count), d)
        on_ridge = np.tile(list(combinations(range(d), d - 1)), (count, 1))
        on_ridge = np.take_along_axis(on_ridge, np.argsort(vertices[facet[:, None], on_ridge], axis=1), axis=1)
        number = row_numbers(vertices[facet[:, None], on_ridge])
        is_shared = np.bincount(number)[number] == 2
        sides = np.flatnonzero(is_shared)[np.argsort(number[is_shared], kind="stable")].reshape(-1, 2)
        self.facets, self.corners = facet[sides], on_ridge[sides]
        self._on_rim = self._vertices[facet[~is_shared, None], on_ridge[~is_shared]]

        first, second = self.facets.T
        centroids, turn = corners.mean(axis=1), normal[second] - normal[first]
        self.kink = np.copysign(np.linalg.norm(turn, axis=1), dot(turn, centroids[second] - centroids[first]))
        self.is_sharp = dot(normal[first], normal[second]) <= CREASE_COSINE
        self._is_coplanar = abs(self.kink) < _COPLANAR
        self._is_blunt = ~self.is_sharp & ~self._is_coplanar

    def blunt_edges(self) -> np.ndarray:
        """Mark the blunt kinks (r) that nothing shows to be part of a curve."""
        is_unlike = self._turns_unlike_its_neighbours()
        is_edge = self.bounds_a_flat() | is_unlike | self._stands_alone(self._is_blunt & ~is_unlike)
        is_edge |= self._in_irregular_runs(self._is_blunt & ~is_edge)
        return is_edge & self._is_blunt & (abs(self.kink) > LEAST_KINK)

    def faces_of_prisms(self) -> np.ndarray:
        """Mark the facets (f) of the plane patches beside a blunt kink that stands alone, or in an irregular run."""
        is_edge = self._stands_alone(self._is_blunt) | self._in_irregular_runs(self._is_blunt)
        return np.isin(self._patch, self._planes[is_edge & self._is_blunt & (abs(self.kink) > LEAST_KINK)])

    def fans(self, is_edge: np.ndarray) -> np.ndarray:
        """Number the corners (f, d) so that those at one vertex are equal, unless marked ridges (r) part them."""
        count, d = self._vertices.shape
        corners = d * self.facets[~is_edge, :, None] + self.corners[~is_edge]
        return _groups(count * d, corners[:, 0].ravel(), corners[:, 1].ravel()).reshape(count, d)

    @cached_property
    def _patch(self) -> np.ndarray:
        """The number of the plane patch that each facet (f) belongs to."""
        return _groups(len(self._vertices), *self.facets[self._is_coplanar].T)

    @cached_property
    def _planes(self) -> np.ndarray:
        """The patches (r, 2) on the two sides of each ridge."""
        return self._patch[self.facets]

    @cached_property
    def _ends(self) -> np.ndarray:
        """The vertices (r, d − 1) of the ridges."""
        return self._vertices[self.facets[:, :1], self.corners[:, 0]]

    def bounds_a_flat(self) -> np.ndarray:
        """Mark the ridges (r) of the plane patches that are flats of the part.

        A flat has an inner vertex, or an inner ridge that reaches no blunt kink.
        On a curved side a patch is at most a strip, whose inner ridges run across it from kink to kink.
        """
        is_inner = np.ones(self._vertices.max() + 1, dtype=bool)
        is_inner[self._on_rim] = is_inner[self._ends[~self._is_coplanar]] = False
        is_clear = self._is_coplanar & ~np.isin(self._ends, self._ends[self._is_blunt]).any(axis=1)
        is_in_flat = np.isin(self._planes, self._planes[is_inner[self._ends].any(axis=1) | is_clear])
        return is_in_flat[:, 0] | is_in_flat[:, 1]

    def _stands_alone(self, may_be_curved: np.ndarray) -> np.ndarray:
        """Mark the ridges between two patches that share none of the marked ridges (r) with any third one."""
        neighbours = np.unique(np.sort(self._planes[may_be_curved], axis=1), axis=0)
        return (np.bincount(neighbours.ravel(), minlength=len(self._vertices))[self._planes] == 1).all(axis=1)

    def _in_irregular_runs(self, may_be_curved: np.ndarray) -> np.ndarray:
        """Mark those of the given ridges (r) that follow each other as on a polygon or a prism."""
        if not may_be_curved.any():
            return may_be_curved
        patches, kink_of = np.unique(np.sort(self._planes[may_be_curved], axis=1), axis=0, return_inverse=True)
        kink_of, count = kink_of.ravel(), len(self._vertices)
        edges = self._points[:, 1:] - self._points[:, :1]
        is_2d = edges.shape[1] == 1
        sizes = np.linalg.norm(edges[:, 0] if is_2d else np.cross(edges[:, 0], edges[:, 1]) / 2, axis=1)
        ends = self._points[self.facets[may_be_curved, :1], self.corners[may_be_curved, 0]]
        lengths = np.ones(len(ends)) if is_2d else np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        length = np.bincount(kink_of, lengths)
        angles = np.bincount(kink_of, lengths * abs(self.kink[may_be_curved])) / length
        widths = np.bincount(self._patch, sizes)[patches] / length[:, None]
        # Single triangles fold as they happen to lie, so in 3D only plane strips can show a prism.
        is_strip = is_2d | (np.bincount(self._patch, minlength=count) > 1)
        is_irregular = np.zeros(len(self.kink), dtype=bool)
        is_irregular[may_be_curved] = irregular_kinks(patches, angles, widths, is_strip)[kink_of]
        return is_irregular

    def _turns_unlike_its_neighbours(self) -> np.ndarray:
        """Mark the ridges with an opposite kink right beside them, as on a step, or with only far smaller ones.

        The triangles of a curved side may fold either way, and two may lie in a plane by chance. So in 3D the ridge
        must cross a band that is one facet wide, or the patches on its two sides must have four triangles together.
        """
        d, chosen = self._vertices.shape[1], self._is_blunt.copy()
        if d == 3:
            further_triangles = np.bincount(self._planes[self._is_coplanar, 0], minlength=len(self._vertices))
            crosses_a_band = np.isin(self._ends, np.append(self._on_rim, self._ends[self.is_sharp])).all(axis=1)
            chosen &= crosses_a_band | (further_triangles[self._planes].sum(axis=1) >= 2)
        ridge, others = np.flatnonzero(chosen), np.flatnonzero(self._is_blunt)
        around = self._at_vertices(self._vertices[self.facets[ridge]].reshape(-1, 2 * d))
        row, column = (around @ self._at_vertices(self._ends[others]).T).nonzero()
        ridge, other = ridge[row], others[column]
        ratio = -self.kink[other] / self.kink[ridge]
        is_opposite = (ratio > _TURNING_BACK) & (ratio < 1 / _TURNING_BACK)
        if d == 3:
            ends = self._points[self.facets[:, :1], self.corners[:, 0]]
            directions = unit(ends[:, 1] - ends[:, 0])
            is_opposite &= abs(dot(directions[ridge], directions[other])) > _PARALLEL
        turns_back, has_a_match = (
            np.bincount(ridge[marked], minlength=len(self.kink)) > 0
            for marked in (is_opposite, (abs(ratio) > _ALIKE) & (ridge != other))
        )
        return chosen & (turns_back | ~has_a_match)

    def _at_vertices(self, vertices: np.ndarray) -> SparseMatrix:
        """Return the matrix (n, all vertices) that marks the `vertices` (n, k) of each row."""
        rows, shape = np.repeat(np.arange(len(vertices)), vertices.shape[1]), (len(vertices), self._vertices.max() + 1)
        return sparse.csr_array((np.ones(vertices.size), (rows, vertices.ravel())), shape=shape)


def _groups(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the connected group of each of so many items, given the pairs that are linked."""
    links = sparse.coo_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return connected_components(links, directed=False)[1]
