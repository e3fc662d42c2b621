"""What can become of a case. Needs no Firedrake."""

import re
from dataclasses import dataclass
from enum import StrEnum

# The words for a lost equilibrium. "Controller", "roller" and "multiplier" hold the same letters, and do not count.
_LOST_EQUILIBRIUM = re.compile(r"\b(roll(?!er)|tip|slide|friction cone)", re.IGNORECASE)


class Verdict(StrEnum):
    RIGHT = "right"
    REFUSED_RIGHTLY = "refused rightly"
    UNSOLVABLE = "has no solution, and not converged"
    NOT_CONVERGED = "not converged"
    REFUSED_WRONGLY = "refused wrongly"
    CRASHED = "crashed or hung"
    UNDECIDED = "converged, but not judged"
    WRONG = "wrong and called converged"


@dataclass(frozen=True)
class Record:
    """The `verdict` on the case of a `seed`, and its `reason`."""

    seed: int
    family: str
    verdict: Verdict
    reason: str = ""
    has_corners_or_bodies: bool = False


def verdict_without_solution(message: str) -> Verdict:
    """Return the verdict on a solve that has no solution and did not converge. Its `message` must say why."""
    return Verdict.REFUSED_RIGHTLY if _LOST_EQUILIBRIUM.search(message) else Verdict.UNSOLVABLE
