"""The final checks. They test the fields against the problem as it was posed, and trust no solver.

Forces are formed anew from the cells' matrices, and gaps from the obstacles at the displaced surface. Every yardstick
is a load, a reaction, a contact force or a deformation. None holds the energy of a penalty.
"""

from dataclasses import dataclass

import numpy as np

from firecontact._contact.geometry import ContactGeometry
from firecontact._contact.linearization import LinearizationError
from firecontact._discrete.frames import Frames
from firecontact._discrete.model import Model, State
from firecontact._discrete.rigid import RigidModes
from firecontact._overlap.measure import Overlap
from firecontact._runtime.parallel import summed
from firecontact._solving.contact_state import ContactState
from firecontact._solving.loads import Loads
from firecontact._strategies.strategy import Strategy

_EPSILON = np.finfo(float).eps
# Mortar contact closes the mean gap, so single points of two bodies overlap by up to about a tenth of the deformation.
MOST_OVERLAP = 0.15
# A body's balance is measured against its own forces, but against no less than this share of those on all bodies.
_LEAST_SHARE_OF_FORCES = 1e-2
_MEANINGS = {
    "equilibrium": "the stresses do not balance the loads at the nodes",
    "balance": "loads, reactions and contact forces do not add up to zero",
    "free_motion": "a motion that nothing stops carries a force",
    "continuity": "bulk and strip do not fit together",
    "penetration": "the body is inside the obstacle",
    "overlap": "the deformed bodies lie in each other",
    "tension": "the contact pulls",
    "complementarity": "there is pressure across an open gap",
    "direction": "the contact force does not stand on the true surface",
    "friction": "the shear breaks Coulomb's law",
}


@dataclass(frozen=True)
class Check:
    """A relative residual, the most that it may be, and the point where it is largest."""

    name: str
    value: float
    limit: float
    place: np.ndarray

    @property
    def passed(self) -> bool:
        return self.value <= self.limit

    def __str__(self) -> str:
        place = ", ".join(f"{x:.4g}" for x in self.place)
        return (
            f"{_MEANINGS[self.name]}, most of all at ({place}) ({self.name} = {self.value:.2g}, above {self.limit:.2g})"
        )


def _ratio(residual: float, yardstick: float) -> float:
    """A residual that is not a number stays one, and so passes no limit."""
    return float(residual / max(yardstick, residual)) if residual else 0.0


def limit_for(tolerance: float) -> float:
    """Return how large a residual of forces may be."""
    return float(np.clip(100 * tolerance, 1e-4, 2e-2))


