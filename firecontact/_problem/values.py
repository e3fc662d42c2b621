"""Turns the numbers, Functions and UFL that users give into checked UFL."""

import math
from numbers import Real
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from firecontact._errors import InputError


def scalar(value: Any, name: str) -> Any:
    """Return a scalar expression. Numbers become Constants, so that a new value compiles nothing."""
    if isinstance(value, Real) and not isinstance(value, bool):
        if not math.isfinite(value):
            raise InputError(f"{name} must be finite, not {value}")
        return fd.Constant(float(value))
    if not isinstance(value, ufl.core.expr.Expr) or value.ufl_shape != ():
        raise InputError(f"{name} must be a number, or a scalar Function or UFL expression, not {value!r}")
    return value


def vector(value: Any, dimension: int, name: str) -> Any:
    """Return a vector expression of the mesh's dimension. None is zero."""
    if value is None:
        return fd.Constant(np.zeros(dimension))
    if isinstance(value, ufl.core.expr.Expr):
        if value.ufl_shape != (dimension,):
            raise InputError(f"{name} must be a vector of length {dimension}, but has the shape {value.ufl_shape}")
        return value
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != dimension:
        raise InputError(f"{name} must be a vector of length {dimension}, not {value!r}")
    entries = [scalar(entry, name) for entry in value]
    if all(isinstance(entry, Real) for entry in value):
        return fd.Constant(np.array(value, dtype=float))
    return ufl.as_vector(entries)


def interpolated(expression: Any, space: Any, name: str | None = None) -> Any:
    """Return a new Function that interpolates an expression. `Function.interpolate` would fill and copy another."""
    function = fd.assemble(fd.interpolate(expression, space))
    if name is not None:
        function.rename(name)
    return function


def at_centroids(mesh: Any, expression: Any, name: str | None = None) -> Any:
    """Return a new Function with the value of a scalar expression at each cell's centroid."""
    space = fd.FunctionSpace(mesh, "DG", 0)
    if isinstance(expression, fd.Function) and expression.function_space() == space:
        function = fd.Function(space, name=name)
        function.dat.data_wo[:] = expression.dat.data_ro
        return function
    return interpolated(expression, space, name)
