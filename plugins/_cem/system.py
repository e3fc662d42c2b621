"""A symmetric system on the coarse unknowns, condensed onto the interface."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from firecontact import plugin
from firecontact_plugins._cem.cholesky import SHIFTS, eliminate
from firecontact_plugins._cem.grid import summed


@dataclass(frozen=True)
class Block:
    """Dense `values` to add to a matrix at some `rows` and `columns`, which may repeat."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class CoarseSystem(ABC):
    """The sum of all ranks' blocks. Its unknowns are functions, which may depend on each other, and last the interface.

    `schur` is its Schur complement on the interface, and `diagonal` its diagonal. Vectors are whole on every rank.
    """

    schur: np.ndarray
    diagonal: np.ndarray

    @abstractmethod
    def condense(self, forces: np.ndarray) -> np.ndarray:
        """Take forces on all unknowns, and return those that they put on the interface while it is held."""

    @abstractmethod
    def expand(self, interface: np.ndarray) -> np.ndarray:
        """Return the other unknowns, for the last forces and these values on the interface."""


class SmallSystem(CoarseSystem):
    """A positive semidefinite system so small that nearly all functions overlap. Every rank factors it, with LAPACK."""

    def __init__(self, comm: Any, blocks: Iterable[Block], functions: int, interface: int) -> None:
        self._functions, size = functions, functions + interface
        matrix = np.zeros((size, size))
        with plugin.together(comm):
            for block in blocks:
                np.add.at(matrix.ravel(), (size * block.rows[:, None] + block.columns).ravel(), block.values.ravel())
        matrix = summed(comm, matrix)
        self.diagonal = matrix.diagonal().copy()
        energies = self.diagonal[:functions]
        np.fill_diagonal(matrix[:functions, :functions], np.where(energies > 0, (1 + SHIFTS[0]) * energies, 1))
        with plugin.together(comm):
            self._elimination, self.schur = eliminate(matrix, functions)

    def condense(self, forces: np.ndarray) -> np.ndarray:
        self._held = self._elimination.solve(forces[: self._functions])
        return forces[self._functions :] + forces[: self._functions] @ self._elimination.extension

    def expand(self, interface: np.ndarray) -> np.ndarray:
        return self._held + self._elimination.extension @ interface
