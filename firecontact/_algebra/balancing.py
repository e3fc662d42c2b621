"""An exact solve on a coarse space, before and after another preconditioner.

With the columns Z of the coarse space and Q = Z (ZᵀAZ)⁻¹Zᵀ, the balancing preconditioner around M is

    Q + (I − QA) M (I − AQ).

It is symmetric and positive definite if M is, also where Q is inexact. PETSc's PCDEFLATION applies only one of the two
projections, so it needs the exact Q of the very operator that CG sees. Here A only resembles that operator.
"""

import numpy as np
from firedrake.petsc import PETSc

from firecontact._runtime.types import KSP, PC, Mat, Vec

_PREFIX = "firecontact_coarse_"
# The columns may be dependent. This share of their energy in the diagonal of A keeps ZᵀAZ positive definite.
_SHIFT = 1e-13


class Balancing:
    """The context of a Python PC. It takes the place of a KSP's preconditioner, which lives on as `inner`."""

    def __init__(self, ksp: KSP, space: Mat) -> None:
        self.inner, self._space = ksp.pc, space
        operator, matrix = self.inner.getOperators()
        self._restriction = space.transpose(PETSc.Mat())
        self._image = matrix.matMult(space)
        self._coarse = self._restriction.matMult(self._image)
        self._shift(matrix)
        self._factor = PETSc.PC().create(space.comm)
        self._factor.setType("cholesky")
        self._factor.setFactorSolverType("mumps")
        self._factor.setOperators(self._coarse)
        self._forces, self._rest = space.createVecs()
        self._first, self._second = self._forces.duplicate(), self._forces.duplicate()
        outer = PETSc.PC().createPython(self, space.comm)
        outer.setOptionsPrefix(_PREFIX)
        outer.setOperators(operator, matrix)
        ksp.setPC(outer)

    def _shift(self, matrix: Mat) -> None:
        squares = self._restriction.copy()
        starts, columns, values = self._restriction.getValuesCSR()
        squares.setValuesCSR(starts, columns, values**2)
        squares.assemble()
        shift = squares.createVecLeft()
        squares.mult(matrix.getDiagonal(), shift)
        # A column is zero where the supports hold all of its nodes.
        shift.array[:] = np.where(shift.array_r > 0, _SHIFT * shift.array_r, 1)
        self._coarse.setDiagonal(shift, PETSc.InsertMode.ADD)

    def add(self, change: Mat) -> None:
        """Follow a symmetric change within the pattern of A, which that matrix already has."""
        image = change.matMult(self._space)
        self._image.axpy(1, image, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        self._coarse.axpy(1, self._restriction.matMult(image), PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)

    def setUp(self, pc: PC) -> None:
        self.inner.setUp()
        self._factor.setUp()

    def apply(self, pc: PC, b: Vec, x: Vec) -> None:
        self._restriction.mult(b, self._forces)
        self._factor.apply(self._forces, self._first)
        self._image.mult(self._first, self._rest)
        self._rest.aypx(-1, b)
        self.inner.apply(self._rest, x)
        self._image.multTranspose(x, self._forces)
        self._factor.apply(self._forces, self._second)
        self._first.axpy(-1, self._second)
        self._space.multAdd(self._first, x, x)

    def view(self, pc: PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"balancing on a coarse space of {self._coarse.size[0]} vectors, around\n")
        self.inner.view(viewer)
