"""What can become of a case, and on how many ranks it runs. Needs no Firedrake."""

from dataclasses import dataclass
from enum import StrEnum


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


def ranks_of(seed: int) -> int:
    """Return the number of ranks that a seed's case runs on. One case in eight has several."""
    return {7: 2, 15: 2, 23: 2, 31: 3}.get(seed % 32, 1)
