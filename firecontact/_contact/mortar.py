"""Contact points as weighted means over pairs of points on two sides, and their rows.

A mortar point is the mean of the relative displacement over the overlap with one face of the other side, weighted by a
Bernstein polynomial of the first side's degree. Those add up to 1, so a uniform pressure passes exactly between any two
meshes. None is negative, so forces that press make a pressure that does. Each face opposite has points of its own, so
the floor of a groove does not widen the gap to the land beside it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from firecontact._contact.collisions import Collisions
from firecontact._contact.pair import ContactPair, Footprint
from firecontact._contact.segments import Segments
from firecontact._contact.sides import PointPairs, Side
from firecontact._runtime.types import SparseMatrix

# On a small overlap the polynomials of a facet are nearly alike. A node whose polynomial is covered by less than this
# share of the best one's passes its part on to that node.
_SLIVER = 0.05


@dataclass(frozen=True, eq=False)
class Means:
    """m contact points with a `key` and an `area`. The `weights` (m, q) of each over the `pairs` add up to 1."""

    key: np.ndarray
    area: np.ndarray
    weights: SparseMatrix
    pairs: PointPairs
    footprint: Footprint


def mortar_means(pair: ContactPair, segments: Segments, other: Side) -> Means:
    """Return a point for each contact node and each face opposite it. Its key is faces·node + face."""
    facets, faces = pair.facets, other.features.face_count
    pairs, weight = segments.quadrature(2 * facets.degree + 1)
    girth = np.einsum("qv,qv->q", facets.girth[pairs.facet], pairs.barycentric)
    shares = facets.shapes(pairs.facet, pairs.barycentric, bernstein=True)
    shares *= (weight * girth * facets.area[pairs.facet])[:, None]

    # A patch is all of a facet that lies opposite one face. It has a part of the footprint for each of its nodes.
    n, opposite = shares.shape[1], other.features.face[pairs.other_facet]
    patches, patch = np.unique(pairs.facet.astype(np.int64) * faces + opposite, return_inverse=True)
    facet, face = np.divmod(patches, faces)
    by_part = by_rows(shares, n * patch[:, None] + np.arange(n), n * len(patches)).T.tocsr()
    area = by_part.sum(axis=1)
    keys = _without_slivers(pair.node[facet].astype(np.int64) * faces + face[:, None], area, pair.area, faces)
    key, point = np.unique(keys.ravel(), return_inverse=True)
    total, tiny = np.bincount(point, area, len(key)), np.finfo(float).tiny
    footprint = Footprint(
        point=point,
        node=(n * facet[:, None] + np.arange(n)).ravel(),
        face=np.repeat(face, n),
        share=area / np.maximum(total, tiny)[point],
        area=area,
        centre=by_part @ pairs.barycentric / np.maximum(area, tiny)[:, None],
        is_spot=np.zeros(len(area), dtype=bool),
        is_corner=np.zeros(len(area), dtype=bool),
    )
    of_parts = by_rows(1 / np.maximum(total, tiny)[point, None], point[:, None], len(key)).T
    return Means(key, total, sparse.csr_array(of_parts @ by_part), pairs, footprint)


def _without_slivers(keys: np.ndarray, areas: np.ndarray, whole_areas: np.ndarray, faces: int) -> np.ndarray:
    """Return the keys (patches, n) of the points that the parts with the given `areas` (patches·n) belong to."""
    distinct, point = np.unique(keys.ravel(), return_inverse=True)
    covered = (np.bincount(point, areas, len(distinct)) / whole_areas[distinct // faces])[point].reshape(keys.shape)
    best = covered.argmax(axis=1)[:, None]
    is_sliver = covered < _SLIVER * np.take_along_axis(covered, best, axis=1)
    return np.where(is_sliver, np.take_along_axis(keys, best, axis=1), keys)


def collision_means(collisions: Collisions, first: Side, other: Side) -> Means:
    """Return a point for each collision. Where the displacement jumps between facets, it takes their mean."""
    facets, pairs, point, count = first.facets, collisions.pairs, collisions.point, len(collisions)
    share = 1 / np.bincount(point, minlength=count)[point]
    smaller = np.minimum(facets.area[pairs.facet], other.facets.area[pairs.other_facet])
    area = share * smaller / facets.nodes.shape[1]
    footprint = Footprint(
        point=point,
        node=facets.nearest_nodes(pairs.facet, pairs.barycentric),
        face=other.features.face[pairs.other_facet],
        share=share,
        area=area,
        centre=pairs.barycentric,
        is_spot=np.ones(len(point), dtype=bool),
        is_corner=collisions.is_proud[point],
    )
    weights = sparse.csr_array(by_rows(share[:, None], point[:, None], count).T)
    return Means(collisions.key, np.bincount(point, area, count), weights, pairs, footprint)


def by_rows(values: np.ndarray, columns: np.ndarray, width: int) -> SparseMatrix:
    """Return the matrix whose rows have the given values (q, n) in the given columns (q, n)."""
    starts = values.shape[1] * np.arange(len(values) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(values), width))
