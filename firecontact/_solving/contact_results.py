"""Turns the forces at contact points into pressure and gap at the vertices of the contact boundary.

Nodal forces of higher-order elements alternate between vertices and edges, and more so on a faceted curve.
Their moments against the vertices' hat functions do not, and they keep the sign and the total force.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from firecontact._discrete.contact_law import ContactPoints, ContactSide
from firecontact._results.solution import ContactSurface


def contact_surface(points: ContactPoints, normal: np.ndarray, forces: np.ndarray, nodal: np.ndarray) -> ContactSurface:
    """Report on the contact, from the normal displacements and forces at the points and the nodal displacements."""
    d = points.position.shape[1]
    # Forces at the level of rounding count as none. The spare last entry serves nodes that have no point.
    loaded = np.append(np.where(forces > 1e-9 * forces.max(initial=0), forces, 0), 0)
    clearance = np.append(points.gap - normal, 0)
    weights = np.full(len(loaded), 1e-300)
    for side in points.sides:
        np.add.at(weights, side.point, side.facets.weights)

    none = np.zeros(0)
    columns = [(none.reshape(0, d), none, none, none.astype(int), none.astype(int).reshape(0, d))]
    area, total = 0.0, np.zeros(d)
    for entry, side in enumerate(points.sides):
        force = (loaded / weights)[side.point] * side.facets.weights
        # A node that a support holds counts for the area as its facet's other nodes do.
        share = side.facets.share * ~side.held
        area += float(side.facets.area @ ((share * (force > 0)).sum(axis=1) / np.maximum(share.sum(axis=1), 1e-9)))
        gap = side.gap - (side.facets.gather(nodal) * side.direction).sum(axis=-1)
        gap = np.where(side.point < 0, gap, clearance[side.point])
        force += _force_at_supports(side, force) * (gap <= 1e-9 * side.facets.diameter[:, None])
        total -= np.einsum("fn,fni->i", force, side.direction)
        position, pressure, gap, facets = _at_vertices(side, force, gap)
        offset = sum(len(column[0]) for column in columns)
        columns.append((position, pressure, gap, np.full(len(gap), entry), facets + offset))

    position, pressure, gap, entries, facets = (np.concatenate(column) for column in zip(*columns, strict=True))
    deepest = float(abs(clearance.min()))
    return ContactSurface(
        position, pressure, gap, entries, facets, total, area, float(pressure.max(initial=0)), deepest
    )


def _force_at_supports(side: ContactSide, force: np.ndarray) -> np.ndarray:
    """Return the part of the pressure that falls on nodes which a support holds.

    Those nodes pass it to the support, so it is missing from the forces at the points. It follows from the pressure
    field that has these forces as its moments.
    """
    pressed = force > 0
    if not (side.held.any() and pressed.any()):
        return np.zeros_like(force)
    _, slot = np.unique(side.point[pressed], return_inverse=True)
    index = np.zeros(force.shape, dtype=int)
    index[pressed] = slot
    mass = side.facets.mass * side.facets.area[:, None, None]
    pair = pressed[:, :, None] & pressed[:, None, :]
    rows, columns = (np.broadcast_to(ends, pair.shape)[pair] for ends in (index[:, :, None], index[:, None, :]))
    pressure = np.atleast_1d(
        spsolve(sparse.csc_array((mass[pair], (rows, columns))), np.bincount(slot, force[pressed]))
    )
    return np.maximum(np.einsum("fij,fj->fi", mass, pressure[index] * pressed), 0) * side.held


def _at_vertices(side: ContactSide, force: np.ndarray, gap: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the vertices in the order of their coordinates, their pressure and gap, and the facets on them."""
    facets = side.facets
    corners = facets.corners.reshape(-1, facets.corners.shape[-1])
    _, first, vertex = np.unique(facets.vertices.ravel(), return_index=True, return_inverse=True)
    order = np.lexsort(corners[first].T[::-1])
    vertex = np.argsort(order)[vertex]

    def moments(values: np.ndarray) -> np.ndarray:
        return np.bincount(vertex, np.einsum("fn,fnv->fv", values, facets.barycentric).ravel())

    pressing = moments(force)
    # Where a vertex has pressure, its gap is taken where that pressure acts. Elsewhere it is the nearest nodes'.
    nearest = np.take_along_axis(gap, facets.barycentric.argmax(axis=1), axis=1)
    open_gap = np.bincount(vertex, nearest.ravel()) / np.bincount(vertex)
    gaps = np.where(pressing > 0, moments(force * gap) / np.maximum(pressing, 1e-300), open_gap)
    pressure = pressing / moments(facets.share * facets.area[:, None])
    return corners[first[order]], pressure, gaps, vertex.reshape(facets.vertices.shape)
