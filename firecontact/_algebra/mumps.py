"""The partial factorization by MUMPS, in a PETSc solver that takes the user's options.

With a Schur complement MUMPS picks its own order, by minimum degree, and a load takes two whole solves.
"""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from firecontact._algebra.linear import MUMPS, SPARE_PERCENTS, check_solved
from firecontact._algebra.options import PetscOptions
from firecontact._algebra.partial import PartialFactor
from firecontact._algebra.petsc_internals import stop_at_schur_complement, take_schur_complement
from firecontact._discrete.piece import Triangle


class MumpsFactor(PartialFactor):
    library = "mumps"

    def __init__(self, triangle: Triangle, prefix: str, options: PetscOptions) -> None:
        self._prefix, self._options = prefix, options
        lower, self._border = triangle.matrix, triangle.border
        self.inner = triangle.unknowns[: lower.shape[0] - self._border]
        self._coupling = lower[len(self.inner) :, : len(self.inner)]
        # MUMPS needs an unknown on each side of the cut. Two spare ones supply both, even on an empty rank.
        upper = sparse.block_diag([sparse.eye_array(1), lower.T, sparse.eye_array(1)], format="csr")
        csr = upper.indptr.astype(PETSc.IntType), upper.indices.astype(PETSc.IntType), upper.data
        self._factor(PETSc.Mat().createSBAIJ(upper.shape, 1, csr=csr, comm=PETSc.COMM_SELF))

    def _factor(self, matrix: Any) -> None:
        size = matrix.size[0]
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        for spare_percent in SPARE_PERCENTS:
            self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
            self._ksp.setOptionsPrefix(self._prefix)
            self._ksp.setOperators(matrix)
            with self._options.inserted(self._prefix, MUMPS | {"mat_mumps_icntl_14": spare_percent}):
                self._ksp.setFromOptions()
                self._ksp.pc.setFactorSetUpSolverType()
                stop_at_schur_complement(self._ksp.pc.getFactorMatrix(), np.arange(1 + len(self.inner), size))
                self._ksp.setUp()
            if self._ksp.pc.getFailedReason() != PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
                break
        if self._ksp.pc.getFailedReason():
            self._solve(np.zeros(len(self.inner)))
        # The factor has its own copy of the entries, so a stand-in without any frees the matrix.
        self._ksp.pc.setReusePreconditioner(True)
        self._ksp.setOperators(PETSc.Mat().createConstantDiagonal(size, 1, comm=PETSc.COMM_SELF))
        matrix.destroy()
        self.flops = self._ksp.pc.getFactorMatrix().getMumpsRinfog(3)

    def schur_complement(self) -> np.ndarray:
        return take_schur_complement(self._ksp.pc.getFactorMatrix(), self._border + 1)[:-1, :-1]

    def _solve(self, forces: np.ndarray) -> np.ndarray:
        b = PETSc.Vec().createWithArray(np.pad(forces, (1, self._border + 1)), comm=PETSc.COMM_SELF)
        x = b.duplicate()
        with self._options.inserted(self._prefix, {}):
            self._ksp.solve(b, x)
        check_solved(self._ksp, self._prefix)
        return x.array_r[1 : 1 + len(forces)].copy()

    def condense(self, forces: np.ndarray) -> np.ndarray:
        self._forces = forces
        return -(self._coupling @ self._solve(forces)) if forces.any() else np.zeros(self._border)

    def expand(self, border: np.ndarray) -> np.ndarray:
        return self._solve(self._forces - self._coupling.T @ border)
