"""Keeps a multigrid hierarchy in step with a matrix that changes in a few rows and columns.

PETSc would form every Galerkin product PᵀAP again, which in 3D costs as much as thirty cycles. The product is linear
in A, so adding PᵀΔP for the change Δ gives the same coarse matrices for the work of a surface.
"""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

_SUBSET = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN


def has_levels(pc: Any) -> bool:
    """Say whether a preconditioner is a GAMG that has built its coarse levels."""
    return pc.getType() == "gamg" and pc.getMGLevels() > 1


def rescaling(matrix: Any, diagonal: Any, old: Any, new: Any) -> Any:
    """Return how the entries of SAS beside the diagonal change, when the scale S goes from `old` to `new`.

    With the difference D and the mean M of the scales, S′AS′ − SAS = DAM + MAD.
    """
    difference, mean = new - old, (new + old) / 2
    half = _sparse_diagonal(matrix, difference.array_r).matMult(matrix)
    half.diagonalScale(None, mean)
    half.axpy(-1, _sparse_diagonal(matrix, difference.array_r * diagonal.array_r * mean.array_r), _SUBSET)
    change = half.transpose(PETSc.Mat())
    change.axpy(1, half)
    return change


def _sparse_diagonal(like: Any, values: np.ndarray) -> Any:
    rows = np.flatnonzero(values)
    starts, columns = np.append(0, np.cumsum(values != 0)), rows + like.getOwnershipRange()[0]
    csr = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), values[rows]
    return PETSc.Mat().createAIJ(like.sizes, csr=csr, comm=like.comm)


def add_to_levels(pc: Any, change: Any) -> None:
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
