"""A factorization that stops at the border."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Triangle:
    """The lower triangle of a symmetric matrix, whose rows are the local `unknowns`. The last `border` are kept.

    Each column starts with its diagonal entry, and is not sorted.
    """

    matrix: sparse.csc_array
    unknowns: np.ndarray
    border: int


class Orderable(Protocol):
    """A matrix that can be assembled in either of two orders of elimination."""

    def by_bisection(self) -> Triangle: ...

    def by_metis(self) -> Triangle: ...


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
