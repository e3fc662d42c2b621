"""The fields of a solution as plain arrays, on the cells that this rank owns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np

from firecontact._runtime.firedrake_internals import owned_cell_nodes, reference_nodes
from firecontact._runtime.types import Function, FunctionSpace

if TYPE_CHECKING:
    from firecontact._results.solution import SolutionData

# The order of VTK's quadratic cells. A triangle has the first three.
EDGES = np.array([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)])


@dataclass(frozen=True, eq=False)
class Fields:
    """`cells` lists the `points` at the corners of each cell, and `on_boundary` marks points of the body's surface.

    `displacement` and `stress` are polynomials of degree 0, 1 or 2 on each cell, given by their values at its `nodes`,
    with the shape (cells, nodes, ...), and so is the `hoop_stress` of a body of revolution. `young`, `poisson`,
    `subdomain` and the `cell_error` of a certified solution hold one number for each cell.
    """

    points: np.ndarray
    cells: np.ndarray
    on_boundary: np.ndarray
    displacement: np.ndarray
    stress: np.ndarray
    young: np.ndarray
    poisson: np.ndarray
    subdomain: np.ndarray
    continuous: bool
    plane: str
    hoop_stress: np.ndarray | None
    cell_error: np.ndarray | None

    @classmethod
    def of(cls, solution: SolutionData) -> Fields:
        """Read the Functions of a solution. Collective."""
        coordinates = solution.problem.mesh.coordinates
        points, space = coordinates.dat.data_ro_with_halos, coordinates.function_space()
        on_boundary = np.zeros(len(points), dtype=bool)
        if points.shape[1] == 3:
            on_boundary[fd.DirichletBC(space, 0, "on_boundary").nodes] = True
        return cls(
            points,
            owned_cell_nodes(space),
            on_boundary,
            _node_values(solution.displacement, highest=2),
            _node_values(solution.stress, highest=1),
            _cell_values(solution.young)[:, 0],
            _cell_values(solution.poisson)[:, 0],
            _cell_values(solution.subdomains)[:, 0],
            continuous=solution.displacement.ufl_element().family() == "Lagrange",
            plane=solution.problem.plane,
            hoop_stress=None if solution.hoop_stress is None else _node_values(solution.hoop_stress, highest=1),
            cell_error=None if solution.bound is None else _cell_values(solution.bound.cell_error)[:, 0],
        )

    @property
    def dimension(self) -> int:
        """2 or 3."""
        return self.points.shape[1]


def whole_stress(stress: np.ndarray, plane: str, poisson: np.ndarray, hoop: np.ndarray | None) -> np.ndarray:
    """Return stresses (..., d, d) as 3×3 tensors.

    σ_zz is ν(σ_xx + σ_yy) in plane strain, and the `hoop` stress in a body of revolution.
    """
    if stress.shape[-1] == 3:
        return stress
    whole = np.zeros((*stress.shape[:-2], 3, 3))
    whole[..., :2, :2] = stress
    if hoop is not None:
        whole[..., 2, 2] = hoop
    elif plane == "strain":
        whole[..., 2, 2] = poisson * (stress[..., 0, 0] + stress[..., 1, 1])
    return whole


def von_mises(stress: np.ndarray) -> np.ndarray:
    """√(3/2 s:s), where s is the deviator of a 3×3 stress."""
    normal = sum((stress[..., i, i] - stress[..., j, j]) ** 2 for i, j in EDGES[:3])
    shear = sum(stress[..., i, j] ** 2 + stress[..., j, i] ** 2 for i, j in EDGES[:3])
    return np.sqrt(0.5 * normal + 1.5 * shear)


def nodes(dimension: int, degree: int) -> np.ndarray:
    """Return the barycentric coordinates of a cell's corners and, for degree 2, the middles of its edges."""
    corners = np.eye(dimension + 1)
    return corners if degree == 1 else np.vstack([corners, corners[_edges(dimension)].mean(axis=1)])


def shapes(barycentric: np.ndarray, count: int) -> np.ndarray:
    """Return the `count` Lagrange shape functions of a cell at some points, as (points, count)."""
    corners = barycentric.shape[1]
    if count == 1:
        return np.ones((len(barycentric), 1))
    if count == corners:
        return barycentric
    first, second = _edges(corners - 1).T
    return np.hstack([barycentric * (2 * barycentric - 1), 4 * barycentric[:, first] * barycentric[:, second]])


def broken_polynomials(function: Function, degree: int, variant: str | None) -> FunctionSpace:
    """Return the discontinuous Lagrange space for fields of a Function's mesh and shape."""
    mesh, shape = function.function_space().mesh(), function.ufl_shape
    if not shape:
        return fd.FunctionSpace(mesh, "DG", degree, variant=variant)
    return fd.TensorFunctionSpace(mesh, "DG", degree, shape=shape, variant=variant)


def _edges(dimension: int) -> np.ndarray:
    return EDGES[: 3 * (dimension - 1)]


def _cell_values(function: Function) -> np.ndarray:
    return function.dat.data_ro_with_halos[owned_cell_nodes(function.function_space())]


def _node_values(function: Function, highest: int) -> np.ndarray:
    """Return a field's values at the `nodes` of each cell. One of a degree above `highest` is interpolated."""
    element = function.ufl_element()
    degree = min(element.embedded_superdegree, highest)
    if (
        element.family() not in ("Lagrange", "Discontinuous Lagrange")
        or element.degree() != degree
        or (element.variant() is not None)
    ):
        function = fd.Function(broken_polynomials(function, degree, "equispaced")).interpolate(function)
    values = _cell_values(function)
    if degree == 0:
        return values
    space = function.function_space()
    if not function.ufl_shape:
        space = fd.VectorFunctionSpace(space.mesh(), space.ufl_element())
    change = np.linalg.inv(shapes(reference_nodes(space), values.shape[1]))
    return values if np.array_equal(change, np.eye(len(change))) else combined(change, values)


def combined(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return, for each cell, the combinations `weights` of its node values."""
    return np.einsum("ij,cj...->ci...", weights, values, optimize=True)
