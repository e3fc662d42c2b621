"""Joins the ranks' Schur complements, and eliminates the unknowns that only the ranks share.

The skeleton is the listed unknowns followed by these seams. Each rank has a dense matrix on some `places` in it,
which are in rising order.
"""

from abc import ABC, abstractmethod
from contextlib import suppress
from functools import partial

import numpy as np
from firedrake.petsc import PETSc
from scipy.linalg import LinAlgError, solve_triangular

from firecontact._algebra.indexing import empty_matrix
from firecontact._algebra.ksp import reason_name, with_enough_workspace
from firecontact._algebra.teamwork import cholesky, solve_lower
from firecontact._runtime.errors import SolverError
from firecontact._runtime.parallel import joined, sum_in_place, summed
from firecontact._runtime.types import Comm, Mat

# Up to this many unknowns, a dense factorization of the seams is cheaper than a sparse, distributed one.
DENSE_SEAMS = 1500


class Seams(ABC):
    """`stiffness` is what the listed unknowns feel when the seams are free. It is whole on every rank."""

    stiffness: np.ndarray

    @abstractmethod
    def condense(self, forces: np.ndarray) -> np.ndarray:
        """Take forces on the seams, and return those that they put on the listed unknowns while these are held."""

    @abstractmethod
    def expand(self, values: np.ndarray) -> np.ndarray:
        """Return the seams for the last forces and these values of the listed unknowns."""


def join(comm: Comm, own: np.ndarray, places: np.ndarray, listed: int, total: int) -> Seams:
    """Return the seams of a skeleton of `total` unknowns."""
    if total - listed <= max(DENSE_SEAMS, listed):
        # MUMPS gets past a pivot that rounding has made negative.
        with suppress(LinAlgError):
            return _Dense(comm, own, places, listed, total)
    return _Distributed(comm, own, places, listed, total)


def _block(own: np.ndarray, places: np.ndarray, rows: range, columns: range) -> np.ndarray:
    """Return a rank's share of a block of the skeleton's matrix, as a new array."""
    down, across = (slice(*np.searchsorted(places, [span.start, span.stop])) for span in (rows, columns))
    share = own[down, across]
    if share.shape == (len(rows), len(columns)):
        return share.copy()
    block = np.zeros((len(rows), len(columns)))
    block[np.ix_(places[down] - rows.start, places[across] - columns.start)] = share
    return block


class _Dense(Seams):
    """The ranks factor the seams as one dense matrix, which each of them holds."""

    def __init__(self, comm: Comm, own: np.ndarray, places: np.ndarray, listed: int, total: int) -> None:
        kept, seams = range(listed), range(listed, total)
        coupling, matrix = (sum_in_place(comm, _block(own, places, rows, seams)) for rows in (kept, seams))
        self._lower = cholesky(comm, matrix)
        self._coupling = solve_lower(comm, self._lower, coupling.T)
        mine, share = np.array_split(self._coupling, comm.size)[comm.rank], _block(own, places, kept, kept)
        share -= mine.T @ mine
        self.stiffness = sum_in_place(comm, share)

    def condense(self, forces: np.ndarray) -> np.ndarray:
        self._forces = solve_triangular(self._lower, forces, lower=True, check_finite=False)
        return -self._forces @ self._coupling

    def expand(self, values: np.ndarray) -> np.ndarray:
        forces = self._forces - self._coupling @ values
        return solve_triangular(self._lower, forces, lower=True, trans="T", check_finite=False)


class _Distributed(Seams):
    """MUMPS factors the seams on all ranks. Each holds some rows of their coupling to the listed unknowns."""

    def __init__(self, comm: Comm, own: np.ndarray, places: np.ndarray, listed: int, total: int) -> None:
        self._comm = comm
        first, size = np.searchsorted(places, listed), total - listed
        columns, rows = places[:first].astype(PETSc.IntType), (places[first:] - listed).astype(PETSc.IntType)
        matrix = empty_matrix(comm, self._row_lengths(rows, size))
        matrix.setValues(rows, rows, own[first:, first:], PETSc.InsertMode.ADD)
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        coupling = PETSc.Mat().createDense((matrix.sizes[0], (None, listed)), comm=comm)
        coupling.setValues(rows, columns, own[first:, :first], PETSc.InsertMode.ADD)
        coupling.assemble()
        if failure := with_enough_workspace(partial(self._factor, matrix)):
            reason = reason_name(PETSc.PC.FailedReason, failure)
            raise SolverError(f"the factorization of the seams between the ranks failed: PETSc reports {reason}")
        response = coupling.duplicate()
        if listed:
            self._pc.getFactorMatrix().matSolve(coupling, response)
        self._rows = slice(*matrix.getOwnershipRange())
        self._coupling, self._response = (np.array(dense.getDenseArray()) for dense in (coupling, response))
        self._unloaded, self._forces = matrix.createVecs()
        share = _block(own, places, range(listed), range(listed))
        self.stiffness = sum_in_place(comm, share - self._coupling.T @ self._response)

    def _row_lengths(self, rows: np.ndarray, size: int) -> np.ndarray:
        start, stop = PETSc.Vec().createMPI(size, comm=self._comm).getOwnershipRange()
        lengths = summed(self._comm, np.bincount(rows, minlength=size) * len(rows))[start:stop, None]
        return np.minimum(lengths, [stop - start, size - stop + start])

    def _factor(self, matrix: Mat, spare_percent: int) -> int:
        self._pc = PETSc.PC().create(self._comm)
        self._pc.setOperators(matrix)
        self._pc.setType("cholesky")
        self._pc.setFactorSolverType("mumps")
        self._pc.setFactorSetUpSolverType()
        self._pc.getFactorMatrix().setMumpsIcntl(14, spare_percent)
        self._pc.setUp()
        return max(self._comm.allgather(self._pc.getFailedReason()))

    def condense(self, forces: np.ndarray) -> np.ndarray:
        self._forces.array[:] = forces[self._rows]
        self._pc.apply(self._forces, self._unloaded)
        return -summed(self._comm, self._unloaded.array_r @ self._coupling)

    def expand(self, values: np.ndarray) -> np.ndarray:
        return joined(self._comm, self._unloaded.array_r - self._response @ values)
