"""Names for what has no static type: users' values, and the objects of Firedrake, PETSc and MPI."""

from typing import Any, TypeAlias

UserValue: TypeAlias = Any  # a number, a Constant, a Function or UFL, or for a vector a list of those
Unchecked: TypeAlias = Any  # whatever a case file or a setting holds, before it is checked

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
