"""Every call into PETSc that petsc4py does not wrap: the Schur complement of a sequential MUMPS factorization."""

import ctypes
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from firecontact._runtime.types import Mat

# The extension module links against the PETSc library in use, so its handle resolves PETSc's symbols.
_PETSC = ctypes.CDLL(PETSc.__file__)


def _call(name: str, *arguments: Any) -> None:
    code = getattr(_PETSC, name)(*arguments)
    if code:
        raise PETSc.Error(code)


def stop_at_schur_complement(factor: Mat, rows: np.ndarray) -> None:
    """Tell a factor, before its analysis, to leave the given rows uneliminated."""
    kept = PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
    _call("MatFactorSetSchurIS", ctypes.c_void_p(factor.handle), ctypes.c_void_p(kept.handle))


def take_schur_complement(factor: Mat, size: int) -> np.ndarray:
    """Return the Schur complement. From then on, the factor solves for the other rows with these held at zero."""
    handle, entries = ctypes.c_void_p(), ctypes.POINTER(ctypes.c_double)()
    _call("MatFactorGetSchurComplement", ctypes.c_void_p(factor.handle), ctypes.byref(handle), None)
    _call("MatDenseGetArrayRead", handle, ctypes.byref(entries))
    upper = np.triu(np.ctypeslib.as_array(entries, (size, size)))
    _call("MatDenseRestoreArrayRead", handle, ctypes.byref(entries))
    _call("MatFactorRestoreSchurComplement", ctypes.c_void_p(factor.handle), ctypes.byref(handle), 0)
    factor.setMumpsIcntl(26, 0)
    return upper + np.triu(upper, 1).T
