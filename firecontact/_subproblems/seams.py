"""Eliminates the unknowns that ranks share, with a distributed factorization."""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from firecontact._parallel import joined, summed
from firecontact._split.subdomain import empty_matrix


class Seams:
    """The unknowns between the ranks. Each rank holds some rows of their `coupling` to the listed unknowns."""

    def __init__(self, comm: Any, local: np.ndarray, places: np.ndarray, listed: int, total: int) -> None:
        self._comm = comm
        on_seam, size = places >= listed, total - listed
        rows = (places[on_seam] - listed).astype(PETSc.IntType)
        matrix = empty_matrix(comm, self._row_lengths(rows, size))
        matrix.setValues(rows, rows, local[np.ix_(on_seam, on_seam)], PETSc.InsertMode.ADD)
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        coupling = PETSc.Mat().createDense((matrix.sizes[0], (None, listed)), comm=comm)
        columns = places[~on_seam].astype(PETSc.IntType)
        coupling.setValues(rows, columns, local[np.ix_(on_seam, ~on_seam)], PETSc.InsertMode.ADD)
        coupling.assemble()
        self._pc = PETSc.PC().create(comm)
        self._pc.setOperators(matrix)
        self._pc.setType("cholesky")
        self._pc.setFactorSolverType("mumps")
        self._pc.setUp()
        response = coupling.duplicate()
        self._pc.getFactorMatrix().matSolve(coupling, response)
        self._rows = slice(*matrix.getOwnershipRange())
        self.coupling, self.response = (np.array(dense.getDenseArray()) for dense in (coupling, response))
        self._unloaded, self._forces = matrix.createVecs()

    def _row_lengths(self, rows: np.ndarray, size: int) -> np.ndarray:
        start, stop = PETSc.Vec().createMPI(size, comm=self._comm).getOwnershipRange()
        lengths = summed(self._comm, np.bincount(rows, minlength=size) * len(rows))[start:stop, None]
        return np.minimum(lengths, [stop - start, size - stop + start])

    def condense(self, forces: np.ndarray) -> np.ndarray:
        self._forces.array[:] = forces[self._rows]
        self._pc.apply(self._forces, self._unloaded)
        return summed(self._comm, self._unloaded.array_r @ self.coupling)

    def expand(self, values: np.ndarray) -> np.ndarray:
        return joined(self._comm, self._unloaded.array_r - self.response @ values)
