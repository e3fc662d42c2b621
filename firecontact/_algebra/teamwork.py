"""Dense factorizations and products whose work the ranks divide. Every rank has the whole input and the whole result.

The results are then equal to the last bit on all ranks, and the many cheap solves that follow send no messages.
ScaLAPACK would leave the factors distributed. Small matrices are not worth a message, and each rank does them alone.
"""

import numpy as np
from scipy.linalg import LinAlgError, blas, lapack

from firecontact._runtime.parallel import sum_in_place
from firecontact._runtime.types import Comm

# The ranks take turns with bands of so many columns.
_BAND = 128
# Below so many rows, a rank is sooner done alone than the messages of two ranks are.
_LEAST_ROWS = {"product": 500, "cholesky": 1200, "inverse": 2500}


def _is_shared(comm: Comm, work: str, rows: int) -> bool:
    return comm.size > 1 and rows >= _LEAST_ROWS[work]


def _bands(size: int) -> list[slice]:
    return [slice(start, min(start + _BAND, size)) for start in range(0, size, _BAND)]


def mirror_lower(matrix: np.ndarray) -> np.ndarray:
    """Copy the lower triangle to the upper one, in place. In bands it stays in the cache and needs no second matrix."""
    for band in _bands(len(matrix)):
        matrix[: band.start, band] = matrix[band, : band.start].T
        matrix[band, band] = np.tril(matrix[band, band]) + np.tril(matrix[band, band], -1).T
    return matrix


def cholesky(comm: Comm, matrix: np.ndarray) -> np.ndarray:
    """Return the lower factor of a symmetric matrix, stored by columns, or raise LinAlgError on all ranks."""
    by_columns = matrix.T if matrix.flags.c_contiguous else matrix
    if not _is_shared(comm, "cholesky", len(matrix)):
        lower, failed = lapack.dpotrf(by_columns, lower=True)
        if failed or np.isnan(lower.diagonal()).any():
            raise LinAlgError
        return lower
    lower, bands = np.zeros(matrix.shape, order="F"), _bands(len(matrix))
    for turn in range(0, len(bands), comm.size):
        # Each rank first takes all earlier rounds out of its band. Only the bands of this round must wait for others.
        done, together = bands[turn].start, bands[turn : turn + comm.size]
        mine = together[comm.rank] if comm.rank < len(together) else slice(len(matrix), None)
        own = by_columns[mine.start :, mine] - lower[mine.start :, :done] @ lower[mine, :done].T
        for rank, band in enumerate(together):
            panel = _factored_panel(own) if rank == comm.rank else np.empty(lower[band.start :, band].shape, order="F")
            comm.Bcast(panel.T, root=rank)
            if np.isnan(panel.diagonal()).any():
                raise LinAlgError
            lower[band.start :, band] = panel
            if rank < comm.rank:
                own -= lower[mine.start :, band] @ lower[mine, band].T
    return lower


def _factored_panel(panel: np.ndarray) -> np.ndarray:
    """Return the factor's columns for a band of columns from its diagonal down, or NaN if it has none."""
    top, failed = lapack.dpotrf(panel[: panel.shape[1]], lower=True)
    if failed:
        return np.full(panel.shape, np.nan, order="F")
    factored = blas.dtrsm(1, top, panel, side=1, lower=True, trans_a=True)
    factored[: len(top)] = top
    return factored


def solve_lower(comm: Comm, lower: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return L⁻¹B, stored by columns."""
    if not right.size:
        return np.zeros(right.shape, order="F")
    if not _is_shared(comm, "product", len(lower)):
        return blas.dtrsm(1, lower, right, lower=True)
    solved, ends = np.empty(right.shape, order="F"), np.arange(comm.size + 1) * right.shape[1] // comm.size
    own = blas.dtrsm(1, lower, right[:, ends[comm.rank] : ends[comm.rank + 1]], lower=True)
    comm.Allgatherv(own.T, [solved.T, len(lower) * np.diff(ends)])
    return solved


def gram(comm: Comm, matrix: np.ndarray) -> np.ndarray:
    """Return CᵀC."""
    if not _is_shared(comm, "product", len(matrix)):
        return matrix.T @ matrix
    rows = np.array_split(matrix, comm.size)[comm.rank]
    return sum_in_place(comm, rows.T @ rows)


def inverse(comm: Comm, lower: np.ndarray) -> np.ndarray:
    """Return the inverse of a matrix from its lower factor, which may be overwritten."""
    if not _is_shared(comm, "inverse", len(lower)):
        return mirror_lower(lapack.dpotri(lower, lower=True, overwrite_c=True)[0]).T
    upper = np.zeros(lower.shape)
    for band in _bands(len(lower))[comm.rank :: comm.size]:
        # From its diagonal down, a band of the inverse depends on that corner of the factor alone.
        corner = lower[band.start :, band.start :]
        unit = np.eye(len(corner), band.stop - band.start, order="F")
        upper[band, band.start :] = lapack.dpotrs(corner, unit, lower=True, overwrite_b=True)[0].T
    return mirror_lower(sum_in_place(comm, upper).T).T
