"""Names for the objects of Firedrake, PETSc and MPI, which come without type information. Nothing is imported."""

from typing import Any, TypeAlias

Comm: TypeAlias = Any  # an mpi4py communicator

Mesh: TypeAlias = Any
FunctionSpace: TypeAlias = Any
Function: TypeAlias = Any
Expression: TypeAlias = Any  # UFL
Form: TypeAlias = Any

Mat: TypeAlias = Any
Vec: TypeAlias = Any
KSP: TypeAlias = Any
PC: TypeAlias = Any
SNES: TypeAlias = Any

SparseMatrix: TypeAlias = Any  # SciPy's
Library: TypeAlias = Any  # compiled C, through ctypes
