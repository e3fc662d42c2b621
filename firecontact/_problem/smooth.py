"""The smooth surface that the vertices of flat facets sample, with its edges kept.

Around each vertex a circle (2D) or a quadric (3D) is fitted to two rings of neighbours. Each corner of a facet gets its
normal from the fits that reach it, and the best fits count most. So a flat stays flat up to the fillet beside it.
Between the corners the surface follows from those normals. Planes, circles, spheres and cylinders come out exactly.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from firecontact._problem.creases import CREASE_COSINE, LEAST_KINK, Ridges
from firecontact._problem.geometry import PointSearch, dot, unit
from firecontact._problem.surface_fit import Neighbourhoods
from firecontact._runtime.types import SparseMatrix

_MOST_NEIGHBOURS = 48
# Two quadratic facets of one curve miss each other's slope by less than this share of the angles by which they bend.
_LEFT_OVER = 0.25
# A facet that bends by less than this share of a kink beside it is flat, but for the rounding of its nodes.
_FLAT_SHARE = 0.02


def smooth_groups(labels: np.ndarray, normals: np.ndarray, cosine: float = CREASE_COSINE) -> np.ndarray:
    """Number the groups of items that have the same label, and unit normals that agree by more than a cosine."""
    count = len(labels)
    incidence = sparse.csr_array((np.ones(count), (np.arange(count), np.unique(labels, return_inverse=True)[1])))
    first, second = (incidence @ incidence.T).nonzero()
    smooth = np.einsum("pi,pi->p", normals[first], normals[second]) > cosine
    links = sparse.coo_array((np.ones(smooth.sum()), (first[smooth], second[smooth])), shape=(count, count))
    return connected_components(links, directed=False)[1]


class SmoothSurface:
    """The surface through facets with the `corners` (f, d, d), vertex numbers (f, d) and unit `normal` (f, d).

    `curved_nodes` (n, 2, d) pairs midpoints of edges with further points of the surface. Without `rounding`, the
    surface is that of the facets.
    `uncertainty` (f) estimates the error of the normals on each facet, in radians.
    """

    def __init__(
        self,
        corners: np.ndarray,
        vertices: np.ndarray,
        normal: np.ndarray,
        curved_nodes: np.ndarray | None = None,
        rounding: bool = True,
    ) -> None:
        count, d = normal.shape
        self._corners, self._normals = corners, np.repeat(normal[:, None], d, axis=1)
        self.uncertainty, self.is_flat = np.zeros(count), True
        if not (count and rounding):
            return
        self._middles = _nodes_on_edges(corners, curved_nodes)
        has_node = ~np.isnan(self._middles[..., 0])
        extra_facets, extra_points = np.nonzero(has_node)[0], self._middles[has_node]
        rise = np.einsum("pi,pi->p", extra_points - corners[extra_facets, 0], normal[extra_facets])
        curved_facets = extra_facets[abs(rise) > 1e-10 * np.ptp(corners.reshape(-1, d), axis=0).max()]
        if not len(curved_facets) and np.ptp(normal, axis=0).max() <= 1e-10:
            return
        fans = self._fans(vertices, normal, curved_facets)
        points, mean = np.zeros((2, fans.max() + 1, d))
        points[fans] = corners
        np.add.at(mean, fans, self._normals)
        self.is_flat = not len(curved_facets) and abs(unit(mean)[fans] - self._normals).max() <= 1e-10
        if not self.is_flat:
            stencils = _stencils(fans, extra_facets)
            fits = _fit(np.concatenate([points, extra_points]), unit(mean), stencils)
            self._normals, self.uncertainty = _corner_normals(fits, fans, normal)

    def _fans(self, vertices: np.ndarray, normal: np.ndarray, curved_facets: np.ndarray) -> np.ndarray:
        """Return the fan of each corner (f, d): its vertex, with the facets around it on one side of any edge.

        Between two facets with a node on each of their edges, those nodes decide. Otherwise the nodes of the
        `curved_facets` show that their blunt kinks are no edges.
        """
        ridges = Ridges(self._corners, vertices, normal)
        is_blunt_edge = ridges.blunt_edges() & ~np.isin(ridges.facets, curved_facets).any(axis=1)
        is_known = ~np.isnan(self._middles).any(axis=(1, 2))[ridges.facets].any(axis=1)
        if is_known.any():
            is_blunt_edge[is_known] = _edges_of_quadratic_facets(ridges, is_known, self._corners, self._middles, normal)
        return ridges.fans(ridges.is_sharp | is_blunt_edge)

    @cached_property
    def greatest_rise(self) -> float:
        """The greatest distance from the midpoint of an edge to the surface."""
        if self.is_flat:
            return 0.0
        return float(np.linalg.norm(self.above_edges(), axis=-1).max())

    def above_edges(self) -> np.ndarray:
        """Return the vectors (f, edges, d) from the midpoints of the facets' edges up to the surface."""
        count, d = self._normals.shape[:2]
        return self.at(np.arange(count)[:, None], edge_midpoints(d))[0]

    def at(self, facets: np.ndarray, barycentric: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For points (…, d) on the given facets (…), return the vectors up to the surface, and its unit normals."""
        corners, normals = self._corners[facets], self._normals[facets]
        blend = np.einsum("...v,...vi->...i", barycentric, normals)
        if self.is_flat:
            return np.zeros(blend.shape), unit(blend)
        # This is the cubic that has the corners' slopes along each edge.
        height = np.zeros(blend.shape[:-1])
        for i, j in combinations(range(corners.shape[-1]), 2):
            edge, (at_i, at_j) = corners[..., j, :] - corners[..., i, :], (barycentric[..., i], barycentric[..., j])
            rise_i, rise_j = -(normals[..., i, :] * edge).sum(axis=-1), (normals[..., j, :] * edge).sum(axis=-1)
            height += at_i * at_j * (rise_i + rise_j + (at_i - at_j) * (rise_i - rise_j)) / 2
        # On a circle the blend is shorter than 1 by just what turns that height into the exact one.
        length = np.linalg.norm(blend, axis=-1)
        return unit(blend) * (2 * height / (1 + length))[..., None], unit(blend)


def edge_midpoints(corners: int) -> np.ndarray:
    """Return the barycentric coordinates (edges, corners) of the midpoints of a simplex's edges."""
    return np.eye(corners)[list(combinations(range(corners), 2))].mean(axis=1)


def _nodes_on_edges(corners: np.ndarray, curved_nodes: np.ndarray | None) -> np.ndarray:
    """Return the curved node (f, edges, d) above each edge of each facet, or NaN where there is none."""
    ends = corners[:, list(combinations(range(corners.shape[-1]), 2))]
    if curved_nodes is None or not len(curved_nodes):
        return np.full(ends[:, :, 0].shape, np.nan)
    distance, nearest = PointSearch(curved_nodes[:, 0]).nearest(ends.mean(axis=2))
    found = distance < 1e-6 * np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=-1)
    return np.where(found[..., None], curved_nodes[nearest, 1], np.nan)


