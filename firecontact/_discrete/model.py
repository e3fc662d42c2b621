"""The one algebraic form that all discretizations take.

Each cell has a symmetric stiffness matrix K on the displacements x at its nodes. Its body force f, tested with
the displacement space, loads the nodes by Lᵀf, and its displacement is u = Lx + Gf. A displacement method has
L = I and G = 0. A stress method gets there by hybridization, with its nodes on the facets.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np

from firecontact._discrete.nodes import Nodes
from firecontact._problem.problem import Problem
from firecontact._problem.values import at_centroids, interpolated
from firecontact._runtime.firedrake_internals import (
    cell_tensors,
    known_on_owned_cells,
    owned_cell_nodes,
    reference_mass,
    reference_nodes,
)


@dataclass(frozen=True)
class Load:
    """A load, one row a cell: body `force` on displacement unknowns, `traction` and `prescribed` values on nodes.

    The arrays may be read-only.
    """

    force: np.ndarray
    traction: np.ndarray
    prescribed: np.ndarray

    def __getitem__(self, cells: np.ndarray) -> "Load":
        def rows(values: np.ndarray) -> np.ndarray:
            return values[: len(cells)] if values.strides[0] == 0 else np.take(values, cells, axis=0)

        return Load(rows(self.force), rows(self.traction), rows(self.prescribed))


@dataclass(frozen=True)
class State:
    """A solution, one row a cell: `nodal` displacements, the body `force` that it balances, and its `displacement`."""

    nodal: np.ndarray
    force: np.ndarray
    displacement: np.ndarray


@dataclass(frozen=True)
class VolumeTerm:
    """The part w b bᵀ of each cell's stiffness that grows without bound as ν → ½. bᵀx is the change of volume.

    `compliance` is the change of volume that a unit pressure causes in the rest of the stiffness.
    """

    flux: np.ndarray
    weight: np.ndarray
    compliance: np.ndarray


def chunks(cells: int, numbers: int) -> list[slice]:
    """Divide cells with so many numbers each into runs whose intermediate arrays stay in the cache."""
    step = max(1, (1 << 17) // numbers)
    return [slice(start, start + step) for start in range(0, cells, step)]


def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Multiply each matrix by its vector."""
    return np.einsum("cij,cj->ci", matrices, vectors)


