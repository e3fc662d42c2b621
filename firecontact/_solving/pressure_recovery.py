"""Recovers the pressure at the vertices of a contact side from its means under their hat functions.

Such a mean is, to second order, the pressure at the centroid of the hat. On the rim of a side, or between facets of
unlike size, that centroid lies beside the vertex. A linear fit to the means around it then carries the mean over to the
vertex, as in Zienkiewicz and Zhu's patch recovery (1992).
"""

import numpy as np
from scipy import sparse

from firecontact._discrete.facets import Facets
from firecontact._problem.geometry import dot, local_axes

# A fit counts in full while its residual is below the first share of the spread of its values, and not at all from the
# second on. The pressure under a flat punch, which is singular at the rim, leaves a share of one half.
_SMOOTH, _ROUGH = 0.15, 0.3
# Lengths and areas that differ by less than this share are equal.
_ROUNDING = 1e-6


def recovered_pressure(
    facets: Facets, means: np.ndarray, areas: np.ndarray, is_covered: np.ndarray, is_held: np.ndarray
) -> np.ndarray:
    """Return the pressure (v) at the vertices. It has the sign and the total force of the `means` (v) on the `areas`.

    Only facets (f) that the other side covers whole take part. A vertex keeps its mean if the contact ends nearby, or
    if the pressure is not smooth. The mean of a vertex (v) that a support holds lacks a part, and enters no fit.
    """
    if not (is_covered.any() and means.any()):
        return means
    positions = facets.vertex_table[0]
    hat_areas, centroids, normals = _hats(facets, is_covered)
    is_sound = (means > 0) & (abs(hat_areas - areas) < _ROUNDING * areas)
    is_off_centre = np.linalg.norm(centroids - positions, axis=1) > _ROUNDING * facets.diameter.min()
    targets = np.flatnonzero(is_sound & is_off_centre & ~is_held)
    if not len(targets):
        return means
    row, neighbour = _patches(facets.vertex_table[1][is_covered], targets, is_held)
    tangents = local_axes(normals[targets])[:, 1:]
    offsets = np.einsum("pai,pi->pa", tangents[row], centroids[neighbour] - positions[targets[row]])
    slope, roughness = _linear_fits(row, offsets, means[neighbour], len(targets))

    own_offsets = np.einsum("tai,ti->ta", tangents, centroids[targets] - positions[targets])
    change = -dot(slope, own_offsets)
    trust = np.clip((_ROUGH - roughness) / (_ROUGH - _SMOOTH), 0, 1)
    trust[row[~is_sound[neighbour]]] = 0
    pressure = means.copy()
    pressure[targets] = np.maximum(means[targets] + trust * change, means[targets] / 2)
    return pressure * (means @ areas) / (pressure @ areas)


def _hats(facets: Facets, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the area (v), centroid (v, d) and unit normal (v, d) of each vertex's hat function on some facets."""
    positions, vertex = facets.vertex_table
    shapes = facets.barycentric[chosen]
    mass = shapes.swapaxes(1, 2) @ facets.mass[chosen] @ shapes * facets.area[chosen, None, None]
    areas, moments, normals = np.zeros(len(positions)), np.zeros(positions.shape), np.zeros(positions.shape)
    np.add.at(areas, vertex[chosen], mass.sum(axis=2))
    np.add.at(moments, vertex[chosen], mass @ facets.corners[chosen])
    np.add.at(normals, vertex[chosen], facets.normal[chosen, None])
    tiny = np.finfo(float).tiny
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), tiny)
    return areas, moments / np.maximum(areas, tiny)[:, None], normals


def _patches(vertex: np.ndarray, targets: np.ndarray, is_held: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair each of the targets, by its index, with the free vertices up to two facets away."""
    count, d = vertex.shape
    of_facet = sparse.csr_array(
        (np.ones(vertex.size), (np.repeat(np.arange(count), d), vertex.ravel())), shape=(count, len(is_held))
    )
    ring = sparse.csr_array(of_facet.T @ of_facet)
    row, neighbour = (ring[targets] @ ring).nonzero()
    return row[~is_held[neighbour]], neighbour[~is_held[neighbour]]


def _linear_fits(row: np.ndarray, offsets: np.ndarray, values: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Fit a linear function to the `values` (p) at the `offsets` (p, a) of each of so many rows, by least squares.

    Returns its slope (count, a), and its residual as a share of the spread of the values.
    With no point to spare, that share is 1.
    """
    points = np.bincount(row, minlength=count)
    average = sparse.csr_array((1 / points[row], (row, np.arange(len(row)))), shape=(count, len(row)))
    centre, level, width = average @ offsets, average @ values, offsets.shape[1]
    offsets, values = offsets - centre[row], values - level[row]
    covariance = average @ (offsets[:, :, None] * offsets[:, None]).reshape(len(row), width**2)
    inverse = np.linalg.pinv(covariance.reshape(count, width, width), _ROUNDING, hermitian=True)
    slope = np.einsum("tab,tb->ta", inverse, average @ (offsets * values[:, None]))
    residual, spread = average @ (values - dot(slope[row], offsets)) ** 2, average @ values**2
    is_tested = (points > width + 1) & (spread > 0)
    roughness = np.sqrt(np.divide(residual, spread, out=np.ones(count), where=is_tested))
    return slope, roughness
