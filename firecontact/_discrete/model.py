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

from firecontact._discrete.cell_matrices import CellMatrices, Cells, chunks, sort_into_kinds
from firecontact._discrete.nodes import Nodes
from firecontact._problem.problem import Problem
from firecontact._problem.values import at_centroids, interpolated
from firecontact._runtime.firedrake_internals import (
    known_on_owned_cells,
    owned_cell_nodes,
    reference_mass,
    reference_nodes,
    some_cell_tensors,
)
from firecontact._runtime.types import Expression, Form, Function, FunctionSpace


@dataclass(frozen=True)
class Load:
    """A load, one row a cell: body `force` on displacement unknowns, `traction` and `prescribed` values on nodes.

    The arrays may be read-only. One that is all zero may take no memory, and then has no strides.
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


class _PerCell:
    """An attribute that shows the CellMatrices of another as one array, with a matrix for each cell."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, model: "Model | None", owner: type) -> Any:
        matrices = getattr(model, self._name, None)
        return None if matrices is None else matrices.unshared()

    def __set__(self, model: "Model", array: np.ndarray | None) -> None:
        setattr(model, self._name, None if array is None else CellMatrices(array))


class Model(ABC):
    """A fine discretization. Plugins build one as a DisplacementModel or a MixedModel.

    The library reads K, L and G as `matrices`, `lifts` and `bubbles`, in which equal cells share their entries.
    Plugins read and write them as `stiffness`, `lift` and `bubble`, which gives each cell its own.
    A Solver builds the model anew when a coefficient of its `forms` has changed.
    """

    dofs: int
    forms: tuple[Form, ...] = ()
    matrices: CellMatrices
    lifts: CellMatrices | None = None
    bubbles: CellMatrices | None = None
    stiffness, lift, bubble = _PerCell("matrices"), _PerCell("lifts"), _PerCell("bubbles")

    def __init__(self, problem: Problem, space: FunctionSpace, displacement_space: FunctionSpace) -> None:
        self.problem = problem
        self.space = space
        self.displacement_space = displacement_space
        self.comm = problem.mesh.comm
        self.dimension = problem.dimension
        self.is_axisymmetric = problem.plane == "axisymmetric"
        self.size = float(np.ptp(problem.bounding_box, axis=0).max())
        self.nodes = Nodes(space)
        self.cell_count, self.cell_unknowns = len(self.nodes.of_cells), self.nodes.of_cells.shape[1] * self.dimension
        self.reference_nodes = reference_nodes(space)
        self.reference_mass = reference_mass(displacement_space)
        self.vertices = Nodes(problem.mesh.coordinates.function_space())
        self.coordinates = problem.mesh.coordinates.dat.data_ro_with_halos.copy()
        self._measure_cells()
        self.shear = self._sample(problem.material.shear)
        self.lame = self._sample(problem.material.lame)

    def _sample(self, expression: Expression) -> np.ndarray:
        values = at_centroids(self.problem.mesh, expression)
        return values.dat.data_ro[owned_cell_nodes(values.function_space())[:, 0]]

    def corners(self, cells: Cells = slice(None)) -> np.ndarray:
        """Return the vertex coordinates of the given cells."""
        return np.take(self.coordinates, self.vertices.of_cells[cells], axis=0)

    @property
    def cell_vertices(self) -> np.ndarray:
        """The global numbers of each cell's vertices."""
        return self.vertices.ids[self.vertices.of_cells]

    def _measure_cells(self) -> None:
        count, d = self.cell_count, self.dimension
        self.centroids, self.volumes = np.empty((count, d)), np.empty(count)
        for cells in chunks(count, d * d):
            corners = self.corners(cells)
            edges = corners[:, 1:] - corners[:, :1]
            across = edges[:, 1, ::-1] * [0.5, -0.5] if d == 2 else np.cross(edges[:, 1], edges[:, 2]) / 6
            self.centroids[cells] = np.einsum("cvi->ci", corners) / (d + 1)
            self.volumes[cells] = abs(np.einsum("ci,ci->c", edges[:, 0], across))
        if self.is_axisymmetric:
            self.volumes *= self.girth(self.centroids)

    def girth(self, points: np.ndarray) -> np.ndarray:
        """Return `Problem.girth` at points (…, d)."""
        return 2 * np.pi * abs(points[..., 0]) if self.is_axisymmetric else np.ones(points.shape[:-1])

    def on_axis(self, points: np.ndarray) -> np.ndarray:
        """Say which points (…, d) lie on the axis of a body of revolution."""
        return self.is_axisymmetric & (points[..., 0] <= 1e-9 * self.problem.bounding_box[1, 0])

    @cached_property
    def node_positions(self) -> np.ndarray:
        """The coordinates of the owned nodes."""
        mesh = self.problem.mesh
        if self.space.ufl_element() == mesh.coordinates.ufl_element():
            return self.coordinates[: self.nodes.owned]
        return interpolated(fd.SpatialCoordinate(mesh), self.space).dat.data_ro

    @cached_property
    def node_bodies(self) -> np.ndarray:
        """The body of each owned node."""
        if self.bodies[0] == 1:
            return np.zeros(self.nodes.owned, dtype=int)
        of_cells = self.nodes.of_cells
        sums = self.nodes.add_up(
            self.nodes.sum_cells(of_cells, np.broadcast_to(self.bodies[1][:, None], of_cells.shape))
        )
        return np.rint(sums[:, 0] / self.nodes.touches(np.arange(len(of_cells)))).astype(int)

    @cached_property
    def node_stiffness(self) -> np.ndarray:
        """The diagonal of the assembled stiffness matrix at each owned node, as the mean of its components."""
        diagonal = self.nodes.sum_cells(self.nodes.of_cells, self.matrices.node_diagonals(self.dimension))
        return self.nodes.add_up(diagonal)[:, 0]

    @cached_property
    def bodies(self) -> tuple[int, np.ndarray]:
        """The number of connected bodies, and the body of each cell."""
        return self.nodes.bodies()

    def robin_coefficient(self, transmission: float) -> float:
        """Return the stiffness per area of the interface that the paper's coefficient stands for."""
        return transmission

    def nodal_forces(self, cells: Cells, load: Load) -> np.ndarray:
        """Return t + Lᵀf for the load of the given cells. The result may be the load's own array."""
        lifted = load.force if self.lifts is None else self.lifts.times(load.force, cells, transposed=True)
        return lifted if load.traction.strides[0] == 0 else load.traction + lifted

    def state(self, cells: Cells, nodal: np.ndarray, force: np.ndarray) -> State:
        """Complete the nodal displacements of the given cells to a solution."""
        if self.lifts is None or self.bubbles is None:
            return State(nodal, force, nodal)
        return State(nodal, force, self.lifts.times(nodal, cells) + self.bubbles.times(force, cells))

    def without_translation(self, nodal: np.ndarray) -> np.ndarray:
        """Return displacements relative to each cell's first node, so that a large rigid motion costs fewer digits."""
        n, d = nodal.shape[1], self.dimension
        rigid = np.arange(d) > 0 if self.is_axisymmetric else np.ones(d)
        return nodal @ (np.eye(n) - np.tile(np.eye(n, d) * rigid, n // d))

    def inner_forces(self, state: State) -> tuple[np.ndarray, float]:
        """Return the sum of Kx over the owned cells of a solution, at the local nodes, and ∫σ:Aσ over them."""
        sums, total = np.zeros((len(self.nodes), self.dimension)), 0.0
        # Long runs keep the additions of all nodes few. Short ones within them stay in the cache.
        length = max(len(self.nodes) // 2, 1 << 18)
        for start in range(0, self.cell_count, length):
            cells = np.arange(start, min(start + length, self.cell_count))
            nodal, forces = state.nodal[start : start + length], np.empty((len(cells), self.cell_unknowns))
            for run in chunks(len(cells), 4 * self.cell_unknowns):
                relative = self.without_translation(nodal[run])
                forces[run] = self.matrices.times(relative, cells[run])
                total += float(np.vdot(relative, forces[run]))
            sums += self.nodes.sum_cells(self.nodes.of_cells[start : start + length], forces)
        return sums, total + self._further_stress_norm(slice(None), state.nodal, state.force)

    def stress_norm(self, cells: np.ndarray, nodal: np.ndarray, force: np.ndarray | None = None) -> float:
        """Return ∫σ:Aσ over the given cells of this rank."""
        total = self._further_stress_norm(cells, nodal, force)
        for rows in chunks(len(cells), 4 * self.cell_unknowns):
            relative = self.without_translation(nodal[rows])
            total += float(np.vdot(relative, self.matrices.times(relative, cells[rows])))
        return total

    def _further_stress_norm(self, cells: Cells, nodal: np.ndarray, force: np.ndarray | None) -> float:
        """Return what ∫σ:Aσ has beyond xᵀKx."""
        if force is None or self.bubbles is None:
            return 0.0
        return float(np.vdot(force, self.bubbles.times(force, cells)))

    def displacement_norm(self, cells: np.ndarray, displacement: np.ndarray) -> float:
        """Return ∫u·u over the given cells of this rank."""
        mass = np.kron(self.reference_mass, np.eye(self.dimension))
        return sum(
            float(np.einsum("ci,ci->c", displacement[rows] @ mass, displacement[rows]) @ self.volumes[cells[rows]])
            for rows in chunks(len(cells), len(mass))
        )

    def displacement(self, state: State) -> Function:
        """Return the displacement of a solution on all cells, as a Function."""
        return as_function(self.displacement_space, state.displacement, "displacement")

    @abstractmethod
    def stress(self, state: State, displacement: Function) -> Function:
        """Return the stress of a solution on all cells, as a Function."""

    def hoop_stress(self, state: State, displacement: Function) -> Function | None:
        """Return the stress around the axis of a body of revolution, as a Function."""
        return None


def as_function(space: FunctionSpace, cell_values: np.ndarray, name: str) -> Function:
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

    def __init__(self, problem: Problem, stiffness: Form) -> None:
        space = stiffness.arguments()[0].function_space()
        super().__init__(problem, space, space)
        self.forms = (stiffness,)
        kinds = sort_into_kinds(self.forms)
        self.matrices = CellMatrices(some_cell_tensors(stiffness, kinds.examples), kinds.of_cells)
        self.dofs = space.dim()

    def stress(self, state: State, displacement: Function) -> Function:
        hooke = self._hooke(displacement)
        in_plane = fd.as_matrix([[hooke[i, j] for j in range(2)] for i in range(2)]) if self.is_axisymmetric else hooke
        space = fd.TensorFunctionSpace(self.problem.mesh, "DG", self.space.ufl_element().degree() - 1)
        with known_on_owned_cells(displacement, state.displacement):
            return interpolated(in_plane, space, "stress")

    def hoop_stress(self, state: State, displacement: Function) -> Function | None:
        if not self.is_axisymmetric:
            return None
        # The nodes of this variant lie inside the cells, so none is on the axis.
        space = fd.FunctionSpace(self.problem.mesh, "DG", self.space.ufl_element().degree() - 1, variant="spectral")
        return interpolated(self._hooke(displacement)[2, 2], space, "hoop_stress")

    def _hooke(self, displacement: Function) -> Expression:
        return self.problem.material.stress(self.problem.material.strain(displacement))