def _edges_of_quadratic_facets(
    ridges: Ridges, chosen: np.ndarray, corners: np.ndarray, middles: np.ndarray, normal: np.ndarray
) -> np.ndarray:
    """Mark those of the chosen ridges at which the facets, bent through their `middles`, still meet at an angle.

    A ridge beside a facet that is not bent is marked too, so that a flat stays exactly flat.
    """
    facets, d = ridges.facets[chosen], normal.shape[1]
    on_ridge, slopes = np.eye(d)[ridges.corners[chosen]].mean(axis=2), _barycentric_gradients(corners[facets])
    rises = dot(middles[facets] - edge_midpoints(d) @ corners[facets], normal[facets][:, :, None])
    # The height above a facet is the sum of 4 λᵢ λⱼ times the rise of the edge from corner i to corner j.
    tilt = sum(
        4
        * rises[..., edge, None]
        * (on_ridge[..., i, None] * slopes[:, :, j] + on_ridge[..., j, None] * slopes[:, :, i])
        for edge, (i, j) in enumerate(combinations(range(d), 2))
    )
    bent = unit(normal[facets] - tilt)
    bends = 4 * abs(rises).max(axis=2) * np.linalg.norm(slopes, axis=3).max(axis=2)
    kink, left_over = abs(ridges.kink[chosen]), np.linalg.norm(bent[:, 0] - bent[:, 1], axis=1)
    is_beside_a_flat = bends.min(axis=1) < _FLAT_SHARE * kink
    return (kink > LEAST_KINK) & (
        is_beside_a_flat | (left_over > np.maximum(_LEFT_OVER * bends.sum(axis=1), LEAST_KINK))
    )