class Model(ABC):
    """A fine discretization. Plugins build one as a DisplacementModel or a MixedModel."""

    stiffness: np.ndarray
    dofs: int
    lift: np.ndarray | None = None
    bubble: np.ndarray | None = None

    def __init__(self, problem: Problem, space: Any, displacement_space: Any) -> None:
        self.problem = problem
        self.space = space
        self.displacement_space = displacement_space
        self.comm = problem.mesh.comm
        self.dimension = problem.dimension
        self.size = float(np.ptp(problem.bounding_box, axis=0).max())
        self.nodes = Nodes(space)
        self.reference_nodes = reference_nodes(space)
        self.reference_mass = reference_mass(displacement_space)
        self.vertices = Nodes(problem.mesh.coordinates.function_space())
        self.coordinates = problem.mesh.coordinates.dat.data_ro_with_halos.copy()
        self._measure_cells()
        self.shear = self._sample(problem.material.shear)
        self.lame = self._sample(problem.material.lame)

    def _sample(self, expression: Any) -> np.ndarray:
        values = at_centroids(self.problem.mesh, expression)
        return values.dat.data_ro[owned_cell_nodes(values.function_space())[:, 0]]

    def corners(self, cells: Any = slice(None)) -> np.ndarray:
        """Return the vertex coordinates of the given cells."""
        return np.take(self.coordinates, self.vertices.of_cells[cells], axis=0)

    @property
    def cell_vertices(self) -> np.ndarray:
        """The global numbers of each cell's vertices."""
        return self.vertices.ids[self.vertices.of_cells]

    def _measure_cells(self) -> None:
        count, d = len(self.nodes.of_cells), self.dimension
        self.centroids, self.volumes = np.empty((count, d)), np.empty(count)
        for cells in chunks(count, d * d):
            corners = self.corners(cells)
            edges = corners[:, 1:] - corners[:, :1]
            across = edges[:, 1, ::-1] * [0.5, -0.5] if d == 2 else np.cross(edges[:, 1], edges[:, 2]) / 6
            self.centroids[cells] = np.einsum("cvi->ci", corners) / (d + 1)
            self.volumes[cells] = abs(np.einsum("ci,ci->c", edges[:, 0], across))

    @cached_property
    def bodies(self) -> tuple[int, np.ndarray]:
        """The number of connected bodies, and the body of each cell."""
        return self.nodes.bodies()

    def robin_coefficient(self, transmission: float) -> float:
        """Return the stiffness per area of the interface that the paper's coefficient stands for."""
        return transmission

    def volume_term(self) -> VolumeTerm | None:
        """Return the term that iterative solvers should split off as a pressure field, if any."""
        return None

    def nodal_forces(self, cells: Any, load: Load) -> np.ndarray:
        """Return t + Lᵀf for the load of the given cells."""
        lifted = load.force if self.lift is None else np.einsum("cij,ci->cj", self.lift[cells], load.force)
        return load.traction + lifted

    def state(self, cells: Any, nodal: np.ndarray, force: np.ndarray) -> State:
        """Complete the nodal displacements of the given cells to a solution."""
        if self.lift is None or self.bubble is None:
            return State(nodal, force, nodal)
        return State(nodal, force, apply(self.lift[cells], nodal) + apply(self.bubble[cells], force))

    def stress_norm(self, cells: np.ndarray, nodal: np.ndarray, force: np.ndarray | None = None) -> float:
        """Return ∫σ:Aσ over the given cells of this rank."""
        # Without the translation, a large rigid motion costs fewer digits.
        n, total = nodal.shape[1], 0.0
        relative = np.eye(n) - np.tile(np.eye(n, self.dimension), len(self.reference_nodes))
        for rows in chunks(len(cells), n * n):
            total += _quadratic(self.stiffness, cells[rows], nodal[rows] @ relative)
            if force is not None and self.bubble is not None:
                total += _quadratic(self.bubble, cells[rows], force[rows])
        return total

    def displacement_norm(self, cells: np.ndarray, displacement: np.ndarray) -> float:
        """Return ∫u·u over the given cells of this rank."""
        mass = np.kron(self.reference_mass, np.eye(self.dimension))
        return sum(
            float(np.einsum("ci,ci->c", displacement[rows] @ mass, displacement[rows]) @ self.volumes[cells[rows]])
            for rows in chunks(len(cells), len(mass))
        )

    def displacement(self, state: State) -> Any:
        """Return the displacement of a solution on all cells, as a Function."""
        return as_function(self.displacement_space, state.displacement, "displacement")

    @abstractmethod
    def stress(self, state: State, displacement: Any) -> Any:
        """Return the stress of a solution on all cells, as a Function."""


def _quadratic(matrices: np.ndarray, cells: np.ndarray, vectors: np.ndarray) -> float:
    return float(np.vdot(vectors, apply(np.take(matrices, cells, axis=0), vectors)))


def as_function(space: Any, cell_values: np.ndarray, name: str) -> Any:
    """Return the Function that has the given values on the owned cells."""
    function = fd.Function(space, name=name)
    nodes = owned_cell_nodes(space)
    values = function.dat.data_wo
    local = np.zeros((max(nodes.max(initial=-1) + 1, len(values)), space.block_size))
    for component, column in zip(local.T, cell_values.reshape(-1, space.block_size).T, strict=True):
        component[nodes.ravel()] = column
    values[:] = local[: len(values)].reshape(values.shape)
    return function


class DisplacementModel(Model):
    """A displacement method, from its stiffness form a(u, v) on a vector space of point values.

    The stress is Hooke's law of the displacement, interpolated into discontinuous polynomials of one degree less.
    """

    def __init__(self, problem: Problem, stiffness: Any) -> None:
        space = stiffness.arguments()[0].function_space()
        super().__init__(problem, space, space)
        self.stiffness = cell_tensors(stiffness)
        self.dofs = space.dim()

    def stress(self, state: State, displacement: Any) -> Any:
        space = fd.TensorFunctionSpace(self.problem.mesh, "DG", self.space.ufl_element().degree() - 1)
        hooke = self.problem.material.stress(fd.sym(fd.grad(displacement)))
        with known_on_owned_cells(displacement, state.displacement):
            return interpolated(hooke, space, "stress")
