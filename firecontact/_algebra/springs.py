"""Linear systems with springs on a short list of their unknowns.

With the unknowns x and the forces ν of the springs,

    A x + Lᵀν = b,    ν = k (R x + e),

where R measures each spring's stretch, e is its stretch at x = 0, and L says where its force acts. The solvers return
ν with x, and never form the product k·e. So a spring may be as stiff as a constraint.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from firecontact._algebra.indexing import Selection
from firecontact._algebra.method import Method
from firecontact._runtime.types import SparseMatrix


@dataclass(frozen=True, eq=False)
class Attachment:
    """What all springs of a sequence of solves act on: combinations `rows` (r, n) of the n listed unknowns.

    `kernel` (n, k) spans the motions that A alone may leave free. `couples` says whether a row joins several nodes.
    A spring combines rows within a run of `group` of them. Only where that is more than 1 may L differ from R.
    """

    rows: SparseMatrix
    kernel: np.ndarray
    couples: bool
    group: int

    @property
    def symmetric(self) -> bool:
        return self.group == 1


@dataclass(frozen=True, eq=False)
class Springs:
    """p springs of positive `stiffness` (p), with L = `left`·rows and R = `right`·rows. Both factors are (p, r)."""

    attachment: Attachment
    left: SparseMatrix
    right: SparseMatrix
    stiffness: np.ndarray

    @classmethod
    def none(cls) -> "Springs":
        """Return no springs, on an empty list of unknowns."""
        empty = sparse.csr_array((0, 0))
        return cls(Attachment(empty, np.zeros((0, 0)), False, 1), empty, empty, np.zeros(0))

    @cached_property
    def acting(self) -> SparseMatrix:
        """L"""
        return self.measuring if self.left is self.right else self.left @ self.attachment.rows

    @cached_property
    def measuring(self) -> SparseMatrix:
        """R"""
        return self.right @ self.attachment.rows


class SpringSolver(ABC):
    """Solves such systems for one matrix A. Vectors are arrays of this rank's unknowns, and all calls are collective.

    The work for a Springs object is kept for as long as that same object is passed. A solver
    `prefers_few_springs` if springs on all listed unknowns would make it much slower.
    """

    listed: Selection
    method: Method
    is_direct: bool
    iterations = 0
    prefers_few_springs = False

    @abstractmethod
    def multiply(self, x: np.ndarray) -> np.ndarray:
        """Return A x."""

    @abstractmethod
    def solve(
        self, springs: Springs, b: np.ndarray, stretch: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return x and ν. A direct solver ignores the relative tolerance."""

    def energy(self, x: np.ndarray) -> float:
        """Return xᵀA x."""
        return abs(self.listed.comm.allreduce(float(x @ self.multiply(x))))
