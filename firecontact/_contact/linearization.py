"""Compares the pairing that a solve has used with the pairing at its solution."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from firecontact._contact.pair import Pairing
from firecontact._runtime.types import SparseMatrix

# A pressed point that a new pairing lacks has slid off its face, if it has moved by this share of its facets' size.
# With less, it has only been merged with a neighbour.
_SLID_OFF = 0.01
# A solver's tolerance leaves noise of this share of the largest displacement, and rounding that of the model's size.
_NOISE, _ROUNDING = 1e-6, 1e-13


@dataclass(frozen=True)
class LinearizationError:
    """How far one entry's linearization is from the true geometry, at some displacement.

    For each point: its `linear` and its `true` clearance, and whether the two are `comparable`. `turn` is the angle by
    which the contact force should turn, and `deformation` the length that an error of the gap is compared with.

    `overlooked` is the deepest overlap where the linearization has no point, as a multiple of what it may be.
    `intruders` are the keys of the Unconstrained points that are too deep. A point that `has_slid_off` its face presses
    on nothing.
    """

    linear: np.ndarray
    true: np.ndarray
    comparable: np.ndarray
    turn: float
    deformation: float
    overlooked: float
    intruders: np.ndarray
    has_slid_off: bool


@dataclass(frozen=True)
class SolvedPairing:
    """A `pairing` with the surface `displacement` and the normal `force` (m) that a solve has found for it.

    `usable` and `stiffness` (m) are those of its ContactPoints. Between its points, the sides may overlap by the share
    `hidden_overlap` of their deformation.
    """

    pairing: Pairing
    displacement: np.ndarray
    force: np.ndarray
    usable: np.ndarray
    stiffness: np.ndarray
    hidden_overlap: float

    def error(
        self,
        new: Pairing,
        is_held: Callable[[SparseMatrix], np.ndarray],
        side_deformation: Callable[[], float],
        size: float,
    ) -> LinearizationError:
        """Compare with the `new` pairing at the displacement, in a model of some `size`.

        `is_held` marks rows of normals that a support holds. `side_deformation` is asked only if the sides overlap.
        """
        old, force, pressed = self.pairing, self.force, self.force > 0
        linear, clearance = old.clearance(self.displacement), new.clearance(self.displacement)
        same, is_kept = new.find(old.key)
        comparable = self.usable & is_kept
        turn = np.linalg.norm((force * comparable) @ (new.axes[same, 0] - old.axes[:, 0])) / (force.sum() or 1)
        deformation = np.ptp(old.gap[pressed]) + (force / self.stiffness).max() if pressed.any() else 0.0

        arrived = np.flatnonzero(new.covered & ~old.find(new.key)[1] & (clearance < 0))
        arrived = arrived[~is_held(new.rows[new.axes.shape[1] * arrived])] if len(arrived) else arrived
        depths = -np.append(clearance[arrived], new.unconstrained.clearance)
        overlooked, intruders = 0.0, np.zeros(0, dtype=int)
        if depths.max(initial=0) > 0:
            allowed = self._overlap_allowed(side_deformation(), abs(linear[pressed]).max(initial=0), size)
            # While the means themselves are off, they explain an overlap of their own size.
            explained = -2 * clearance[new.covered].min(initial=0)
            intruders = new.unconstrained.key[-new.unconstrained.clearance > max(allowed, explained)]
            overlooked = float(depths.max() / allowed) if len(intruders) or len(arrived) else 0.0
        true, has_slid_off = np.where(is_kept, clearance[same], linear), self._has_slid_off(pressed & ~is_kept)
        return LinearizationError(
            linear, true, comparable, float(turn), float(deformation), overlooked, intruders, has_slid_off
        )

    def _overlap_allowed(self, side_deformation: float, sunk: float, size: float) -> float:
        """Return how deep the sides may overlap where there is no point, if the penalty has `sunk` the points."""
        largest = float(abs(self.displacement).max())
        # A uniform pressure leaves the sides undeformed, and then the compression of their cells sets the scale.
        compression = min(self.force.sum() / (self.stiffness[self.usable].sum() or 1), largest)
        noise = _NOISE * largest + _ROUNDING * size
        return self.hidden_overlap * (compression + side_deformation) + 2 * sunk + noise

    def _has_slid_off(self, lost: np.ndarray) -> bool:
        """Say whether some pressed points (m), which the new pairing has `lost`, have left their face."""
        if not lost.any():
            return False
        slid = np.linalg.norm(self.pairing.relative(self.displacement - self.pairing.at)[lost, 1:], axis=1)
        has_moved = (slid > _SLID_OFF * self.pairing.diameter[lost]).any()
        return bool(has_moved or self.force[lost].sum() > self.force.sum() / 2)
