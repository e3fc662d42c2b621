"""Signorini's condition with Coulomb's friction, enforced exactly or by a penalty.

With the compliance c of the penalty, which is 0 for exact contact, the normal force λ and the displacement y obey

    λ ≥ 0,    g − y + cλ ≥ 0,    and one of the two is zero.

The tangential force stays in the disc of radius μλ. The slip of an increment, which is the tangential displacement less
c times the change of that force, is zero inside the disc, and along the force on its rim. Both conditions say that the
force is its own projection after a trial step along the displacement (Alart and Curnier), which Newton's method solves.
"""

from dataclasses import dataclass

import numpy as np

from firecontact._contact.law import OPEN, SLIP, STICK, History, Law, Response
from firecontact._contact.points import ContactPoints

# The tangent is at most this many times as stiff as the cells, so that redundant points leave it regular.
# The law itself is not changed by that: each Newton step shrinks what is left of a violation by this factor.
STIFFEST = 1e8


@dataclass(frozen=True)
class _Trial:
    """The `violation` (m, c) of a closed, sticking point's conditions, and the `force` (m, c) after the trial step."""

    violation: np.ndarray
    force: np.ndarray


class Coulomb(Law):
    """`penalty` is the stiffness of the contact over that of the cells, and infinite for exact contact."""

    def __init__(self, points: ContactPoints, history: History, penalty: float) -> None:
        super().__init__(points, history)
        self.compliance = 1 / (penalty * points.stiffness)
        self.least_compliance = 1 / (STIFFEST * points.stiffness)
        self.is_inequality = np.isinf(penalty) and not points.friction.any()
        self._trial_stiffness = min(penalty, 1) * points.stiffness

    def overlap(self, pressing: np.ndarray) -> np.ndarray:
        return self.compliance * pressing

    def violation(self, displacement: np.ndarray, force: np.ndarray) -> np.ndarray:
        """Return the penetration beyond the penalty's, followed by the slip of this increment."""
        history, compliance = self.history, self.compliance[:, None]
        violation = displacement - history.displacement - compliance * (force - history.force)
        violation[:, 0] = displacement[:, 0] - self.points.gap - self.compliance * force[:, 0]
        return violation

    def _trial(self, displacement: np.ndarray, force: np.ndarray) -> _Trial:
        violation = self.violation(displacement, force)
        return _Trial(violation, force + self._trial_stiffness[:, None] * violation)

    def opening(self, displacement: np.ndarray, force: np.ndarray) -> np.ndarray:
        """Return a force (m) that is positive where a point should be open. A tie within rounding counts as closed."""
        return -self._trial(displacement, force).force[:, 0] - self.rounding(displacement)

    def mismatch(self, displacement: np.ndarray, force: np.ndarray) -> np.ndarray:
        projected = self._trial(displacement, force).force
        projected[:, 0] = np.maximum(projected[:, 0], 0)
        size, limit = np.linalg.norm(projected[:, 1:], axis=1), self.points.friction * projected[:, 0]
        projected[:, 1:] *= np.divide(limit, size, out=np.ones(len(size)), where=size > limit)[:, None]
        return np.linalg.norm(projected - force, axis=1)

    def respond(self, displacement: np.ndarray, force: np.ndarray, closed: np.ndarray | None = None) -> Response:
        """The caller may say which points are `closed`."""
        closed = self.opening(displacement, force) <= 0 if closed is None else closed & self.points.usable
        trial, c = self._trial(displacement, force), force.shape[1]
        stiffness = closed / np.maximum(self.compliance, self.least_compliance)
        rough = closed & (self.points.friction > 0)
        sticks = np.column_stack([closed, *[rough] * (c - 1)])
        tangent = (stiffness[:, None] * sticks)[:, :, None] * np.eye(c)
        response = Response(force * sticks, tangent, trial.violation * sticks, np.where(closed, STICK, OPEN))
        if rough.any():
            limit = self.points.friction * np.maximum(trial.force[:, 0], 0)
            beyond = np.linalg.norm(trial.force[:, 1:], axis=1) > limit * (1 + 1e-9) + self.rounding(displacement)
            # A point that turns round sticks first. Otherwise it could jump over the disc, back and forth.
            turns_round = np.einsum("pa,pa->p", trial.force[:, 1:], force[:, 1:]) < 0
            self._let_slip(response, np.flatnonzero(rough & beyond & ~turns_round), trial, limit)
        return response

    def _let_slip(self, response: Response, slips: np.ndarray, trial: _Trial, limit: np.ndarray) -> None:
        """Put the tangential force of some points on the rim of the disc, where it follows the normal force."""
        size = np.linalg.norm(trial.force[slips, 1:], axis=1)
        along = trial.force[slips, 1:] / size[:, None]
        drag = self.points.friction[slips, None] * along
        response.force[slips, 1:] = drag * response.force[slips, :1]
        response.tangent[slips, 1:, 0] = drag * response.tangent[slips, :1, 0]
        # In 3D a slip across the force turns it along the rim.
        inside, trial_stiffness = limit[slips] / size, self._trial_stiffness[slips]
        soft = trial_stiffness * self.compliance[slips]
        turning = inside * trial_stiffness / np.maximum(1 - inside * (1 - soft), 1 / STIFFEST)
        across = np.eye(along.shape[1]) - along[:, :, None] * along[:, None, :]
        response.tangent[slips, 1:, 1:] = turning[:, None, None] * across
        response.stretch[slips, 1:] *= (1 - soft)[:, None]
        response.status[slips] = SLIP
