"""The cells that this rank owns, as arrays: their geometry, their neighbours, and UFL at their points."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives, extract_type
from ufl.corealg.traversal import unique_pre_traversal

from firecontact._accuracy.simplex import Rule, facet_corners, on_facets
from firecontact._problem.values import constant_value, interpolated
from firecontact._runtime.firedrake_internals import boundary_facets, global_node_numbers, owned_cell_nodes
from firecontact._runtime.mesh_internals import point_element
from firecontact._runtime.parallel import joined, summed
from firecontact._runtime.types import Expression, Function, FunctionSpace, Mesh

_NOT_POLYNOMIAL = (
    ufl.classes.MathFunction,
    ufl.classes.Condition,
    ufl.classes.Abs,
    ufl.classes.Atan2,
    ufl.classes.MinValue,
    ufl.classes.MaxValue,
    ufl.classes.BesselFunction,
)


def polynomial_degree(expression: Expression) -> int | None:
    """Return the degree of an expression on each cell, or None unless it is a polynomial there."""
    expression = expand_derivatives(expression)
    for part in unique_pre_traversal(expression):
        if isinstance(part, ufl.classes.Power) and isinstance(part.ufl_operands[1], ufl.classes.IntValue):
            arguments = part.ufl_operands[:1] if int(part.ufl_operands[1]) < 0 else ()
        elif isinstance(part, ufl.classes.Division):
            arguments = part.ufl_operands[1:]
        else:
            arguments = part.ufl_operands if isinstance(part, (*_NOT_POLYNOMIAL, ufl.classes.Power)) else ()
        if any(map(_varies, arguments)):
            return None
    return int(estimate_total_polynomial_degree(expression)) if _varies(expression) else 0


def _varies(expression: Expression) -> bool:
    functions = extract_type(expression, ufl.Coefficient)
    return bool(extract_type(expression, ufl.SpatialCoordinate)) or any(
        function.ufl_element().embedded_superdegree for function in functions
    )


@dataclass(frozen=True, eq=False)
class Facets:
    """Facets of the owned cells, by `cell` and local number `side`."""

    cell: np.ndarray
    side: np.ndarray

    @property
    def index(self) -> tuple[np.ndarray, np.ndarray]:
        """Picks these facets from an array of the shape (cells, d + 1, …)."""
        return self.cell, self.side


class Cells:
    """The `corners` (c, d + 1, d), `volume` (c) and `jacobian` (c, d, d) of the owned cells.

    `area` (c, d + 1) and the outward `normal` (c, d + 1, d) belong to their facets. Methods that take UFL, or that look
    at other cells, are collective.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.comm = mesh, mesh.comm
        self.dimension = d = int(mesh.geometric_dimension)
        self.corners = mesh.coordinates.dat.data_ro_with_halos[owned_cell_nodes(mesh.coordinates.function_space())]
        self.jacobian = (self.corners[:, 1:] - self.corners[:, :1]).swapaxes(1, 2)
        self.inverse_jacobian = np.linalg.inv(self.jacobian)
        self.volume = abs(np.linalg.det(self.jacobian)) / factorial(d)
        outwards = np.concatenate([self.inverse_jacobian.sum(axis=1, keepdims=True), -self.inverse_jacobian], axis=1)
        slope = np.linalg.norm(outwards, axis=2)
        self.normal, self.area = outwards / slope[..., None], d * self.volume[:, None] * slope

    def __len__(self) -> int:
        return len(self.volume)

    @property
    def height(self) -> np.ndarray:
        """The height (c, d + 1) of each cell above each of its facets."""
        return self.dimension * self.volume[:, None] / self.area

    def total(self, values: np.ndarray | float) -> float:
        """Return the sum of all values of all ranks."""
        return float(summed(self.comm, [np.sum(values)])[0])

    def integrals(self, values: np.ndarray, rule: Rule) -> np.ndarray:
        """Integrate values (c, points) on each cell."""
        return self.volume * (values @ rule.weights)

    def per_cell(self, facets: Facets, values: np.ndarray) -> np.ndarray:
        """Add up one number for each facet on its cell."""
        return np.bincount(facets.cell, values, len(self))

    def boundary(self, markers: tuple[int, ...]) -> Facets:
        """Return the facets of the marked boundaries."""
        return Facets(*boundary_facets(self.mesh, markers))

    @cached_property
    def exterior(self) -> Facets:
        """All facets of the body's surface."""
        return Facets(*np.nonzero(~self.neighbours.exists))

    @cached_property
    def neighbours(self) -> "Neighbours":
        """The pairing of the cells across their facets."""
        return Neighbours(self)

    def corners_of(self, facets: Facets) -> np.ndarray:
        """Return the coordinates (f, d, d) of the facets' corners."""
        return self.corners[facets.cell[:, None], facet_corners(self.dimension)[facets.side]]

    def node_numbers(self, space: FunctionSpace) -> np.ndarray:
        """Return the global numbers (c, n) of each cell's nodes."""
        return global_node_numbers(space)[0][owned_cell_nodes(space)]

    def function(self, values: np.ndarray, name: str | None = None) -> Function:
        """Return a DG0 Function with the given value (c, …) on each cell."""
        shape = values.shape[1:]
        space = fd.TensorFunctionSpace(self.mesh, "DG", 0, shape) if shape else fd.FunctionSpace(self.mesh, "DG", 0)
        function = fd.Function(space, name=name)
        function.dat.data_wo[owned_cell_nodes(space)[:, 0]] = values
        return function

    def sample(self, expression: Expression, points: np.ndarray) -> np.ndarray:
        """Return the values (c, n, …) at the barycentric points (n, d + 1) of each cell. They may be read-only."""
        shape = expression.ufl_shape
        if isinstance(expression, fd.Constant):
            return np.broadcast_to(constant_value(expression), (len(self), len(points), *shape))  # type: ignore[arg-type]
        if len(points) > 1 and polynomial_degree(expression) == 0:
            centroid = np.full((1, self.dimension + 1), 1 / (self.dimension + 1))
            return np.broadcast_to(self.sample(expression, centroid), (len(self), len(points), *shape))
        element = point_element(self.mesh, points)
        space = (
            fd.TensorFunctionSpace(self.mesh, element, shape=shape) if shape else fd.FunctionSpace(self.mesh, element)
        )
        values = interpolated(expression, space).dat.data_ro
        return values[owned_cell_nodes(space)].reshape(len(self), len(points), *shape)

    def sample_facets(self, expression: Expression, facets: Facets, points: np.ndarray) -> np.ndarray:
        """Return the values (f, n, …) at the barycentric points (n, d) of some facets, as their cells see them."""
        in_cell, shape = on_facets(points), expression.ufl_shape
        if not extract_type(expression, ufl.geometry.GeometricFacetQuantity):
            values = self.sample(expression, in_cell.reshape(-1, self.dimension + 1))
            return values[facets.cell[:, None], facets.side[:, None] * len(points) + np.arange(len(points))]
        values = np.empty((len(facets.cell), len(points), *shape))
        for side, own_points in enumerate(in_cell):
            geometry = {
                ufl.FacetNormal(self.mesh): self.function(self.normal[:, side]),
                ufl.FacetArea(self.mesh): self.function(self.area[:, side]),
            }
            chosen = facets.side == side
            values[chosen] = self.sample(ufl.replace(expression, geometry), own_points)[facets.cell[chosen]]
        return values


