"""Turns the numbers, Functions and UFL that users give into checked UFL."""

import math
from numbers import Real

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import extract_arguments, extract_type
from ufl.corealg.traversal import unique_pre_traversal

from firecontact._runtime.errors import InputError
from firecontact._runtime.types import Expression, Function, FunctionSpace, Mesh, UserValue


def scalar(value: UserValue, name: str, x: Expression | None = None) -> Expression:
    """Return a scalar expression. Numbers become Constants, so that a new value compiles nothing.

    With the SpatialCoordinate x of a mesh, an expression is also checked to have values at the points of that mesh.
    """
    if isinstance(value, Real) and not isinstance(value, bool):
        if not math.isfinite(value):
            raise InputError(f"{name} must be finite, not {value}")
        return fd.Constant(float(value))
    if not isinstance(value, ufl.core.expr.Expr) or value.ufl_shape != ():
        raise InputError(f"{name} must be a number, or a scalar Function or UFL expression, not {value!r}")
    return _checked(value, name, x)


def vector(value: UserValue, dimension: int, name: str, x: Expression | None = None) -> Expression:
    """Return a vector expression of the mesh's dimension, like `scalar`. None is zero."""
    if value is None:
        return fd.Constant(np.zeros(dimension))
    if isinstance(value, ufl.core.expr.Expr):
        if value.ufl_shape != (dimension,):
            raise InputError(f"{name} must be a vector of length {dimension}, but has the shape {value.ufl_shape}")
        return _checked(value, name, x)
    if not isinstance(value, list | tuple | np.ndarray) or len(value) != dimension:
        raise InputError(f"{name} must be a vector of length {dimension}, not {value!r}")
    entries = [scalar(entry, name, x) for entry in value]
    if all(isinstance(entry, Real) for entry in value):
        return fd.Constant(np.array(value, dtype=float))
    return ufl.as_vector(entries)


def _checked(expression: Expression, name: str, x: Expression | None) -> Expression:
    if isinstance(expression, ufl.constantvalue.Zero):
        # UFL drops a form whose integrand is its own zero, together with the test function.
        return fd.Constant(np.zeros(expression.ufl_shape))
    if x is None or isinstance(expression, fd.Constant):
        return expression
    if any(isinstance(part, ufl.core.base_form_operator.BaseFormOperator) for part in unique_pre_traversal(expression)):
        raise InputError(f"{name} holds an interpolation that is not yet carried out. Wrap that in firedrake.assemble.")
    if extract_arguments(expression):
        raise InputError(f"{name} holds a test or trial function, which has no values")
    if set(ufl.domain.extract_domains(expression)) - set(ufl.domain.extract_domains(x)):
        raise InputError(f"{name} lives on another mesh. Interpolate it into a Function on the problem's mesh.")
    return expression


def in_cells(expression: Expression, name: str) -> Expression:
    """Return an expression after checking that it has values inside the cells, as the normal of a facet has not."""
    if extract_type(expression, ufl.geometry.GeometricFacetQuantity):
        raise InputError(f"{name} depends on the facet, as FacetNormal does. Only tractions and pressures may.")
    return expression


def constant_value(value: UserValue) -> np.ndarray | None:
    """Return the present value of a number, of UFL that depends on Constants alone, or of a list of those.

    Anything that varies in space gives None.
    """
    if isinstance(value, list | tuple | np.ndarray):
        entries = [constant_value(entry) for entry in value]
        return None if any(entry is None for entry in entries) else np.array(entries, dtype=float)
    if isinstance(value, fd.Constant):
        return np.array(value.values(), dtype=float).reshape(value.ufl_shape)
    if not isinstance(value, ufl.core.expr.Expr):
        return np.array(float(value))
    if ufl.domain.extract_domains(value):
        return None
    return np.array([float(entry) for entry in value] if value.ufl_shape else float(value))


def interpolated(expression: Expression, space: FunctionSpace, name: str | None = None) -> Function:
    """Return a new Function that interpolates an expression. `Function.interpolate` would fill and copy another."""
    function = fd.assemble(fd.interpolate(expression, space))
    if name is not None:
        function.rename(name)
    return function


def at_centroids(mesh: Mesh, expression: Expression, name: str | None = None) -> Function:
    """Return a new Function with the value of a scalar expression at each cell's centroid."""
    space = fd.FunctionSpace(mesh, "DG", 0)
    if isinstance(expression, fd.Function) and expression.function_space() == space:
        function = fd.Function(space, name=name)
        function.dat.data_wo[:] = expression.dat.data_ro
        return function
    return interpolated(expression, space, name)
