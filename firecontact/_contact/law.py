"""What a contact law is: it turns relative displacements and their history into forces and a tangent.

Arrays have a row for each of the m contact points, and c components along the point's axes, the normal one first.
A displacement is positive towards the obstacle, and a force is positive where it resists that displacement.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from firecontact._contact.points import ContactPoints

OPEN, STICK, SLIP = 0, 1, 2


@dataclass(frozen=True)
class History:
    """The relative `displacement` (m, c) and the `force` (m, c) at the end of the increment before."""

    displacement: np.ndarray
    force: np.ndarray


@dataclass(frozen=True)
class Response:
    """A linearized law: after a further displacement Δ the forces are `force` + `tangent`·(`stretch` + Δ).

    The tangent is (m, c, c). A law whose tangent is huge keeps `force` moderate, and puts the rest into `stretch`.
    `status` (m) is OPEN, STICK or SLIP, where a point without friction sticks whenever it is closed.
    """

    force: np.ndarray
    tangent: np.ndarray
    stretch: np.ndarray
    status: np.ndarray


class Law(ABC):
    """A law for one linearization of the contact `points`, in one load increment."""

    def __init__(self, points: ContactPoints, history: History) -> None:
        self.points, self.history = points, history

    @abstractmethod
    def respond(self, displacement: np.ndarray, force: np.ndarray) -> Response:
        """Linearize at a displacement. `force` is the present estimate, which only a stiff law needs."""

    @abstractmethod
    def overlap(self, pressing: np.ndarray) -> np.ndarray:
        """Return how far the law lets points sink into the obstacle under the given normal forces (m)."""

    def mismatch(self, displacement: np.ndarray, force: np.ndarray) -> np.ndarray:
        """Return the size (m) of the force by which each point misses the law."""
        response = self.respond(displacement, force)
        wanted = response.force + np.einsum("pab,pb->pa", response.tangent, response.stretch)
        return np.linalg.norm(wanted - force, axis=1)

    def rounding(self, displacement: np.ndarray) -> np.ndarray:
        """Return the force (m) that the rounding of the displacements may cause."""
        return 16 * self.points.stiffness * np.spacing(abs(displacement).max(axis=1))


LawFactory = Callable[[ContactPoints, History], Law]
