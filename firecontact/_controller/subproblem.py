"""What the controller asks of the bulk and of the strip."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Trace:
    """What one side tells the other: its `displacement` x on the interface, and the `force` q that holds it there.

    A side with the Robin operator D answers with the solution that has q + Dx = D·displacement − force, which is
    the paper's update in terms that let each side choose its own D. The strip adds the number of its `active` points.
    """

    displacement: np.ndarray
    force: np.ndarray
    active: int = 0


class Subproblem(ABC):
    """One side of the interface. `newton` and `krylov` count its inner steps so far."""

    newton = 0
    krylov = 0

    @abstractmethod
    def solve(self, other: Trace) -> Trace:
        """Solve with the other side's data."""

    @abstractmethod
    def stress_norms(self) -> np.ndarray:
        """Return ‖σ − σ_before‖² and an estimate of ‖σ‖², in the energy norm. This must be cheap."""

    @abstractmethod
    def norms(self) -> np.ndarray:
        """Return [[‖σ − σ_before‖², ‖σ‖²], [‖u − u_before‖², ‖u‖²]] from the fine fields."""
