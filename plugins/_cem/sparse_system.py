"""The coarse system as a sparse matrix, which MUMPS factors on all ranks."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

import firecontact
from firecontact import plugin
from firecontact_plugins._cem.cholesky import SHIFTS
from firecontact_plugins._cem.grid import exchange, summed
from firecontact_plugins._cem.system import Block, CoarseSystem

# The entries of blocks that are summed at a time, and the entries of the right-hand sides that are solved at a time.
_BATCH = 2**22

# The spare workspace of MUMPS in percent, in the order of trial. The pivots of multipliers are delayed, and need it.
_WORKSPACES = (200, 1000, 5000)

# The codes of MUMPS for too little workspace, for too little memory, and for a singular matrix.
_NO_WORKSPACE, _NO_MEMORY, _SINGULAR = (-8, -9, -17, -20), (-5, -7, -13), -10


class SparseSystem(CoarseSystem):
    """Between the functions and the interface it may have `multipliers`. Only the upper triangle of blocks is read.

    It is positive semidefinite on the functions, and zero on the multipliers. Each rank holds an equal share of rows.
    """

    def __init__(
        self, comm: Any, blocks: Iterable[Block], functions: int, interface: int, multipliers: int = 0
    ) -> None:
        self._comm, n = comm, functions + multipliers
        ends = np.arange(comm.size + 1) * n // comm.size
        self._own, self._size = slice(*ends[comm.rank : comm.rank + 2].tolist()), n
        with plugin.together(comm):
            upper = _upper_triangle(blocks, n + interface)
        self.diagonal = summed(comm, upper.diagonal())
        corner = upper[n:, n:].toarray()
        upper = exchange(comm, [upper[start:stop] for start, stop in zip(ends[:-1], ends[1:], strict=True)])
        upper = sum(upper[1:], upper[0])

        # The functions are scaled to unit energy. The multipliers belong to the modes, and have no units.
        self._scale = np.ones(n)
        self._scale[:functions] = 1 / np.sqrt(np.where(self.diagonal > 0, self.diagonal, 1)[:functions])
        self._coupling = upper[:, n:]
        upper = upper[:, :n]
        upper.data *= self._scale[upper.indices] * np.repeat(self._scale[self._own], np.diff(upper.indptr))
        # PETSc needs every diagonal entry, and SciPy would drop those that are zero.
        upper += sparse.eye_array(*upper.shape, k=self._own.start, format="csr")
        upper.sort_indices()
        csr = upper.indptr.astype(PETSc.IntType), upper.indices.astype(PETSc.IntType, copy=False), upper.data
        matrix = PETSc.Mat().createSBAIJ(((upper.shape[0], n),) * 2, 1, csr=csr, comm=comm)
        del upper, csr
        matrix.setOption(PETSc.Mat.Option.SPD, not multipliers)
        self._factor = self._factorize(matrix, multipliers)
        self.schur = self._complement(corner + np.triu(corner, 1).T)

    def _factorize(self, matrix: Any, multipliers: int) -> Any:
        """Set the diagonal and factor, with a shift that leaves one negative pivot for each multiplier and no other."""
        diagonal, is_function = matrix.createVecLeft(), np.arange(self._size) < self._size - multipliers
        for shift in SHIFTS:
            diagonal.array[:] = (1 + shift) * is_function[self._own]
            matrix.setDiagonal(diagonal)
            for workspace in _WORKSPACES:
                factor = PETSc.PC().create(self._comm)
                factor.setOperators(matrix)
                factor.setType("cholesky")
                factor.setFactorSolverType("mumps")
                factor.setFactorSetUpSolverType()
                mumps = factor.getFactorMatrix()
                mumps.setMumpsIcntl(14, workspace if multipliers else workspace // 10)
                # ScaLAPACK would not count the negative pivots of the last front.
                mumps.setMumpsIcntl(13, 1)
                factor.setUp()
                status = mumps.getMumpsInfog(1)
                if status not in _NO_WORKSPACE:
                    break
            if status >= 0 and mumps.getMumpsInfog(12) == multipliers:
                return factor
            if status < 0 and status != _SINGULAR:
                break
        raise firecontact.SolverError(
            f"the coarse problem could not be factored: MUMPS reports {status}"
            + (", which is a lack of memory" if status in _NO_MEMORY else "")
            + ". Use fewer coarse_cells or modes, or the fine discretization."
        )

    def _complement(self, corner: np.ndarray) -> np.ndarray:
        """Return the Schur complement, from this rank's share of the matrix on the interface."""
        near = np.flatnonzero(np.diff(self._coupling.indptr))
        coupling = self._coupling[near].toarray()
        width = max(_BATCH // self._size, 1)
        for start in range(0, len(corner), width):
            columns = slice(start, start + width)
            forces = np.zeros((self._coupling.shape[0], coupling[:, columns].shape[1]))
            forces[near] = coupling[:, columns]
            corner[:, columns] -= coupling.T @ self._solve(forces)[near]
        corner = summed(self._comm, corner)
        return (corner + corner.T) / 2

    def _solve(self, forces: np.ndarray) -> np.ndarray:
        """Solve for this rank's rows of some columns, with the interface held at zero."""
        scale = self._scale[self._own, None]
        shape = (len(forces), self._size), (None, forces.shape[1])
        given, found = (PETSc.Mat().createDense(shape, comm=self._comm).setUp() for _ in range(2))
        given.getDenseArray()[:] = scale * forces
        given.assemble()
        found.assemble()
        self._factor.matApply(given, found)
        values = scale * found.getDenseArray(readonly=True)
        given.destroy()
        found.destroy()
        return values

    def condense(self, forces: np.ndarray) -> np.ndarray:
        self._forces = forces[self._own]
        return forces[self._size :] - summed(self._comm, self._coupling.T @ self._solve(self._forces[:, None])[:, 0])

    def expand(self, interface: np.ndarray) -> np.ndarray:
        own = self._solve((self._forces - self._coupling @ interface)[:, None])[:, 0]
        return np.concatenate(self._comm.allgather(own))


def _upper_triangle(blocks: Iterable[Block], size: int) -> Any:
    """Return the sum of the blocks, on and above the diagonal, as a sparse matrix."""
    sums: list[Any] = []
    for batch in _batches(blocks):
        kept = [block.rows[:, None] <= block.columns for block in batch]
        pairs = list(zip(batch, kept, strict=True))
        values = np.concatenate([block.values[own] for block, own in pairs])
        columns = np.concatenate(
            [np.broadcast_to(block.columns.astype(np.int32), own.shape)[own] for block, own in pairs]
        )
        starts = np.cumsum(np.concatenate([[0], *(own.sum(axis=1) for own in kept)]), dtype=np.int32)
        stacked = sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, size))
        rows = np.concatenate([block.rows for block in batch]).astype(np.int32)
        gather = sparse.csr_array((np.ones(len(rows)), (rows, np.arange(len(rows), dtype=np.int32))), (size, len(rows)))
        sums.append(gather @ stacked)
        # Adding matrices of like size keeps the work near linear.
        while len(sums) > 1 and sums[-2].nnz <= 2 * sums[-1].nnz:
            sums.append(sums.pop() + sums.pop())
    return sum(reversed(sums[:-1]), sums[-1]) if sums else sparse.csr_array((size, size))


def _batches(blocks: Iterable[Block]) -> Iterator[list[Block]]:
    batch: list[Block] = []
    entries = 0
    for block in blocks:
        batch.append(block)
        entries += block.values.size
        if entries > _BATCH:
            yield batch
            batch, entries = [], 0
    if batch:
        yield batch