class ForceBalance:
    """The forces on the owned nodes in a solution. `holding` (framed nodes, d) is what the supports must supply."""

    def __init__(
        self, modes: RigidModes, loads: Loads, state: State, on_surface: tuple[np.ndarray, np.ndarray]
    ) -> None:
        """`on_surface` holds the global numbers of some nodes, and the forces (nodes, d) of the contact on them."""
        self._modes, self._loads, model = modes, loads, modes.model
        self._model: Model = model
        inner, stress_norm = model.inner_forces(state)
        self.strain_energy = model.comm.allreduce(stress_norm) / 2
        self._contact, self._nodal = on_surface, state.nodal
        self._residual = model.nodes.add_up(inner)
        self._residual -= loads.applied
        self._subtract(self._residual, *on_surface)
        frames = loads.supports.frames
        self.holding = _fixed_part(frames, self._of_nodes(self._residual, frames.nodes))
        sample = state.nodal[:: len(state.nodal) // 20_000 + 1]
        self._rounding = _EPSILON * max(model.comm.allgather(abs(sample).max(initial=0))) * model.node_stiffness

    def _owned(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        local = nodes - self._model.nodes.first
        mine = np.flatnonzero((local >= 0) & (local < self._model.nodes.owned))
        return mine, local[mine]

    def _subtract(self, on_owned: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> None:
        mine, local = self._owned(nodes)
        np.subtract.at(on_owned, local, values[mine])

    def _of_nodes(self, values: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        (mine, local), listed = self._owned(nodes), np.zeros((len(nodes), values.shape[1]))
        listed[mine] = values[local]
        return summed(self._model.comm, listed)

    def stiffness_at(self, nodes: np.ndarray) -> np.ndarray:
        """Return about the diagonal of the stiffness matrix at some nodes, given by their global numbers."""
        return self._of_nodes(self._model.node_stiffness[:, None], nodes)[:, 0]

    def _largest_at(self, values: np.ndarray) -> np.ndarray:
        positions = self._model.node_positions
        own = (np.nan_to_num(values.max(), nan=np.inf), positions[values.argmax()]) if len(values) else (-1, None)
        return max(self._model.comm.allgather(own), key=lambda found: found[0])[1]

    def _work(self, nodes: np.ndarray, forces: np.ndarray) -> np.ndarray:
        (mine, local), model = self._owned(nodes), self._model
        return self._modes.work(model.node_positions[local], model.node_bodies[local], forces[mine])

    def checks(self, pinned: Frames, strategy: Strategy, limit: float, scale: float) -> list[Check]:
        """`pinned` are the frames of the supports with the solver's pins, and `scale` is that of the step's loads."""
        model, supported = self._model, self._loads.supports.frames
        held = _fixed_part(pinned, self._of_nodes(self._residual, pinned.nodes))
        pins = held.copy()
        pins[np.searchsorted(pinned.nodes, supported.nodes)] -= self.holding
        residual = self._strip_residual(strategy) if strategy.is_reduced else self._residual
        self._subtract(residual, pinned.nodes, _fixed_part(pinned, self._of_nodes(residual, pinned.nodes)))
        # In this norm a force counts by the energy that it would store, so stiff and soft parts weigh alike.
        weights = 1 / model.node_stiffness
        squares = np.einsum("ni,ni->n", residual, residual) * weights
        size = float((weights @ np.square(self._loads.applied)).sum())
        for nodes, forces in (self._contact, (supported.nodes, self.holding)):
            mine, local = self._owned(nodes)
            size += (weights[local] @ np.square(forces[mine])).sum()
        error, size, noise = np.sqrt(summed(model.comm, [squares.sum(), size, self._rounding**2 @ weights]))
        # A step that takes all loads away leaves the rounding of those that it started from.
        remains = 1e-7 * scale * (self._loads.scale < 1e-7 * scale)
        size += 30 * noise / limit + remains * np.sqrt(max(model.comm.allgather(weights.max(initial=0))))
        equilibrium = Check("equilibrium", _ratio(error, size), limit, self._largest_at(squares))

        yardstick = self._yardstick() + self._noise(limit) + remains
        left = self._loads.surface.work + self._work(*self._contact) + self._work(pinned.nodes, held)
        if strategy.is_reduced:
            left = self._pass_to_supports(left)
        body, imbalance = self._worst_balance(left, yardstick, self._noise(limit) + remains)
        place = self._largest_at(squares * (model.node_bodies == body))
        checks = [equilibrium, Check("balance", imbalance, max(limit, 1e-3), place)]
        if not pinned.matches(supported):
            sizes = np.linalg.norm(pins, axis=1)
            place = self._of_nodes(model.node_positions, pinned.nodes[[sizes.argmax()]])[0]
            checks.append(Check("free_motion", _ratio(sizes.sum(), yardstick), max(limit, 1e-2), place))
        return checks

    def _yardstick(self) -> float:
        """Return the summed size of the outer forces. A support counts by its resultant, not by its couple."""
        loads = self._loads
        resultants = abs(self._work(loads.supports.frames.nodes, self.holding)).sum()
        resultants += abs(loads.supports.reactions(self.holding)).sum() + 1e-3 * abs(self.holding).sum()
        return float(loads.size + abs(self._contact[1]).sum() + resultants)

    def _noise(self, limit: float) -> float:
        """Without any load there may be no force at all but rounding. With one, rounding of its size is a fault."""
        return 0.0 if self._loads.size else 10 * self._model.comm.allreduce(self._rounding.sum()) / limit

    def _worst_balance(self, left: np.ndarray, yardstick: float, noise: float) -> tuple[int, float]:
        """Return the body that is furthest from balance, and how far. `left` is the work on each rigid mode.

        Each of several bodies is measured by its own forces and its own size, so that a heavy one hides no light one.
        """
        model, count = self._model, self._model.bodies[0]
        if count == 1:
            return 0, _ratio(abs(left).max(), yardstick)
        forces = np.bincount(model.node_bodies, abs(self._loads.applied).sum(axis=1), count).astype(float)
        for nodes, values in (self._contact, (self._loads.supports.frames.nodes, self.holding)):
            mine, local = self._owned(nodes)
            forces += np.bincount(model.node_bodies[local], abs(values[mine]).sum(axis=1), count)
        own = np.clip(summed(model.comm, forces) + noise, _LEAST_SHARE_OF_FORCES * yardstick, yardstick)
        residuals = abs(self._modes.about_own_centres(left)).max(axis=1)
        ratios = [_ratio(residual, size) for residual, size in zip(residuals, own, strict=True)]
        return int(np.argmax(ratios)), float(np.max(ratios))

    def _strip_residual(self, strategy: Strategy) -> np.ndarray:
        """A reduced bulk is in balance in its own space, which reaches the strip as the force on the interface."""
        assert strategy.joint is not None
        model, cells, interface = self._model, np.flatnonzero(strategy.in_strip), strategy.joint.interface
        forces = model.matrices.times(model.without_translation(self._nodal[cells]), cells)
        forces -= model.nodal_forces(cells, self._loads.load[cells])
        residual = model.nodes.add_up(model.nodes.sum_cells(model.nodes.of_cells[cells], forces))
        self._subtract(residual, *self._contact)
        axes = self._loads.supports.frames.of(interface.node).basis[np.arange(len(interface)), :, interface.axis]
        self._subtract(residual, interface.node, -axes * strategy.joint.bulk.force[:, None])
        return residual

    def _pass_to_supports(self, unbalanced: np.ndarray) -> np.ndarray:
        """Add to the reactions what a reduced bulk leaves on its fine nodes. Return what no support can take."""
        supports = self._loads.supports
        held = supports.conditions
        rows = np.einsum("pi,pim->pm", held.direction, self._modes.at(held.position, held.body))
        more = -held.area * (rows @ np.linalg.lstsq(rows.T * held.area @ rows, unbalanced, 1e-10)[0])
        np.add.at(self.holding, np.searchsorted(supports.frames.nodes, held.node), more[:, None] * held.direction)
        return unbalanced + more @ rows

    def continuity(self, strategy: Strategy, deformation: float, limit: float) -> list[Check]:
        if strategy.joint is None:
            return []
        joint = strategy.joint
        jumps = abs(joint.bulk.displacement - joint.strip.displacement)
        place = self._of_nodes(self._model.node_positions, joint.interface.node[[jumps.argmax()]])[0]
        return [Check("continuity", _ratio(jumps.max(), deformation), limit, place)]


def _fixed_part(frames: Frames, forces: np.ndarray) -> np.ndarray:
    """Return forces (nodes, d) without their parts along the free axes, which are orthonormal."""
    free = frames.basis * ~frames.fixed[:, None]
    return forces - np.einsum("nij,nkj,nk->ni", free, free, forces)


def deformation_of(model: Model, state: State) -> float:
    """Return how far the displacements within one body differ, with a floor for their rounding."""
    sample = slice(None, None, len(state.nodal) // 20_000 + 1)
    first_nodes, (count, body) = state.nodal[sample, : model.dimension], model.bodies
    ends = np.full((2, count, model.dimension), -np.inf)
    for end, sign in zip(ends, (1, -1), strict=True):
        np.maximum.at(end, body[sample], sign * first_nodes)
    ends = np.max(model.comm.allgather(ends), axis=0)
    ends[np.isinf(ends)] = 0
    return float(ends.sum(axis=0).max() + 1e-7 * abs(ends).max() + 1e-10 * model.size)


def contact_checks(
    geometry: ContactGeometry,
    state: ContactState,
    errors: list[LinearizationError],
    deformation: float,
    scale: float,
    limit: float,
) -> list[Check]:
    """Check each entry against its true obstacle, and return the worst of each kind. `scale` is that of the loads."""
    assert state.law is not None
    d, points, law = geometry.positions.shape[1], state.points, state.law
    worst = {name: Check(name, 0.0, limit, np.zeros(d)) for name in ("penetration", "tension", "complementarity")}
    normal = state.force[:, 0]
    total = abs(normal).sum() + 1e-3 * scale

    def record(name: str, values: np.ndarray, value: float, allowed: float, position: np.ndarray) -> None:
        check = Check(name, value, allowed, position[values.argmax()])
        if name not in worst or not check.value / check.limit <= worst[name].value / worst[name].limit:
            worst[name] = check

    for pair, span, error, pairing in zip(geometry.pairs, points.spans, errors, points.pairings, strict=True):
        length, pressing = deformation + error.deformation, np.maximum(normal, 0)
        slack = (error.true + law.overlap(pressing)[span]) * error.comparable
        allowed = max(limit, 10 * pair.precision * pair.turns)
        record("penetration", -slack, _ratio(max(-slack.min(), 0), length), allowed, pairing.position)
        pulling = np.maximum(-normal[span], 0)
        record("tension", pulling, _ratio(pulling.sum(), total), limit, pairing.position)
        work = pressing[span] * np.maximum(slack, 0)
        record("complementarity", work, _ratio(work.sum(), total * length), allowed, pairing.position)
        if pair.turns:
            record(
                "direction",
                pressing[span],
                error.turn * _ratio(pressing[span].sum(), total),
                max(limit, 5e-3),
                pairing.position,
            )
        if points.friction[span].any():
            missed = _coulomb_residual(state, length)[span]
            record("friction", missed, _ratio(missed.sum(), total), max(limit, 1e-3), pairing.position)
    return list(worst.values())


def overlap_checks(overlaps: list[Overlap], state: ContactState, deformation: float) -> list[Check]:
    """Return a check of the deepest overlap between the sides of any entry, beyond what the contact law allows."""
    assert state.law is not None
    allowed, checks = state.law.overlap(np.maximum(state.force[:, 0], 0)), []
    for overlap in overlaps:
        if overlap.entry is not None:
            excess = max(overlap.depth - allowed[state.points.spans[overlap.entry]].max(), 0)
            checks.append(Check("overlap", _ratio(excess, deformation), MOST_OVERLAP, overlap.place))
    return sorted(checks, key=lambda check: np.nan_to_num(check.value, nan=np.inf))[-1:]


def _coulomb_residual(state: ContactState, length: float) -> np.ndarray:
    """Return the shear beyond the cone, plus the work by which it falls short of resisting the slip, per length."""
    assert state.law is not None
    history, shear = state.law.history, state.force[:, 1:]
    give = np.column_stack([np.sign(part) * state.law.overlap(abs(part)) for part in (shear - history.force[:, 1:]).T])
    slip = (state.points.relative(state.displacement) - history.displacement)[:, 1:] - give
    distance, limit = np.linalg.norm(slip, axis=1), state.points.friction * np.maximum(state.force[:, 0], 0)
    shortfall = abs(limit * distance - np.einsum("pa,pa->p", shear, slip)) / np.maximum(distance, length)
    return np.maximum(np.linalg.norm(shear, axis=1) - limit, 0) + shortfall
