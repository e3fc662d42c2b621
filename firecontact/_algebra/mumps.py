"""The partial factorization by MUMPS, in a PETSc solver that takes the user's options.

With a Schur complement MUMPS picks its own order, by minimum degree, and a load takes two whole solves.
"""

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from firecontact._algebra.indexing import as_vector
from firecontact._algebra.ksp import MUMPS, check_solved, with_enough_workspace
from firecontact._algebra.method import Method
from firecontact._algebra.partial import PartialFactor, Triangle
from firecontact._algebra.petsc_internals import stop_at_schur_complement, take_schur_complement


class MumpsFactor(PartialFactor):
    library = "mumps"

    def __init__(self, triangle: Triangle, method: Method) -> None:
        self._method = method
        lower, self._border = triangle.matrix, triangle.border
        self.inner = triangle.unknowns[: lower.shape[0] - self._border]
        self._coupling = lower[len(self.inner) :, : len(self.inner)]
        # MUMPS needs an unknown on each side of the cut. Two spare ones supply both, even on an empty rank.
        upper = sparse.block_diag([sparse.eye_array(1), lower.T, sparse.eye_array(1)], format="csr")
        csr = upper.indptr.astype(PETSc.IntType), upper.indices.astype(PETSc.IntType), upper.data
        # MUMPS reads these entries again during a solve, if it is asked for refinement or for an error analysis.
        self._matrix = PETSc.Mat().createSBAIJ(upper.shape, 1, csr=csr, comm=PETSc.COMM_SELF)
        self._matrix.setOption(PETSc.Mat.Option.SPD, True)
        if with_enough_workspace(self._factor):
            self._solve(np.zeros(len(self.inner)))
        self.flops = self._ksp.pc.getFactorMatrix().getMumpsRinfog(3)

    def _factor(self, spare_percent: int) -> int:
        self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._ksp.setOptionsPrefix(self._method.prefix)
        self._ksp.setOperators(self._matrix)
        with self._method.inserted(MUMPS | {"mat_mumps_icntl_14": spare_percent}):
            self._ksp.setFromOptions()
            self._ksp.pc.setFactorSetUpSolverType()
            kept = np.arange(1 + len(self.inner), self._matrix.size[0])
            stop_at_schur_complement(self._ksp.pc.getFactorMatrix(), kept)
            self._ksp.setUp()
        return self._ksp.pc.getFailedReason()

    def schur_complement(self) -> np.ndarray:
        return take_schur_complement(self._ksp.pc.getFactorMatrix(), self._border + 1)[:-1, :-1]

    def _solve(self, forces: np.ndarray) -> np.ndarray:
        b = as_vector(np.pad(forces, (1, self._border + 1)), PETSc.COMM_SELF)
        x = b.duplicate()
        with self._method.inserted({}):
            self._ksp.solve(b, x)
        check_solved(self._ksp, self._method.name)
        return x.array_r[1 : 1 + len(forces)].copy()

    def condense(self, forces: np.ndarray) -> np.ndarray:
        self._forces = forces
        return -(self._coupling @ self._solve(forces)) if forces.any() else np.zeros(self._border)

    def expand(self, border: np.ndarray) -> np.ndarray:
        return self._solve(self._forces - self._coupling.T @ border)
