"""Carries a problem's materials, loads and conditions over to a refined mesh."""

from dataclasses import fields, is_dataclass, replace
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import extract_coefficients, extract_type

from firecontact._accuracy.cells import Cells
from firecontact._accuracy.simplex import lagrange, lattice
from firecontact._problem.problem import Problem
from firecontact._runtime.firedrake_internals import owned_cell_nodes, reference_nodes
from firecontact._runtime.types import Expression, Function, Mesh


class Transfer:
    """From the `coarse` cells to a `mesh` whose owned cells each lie in one of them.

    `ancestors` (c) names that cell, and `corners` (c, d + 1, d + 1) are barycentric coordinates in it.
    """

    def __init__(self, coarse: Cells, mesh: Mesh, ancestors: np.ndarray, corners: np.ndarray) -> None:
        self._coarse, self._mesh, self._ancestors, self._corners = coarse, mesh, ancestors, corners
        # What is one object in the problem stays one, since load steps compare their entries.
        self._done: dict[int, Any] = {}

    def problem(self, problem: Problem, **shape: Any) -> Problem:
        """Return the problem on the new mesh. `shape` holds the arguments of a Problem that describe its curves."""
        return replace(problem, **self._changes(problem) | {"mesh": self._mesh} | shape)

    def _changes(self, entry: Any) -> dict[str, Any]:
        old = {field.name: getattr(entry, field.name) for field in fields(entry) if field.init}
        return {name: new for name, value in old.items() if (new := self._moved(value)) is not value}

    def _moved(self, value: Any) -> Any:
        """Return a value with all UFL in it on the new mesh. One that holds none is returned itself."""
        if id(value) not in self._done:
            self._done[id(value)] = value, self._rebuilt(value)
        return self._done[id(value)][1]

    def _rebuilt(self, value: Any) -> Any:
        if isinstance(value, fd.Function):
            return self._function(value)
        if isinstance(value, ufl.core.expr.Expr):
            return self._expression(value)
        if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
            entries = [self._moved(entry) for entry in value]
            return value if all(new is old for new, old in zip(entries, value, strict=True)) else entries
        if is_dataclass(value) and not isinstance(value, type) and (changes := self._changes(value)):
            return replace(value, **changes)
        return value

    def _expression(self, expression: Expression) -> Expression:
        mapping = {function: self._moved(function) for function in extract_coefficients(expression)}
        mapping |= {part: type(part)(self._mesh) for part in extract_type(expression, ufl.geometry.GeometricQuantity)}
        return ufl.replace(expression, mapping) if mapping else expression

    def _function(self, function: Function) -> Expression:
        """Return the same piecewise polynomial, in a Lagrange space."""
        element, shape, corners = function.ufl_element(), function.ufl_shape, self._corners.shape[1]
        if element.family() == "Real":
            return fd.Constant(function.dat.data_ro.reshape(shape))
        degree = element.embedded_superdegree
        values = self._coarse.sample(function, lattice(corners, degree))[self._ancestors]
        family, variant = "CG" if degree and element in ufl.H1 else "DG", "equispaced" if degree else None
        if len(shape) == 1:
            space = fd.VectorFunctionSpace(self._mesh, family, degree, dim=shape[0], variant=variant)
        elif shape:
            space = fd.TensorFunctionSpace(self._mesh, family, degree, shape=shape, variant=variant)
        else:
            space = fd.FunctionSpace(self._mesh, family, degree, variant=variant)
        if degree:
            nodes = reference_nodes(fd.VectorFunctionSpace(self._mesh, family, degree, variant=variant))
            values = np.einsum("cnk,ck...->cn...", lagrange(nodes @ self._corners, degree), values)
        moved, nodes = fd.Function(space, name=function.name()), owned_cell_nodes(space)
        owned = nodes < len(moved.dat.data_ro)
        moved.dat.data_wo[nodes[owned]] = values[owned]
        return moved
