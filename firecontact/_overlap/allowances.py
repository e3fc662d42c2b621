"""Overlap that is no fault: that of flat facets on a curved side, and that of a linearized rotation."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from firecontact._overlap.search import SimplexSearch
from firecontact._overlap.surface import Surface, dot, norm, normalized, ridge_corners

# The solver may round off kinks up to 35°. The extra degree keeps rounding from deciding a kink of just that angle.
_SHARP_KINK = np.radians(36)
# Facets are coplanar below this angle. It is above the noise of coordinates that were written with eight digits.
_NO_KINK = 1e-5
# In 2D, this many facets in a line are a flat of the part, and no piece of a coarsely drawn curve.
_FACETS_OF_A_FLAT = 4
# Kinks give the sagitta of a regular mesh. This factor covers irregular triangles, and those on the rim of a face.
_IRREGULARITY = {2: 1.1, 3: 2.0}
# A curved node belongs to an edge if its midpoint misses the edge's by less than this share of the length.
_SAME_MIDPOINT = 1e-3


def sagittas(surface: Surface, curved_nodes: np.ndarray | None = None) -> np.ndarray:
    """Return how far (f) each facet may stand out of the smooth body that its vertices sample.

    Only the facets of a hollow, such as a bore, stand out: those of a shaft lie inside it, and get nothing.
    `curved_nodes` (n, 2, d) pairs midpoints of edges with the points of the true surface above them.
    """
    from_kinks = np.where(_is_flat(surface), 0.0, _sagittas_from_kinks(surface))
    if curved_nodes is None or not len(curved_nodes):
        return from_kinks
    return np.maximum(from_kinks, _sagittas_from_nodes(surface, curved_nodes))


def _sagittas_from_kinks(surface: Surface) -> np.ndarray:
    """A kink θ between facets of the widths w and w' means a curvature κ = 2θ/(w + w'), and a sagitta κw²/8."""
    d, kink = surface.dimension, surface.kink
    is_blunt = abs(kink) < _SHARP_KINK
    if d == 2:
        ridge_size = np.ones(kink.shape)
    else:
        ridge_size = norm(np.roll(surface.corners, 1, axis=1) - np.roll(surface.corners, 2, axis=1)) / 2
    width, other_width = surface.area[:, None] / ridge_size, surface.area[surface.neighbour] / ridge_size
    curvature = 2 * np.maximum(kink, 0) * is_blunt / (width + other_width)
    each = curvature * width**2 / 8
    # Both ends of a segment tell of the same curvature. The edges of a triangle tell of three directions.
    return _IRREGULARITY[d] * (each.max(axis=1) if d == 2 else each.sum(axis=1))


def _is_flat(surface: Surface) -> np.ndarray:
    """Return the mask (f) of the facets in a plane face: a row of several in 2D, or one with an inner vertex in 3D."""
    count, is_straight = len(surface.facets), abs(surface.kink) < _NO_KINK
    links = np.nonzero(is_straight)[0], surface.neighbour[is_straight]
    _, face = connected_components(sparse.coo_array((np.ones(len(links[0])), links), (count, count)), directed=False)
    if surface.dimension == 2:
        return np.bincount(face)[face] >= _FACETS_OF_A_FLAT
    is_inner = np.ones(len(surface.vertices), dtype=bool)
    is_inner[surface.facets[:, ridge_corners(3)][~is_straight]] = False
    return np.isin(face, face[is_inner[surface.facets].any(axis=1)])


def _sagittas_from_nodes(surface: Surface, curved_nodes: np.ndarray) -> np.ndarray:
    """Return a bound (f) on how far the quadratic surface through the curved nodes lies behind each facet."""
    d, starts, ends = surface.dimension, surface.corners, np.roll(surface.corners, 1, axis=1)
    midpoints = (starts + ends) / 2
    node, nearest = SimplexSearch(curved_nodes[:, :1]).closest(midpoints.reshape(-1, d))
    has_node = norm(nearest.reshape(midpoints.shape) - midpoints) < _SAME_MIDPOINT * norm(ends - starts)
    drop = dot(midpoints - curved_nodes[node, 1].reshape(midpoints.shape), surface.normal[:, None])
    # The shape functions of a triangle's three edge nodes add up to 4/3 at most.
    return np.maximum(drop * has_node, 0).max(axis=1) * (1 if d == 2 else 4 / 3)


def swellings(surface: Surface, displacement: np.ndarray) -> np.ndarray:
    """Return the length (bodies) by which each body has grown, because its rotation is linearized.

    The displacement (v, d) θ × x stretches all lengths across the axis by θ²/2. Here θ is the body's mean rotation,
    which the divergence theorem gives from its boundary, and the length is its diameter across that axis.
    """
    d, growth = surface.dimension, []
    for body, vertices in enumerate(surface.body_vertices):
        own = surface.body == body
        area_vectors = surface.area[own, None] * surface.normal[own]
        centre = (vertices.min(axis=0) + vertices.max(axis=0)) / 2
        volume = dot(surface.corners[own, 0] - centre, area_vectors).sum() / d
        gradient = displacement[surface.facets[own]].mean(axis=1).T @ area_vectors / volume
        spin = (gradient - gradient.T) / 2
        angle = np.linalg.norm(spin) / np.sqrt(2)
        arms = vertices - centre
        if d == 3:
            axis = normalized(spin[[2, 0, 1], [1, 2, 0]])
            arms = arms - np.outer(arms @ axis, axis)
        growth.append(angle**2 / 2 * (2 * norm(arms).max()))
    return np.array(growth)
