"""Springs on a small dense matrix, which every rank holds whole. The ranks share its factorizations."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from mpi4py import MPI
from scipy.linalg import LinAlgError, cho_solve, lapack, lu_solve, orth

from firecontact._algebra.indexing import Selection
from firecontact._algebra.method import Method
from firecontact._algebra.springs import Attachment, Springs, SpringSolver
from firecontact._algebra.teamwork import cholesky, inverse
from firecontact._runtime.errors import SolverError
from firecontact._runtime.types import Comm

# The largest dense matrix, in unknowns. Each rank keeps a few of them, of 8 n² bytes each.
DENSE_LIMIT = 9000
# Where rows have more entries than this on average, their flexibility is worth keeping between solves.
_LONG_ROW = 6


def worth_condensing(size: int, dimension: int) -> int:
    """Return up to how many of a body's `size` unknowns dense algebra costs less than factoring it again and again."""
    return max(500, int(np.cbrt(400 * size**1.5 if dimension == 2 else 200 * float(size) ** 2)))


def _inverse(comm: Comm, matrix: np.ndarray) -> np.ndarray:
    """Invert a symmetric matrix that is positive definite, or would be but for rounding."""
    if not matrix.size:
        return matrix
    with suppress(LinAlgError):
        return inverse(comm, cholesky(comm, matrix))
    return _factorized(comm, matrix, symmetric=False)(np.eye(len(matrix)))


def _factorized(comm: Comm, matrix: np.ndarray, symmetric: bool) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that solves with the matrix."""
    if not matrix.size:
        return np.copy
    if symmetric:
        with suppress(LinAlgError):
            return partial(cho_solve, (cholesky(comm, matrix), True), check_finite=False)
    factor, pivots, failed = lapack.dgetrf(matrix.T)
    if failed:
        raise SolverError("a condensed matrix is singular. A part of the body may hang on a single point or edge.")
    return partial(lu_solve, (factor, pivots), trans=1, check_finite=False)


class DenseSolver(SpringSolver):
    """Inverts A once. A set of springs then costs a factorization of their own number, however large A is.

    Where A has a kernel Q, it is A + ρQQᵀ that is inverted, and a few more unknowns α = ρQᵀx take that term out again.
    """

    is_direct = True

    def __init__(self, comm: Comm, matrix: np.ndarray, method: Method) -> None:
        everything = np.arange(len(matrix))
        self.listed, self.method = Selection(MPI.COMM_SELF, len(matrix), everything, everything), method
        self._comm, self._matrix = comm, matrix
        self._attachment: Attachment | None = None
        self._springs: Springs | None = None

    def multiply(self, x: np.ndarray) -> np.ndarray:
        return self._matrix @ x

    def _attach(self, attachment: Attachment) -> None:
        if self._attachment is None or not np.array_equal(attachment.kernel, self._attachment.kernel):
            self._kernel = kernel = (
                orth(attachment.kernel, 1e-9) if attachment.kernel.size else attachment.kernel[:, :0]
            )
            ground = abs(np.trace(self._matrix)) / max(len(self._matrix), 1) ** 1.5 or 1.0
            self._flexibility = _inverse(
                self._comm, self._matrix + ground * kernel @ kernel.T if kernel.size else self._matrix
            )
            self._under_kernel = self._flexibility @ kernel
            self._release = np.eye(kernel.shape[1]) / ground - kernel.T @ self._under_kernel
        rows, self._attachment = attachment.rows, attachment
        self._of_rows = rows @ (rows @ self._flexibility).T if rows.nnz > _LONG_ROW * rows.shape[0] else None

    def _factor(self, springs: Springs) -> None:
        if springs.attachment is not self._attachment:
            self._attach(springs.attachment)
        if self._of_rows is None:
            matrix = springs.measuring @ (springs.acting @ self._flexibility).T
        else:
            matrix = springs.right @ (springs.left @ self._of_rows).T
        matrix[np.diag_indices(len(matrix))] += 1 / springs.stiffness
        self._solve_forces = _factorized(self._comm, matrix, symmetric=springs.left is springs.right)
        self._forces_of_kernel = self._solve_forces(springs.measuring @ self._under_kernel)
        self._work_on_kernel = (springs.acting @ self._under_kernel).T
        self._solve_kernel = _factorized(
            self._comm, self._release + self._work_on_kernel @ self._forces_of_kernel, False
        )
        self._springs = springs

    def solve(
        self, springs: Springs, b: np.ndarray, stretch: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        if springs is not self._springs:
            self._factor(springs)
        forces = self._solve_forces(springs.measuring @ (self._flexibility @ b) + stretch)
        amounts = self._solve_kernel(b @ self._under_kernel - self._work_on_kernel @ forces)
        forces += self._forces_of_kernel @ amounts
        return self._flexibility @ (b - forces @ springs.acting + self._kernel @ amounts), forces
