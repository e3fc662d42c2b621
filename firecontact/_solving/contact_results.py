"""Turns the forces at contact points into tractions at the vertices of the contact boundary, and into totals.

Nodal forces of higher-order elements alternate between vertices and edges, and more so on a faceted curve.
Their moments against the vertices' hat functions do not, and they keep the sign and the total force.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from firecontact._contact.geometry import ContactGeometry
from firecontact._contact.law import OPEN, SLIP, STICK
from firecontact._contact.two_bodies import TwoBodies
from firecontact._discrete.facets import Facets
from firecontact._discrete.frames import Frames
from firecontact._problem.obstacles import Against
from firecontact._results.solution import ContactResult, ContactSurface
from firecontact._solving.contact_state import ContactState
from firecontact._solving.pressure_recovery import recovered_pressure

# A vertex is far from touching if its gap is wider than this share of the sides' deformation.
_FAR = 0.5
# A vertex stands for at least this share of its facets, or of all the area under pressure if that is less. One that
# only a sliver of the other side reaches would otherwise get a wild traction.
_LEAST_AREA = 0.05
# Between two bodies, a point on a pressed facet touches if its gap is below this share of the cells' compression.
_CLOSED = 0.05


@dataclass(frozen=True)
class Reading:
    """A contact `state` with its normal forces `pressing` (m), and the `clearance` (m) to report."""

    state: ContactState
    pressing: np.ndarray
    clearance: np.ndarray


class EntryResults:
    """The results of one contact entry, from the parts of its footprint.

    For the nodes (f, n) of its facets: their `gaps`, whether a support has `held` them, and the force `on_supports`
    (f, n, d) that then goes straight to that support.
    """

    def __init__(self, geometry: ContactGeometry, entry: int, reading: Reading, frames: Frames) -> None:
        self._geometry, self._entry, self._reading, state = geometry, entry, reading, reading.state
        self.pair, self._span = geometry.pairs[entry], state.points.spans[entry]
        self._pairing, self._contact = state.points.pairings[entry], geometry.contacts[entry]
        self._parts = parts = self._pairing.footprint
        facets, point, span = self.pair.facets, parts.point, self._span
        self._facet = parts.node // self.pair.node.shape[1]
        self._vertex = facets.vertex_table[1][self._facet]
        pressing, normals = reading.pressing[span], self._pairing.axes[point, 0]
        self._pressing, self._gaps = pressing[point] * parts.share, reading.clearance[span][point]
        self._is_held = (self._pairing.covered & ~state.points.usable[span])[point]
        tangential = state.force[span, 1:] * (pressing[:, None] > 0)
        self._shear = -np.einsum("pa,pai->pi", tangential, state.points.axes[span, 1:])[point] * parts.share[:, None]
        self._sticks = (np.linalg.norm(tangential, axis=1) < self._contact.friction * pressing * (1 - 1e-6))[point]
        self._force = self._shear.sum(axis=0) - self._pressing @ normals
        self._compression = float((pressing / state.points.stiffness[span]).max(initial=0))
        self.gaps, self.held = self._least_at_nodes(self._gaps), self._at_nodes(self._is_held) > 0
        self._forces, self.on_supports = self._pressing, np.zeros(facets.points.shape)
        if self.held.any() and self._contact.force is None and not isinstance(self._contact.obstacle, Against):
            passed = _force_at_supports(facets, self.pair.node, self._at_nodes(self._pressing)) * self.held
            passed = (passed * (self.gaps <= 1e-9 * facets.diameter[:, None])).ravel()
            held = frames.of(facets.nodes.ravel()).held
            # The parts of a rigid obstacle's footprint are the nodes, followed by any spots.
            self._forces = self._pressing + np.pad(passed, (0, len(point) - len(passed)))
            on_nodes = -passed[:, None] * normals[: len(passed)]
            self.on_supports = np.einsum("pij,pj->pi", held, on_nodes).reshape(facets.points.shape)
        self._on_pressed_facet = np.bincount(self._facet, self._forces)[self._facet] > 0
        self._far, self._far_gaps = self._far_vertices()
        self._hats = self._touching_hats()

    def _at_nodes(self, values: np.ndarray) -> np.ndarray:
        """Sum values of the parts for each node (f, n)."""
        return np.bincount(self._parts.node, values, self.pair.node.size).reshape(self.pair.node.shape)

    def _least_at_nodes(self, values: np.ndarray) -> np.ndarray:
        """Return the least value of the parts of each node (f, n). A spot counts if it presses."""
        least, counts = np.full(self.pair.node.size, np.inf), ~self._parts.is_spot | (self._pressing > 0)
        np.minimum.at(least, self._parts.node[counts], values[counts])
        return least.reshape(self.pair.node.shape)

    def _far_vertices(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the vertices of pressed facets that are far from touching, as beyond an edge, and their gaps."""
        vertices, displacement = np.unique(self._vertex[self._on_pressed_facet]), self._reading.state.displacement
        if not len(vertices):
            return vertices, np.zeros(0)
        gaps = self.pair.vertex_gaps(vertices, self._geometry.without_spin(self._entry, displacement))
        gaps = self._from_nearest_nodes(self.gaps)[vertices] if gaps is None else gaps
        is_far = gaps > _FAR * self._compression
        if is_far.any():
            is_far = gaps > _FAR * (self._compression + self._geometry.side_deformation(self._entry, displacement))
        return vertices[is_far], gaps[is_far]

    def _touching_hats(self) -> np.ndarray:
        """Return the shares (k, d) of a facet's vertices in each part. Far ones get none, unless all are far."""
        if not len(self._far):
            return self._parts.centre
        near = (self._parts.centre + 1e-9) * ~np.isin(self._vertex, self._far)
        total = near.sum(axis=1, keepdims=True)
        return np.where(
            (total > 0) & self._on_pressed_facet[:, None], near / np.maximum(total, 1e-9), self._parts.centre
        )

    @cached_property
    def _areas(self) -> np.ndarray:
        """The areas of the parts that lie opposite a pressed face. The floor of a groove takes no pressure."""
        parts = self._parts
        return parts.area * (~parts.is_spot & np.isin(parts.face, parts.face[self._forces > 0]))

    def _area(self, chosen: np.ndarray) -> float:
        """A node that a support holds counts as its facet's other nodes do."""
        free = self._areas * ~self._is_held
        whole, of_free, of_chosen = (np.bincount(self._facet, areas) for areas in (self._areas, free, free * chosen))
        return float(whole @ (of_chosen / np.maximum(of_free, 1e-300)))

    def _moments(self, values: np.ndarray) -> np.ndarray:
        """Return the moments of the parts' values (k) or (k, d) against the hat functions of the vertices."""
        if values.ndim == 2:
            return np.column_stack([self._moments(column) for column in values.T])
        return np.bincount(self._vertex.ravel(), (values[:, None] * self._hats).ravel())

    @cached_property
    def _vertex_areas(self) -> np.ndarray:
        facets, parts = self.pair.facets, self._parts
        whole = np.einsum("fn,fnv->fv", facets.share * facets.area[:, None], facets.barycentric).ravel()
        whole = np.bincount(facets.vertex_table[1].ravel(), whole)
        of_spots = parts.area * (parts.is_spot & (self._pressing > 0))
        pressed = (self._areas * self._on_pressed_facet).sum() + of_spots.sum()
        floor = _LEAST_AREA * np.minimum(whole, pressed or np.inf)
        return np.maximum(np.maximum(self._moments(self._areas), self._moments(of_spots)), floor)

    def _from_nearest_nodes(self, values: np.ndarray) -> np.ndarray:
        facets = self.pair.facets
        nearest, vertex = np.take_along_axis(values, facets.barycentric.argmax(axis=1), axis=1), facets.vertex_table[1]
        return np.bincount(vertex.ravel(), nearest.ravel()) / np.bincount(vertex.ravel())

    def _at_vertices(self, of_parts: np.ndarray, of_nodes: np.ndarray) -> np.ndarray:
        """Return a quantity at the vertices: where their pressure acts, or else from their nearest nodes (f, n)."""
        pressing, weighted = self._moments(self._forces), self._moments(self._forces * of_parts)
        return np.where(pressing > 0, weighted / np.maximum(pressing, 1e-300), self._from_nearest_nodes(of_nodes))

    def initial_gaps(self) -> np.ndarray:
        """Return the gaps at the vertices as they would be if the body had travelled without deforming."""
        pairing, pressed = self._pairing, self._reading.pressing[self._span] > 0
        travel = np.einsum("pa,pai->pi", pairing.relative(pairing.at), pairing.axes)[pressed].mean(axis=0)
        return self._from_nearest_nodes(
            self._least_at_nodes((pairing.gap - pairing.axes[:, 0] @ travel)[self._parts.point])
        )

    @cached_property
    def pressure(self) -> np.ndarray:
        """The pressure at the vertices."""
        facets, means = self.pair.facets, self._moments(self._forces) / self._vertex_areas
        is_covered = np.isclose(np.bincount(self._facet, self._areas, len(facets)), facets.area, atol=0)
        is_covered[self._facet[self._parts.is_spot & (self._pressing > 0)]] = False
        is_held = self._from_nearest_nodes(self.held) == 1
        return recovered_pressure(facets, means, self._vertex_areas, is_covered, is_held)

    @property
    def node_forces(self) -> np.ndarray:
        """The normal force (f, n) on each node of each facet."""
        return self._at_nodes(self._forces)

    @property
    def corner_forces(self) -> np.ndarray:
        """The part (f, n) of the `node_forces` that corners and edges of either side pass on."""
        return self._at_nodes(self._forces * self._parts.is_corner)

    def totals(self, is_axisymmetric: bool) -> ContactResult:
        state, contact = self._reading.state, self._contact
        force, peak = self._force + self.on_supports.sum(axis=(0, 1)), float(self.pressure.max(initial=0))
        touches, sticks = self._pressing > 0, self._sticks
        if isinstance(contact.obstacle, Against):
            # Where the pressure is steep, a mean may carry nothing although its gap is closed.
            is_closed = ~touches & self._on_pressed_facet & (self._gaps < _CLOSED * self._compression)
            has_slip = np.bincount(self._facet, touches & ~sticks)[self._facet] > 0
            touches, sticks = touches | is_closed, sticks | (is_closed & ~has_slip)
        # A corner has no area of its own. Its force takes up at least the area in which it makes the peak pressure.
        area = max(self._area(touches), self._forces.sum() / (peak or 1))
        stick_area = max(self._area(sticks), self._pressing @ sticks / (peak or 1))
        return ContactResult(
            name=f"contact {self._entry}" if contact.name is None else str(contact.name),
            force=force * [0, 1] if is_axisymmetric else force,
            area=float(area),
            max_pressure=peak,
            travel=self._travel(),
            stick_area=float(stick_area) if contact.friction else None,
            move=None if contact.force is None else state.displacement[self._geometry.dofs.tools][self._entry],
            normal_force=float(self._forces.sum()),
        )

    def _travel(self) -> np.ndarray:
        """Return the mean relative displacement of the usable points, or without any, that of the whole sides."""
        pairing, state = self._pairing, self._reading.state
        areas = pairing.area * state.points.usable[self._span]
        if not areas.any():
            return self.pair.travel(state.displacement)
        return areas @ np.einsum("pa,pai->pi", pairing.relative(state.displacement), pairing.axes) / areas.sum()

    def _shear_at_vertices(self) -> np.ndarray:
        """On a plane of symmetry, a vertex takes no shear across that plane from the nodes beside it."""
        facets, pressing = self.pair.facets, self._moments(self._forces)
        # The shear keeps its ratio to the pressure, so that it stays within the friction cone.
        shear = self._moments(self._shear) * (self.pressure / np.where(pressing > 0, pressing, np.inf))[:, None]
        if not (facets.is_continuous and shear.any()):
            return shear
        vertex, node = facets.vertex_table[1], facets.barycentric.argmax(axis=1)
        held = np.zeros((len(shear), *shear.shape[1:] * 2))
        held[vertex] = self._geometry.held[np.take_along_axis(self._geometry.dofs.of(facets), node, axis=1)]
        own = np.column_stack([self._from_nearest_nodes(self._at_nodes(column)) for column in self._shear.T])
        # A support that drags its node along has friction against it.
        is_dragged = np.linalg.norm(np.einsum("vij,vj->vi", held, own), axis=1) > 1e-3 * pressing
        return shear - np.einsum("vij,vj->vi", held, shear) * ~is_dragged[:, None]

    def _bare_vertices(self) -> np.ndarray:
        """Return the vertices with no pressure whose nodes have nothing opposite, and so no gap of their own."""
        is_covered = self._at_nodes(self._pairing.covered[self._parts.point]) > 0
        return np.flatnonzero((self._from_nearest_nodes(is_covered) == 0) & (self.pressure == 0))

    def columns(self) -> list[np.ndarray]:
        """Return position, pressure, gap, shear, slip and status of the vertices."""
        slip = self._reading.state.slip[self._geometry.node_spans[self._entry]][self.pair.node]
        sticking = self._moments(self._pressing * self._sticks) > 0.5 * self._moments(self._pressing)
        gaps = self._at_vertices(self._gaps, self.gaps)
        gaps[self._far] = self._far_gaps
        if isinstance(self.pair, TwoBodies) and len(bare := self._bare_vertices()):
            displacement = self._geometry.without_spin(self._entry, self._reading.state.displacement)
            gaps[bare] = np.linalg.norm(self.pair.nearest_points(bare, displacement)[1], axis=1)
        return [
            self.pair.facets.vertex_table[0],
            self.pressure,
            gaps,
            self._shear_at_vertices(),
            np.column_stack([self._at_vertices(own.ravel()[self._parts.node], own) for own in np.moveaxis(slip, 2, 0)]),
            np.where(self.pressure > 0, np.where(sticking, STICK, SLIP), OPEN),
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
        entry.pair.facets.vertex_table[1] + first for entry, first in zip(entries, np.cumsum(counts), strict=False)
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
