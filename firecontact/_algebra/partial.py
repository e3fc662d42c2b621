"""A factorization that stops at the border."""

from abc import ABC, abstractmethod

import numpy as np


class PartialFactor(ABC):
    """Eliminates the inner unknowns of one rank's matrix. `inner` lists them, as the piece numbers them.

    `flops` is what the elimination cost, and `library` says who did it.
    """

    inner: np.ndarray
    flops: float
    library: str

    @abstractmethod
    def schur_complement(self) -> np.ndarray:
        """Return the stiffness that the border feels, as a new array."""

    @abstractmethod
    def condense(self, forces: np.ndarray) -> np.ndarray:
        """Take forces on the inner unknowns, and return those that they put on the border while it is held."""

    @abstractmethod
    def expand(self, border: np.ndarray) -> np.ndarray:
        """Return the inner unknowns for the last forces and these values on the border."""
