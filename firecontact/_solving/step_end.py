"""Forms the fields at the end of a load step, and checks them."""

from dataclasses import replace

import numpy as np

from firecontact._contact.geometry import ContactGeometry
from firecontact._discrete.model import State
from firecontact._discrete.rigid import RigidModes
from firecontact._overlap.check import OverlapCheck
from firecontact._results.solution import Reaction
from firecontact._solving.checks import ForceBalance, contact_checks, deformation_of, limit_for, overlap_checks
from firecontact._solving.contact_results import EntryResults, Reading, contact_surface
from firecontact._solving.contact_state import ContactState
from firecontact._solving.increments import StepContact
from firecontact._strategies.strategy import Strategy

# Lengths are checked against at least this share of the compression of the contact cells at the start of the step.
_LEAST_DEFORMATION = 1e-2


class StepEnd:
    """The solution `state` on the cells, its `checks`, and what it gives for the contact and the supports.

    `solved` is that state before the `loose` motions, which nothing holds or drives, were taken out of it.
    `penalty_error` is about the most by which the stress differs from that of exact contact, as a share. The step
    `is_unloaded` if it ends with no load to speak of. `overlaps` are those of the deformed bodies.
    """

    def __init__(
        self,
        geometry: ContactGeometry,
        modes: RigidModes,
        overlap_check: OverlapCheck,
        step: StepContact,
        strategy: Strategy,
        contact: ContactState,
        tolerance: float,
    ) -> None:
        self._geometry, self._step, model, loads = geometry, step, modes.model, step.end
        self.words, self.idle = step.motions.words, step.motions.idle
        self.is_unloaded = step.end.size <= 1e-7 * contact.largest_force > 0 and not step.pressing(contact).any()
        self.solved, pressing, points = strategy.state(), step.pressing(contact), contact.points
        if contact.correction is not None and contact.correction.any():
            self.solved = step.motions.moved(self.solved, contact.correction)
        self.deformation = deformation_of(model, self.solved)
        contact = replace(
            contact, displacement=geometry.gather(self.solved.nodal, contact.displacement[geometry.dofs.tools])
        )
        errors = geometry.errors(points, contact.displacement, contact.displacement, pressing)
        on_nodes = -(contact.force.ravel() @ points.rows).reshape(contact.displacement.shape)[
            : len(geometry.dofs.nodes)
        ]
        forces, limit = ForceBalance(modes, loads, self.solved, (geometry.dofs.nodes, on_nodes)), limit_for(tolerance)
        self.strain_energy = forces.strain_energy
        self.penalty_error = self._penalty_error(contact, pressing, forces.stiffness_at(geometry.dofs.nodes))
        # A step that takes the loads away ends with no deformation, but with the noise of the one that it started from.
        earlier = float((step.before.force[:, 0] / step.before.points.stiffness).max(initial=0))
        yardstick = max(self.deformation, _LEAST_DEFORMATION * earlier)
        self.checks = [
            *forces.checks(step.motions.frames, strategy, limit, step.scale),
            *forces.continuity(strategy, yardstick, limit),
            *contact_checks(geometry, contact, errors, yardstick, step.scale, limit),
        ]
        linear = np.concatenate([np.zeros(0), *(error.linear for error in errors)])
        true = np.concatenate([np.zeros(0), *(error.true for error in errors)])
        clearance = np.where((pressing == 0) & (true > 0), true, linear)
        self.state, reading = self._centred(Reading(contact, pressing, clearance))
        self.overlaps = overlap_check.measure(self.state.nodal)
        self.checks += overlap_checks(self.overlaps, contact, yardstick)
        rounding = 1e-11 * abs(contact.displacement).max(initial=0)
        self.reading = replace(reading, clearance=np.where(abs(reading.clearance) <= rounding, 0.0, reading.clearance))
        self.entries = [
            EntryResults(geometry, entry, self.reading, loads.supports.frames) for entry in range(len(errors))
        ]
        self.contacts = tuple(entry.totals(model.is_axisymmetric) for entry in self.entries)
        self.surface = contact_surface(geometry, self.entries, self.contacts, self.reading)
        self.reactions = self._reactions(forces.holding, model.is_axisymmetric)

    @property
    def failure(self) -> str | None:
        """What the failed checks say, or None."""
        failed = [str(check) for check in self.checks if not check.passed]
        return f"the final checks failed: {'; '.join(failed)}" if failed else None

    def _penalty_error(self, contact: ContactState, pressing: np.ndarray, node_stiffness: np.ndarray) -> float:
        """Take the smaller of two estimates of the energy of the difference.

        One is what it costs to push each point back out while all other nodes stay put. The other is a quarter of what
        the penalty stores.
        """
        assert contact.law is not None
        if not (pressing.any() and self.strain_energy > 0):
            return 0.0
        sizes = np.linalg.norm(contact.force, axis=1)
        force, sunk, d = sizes[pressing > 0], contact.law.overlap(sizes)[pressing > 0], contact.displacement.shape[1]
        normal_rows = contact.points.rows[:: contact.force.shape[1]][pressing > 0][:, : d * len(node_stiffness)]
        compliance = normal_rows.power(2) @ np.repeat(1 / node_stiffness, d)
        energy = min(sunk**2 @ (1 / compliance) / 2, sunk @ force / 8)
        return float(np.sqrt(energy / self.strain_energy))

    def _centred(self, reading: Reading) -> tuple[State, Reading]:
        """Take the loose motions out of the displacement, in the sense of L², as far as the open gaps allow."""
        motions, contact, state = self._step.motions, reading.state, self.solved
        unloaded = motions.unloaded(contact.points, reading.pressing > 0)
        self.loose = np.hstack([motions.idle, unloaded])
        if not self.loose.size or not np.isfinite(self.strain_energy):
            return state, reading
        motion = -motions.mean_of(state, self.loose)
        closing = motions.seen(contact.points, motion[:, None])[:: contact.points.shape[1], 0] * (reading.pressing == 0)
        blocked = closing > np.maximum(reading.clearance, 0) + 1e-4 * abs(motion).max()
        if unloaded.size and blocked.any():
            share = (np.maximum(reading.clearance, 0)[blocked] / closing[blocked]).min()
            idle = -motions.mean_of(state, motions.idle) if motions.idle.size else 0
            motion, closing = idle + share * (motion - idle), share * closing
        shifted = contact.displacement + (motions.on_surface @ motion).reshape(contact.displacement.shape)
        clearance = (
            np.maximum(reading.clearance - closing, np.minimum(reading.clearance, 0))
            if unloaded.size
            else reading.clearance
        )
        return motions.moved(state, motion), Reading(
            replace(contact, displacement=shifted), reading.pressing, clearance
        )

    def _reactions(self, holding: np.ndarray, is_axisymmetric: bool) -> tuple[Reaction, ...]:
        supports, holding = self._step.end.supports, holding.copy()
        for entry in self.entries:
            found, rows = supports.frames.find(entry.pair.facets.nodes.ravel())
            np.subtract.at(holding, rows, entry.on_supports.reshape(-1, holding.shape[1])[found])
        totals = supports.reactions(holding) * ([0, 1] if is_axisymmetric else 1)
        names = [
            f"support {n}" if entry.name is None else str(entry.name)
            for n, entry in enumerate(self._step.end.problem.supports)
        ]
        return tuple(map(Reaction, names, totals))
