"""Whether an increment has stepped over something: an obstacle in its way, or a peak, a snap or a release."""

import numpy as np

from firecontact._contact.geometry import ContactGeometry
from firecontact._contact.pair import Pairing
from firecontact._solving.contact_state import ContactState

# The way of an increment is searched at most in so many places.
_MOST_SAMPLES = 24
# A dent that travels leaves an overlap of its own depth on the straight way between two solutions, and no more.
_DENTS = 2
# A force has a kink if it leaves the line through its last two values by this share of the largest force so far.
_KINK = 0.04
# A kink has been found once the increment around it travels less than this share of a facet.
_CLOSE_ENOUGH = 0.25


def passes_through(geometry: ContactGeometry, before: ContactState, state: ContactState, grazing: bool) -> bool:
    """Say whether the straight way between two states leads through an obstacle.

    Unless `grazing` counts, that takes an overlap of half a facet.
    """
    change = state.displacement - before.displacement
    for entry, pair in enumerate(geometry.pairs):
        size = float(np.median(pair.diameter))
        count = min(int(np.linalg.norm(pair.travel(change)) / size), _MOST_SAMPLES) if pair.has_features else 0
        if not count:
            continue
        allowed = max(_overlap_allowed(geometry, entry, end) for end in (before, state))
        allowed = max(allowed, size * (1e-6 if grazing else 0.5))
        for share in np.arange(1, count + 1) / (count + 1):
            displacement = before.displacement + share * change
            if _deepest(geometry.pairing(entry, displacement, before.displacement), displacement) > allowed:
                return True
    return False


def _deepest(pairing: Pairing, displacement: np.ndarray) -> float:
    clearances = np.append(pairing.clearance(displacement)[pairing.covered], pairing.unconstrained.clearance)
    return float(-clearances.min(initial=0))


def _overlap_allowed(geometry: ContactGeometry, entry: int, state: ContactState) -> float:
    points, span = state.points, state.points.spans[entry]
    dent = geometry.side_deformation(entry, state.displacement) + (state.force[span, 0] / points.stiffness[span]).max()
    interference = -(points.gap - points.relative(state.displacement)[:, 0])[span].min(initial=0)
    return float(_DENTS * dent + interference)


def has_kink(geometry: ContactGeometry, states: list[ContactState], driven: float) -> bool:
    """Say whether the force of a sliding entry has turned sharply in the last increment of some states of one step.

    `driven` is how far the supports and the tools have moved in it. Halving the increment halves that, but not a jump.
    """
    *earlier, before, state = states
    for entry, pair in enumerate(geometry.pairs):
        travel = min(float(np.linalg.norm(pair.travel(state.displacement - before.displacement))), driven)
        if not pair.has_features or travel < _CLOSE_ENOUGH * np.median(pair.diameter):
            continue
        expected = _resultant(before, entry)
        for last in earlier[-1:]:
            factor = (state.fraction - before.fraction) / (before.fraction - last.fraction)
            expected = expected + factor * (expected - _resultant(last, entry))
        if np.linalg.norm(_resultant(state, entry) - expected) > _KINK * state.largest_force:
            return True
    return False


def _resultant(state: ContactState, entry: int) -> np.ndarray:
    return state.points.cartesian(state.force)[state.points.spans[entry]].sum(axis=0)
