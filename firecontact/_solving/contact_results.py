"""Turns the forces at contact points into tractions at the vertices of the contact boundary, and into totals.

Nodal forces of higher-order elements alternate between vertices and edges, and more so on a faceted curve.
Their moments against the vertices' hat functions do not, and they keep the sign and the total force.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from firecontact._contact.geometry import ContactGeometry
from firecontact._contact.law import OPEN, SLIP, STICK
from firecontact._discrete.facets import Facets
from firecontact._discrete.frames import Frames
from firecontact._problem.obstacles import Against
from firecontact._results.solution import ContactResult, ContactSurface
from firecontact._solving.increments import ContactState


@dataclass(frozen=True)
class Reading:
    """A contact `state` with its normal forces `pressing` (m), and the `clearance` (m) to report."""

    state: ContactState
    pressing: np.ndarray
    clearance: np.ndarray


class EntryResults:
    """The results of one contact entry.

    For the nodes (f, n) of its facets: their `gaps`, whether a support has `held` them, and the force `on_supports`
    (f, n, d) that then goes straight to that support.
    """

    def __init__(self, geometry: ContactGeometry, entry: int, reading: Reading, frames: Frames) -> None:
        self._geometry, self._entry, self._reading = geometry, entry, reading
        self.source, self._span, state = geometry.sources[entry], geometry.spans[entry], reading.state
        self._pairing, self._contact = state.points.pairings[entry], geometry.contacts[entry]
        point, pairing, facets = self.source.point, self._pairing, self.source.facets
        self._share = pairing.weights / np.maximum(self.source.total(pairing.weights), 1e-300)[point]
        self._pressing = reading.pressing[self._span][point] * self._share
        self.gaps = reading.clearance[self._span][point]
        self.held = (pairing.covered & ~state.points.usable[self._span])[point]
        tangential = state.force[self._span, 1:] * (reading.pressing[self._span, None] > 0)
        self._shear = (
            -np.einsum("pa,pai->pi", tangential, state.points.axes[self._span, 1:])[point] * self._share[..., None]
        )
        limit = self._contact.friction * reading.pressing[self._span] * (1 - 1e-6)
        self._sticks = (np.linalg.norm(tangential, axis=1) < limit)[point]
        self._force = (self._shear - self._pressing[..., None] * pairing.axes[point, 0]).sum(axis=(0, 1))
        self._passed, self.on_supports = np.zeros(point.shape), np.zeros(facets.points.shape)
        if self.held.any() and self._contact.force is None and not isinstance(self._contact.obstacle, Against):
            self._passed = _force_at_supports(facets, point, self._pressing) * self.held
            self._passed *= self.gaps <= 1e-9 * facets.diameter[:, None]
            force, own = -self._passed[..., None] * pairing.axes[point, 0], frames.of(facets.nodes.ravel())
            free = (own.basis * ~own.fixed[:, None]).reshape(*force.shape, -1)
            self.on_supports = force - np.einsum("fnij,fnkj,fnk->fni", free, free, force)

    def _area(self, chosen: np.ndarray) -> float:
        """A node that a support holds counts as its facet's other nodes do."""
        areas = self._pairing.areas
        free = areas * ~self.held
        return float(areas.sum(axis=1) @ ((free * chosen).sum(axis=1) / np.maximum(free.sum(axis=1), 1e-300)))

    def _moments(self, values: np.ndarray) -> np.ndarray:
        """Return the moments of values (f, n) or (f, n, d) against the hat functions of the vertices."""
        if values.ndim == 3:
            return np.column_stack([self._moments(values[..., axis]) for axis in range(values.shape[2])])
        vertex = self.source.facets.vertex_table[1].ravel()
        return np.bincount(vertex, np.einsum("fn,fnv->fv", values, self._pairing.centres).ravel())

    def _per_area(self, forces: np.ndarray) -> np.ndarray:
        """A vertex that only a sliver of the other side reaches would get a wild traction, so its area has a floor."""
        facets = self.source.facets
        whole = np.einsum("fn,fnv->fv", facets.share * facets.area[:, None], facets.barycentric).ravel()
        area = np.maximum(self._moments(self._pairing.areas), 0.05 * np.bincount(facets.vertex_table[1].ravel(), whole))
        return (self._moments(forces).T / area).T

    def _from_nearest_nodes(self, values: np.ndarray) -> np.ndarray:
        facets = self.source.facets
        nearest, vertex = np.take_along_axis(values, facets.barycentric.argmax(axis=1), axis=1), facets.vertex_table[1]
        return np.bincount(vertex.ravel(), nearest.ravel()) / np.bincount(vertex.ravel())

    def at_vertices(self, values: np.ndarray) -> np.ndarray:
        """Return values (f, n) at the vertices: where their pressure acts, or else from their nearest nodes."""
        pressing, weighted = self._moments(self.node_forces), self._moments(self.node_forces * values)
        return np.where(pressing > 0, weighted / np.maximum(pressing, 1e-300), self._from_nearest_nodes(values))

    def initial_gaps(self) -> np.ndarray:
        """Return the gaps at the vertices as they would be if the body had travelled without deforming."""
        pairing, pressed = self._pairing, self._reading.pressing[self._span] > 0
        travel = np.einsum("pa,pai->pi", pairing.relative(pairing.at), pairing.axes)[pressed].mean(axis=0)
        return self._from_nearest_nodes((pairing.gap - pairing.axes[:, 0] @ travel)[self.source.point])

    @property
    def pressure(self) -> np.ndarray:
        return self._per_area(self._pressing + self._passed)

    @property
    def node_forces(self) -> np.ndarray:
        """The normal force (f, n) on each node of each facet."""
        return self._pressing + self._passed

    def totals(self, is_axisymmetric: bool) -> ContactResult:
        state, contact, span = self._reading.state, self._contact, self._span
        travel = state.points.cartesian(state.points.relative(state.displacement))[span]
        usable = state.points.area[span] * state.points.usable[span]
        force = self._force + self.on_supports.sum(axis=(0, 1))
        return ContactResult(
            name=f"contact {self._entry}" if contact.name is None else str(contact.name),
            force=force * [0, 1] if is_axisymmetric else force,
            area=self._area(self._pressing > 0),
            max_pressure=float(self.pressure.max(initial=0)),
            travel=usable @ travel / (usable.sum() or 1),
            stick_area=self._area(self._sticks) if contact.friction else None,
            move=None if contact.force is None else state.displacement[self._geometry.slots.tools][self._entry],
            normal_force=float(self.node_forces.sum()),
        )

    def columns(self) -> list[np.ndarray]:
        """Return position, pressure, gap, shear, slip and status of the vertices."""
        pressure, slip = self.pressure, self._reading.state.slip[self._span][self.source.point]
        sticking = self._moments(self._pressing * self._sticks) > 0.5 * self._moments(self._pressing)
        return [
            self.source.facets.vertex_table[0],
            pressure,
            self.at_vertices(self.gaps),
            self._per_area(self._shear),
            np.column_stack([self.at_vertices(slip[..., axis]) for axis in range(slip.shape[2])]),
            np.where(pressure > 0, np.where(sticking, STICK, SLIP), OPEN),
        ]


