"""Rigid motions that the supports leave free, of the bodies and of the obstacles that a force drives.

Contact may stop such a motion. If nothing is in its way and no load drives it, it does not affect the stress: the
solver pins it, and removes it from the result. Any other free motion is an error.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, null_space, qr
from scipy.optimize import brentq, nnls

from firecontact._contact.geometry import ContactGeometry
from firecontact._contact.motion_words import MotionWords, kernel
from firecontact._contact.points import ContactPoints
from firecontact._discrete.model import State
from firecontact._discrete.rigid import RigidModes
from firecontact._discrete.supports import Supports
from firecontact._runtime.errors import EquilibriumLost, InputError
from firecontact._runtime.firedrake_internals import reference_nodes

# The fitted normals of a curved side count as uncertain by an angle of at most this.
_UNCERTAINTY = 5e-3
_CONE_SIDES = 32
# A load is in balance if contact can take all but this share of it.
_UNBALANCED = 1e-6
# A coefficient of friction under which nothing slips.
_NO_SLIP = 1e3
# A part that has lost its footing after moving by so many facets, with no change of the load, has slid off.
_LONG_SLIDE = 2
_ALL = slice(None)


def _uncertain_kernel(rows: np.ndarray, uncertainty: np.ndarray) -> np.ndarray:
    """Return the motions that rows do not see, or see no more than the uncertainty of their normals explains."""
    noise = np.where(uncertainty > 1e-12, np.minimum(uncertainty, _UNCERTAINTY), 0)
    return kernel(rows / (1 + 2e7 * noise * np.sqrt(np.count_nonzero(noise)))[:, None])


class FreeMotions:
    """A motion is a flat array of amounts: of each body's rigid modes, and then of each free axis of an obstacle.

    `idle` holds, as columns, the free motions that no contact point sees. `frames` are those of the supports with pins
    against them, and `remaining` are the free motions that those pins leave. `tool_axes` (entries, d) marks the axes
    along which an obstacle is free.
    """

    def __init__(
        self,
        modes: RigidModes,
        supports: Supports,
        geometry: ContactGeometry,
        points: ContactPoints,
        tool_axes: np.ndarray,
    ) -> None:
        self.modes, self._geometry, self.tool_axes = modes, geometry, tool_axes
        self.words = MotionWords(modes, tool_axes)
        held, tools = supports.conditions, np.eye(tool_axes.size)[:, tool_axes.ravel()]
        held_rows = np.einsum("pi,pim->pm", held.direction, modes.at(held.position, held.body))
        self._free = block_diag(_uncertain_kernel(held_rows, held.uncertainty), np.eye(tools.shape[1]))
        on_nodes = modes.at(geometry.positions, geometry.bodies).reshape(-1, modes.size)
        self.on_surface = block_diag(on_nodes, tools)
        uncertainty = np.repeat(points.uncertainty, points.shape[1])
        self.idle = self._free @ _uncertain_kernel(self.seen(points, self._free), uncertainty)
        self._noise = 1e-6 + 2 * min(max(uncertainty.max(initial=0), held.uncertainty.max(initial=0)), _UNCERTAINTY)
        self.frames, self.remaining = supports.frames, self._free
        if self.idle.size:
            self._pin()

    @property
    def any(self) -> bool:
        return bool(self._free.size)

    def seen(self, points: ContactPoints, motions: np.ndarray) -> np.ndarray:
        """Return the relative displacements (m·c, motions) at the contact points."""
        return points.rows @ (self.on_surface @ motions)

    def of_bodies(self, motions: np.ndarray) -> np.ndarray:
        """Return the amounts as (bodies, modes of a body, motions)."""
        return motions[: self.modes.size].reshape(-1, self.modes.per_body, motions.shape[1])

    def _pin(self) -> None:
        """Fix as many unknowns of contact nodes as there are idle motions."""
        expansion, node, axis = self._geometry.expansion(self.frames)
        rows = expansion.T @ self.on_surface
        if (loose := self.idle @ kernel(rows @ self.idle)).size:
            raise InputError(self.words.unheld(loose))
        chosen = qr((rows @ self.idle).T, mode="r", pivoting=True)[1][: self.idle.shape[1]]
        self.frames = self.frames.pinned(node[chosen], axis[chosen])
        self.remaining = self._free @ kernel(rows[chosen] @ self._free)

    def rotations(self, motions: np.ndarray) -> np.ndarray:
        """Return the angles (bodies, rotations of a body, motions) by which some motions turn the bodies."""
        model = self.modes.model
        return self.of_bodies(motions)[:, self.modes.present >= model.dimension] / model.size

    def _unbalanced(
        self,
        points: ContactPoints,
        drive: np.ndarray,
        friction: np.ndarray,
        may_turn: bool = True,
        among: np.ndarray | slice = _ALL,
    ) -> np.ndarray:
        """Return the motion that is left of a load's work when contact forces within their cones take what they can.

        The forces act at all points, or at those that a mask `among` (m) marks.
        """
        stopped = self._free @ null_space(self.idle.T @ self._free) if self.idle.size else self._free
        if stopped.size and not may_turn:
            stopped = stopped @ kernel(self.modes.model.size * self.rotations(stopped).reshape(-1, stopped.shape[1]))
        if not stopped.size or not len(points):
            return stopped @ (stopped.T @ drive)
        rows = self.seen(points, stopped).reshape(*points.shape, -1)
        edges = rows[:, :1]
        if friction.any():
            angles = 2 * np.pi * np.arange(_CONE_SIDES) / _CONE_SIDES
            around = np.column_stack([np.cos(angles), np.sin(angles)]) / np.cos(angles[1] / 2)
            edges = edges + friction[:, None, None] * (around if points.shape[1] == 3 else [[1], [-1]]) @ rows[:, 1:]
        stops, push = edges[among].reshape(-1, stopped.shape[1]).T, stopped.T @ drive
        return stopped @ (push - stops @ nnls(stops, push)[0])

    def require_undriven(self, drive: np.ndarray, scale: float) -> None:
        """Raise EquilibriumLost if a load of some size, whose work on each amount is `drive`, drives an idle motion."""
        if np.linalg.norm(self.idle.T @ drive) > self._noise * scale:
            raise EquilibriumLost(self.words.driven(self.idle @ (self.idle.T @ drive)))

    def require_balance(self, points: ContactPoints, drive: np.ndarray, scale: float) -> None:
        """Raise EquilibriumLost unless contact can carry such a load. The message says how the body gives way."""
        drive = drive / (scale or 1)
        if np.linalg.norm(left := self._unbalanced(points, drive, points.friction)) <= _UNBALANCED:
            return
        # What friction without limit would hold is a slide. What a body that cannot turn would carry is a tipping.
        glued = _NO_SLIP * (points.friction > 0)
        if np.linalg.norm(pulled := self._unbalanced(points, drive, glued)) <= _UNBALANCED:
            raise EquilibriumLost(self.words.sliding(left))
        if np.linalg.norm(shifted := self._unbalanced(points, drive, glued, may_turn=False)) > _UNBALANCED:
            raise EquilibriumLost(self.words.driven(shifted))
        raise EquilibriumLost(self.words.tipping(pulled))

    def require_no_slide(self, change: np.ndarray) -> None:
        """Raise EquilibriumLost if a `change` of the surface displacement under one load is a long slide."""
        motion = self.remaining @ np.linalg.lstsq(self.on_surface @ self.remaining, change.ravel())[0]
        travel = np.linalg.norm((self.on_surface @ motion).reshape(change.shape).mean(axis=0))
        if travel > _LONG_SLIDE * max(pair.diameter.max() for pair in self._geometry.pairs):
            raise EquilibriumLost(self.words.sliding_off(motion))

    def held_by_friction(self, points: ContactPoints, drive: np.ndarray, scale: float) -> np.ndarray | None:
        """Return the motion that a load would cause but for friction, or None."""
        drive, least = drive / (scale or 1), max(self._noise, 1e-4)
        if np.linalg.norm(left := self._unbalanced(points, drive, np.zeros(1))) > least:
            return left
        # Forces without limit could wedge a fit by the slight errors of its normals. Its real pressure cannot.
        normal_rows = self.seen(points, self._free)[:: points.shape[1]]
        grazing = self._free @ kernel(normal_rows / np.sqrt(len(points) or 1), _UNCERTAINTY)
        left = grazing @ (grazing.T @ drive)
        return left if np.linalg.norm(left) > least else None

    def bedded(self, points: ContactPoints, drive: np.ndarray, displacement: np.ndarray) -> np.ndarray:
        """Return the further motion after which soft springs at the contact points balance the load.

        The springs are frictionless, so the motion ends early where friction holds the body, as it does a ladder.
        """
        springs, rows = points.bedding, self.seen(points, self.remaining)[:: points.shape[1]]
        if not rows.size:
            return np.zeros(len(drive))
        start, amounts = points.relative(displacement)[:, 0] - points.gap, np.zeros(rows.shape[1])
        size = np.linalg.norm(push := self.remaining.T @ drive) or 1.0
        push = size * rows.T @ nnls(rows.T, push / size)[0]  # What only friction can carry is left out.
        for _ in range(100):
            overlap = start + rows @ amounts
            forces = springs * np.maximum(overlap, 0)
            residual = push - forces @ rows
            if np.linalg.norm(residual) <= 1e-9 * max(np.linalg.norm(push), springs @ np.maximum(start, 0)):
                break
            touches = points.usable & (overlap > -1e-12 * self.modes.model.size)
            if points.friction[touches].any() and self._needs_friction(points, touches, rows, push, drive):
                break
            step = np.linalg.lstsq(rows.T * (springs * np.where(overlap > 0, 1, 1e-9)) @ rows, residual, 1e-14)[0]
            amounts += _best_length(push @ step, springs, overlap, rows @ step) * step
        return self.remaining @ amounts

    def _needs_friction(
        self, points: ContactPoints, touches: np.ndarray, rows: np.ndarray, push: np.ndarray, drive: np.ndarray
    ) -> bool:
        """Say whether some points can carry a load `drive`, but not by their normal `rows` alone its part `push`."""
        if nnls(rows[touches].T, push)[1] <= _UNBALANCED * np.linalg.norm(push):
            return False
        left = self._unbalanced(points, drive / (np.linalg.norm(drive) or 1), points.friction, among=touches)
        return bool(np.linalg.norm(left) <= _UNBALANCED)

    def unloaded(self, points: ContactPoints, pressed: np.ndarray) -> np.ndarray:
        """Return the remaining motions that none of the pressed points sees."""
        rows = self.seen(points, self.remaining)[np.repeat(pressed, points.shape[1])]
        return self.remaining @ kernel(rows)

    def without_drift(
        self, points: ContactPoints, pressed: np.ndarray, displacement: np.ndarray, start: np.ndarray
    ) -> np.ndarray:
        """Return the motion that takes a surface displacement back towards `start`, and changes no force.

        A solve may leave a body anywhere along a motion that no `pressed` point (m) sees, up to the next obstacle.
        """
        unloaded = self.unloaded(points, pressed)
        if not unloaded.size:
            return np.zeros(len(unloaded))
        shapes, sizes, combinations = np.linalg.svd(self.on_surface @ unloaded, full_matrices=False)
        basis = unloaded @ combinations.T / sizes
        drift = (displacement - start).ravel() @ shapes
        if not (length := np.linalg.norm(drift)):
            return np.zeros(len(unloaded))
        closing = self.seen(points, basis)[:: points.shape[1]][~pressed]
        clearance = np.maximum(points.gap - points.relative(displacement)[:, 0], 0)[~pressed]
        room = (clearance + closing @ drift) / length + 1e-9 * abs(closing).max(initial=0)
        return basis @ (length * _shortest(closing, room) - drift)

    def mean_of(self, state: State, motions: np.ndarray) -> np.ndarray:
        """Return the combination of some motions that comes closest to a displacement, in the sense of L²."""
        model, size = self.modes.model, self.modes.size
        nodes, mass = reference_nodes(model.displacement_space), np.kron(model.reference_mass, np.eye(model.dimension))
        position, body = (nodes @ model.corners()).reshape(-1, model.dimension), np.repeat(model.bodies[1], len(nodes))

        def moments(displacement: np.ndarray) -> np.ndarray:
            forces = (model.volumes[:, None] * (displacement @ mass)).reshape(position.shape)
            return self.modes.work(position, body, forces) @ motions[:size]

        gram = np.array([moments(self.modes.field(nodes, motion[:size])) for motion in motions.T])
        return motions @ np.linalg.lstsq(gram, moments(state.displacement), 1e-14)[0]

    def moved(self, state: State, motion: np.ndarray) -> State:
        """Return a solution with a motion added."""
        modes, amounts = self.modes, motion[: self.modes.size]
        nodal = state.nodal + modes.field(modes.model.reference_nodes, amounts)
        inside = modes.field(reference_nodes(modes.model.displacement_space), amounts)
        return replace(state, nodal=nodal, displacement=state.displacement + inside)


def _shortest(rows: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return the shortest x with rows·x ≤ limits, by Lawson and Hanson's least distance programming."""
    if not (limits < 0).any():
        return np.zeros(rows.shape[1])
    system, last = -np.column_stack([rows, limits]).T, np.eye(rows.shape[1] + 1)[-1]
    residual = system @ nnls(system, last)[0] - last
    return -residual[:-1] / residual[-1]


def _best_length(work: float, stiffness: np.ndarray, overlap: np.ndarray, change: np.ndarray) -> float:
    """Return the t ≥ 0 that minimizes Σ k (overlap + t·change)₊²/2 − work·t."""

    def slope(t: float) -> float:
        return float(stiffness * change @ np.maximum(overlap + t * change, 0)) - work

    if slope(0) >= 0:
        return 0.0
    for doubling in range(100):
        if slope(2.0**doubling) >= 0:
            return float(brentq(slope, 0, 2.0**doubling, xtol=1e-300, maxiter=500, disp=False))
    return 0.0
