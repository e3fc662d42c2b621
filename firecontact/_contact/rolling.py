"""Whether a loose body stays where a solve has put it, or has only been caught by its facets or by linear kinematics.

The nodes of a round body resist rolling as the corners of a polygon do. The true surface does not: its contact forces
pass through its centre. So the motions in which it rolls are found with its spin taken out of the gaps, and the loads
must do no work on them, unless their own lever arms bring the body to rest, as they do with a rocker.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import orth

from firecontact._contact.geometry import ContactGeometry
from firecontact._contact.motions import FreeMotions
from firecontact._contact.points import ContactPoints
from firecontact._contact.spin import RoundSurface, fit_rigid_motion
from firecontact._discrete.rigid import rigid_modes
from firecontact._runtime.errors import EquilibriumLost

# In rolling, the pressed points move by less than this share of the spinning surface. They are not all in one place.
_ROLLING = 0.03
# The facets of a round body put its centroid off its centre, by up to this share of its radius.
_ECCENTRICITY = 5e-3
# A loose body that must turn by more than this angle to come to rest has rolled away or tipped over.
_OVERTURNED = 0.5
# A point is in the way of a rolling body if it closes by this share of the spinning surface's travel.
_IN_THE_WAY = 0.1


@dataclass(frozen=True)
class BodyLoads:
    """The `work` of the loads on each amount of a motion, and for each body their first `moments` Σ f xᵀ (d, d)."""

    work: np.ndarray
    moments: np.ndarray


@dataclass(frozen=True)
class Rolling:
    """The round `bodies` that nothing keeps from rolling, and the `motion` in which the loads make them, if they do.

    `stop` is the contact entry that is in the way of that motion, if one is. Bodies that rest have the surface
    displacements `rolls` (k, slots, d) in which they could roll.
    """

    bodies: frozenset[int] = frozenset()
    rolls: np.ndarray = field(default_factory=lambda: np.zeros(0))
    motion: np.ndarray | None = None
    stop: int | None = None


def find_rolling(
    geometry: ContactGeometry, motions: FreeMotions, points: ContactPoints, pressing: np.ndarray, loads: BodyLoads
) -> Rolling:
    """Look for rolling under the normal forces `pressing` (m) of a solution."""
    surfaces = [(entry, surface) for entry, pair in enumerate(geometry.pairs) for surface in pair.round_surfaces]
    if not (surfaces and motions.remaining.size and pressing.any()):
        return Rolling()
    fields = (motions.on_surface @ motions.remaining).T.reshape(motions.remaining.shape[1], len(geometry.dofs), -1)
    relative = motions.seen(points, motions.remaining).reshape(*points.shape, -1)
    weights = np.zeros(len(points))
    for entry, (span, pairing) in enumerate(zip(points.spans, points.pairings, strict=True)):
        of_spin = np.column_stack([pairing.relative(geometry.spin(entry, own))[:, 0] for own in fields])
        relative[span, 0] -= of_spin * points.usable[span, None]
        weights[span] = np.sqrt(pressing[span] / (pressing[span].sum() or 1))
    held = (relative * weights[:, None, None]).reshape(-1, len(fields))
    spins = [np.array([_radius(surface) * surface.rotation(own) for own in fields]).T for _, surface in surfaces]
    rolls = _unheld_spins(held, np.vstack(spins))
    if not rolls.size:
        return Rolling()
    rollers = [surface for (_, surface), spin in zip(surfaces, spins, strict=True) if abs(spin @ rolls).max() > 0.1]
    bodies = frozenset(surface.body for surface in rollers)

    amounts = rolls @ (loads.work @ motions.remaining @ rolls)
    motion, closing = motions.remaining @ amounts, relative[:, 0] @ amounts
    travel = float(np.linalg.norm(np.vstack(spins) @ amounts))
    carried = pressing.sum() * (max(closing[_beside(geometry, points, pressing > 0)].max(), 0) + 1e-6 * travel)
    for surface in {surface.body: surface for surface in rollers}.values():
        carried += _levered(surface, motions, motion, loads, pressing.sum())
    if loads.work @ motion <= carried:
        return Rolling(bodies, np.tensordot(rolls.T, fields, axes=1))
    in_the_way = [entry for entry, span in enumerate(points.spans) if (closing[span] > _IN_THE_WAY * travel).any()]
    return Rolling(bodies, motion=motion, stop=in_the_way[0] if in_the_way else None)


def _radius(surface: RoundSurface) -> float:
    """Return the greatest distance of a round surface from its axis."""
    spins = rigid_modes(surface.arms)[..., surface.arms.shape[1] :] @ surface.axes[0]
    return float(np.linalg.norm(spins, axis=1).max())


def _unheld_spins(held: np.ndarray, spins: np.ndarray) -> np.ndarray:
    """Return the combinations (r, k) of r motions that move the rows `spins` by 1, and the rows `held` far less."""
    both = np.vstack([held, spins])
    basis = orth(both, 1e-7)
    squares, combinations = np.linalg.eigh(basis[: len(held)].T @ basis[: len(held)])
    return np.linalg.lstsq(both, basis @ combinations[:, squares < _ROLLING**2], 1e-7)[0]


def _beside(geometry: ContactGeometry, points: ContactPoints, pressed: np.ndarray) -> np.ndarray:
    """Mark the points (m) that share a facet with a pressed one. The true point of contact lies among them."""
    beside = pressed.copy()
    for pair, pairing, span in zip(geometry.pairs, points.pairings, points.spans, strict=True):
        parts = pairing.footprint
        patch = parts.node // pair.node.shape[1] * (parts.face.max() + 2) + parts.face
        beside[span][parts.point[np.isin(patch, patch[pressed[span][parts.point]])]] = True
    return beside


def _levered(surface: RoundSurface, motions: FreeMotions, motion: np.ndarray, loads: BodyLoads, force: float) -> float:
    """Return how much work on a rolling motion the loads on a round body can take back by their own lever arms.

    `force` is the size of the contact forces.
    """
    modes, d = motions.modes, len(surface.centre)
    rotation = motions.rotations(motion[:, None])[surface.body, :, 0]
    angle = float(np.linalg.norm(rotation))
    if not angle:
        return 0.0
    resultant = loads.work[surface.body * modes.per_body :][:d]
    moments = loads.moments[surface.body] - np.outer(resultant, surface.centre)
    turn = (rigid_modes(np.eye(d))[..., d:] @ rotation).T
    first_order, restoring = np.vdot(moments, turn), -np.vdot(moments, turn @ turn) / angle
    eccentric = min(np.hypot(first_order, restoring), _ECCENTRICITY * force * _radius(surface) * angle)
    return float(_OVERTURNED * max(restoring, 0) + eccentric)


def require_upright(geometry: ContactGeometry, motions: FreeMotions, displacement: np.ndarray) -> None:
    """Raise EquilibriumLost if a loose body that is not round has turned so far that it must have tipped over."""
    if not motions.remaining.size:
        return
    rotations = motions.rotations(motions.remaining)
    is_round = {surface.body for pair in geometry.pairs for surface in pair.round_surfaces}
    for body in set(geometry.bodies.tolist()) - is_round:
        if not abs(rotations[body]).max(initial=0) * motions.modes.model.size > 1e-6:
            continue
        own = np.flatnonzero(geometry.bodies == body)
        rotation, left = fit_rigid_motion(geometry.positions[own], displacement[own])
        angle, size = np.linalg.norm(rotation), np.ptp(geometry.positions[own], axis=0).max()
        if angle > _OVERTURNED and abs(left).max() < 0.01 * angle * size:
            raise EquilibriumLost(motions.words.tipping(motions.remaining @ (rotation @ rotations[body])))
