"""Factorizations of the symmetric matrices that one rank holds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import splu

import firecontact

# A NumPy array or a sparse array of SciPy.
Matrix = Any

# The shares of its diagonal that are added to a matrix in turn, for as long as rounding makes a pivot negative.
SHIFTS = 10.0 ** np.arange(-15, -2)


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """Return the lower triangle L with LLᵀ = matrix."""
    lower, failed = lapack.dpotrf(matrix.T, lower=True)
    for shift in SHIFTS if failed else ():
        lower, failed = lapack.dpotrf(matrix + np.diag(shift * matrix.diagonal()), lower=True)
        if not failed:
            break
    if failed:
        raise firecontact.SolverError("a matrix of the multiscale bulk is not positive definite")
    return lower


def solver(matrix: Matrix) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that solves with a positive definite matrix."""
    if not matrix.shape[0]:
        return np.copy
    if sparse.issparse(matrix):
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
    lower = cholesky(matrix)
    return lambda forces: lapack.dpotrs(lower, forces, lower=True)[0]


@dataclass(frozen=True)
class Elimination:
    """Eliminated unknowns, with the Cholesky factor `lower`. Without forces they are `extension` times the others."""

    lower: np.ndarray
    extension: np.ndarray

    def solve(self, forces: np.ndarray) -> np.ndarray:
        """Return the eliminated unknowns under their forces, while the others are held at zero."""
        return lapack.dpotrs(self.lower, forces, lower=True)[0]


def eliminate(matrix: np.ndarray, count: int) -> tuple[Elimination, np.ndarray]:
    """Eliminate the first `count` unknowns of a dense matrix. Also returns the Schur complement on the others."""
    lower = cholesky(matrix[:count, :count])
    half = blas.dtrsm(-1, lower, matrix[:count, count:].T, side=1, lower=True, trans_a=True)
    schur = matrix[count:, count:] - half @ half.T
    return Elimination(lower, blas.dtrsm(1, lower, half, side=1, lower=True, overwrite_b=True).T), schur


def root(matrix: np.ndarray) -> np.ndarray:
    """Return F with FᵀF = matrix, for one that is positive semidefinite."""
    scale = np.sqrt(abs(matrix.diagonal()))
    scale[scale == 0] = 1
    upper, order, rank, _ = lapack.dpstrf(matrix / np.outer(scale, scale))
    return np.triu(upper[:rank])[:, np.argsort(order)] * scale
