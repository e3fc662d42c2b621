"""The partial factorization by CHOLMOD, which takes our order of elimination.

With the border last and springs D on it, the factor L of the whole matrix ends in a corner C with CCᵀ = S + D,
where S is the Schur complement. A load then takes one sweep forward and one back, as a plain solve does.
"""

import ctypes
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from scipy.linalg import lapack

from firecontact._algebra.ordering import has_metis
from firecontact._algebra.partial import Orderable, PartialFactor, Triangle
from firecontact._algebra.teamwork import mirror_lower
from firecontact._runtime.errors import SolverError
from firecontact._runtime.firedrake_internals import CompilationError, compiled, petsc_flags
from firecontact._runtime.types import Comm, Library

# METIS takes as long as this many flops for each unknown. It is asked once the factorization costs three times that.
_METIS_FLOPS = 7e4
_NO_MEMORY = 'there is not enough memory for the factorization. Use more ranks, or linear_solver = "iterative".'


class NotPositiveDefinite(ArithmeticError):
    """A pivot is not positive, if only by rounding."""


def load_cholmod(comm: Comm) -> Library | None:
    """Return the compiled bridge to CHOLMOD, or None if any rank lacks the library or its header."""
    bridge = None
    if PETSc.Sys.hasExternalPackage("cholmod"):
        flags = petsc_flags("SUITESPARSE_INCLUDE"), petsc_flags("SUITESPARSE_LIB")
        with suppress(CompilationError, OSError):
            bridge = compiled(Path(__file__).with_suffix(".c"), comm, *flags)
            bridge.analyze.restype = ctypes.c_void_p
    return None if comm.allreduce(bridge is None) else bridge


@contextmanager
def _one_thread(bridge: Library) -> Iterator[None]:
    """Some versions of CHOLMOD start four threads whatever OMP_NUM_THREADS says, and then take three times as long."""
    if not hasattr(bridge, "omp_set_max_active_levels"):
        yield
        return
    levels, threads = bridge.omp_get_max_active_levels(), bridge.omp_get_max_threads()
    # An OpenBLAS that uses OpenMP would wait for ever for the threads that it has been promised.
    bridge.omp_set_num_threads(1)
    bridge.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        bridge.omp_set_max_active_levels(levels)
        bridge.omp_set_num_threads(threads)


class _Analysis:
    """Owns CHOLMOD's factor of a matrix with a given pattern."""

    def __init__(self, bridge: Library, triangle: Triangle) -> None:
        matrix, flops = triangle.matrix, ctypes.c_double()
        size = ctypes.c_int64(matrix.shape[0])
        address = bridge.analyze(size, matrix.indptr.ctypes, matrix.indices.ctypes, ctypes.byref(flops))
        if not address:
            raise SolverError(_NO_MEMORY)
        self.handle, self.flops = ctypes.c_void_p(address), flops.value
        weakref.finalize(self, bridge.release, self.handle)


class CholmodFactor(PartialFactor):
    library = "cholmod"

    def __init__(self, bridge: Library, piece: Orderable) -> None:
        self._bridge = bridge
        with PETSc.Log.Event("CholmodAnalyze"):
            triangle = self._analyze(piece)
        matrix, self._size = triangle.matrix, len(triangle.unknowns)
        self.inner, self.flops = triangle.unknowns[: self._size - triangle.border], self._factor.flops
        diagonal = matrix.indptr[len(self.inner) : -1]
        self._springs = matrix.data[diagonal]
        matrix.data[diagonal] += self._springs
        with PETSc.Log.Event("CholmodFactor"), _one_thread(bridge):
            status = bridge.factorize(
                self._factor.handle, matrix.indptr.ctypes, matrix.indices.ctypes, matrix.data.ctypes
            )
        if status:
            raise NotPositiveDefinite if status > 0 else SolverError(_NO_MEMORY)
        # LAPACK multiplies an upper triangle by its transpose, and C is one when its rows and columns are reversed.
        self._reversed = np.zeros((triangle.border, triangle.border), order="F")
        bridge.copy_corner(self._factor.handle, ctypes.c_int64(triangle.border), self._reversed.ctypes)

    def _analyze(self, piece: Orderable) -> Triangle:
        triangle = piece.by_bisection()
        self._factor = _Analysis(self._bridge, triangle)
        size = len(triangle.unknowns)
        if size > triangle.border and self._factor.flops - triangle.border**3 > 3 * _METIS_FLOPS * size and has_metis():
            other = piece.by_metis()
            factor = _Analysis(self._bridge, other)
            if factor.flops < self._factor.flops:
                triangle, self._factor = other, factor
        return triangle

    def schur_complement(self) -> np.ndarray:
        if not self._reversed.size:
            return np.zeros((0, 0))
        schur = mirror_lower(lapack.dlauum(self._reversed)[0].T)[::-1, ::-1]
        np.fill_diagonal(schur, schur.diagonal() - self._springs)
        return schur

    def _sweep(self, x: np.ndarray, transposed: bool) -> None:
        with PETSc.Log.Event("CholmodSweep"):
            if not self._bridge.sweep(self._factor.handle, transposed, x.ctypes):
                raise SolverError("CHOLMOD failed in a triangular solve")

    def condense(self, forces: np.ndarray) -> np.ndarray:
        self._forward = np.append(forces, np.zeros(len(self._springs)))
        if forces.any():
            self._sweep(self._forward, transposed=False)
        return (self._reversed @ self._forward[len(forces) :][::-1].copy())[::-1]

    def expand(self, border: np.ndarray) -> np.ndarray:
        x = self._forward.copy()
        x[len(self.inner) :] = (border[::-1].copy() @ self._reversed)[::-1]
        self._sweep(x, transposed=True)
        return x[: len(self.inner)]