class Neighbours:
    """Finds the cell across each facet, on any rank. Both cells list the corners of their facet in the same order.

    `exists` (c, d + 1) is false on the body's surface.
    """

    def __init__(self, cells: Cells) -> None:
        self._comm = cells.comm
        numbers = cells.node_numbers(fd.FunctionSpace(cells.mesh, "HDiv Trace", 0)).ravel()
        self._partner = _partners(numbers)
        # What has no partner on this rank lies on the surface of the body or of the rank's share.
        self._rim = np.flatnonzero(self._partner < 0)
        first = self._comm.exscan(len(self._rim)) or 0
        remote = _partners(joined(self._comm, numbers[self._rim]))[first : first + len(self._rim)]
        self._partner[self._rim] = np.where(remote < 0, -1, len(numbers) + remote)
        self.exists = (self._partner >= 0).reshape(len(cells), cells.dimension + 1)

    def across(self, values: np.ndarray) -> np.ndarray:
        """Return the neighbour's value (c, d + 1, …) of each facet, and zero where there is none."""
        flat = values.reshape(len(self._partner), *values.shape[2:])
        pool = np.concatenate([flat, joined(self._comm, flat[self._rim]), np.zeros((1, *flat.shape[1:]), flat.dtype)])
        return np.take(pool, self._partner, axis=0).reshape(values.shape)


def _partners(numbers: np.ndarray) -> np.ndarray:
    """Return the other place at which each number occurs, or −1."""
    order = np.argsort(numbers, kind="stable")
    twice = np.flatnonzero(np.diff(numbers[order]) == 0)
    partner = np.full(len(numbers), -1)
    partner[order[twice]], partner[order[twice + 1]] = order[twice + 1], order[twice]
    return partner
