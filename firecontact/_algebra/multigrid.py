"""Keeps a multigrid hierarchy in step with a matrix that changes in a few rows and columns.

PETSc would form every Galerkin product PᵀAP again, which in 3D costs as much as thirty cycles. The product is linear
in A, so adding PᵀΔP for the change Δ gives the same coarse matrices for the work of a surface.
"""

from firedrake.petsc import PETSc

from firecontact._runtime.types import PC, Mat

_SUBSET = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN


def has_levels(pc: PC) -> bool:
    """Say whether a preconditioner is a GAMG that has built its coarse levels."""
    return pc.getType() == "gamg" and pc.getMGLevels() > 1


def add_to_levels(pc: PC, change: Mat) -> None:
    """Carry a symmetric change, which the finest matrix already has, to the coarse ones."""
    pc.setReusePreconditioner(True)
    for level in range(pc.getMGLevels() - 1, 0, -1):
        interpolation = pc.getMGInterpolation(level)
        # In this order of the products, only the small matrix is transposed.
        change = change.matMult(interpolation).transpose(PETSc.Mat()).matMult(interpolation)
        pc.getMGSmoother(level - 1).getOperators()[1].axpy(1, change, _SUBSET)
    for smoother in map(pc.getMGSmoother, range(pc.getMGLevels())):
        smoother.pc.setReusePreconditioner(False)
        smoother.setOperators(*smoother.getOperators())