def _barycentric_gradients(corners: np.ndarray) -> np.ndarray:
    """Return the gradients (…, d, d) of the barycentric coordinates within facets with the corners (…, d, d)."""
    later = np.linalg.pinv(corners[..., 1:, :] - corners[..., :1, :]).swapaxes(-1, -2)
    return np.concatenate([-later.sum(axis=-2, keepdims=True), later], axis=-2)


def _stencils(fans: np.ndarray, extra_facets: np.ndarray) -> SparseMatrix:
    """Return which points the fit of each fan uses. The points are the fans, followed by the curved nodes."""
    count, d = fans.shape
    of_facet = sparse.csr_array((np.ones(fans.size), (np.repeat(np.arange(count), d), fans.ravel())))
    ring = of_facet.T @ of_facet
    extra = sparse.csr_array(
        (np.ones(len(extra_facets)), (extra_facets, np.arange(len(extra_facets)))), shape=(count, len(extra_facets))
    )
    return sparse.hstack([ring @ ring, of_facet.T @ extra], format="csr")


@dataclass(frozen=True)
class _Fits:
    """For each fit and each place in its stencil: the `point` there or −1, and the fit's unit `normal` at that point.

    The first place is the fit's own fan. `misfit` is the angle by which a fit misses its points.
    """

    point: np.ndarray
    normal: np.ndarray
    misfit: np.ndarray


def _nearest_first(points: np.ndarray, stencils: SparseMatrix) -> np.ndarray:
    """Return the stencils as a table that is filled up with −1."""
    rows, columns = stencils.nonzero()
    order = np.lexsort((np.linalg.norm(points[columns] - points[rows], axis=1), rows))
    rows, columns = rows[order], columns[order]
    place = np.arange(len(rows)) - np.searchsorted(rows, rows)
    table = np.full((stencils.shape[0], min(place.max() + 1, _MOST_NEIGHBOURS)), -1)
    kept = place < table.shape[1]
    table[rows[kept], place[kept]] = columns[kept]
    return table


def _fit(points: np.ndarray, normals: np.ndarray, stencils: SparseMatrix) -> _Fits:
    """Fit a surface around each fan, which has a rough normal."""
    table = _nearest_first(points, stencils)
    offsets = (points[table] - points[: len(table), None]) * (table >= 0)[..., None]
    is_fan = (table >= 0) & (table < len(table))
    fits = Neighbourhoods(offsets).fit(normals, (normals[table * is_fan] - normals[:, None]) * is_fan[..., None])
    # Two planes form a quadric too. Its gradient fades towards their line of intersection.
    length = np.maximum(np.linalg.norm(fits.gradients, axis=2), 1e-9)
    usable = abs(np.log(length / length[:, :1])) < 0.7
    return _Fits(np.where(usable, table, -1), fits.gradients / length[..., None], fits.misfit)


def _corner_normals(fits: _Fits, fans: np.ndarray, facet_normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the normals (f, d, d) at the facets' corners, and the uncertainty of each facet."""
    count, d = fans.shape
    fit, place = np.nonzero((fits.point >= 0) & (fits.point < len(fits.point)))
    reaching = sparse.csr_array((np.ones(len(fit)), (fits.point[fit, place], np.arange(len(fit)))))
    corner, candidate = reaching[fans.ravel()].nonzero()
    fit, place = fit[candidate], place[candidate]
    normals, own = fits.normal[fit, place], facet_normals[corner // d]
    cosine = np.einsum("pi,pi->p", normals, own)
    # A fit is best at its centre. At a blunt edge both sides fit well, and the one that lies like the facet wins.
    score = fits.misfit[fit] * np.where(place == 0, 1, 3) + 2e-3 * abs(1 - cosine) + 1e-12
    weights = (cosine > 0.6) / score**4

    def mean(values: np.ndarray, fallback: np.ndarray | float) -> np.ndarray:
        total = np.bincount(corner, weights, fans.size)
        return np.where(
            total > 0, np.bincount(corner, weights * values, fans.size) / np.maximum(total, 1e-300), fallback
        )

    blend = np.column_stack([mean(normals[:, i], np.repeat(facet_normals[:, i], d)) for i in range(d)])
    corner_normals = unit(blend).reshape(count, d, d)
    # Even a perfect fit is trusted only to a thousandth of the angle by which it bends the facet.
    bend = np.linalg.norm(corner_normals - facet_normals[:, None], axis=2)
    return corner_normals, (mean(fits.misfit[fit], 0.0).reshape(count, d) + 1e-3 * bend).max(axis=1)
