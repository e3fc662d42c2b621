"""The state of the contact at the end of an increment, and the friction history that it hands to the next."""

from dataclasses import dataclass, replace

import numpy as np

from firecontact._contact.geometry import ContactGeometry
from firecontact._contact.law import History, Law
from firecontact._contact.points import ContactPoints

# A point has come through the air if its gap was wider than this share of the compression of its cells now.
_AIRBORNE = 1e-2


@dataclass(frozen=True)
class ContactState:
    """The contact at a `fraction` of a step: the surface `displacement`, and the `force` (m, c) at the `points`.

    `slip` (contact nodes, d) is how far each node has slid while it touched, and `dissipated` the work of friction so
    far. `largest_force` is the greatest summed size that the contact forces have had. `velocity` is the change of the
    displacement per fraction in the last increment, if that belongs to this step. `correction` is the rigid motion
    that has been added to the solver's own displacement, so that loose bodies do not drift.
    """

    fraction: float
    points: ContactPoints
    displacement: np.ndarray
    force: np.ndarray
    slip: np.ndarray
    dissipated: float = 0.0
    largest_force: float = 0.0
    velocity: np.ndarray | None = None
    law: Law | None = None
    correction: np.ndarray | None = None

    def force_on(self, points: ContactPoints) -> np.ndarray:
        """Return the force along the axes of another linearization."""
        if points is self.points:
            return self.force
        shear = self.points.cartesian(self.force * (np.arange(self.force.shape[1]) > 0))
        carried = points.taken_from(self.points, np.column_stack([self.force[:, 0], shear]))
        return np.column_stack([carried[:, 0] * points.usable, points.along_axes(carried[:, 1:])[:, 1:]])

    def continued(self, earlier: "ContactState", fraction: float) -> "ContactState":
        """Return a guess for a later fraction of the step, on the line from an earlier state through this one."""
        factor = (fraction - self.fraction) / (self.fraction - earlier.fraction)
        return replace(
            self,
            fraction=fraction,
            displacement=self.displacement + factor * (self.displacement - earlier.displacement),
            force=self.force + factor * (self.force - earlier.force_on(self.points)),
        )

    def history(self, points: ContactPoints, fraction: float) -> History:
        """Return where slip counts from, in an increment that leads from this state to a fraction of the step.

        A point that is open flies on at its velocity, and starts to slip where it lands.
        """
        displacement, force = points.relative(self.displacement), self.force_on(points)
        if self.velocity is not None and points.shape[1] > 1:
            flight, clearance = (
                points.relative((fraction - self.fraction) * self.velocity),
                points.gap - displacement[:, 0],
            )
            lands = (force[:, 0] <= 0) & (clearance > 0) & (flight[:, 0] > clearance)
            displacement[lands, 1:] += flight[lands, 1:] * (clearance[lands] / flight[lands, 0])[:, None]
        return History(displacement, force)

    def has_landed_since(self, before: "ContactState") -> bool:
        """Say whether most of the force of some entry with friction acts on points that were open in a state before."""
        points, pressing = self.points, np.maximum(self.force[:, 0], 0)
        clearance = points.gap - points.relative(before.displacement)[:, 0]
        is_new = (before.force_on(points)[:, 0] <= 0) & (clearance > _AIRBORNE * pressing / points.stiffness)
        landed = pressing * is_new * (points.friction > 0)
        return any(landed[span].sum() > pressing[span].sum() / 2 for span in points.spans)

    def with_slip(self, geometry: ContactGeometry, pressing: np.ndarray) -> "ContactState":
        """Add the slip of the increment, which is the sliding less what the penalty gives, and the work on it."""
        assert self.law is not None
        points, history = self.points, self.law.history
        change = self.force - history.force
        give = np.column_stack([np.sign(part) * self.law.overlap(abs(part)) for part in change.T])
        slip = (points.relative(self.displacement) - history.displacement - give) * (np.arange(change.shape[1]) > 0)
        work, vectors = float(np.vdot(history.force + change / 2, slip)), points.cartesian(slip)
        total = self.slip.copy()
        for pair, pairing, span, nodes in zip(
            geometry.pairs, points.pairings, points.spans, geometry.node_spans, strict=True
        ):
            parts = pairing.footprint
            forces, facet = pressing[span][parts.point] * parts.share, parts.node // pair.node.shape[1]
            # Single nodes of an element may carry nothing under pressure. They slide with the facets that do.
            weights = forces + 1e-9 * np.bincount(facet, forces)[facet] * parts.share
            node = pair.node.ravel()[parts.node]
            sums = [np.bincount(node, weights * part[parts.point], pair.count) for part in vectors[span].T]
            total[nodes] += (sums / np.maximum(np.bincount(node, weights, pair.count), np.finfo(float).tiny)).T
        return replace(self, slip=total, dissipated=self.dissipated + work)