def contact_surface(
    geometry: ContactGeometry, entries: list[EntryResults], totals: tuple[ContactResult, ...], reading: Reading
) -> ContactSurface:
    """Join the results of all entries."""
    d, none = geometry.positions.shape[1], np.zeros(0)
    tables = [[none.reshape(0, d), none, none, none.reshape(0, d), none.reshape(0, d), none.astype(int)]]
    tables += [entry.columns() for entry in entries]
    position, pressure, gap, shear, slip, status = map(np.concatenate, zip(*tables, strict=True))
    counts = [len(table[0]) for table in tables]
    facets = [
        entry.source.facets.vertex_table[1] + first for entry, first in zip(entries, np.cumsum(counts), strict=False)
    ]
    rough = geometry.has_friction
    return ContactSurface(
        points=position,
        pressure=pressure,
        gap=gap,
        entry=np.repeat(np.arange(len(entries)), counts[1:]),
        facets=np.concatenate([none.astype(int).reshape(0, d), *facets]),
        force=sum((total.force for total in totals), np.zeros(d)),
        area=float(sum(total.area for total in totals)),
        max_pressure=float(pressure.max(initial=0)),
        max_penetration=float(abs(reading.clearance[reading.state.points.usable].min(initial=0))),
        shear=shear if rough else None,
        slip=slip if rough else None,
        status=status if rough else None,
    )


def _force_at_supports(facets: Facets, point: np.ndarray, force: np.ndarray) -> np.ndarray:
    """Return the moments (f, n) of the pressure field that has the given forces as its moments where they press.

    A node that a support holds passes its part of the pressure on to the support, so the solver finds no force there.
    """
    pressed = force > 0
    if not pressed.any():
        return np.zeros_like(force)
    _, slot = np.unique(point[pressed], return_inverse=True)
    index = np.zeros(force.shape, dtype=int)
    index[pressed] = slot
    mass = facets.mass * facets.area[:, None, None]
    pair = pressed[:, :, None] & pressed[:, None, :]
    rows, columns = (np.broadcast_to(ends, pair.shape)[pair] for ends in (index[:, :, None], index[:, None, :]))
    pressure = np.atleast_1d(
        spsolve(sparse.csc_array((mass[pair], (rows, columns))), np.bincount(slot, force[pressed]))
    )
    return np.maximum(np.einsum("fij,fj->fi", mass, pressure[index] * pressed), 0)
