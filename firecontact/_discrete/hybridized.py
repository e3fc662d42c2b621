"""Stress methods, hybridized cell by cell.

With a stress σ that may jump, a displacement u, and a displacement x on the facets that restores the continuity
of the traction, each cell has

    Aσ + Bᵀu = Cᵀx,    Bσ = −f,    and sends the traction Cσ to its facets.

Eliminating σ and u leaves a symmetric positive semidefinite matrix on x. Tractions, the essential conditions of a
stress method, become loads on x, and so hold on inclined sides, at corners and where they jump.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement

import firedrake as fd
import numpy as np

from firecontact._discrete.cell_matrices import CellMatrices, Cells, chunks, sort_into_kinds
from firecontact._discrete.model import Model, State, VolumeTerm, as_function
from firecontact._problem.problem import Problem
from firecontact._problem.values import interpolated
from firecontact._runtime.firedrake_internals import cell_tensors, plain_polynomials, some_cell_tensors
from firecontact._runtime.parallel import extremes
from firecontact._runtime.types import Form, Function

# A polynomial stress is symmetric at each vertex, so a cell's tractions miss one pattern there. Where the edges at a
# vertex lie on two lines, no cell resists that pattern of x. Springs of this share of the least shear modulus
# hold it. They vanish on the traces of continuous displacements, and leave the balance of each cell exact.
_SPRING = 1e-5


class MixedModel(Model):
    """A stress method, from three forms in a trial stress σ of `broken_space`.

    `compliance` is ∫Aσ:τ dx, `divergence` is ∫div σ·v dx with v in a vector DG space, and `traction` is ∫σn·μ ds
    with μ in a vector "HDiv Trace" space that holds all tractions of the element.

    A body of revolution has a further trial stress s around its axis, in a scalar DG space with the test function t.
    `hoop` then holds the three forms in s: its compliance against τ and against t, and its part of the divergence.
    """

    def __init__(
        self, problem: Problem, compliance: Form, divergence: Form, traction: Form, hoop: Sequence[Form] = ()
    ) -> None:
        self._stress_space, displacement_space, space = (
            form.arguments()[0].function_space() for form in (compliance, divergence, traction)
        )
        super().__init__(problem, space, displacement_space)
        self.forms = forms = compliance, divergence, traction, *hoop
        kinds = sort_into_kinds(forms)
        a, b, c, *of_hoop = (some_cell_tensors(form, kinds.examples) for form in forms)
        (count, m, self._in_plane), n = b.shape, c.shape[1]
        self.dofs = self._stress_space.dim() + displacement_space.dim() - self._shared_tractions()
        self._hoop_space = hoop[1].arguments()[0].function_space() if hoop else None
        if self._hoop_space is not None:
            coupling, own, radial = of_hoop
            a, b = np.block([[a, coupling], [coupling.swapaxes(1, 2), own]]), np.concatenate([b, radial], axis=2)
            c = np.pad(c, ((0, 0), (0, 0), (0, own.shape[1])))
            self.dofs += self._hoop_space.dim()
        s, rigid = b.shape[2], self.dimension * (self.dimension + 1) // 2
        self._jumps = self._trace_jumps() if self._in_plane - m < n - rigid else np.zeros((n, 0))
        lengths = self.volumes ** (1 - 2 / self.dimension) * self.girth(self.centroids)
        self._springs = _SPRING * extremes(self.comm, self.shear)[0] * lengths
        tables = [np.empty((count, *shape)) for shape in ((n, n), (m, n), (m, m), (s, n), (s, m))]
        for run in chunks(count, s * s):
            parts = self._eliminate(a[run], b[run], c[run], self._springs[kinds.examples[run]])
            for table, part in zip(tables, parts, strict=True):
                table[run] = part
        self.matrices, self.lifts, self.bubbles, self._stress_of_nodal, self._stress_of_force = (
            CellMatrices(table, kinds.of_cells) for table in tables
        )
        if self.is_axisymmetric:
            self._tie_axis()

    def _tie_axis(self) -> None:
        """No traction acts on the axis, so nothing holds the nodes there. Let them follow the cell's other nodes."""
        on_axis = self.on_axis(self.reference_nodes @ self.corners())
        cells = np.flatnonzero(on_axis.any(axis=1))
        tied = on_axis[cells].astype(float)
        own = tied[:, :, None] * np.eye(tied.shape[1])
        lag = own - tied[:, :, None] * ((1 - tied) / (1 - tied).sum(axis=1, keepdims=True))[:, None]
        stiffness = (self.shear * self.girth(self.centroids))[cells, None, None]
        self.stiffness[cells, ::2, ::2] += stiffness * own
        self.stiffness[cells, 1::2, 1::2] += stiffness * lag.swapaxes(1, 2) @ lag

    def _eliminate(self, a: np.ndarray, b: np.ndarray, c: np.ndarray, springs: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return K, L and G of some cells, and their stress unknowns for given x and for given f.

        This is the null-space method: the stress is sought among those that balance the force. On a flat cell A is
        nearly singular, and a Schur complement with it would lose that balance to rounding.
        """
        m, (basis, triangle) = b.shape[1], np.linalg.qr(b.swapaxes(1, 2), mode="complete")
        balancing = -basis[:, :, :m] @ np.linalg.inv(triangle[:, :m]).swapaxes(1, 2)
        balanced, tractions = basis[:, :, m:], c.swapaxes(1, 2)
        rights = balanced.swapaxes(1, 2) @ np.concatenate([-a @ balancing, tractions], axis=2)
        solved = balanced @ np.linalg.solve(balanced.swapaxes(1, 2) @ a @ balanced, rights)
        of_force, of_nodal = balancing + solved[:, :, :m], solved[:, :, m:]
        lift, bubble = -of_force.swapaxes(1, 2) @ tractions, of_force.swapaxes(1, 2) @ a @ of_force
        # σᵀAσ equals Cσ, and keeps the rigid motions in its kernel to twice as many digits.
        stiffness = of_nodal.swapaxes(1, 2) @ (a @ of_nodal)
        stiffness += springs[:, None, None] * (self._jumps @ self._jumps.T)
        # The products still lose digits as ν → ½, and that rounding would strain a loose body that travels far.
        shifts = np.tile(np.eye(self.dimension)[int(self.is_axisymmetric) :], c.shape[1] // self.dimension)
        without_shifts = np.eye(c.shape[1]) - shifts.T @ shifts / shifts[0].sum()
        stiffness = without_shifts @ stiffness @ without_shifts
        return (stiffness + stiffness.swapaxes(1, 2)) / 2, lift, bubble, of_nodal @ without_shifts, of_force

    @property
    def has_vertex_patterns(self) -> bool:
        """Whether a cell leaves some facet values at each vertex to its neighbours, as polynomial stresses do."""
        return bool(self._jumps.size)

    def _trace_jumps(self) -> np.ndarray:
        """Return an orthonormal basis of the facet values that are no trace of a polynomial on the cell."""
        powers = combinations_with_replacement(range(self.dimension + 1), self.space.ufl_element().degree())
        traces = np.column_stack([self.reference_nodes[:, list(power)].prod(axis=1) for power in powers])
        basis = np.linalg.svd(traces)[0]
        return np.kron(basis[:, np.linalg.matrix_rank(traces) :], np.eye(self.dimension))

    def _shared_tractions(self) -> int:
        """Count the conditions that make the traction continuous: the trace unknowns on interior facets."""
        return self.comm.allreduce(self.nodes.of_cells.size) * self.dimension - self.space.dim()

    def robin_coefficient(self, transmission: float) -> float:
        """u + βσn = g is a spring of stiffness 1/β."""
        return 1 / transmission

    def volume_term(self) -> VolumeTerm:
        """Return the term that a fieldsplit can take as a pressure."""
        girth, d = self.problem.girth, 3 if self.is_axisymmetric else self.dimension
        flux = cell_tensors(fd.inner(girth * fd.FacetNormal(self.problem.mesh), fd.TestFunction(self.space)) * fd.ds)
        # Under a uniform pressure a cell has the harmonic mean of the bulk modulus. Splitting off less than that
        # leaves a positive semidefinite rest, of the size of the shear modulus.
        material, one = self.problem.material, fd.TestFunction(fd.FunctionSpace(self.problem.mesh, "DG", 0))
        yielding = girth * one / (material.lame + 2 * material.shear / d) * fd.dx(degree=4)
        modulus = self.volumes / cell_tensors(yielding)[:, 0]
        split = np.maximum(modulus - 2 * self.shear / d, 0.1 * modulus)
        return VolumeTerm(flux, split / self.volumes, self.volumes / (2 * self.shear))

    def _further_stress_norm(self, cells: Cells, nodal: np.ndarray, force: np.ndarray | None) -> float:
        in_springs = self._springs[cells] @ np.square(nodal @ self._jumps).sum(axis=1)
        return super()._further_stress_norm(cells, nodal, force) - float(in_springs)

    def _stress_unknowns(self, state: State, rows: slice) -> np.ndarray:
        return (self._stress_of_nodal.times(state.nodal) + self._stress_of_force.times(state.force))[:, rows]

    def stress(self, state: State, displacement: Function) -> Function:
        broken = as_function(self._stress_space, self._stress_unknowns(state, slice(self._in_plane)), "stress")
        return interpolated(broken, plain_polynomials(self._stress_space), "stress")

    def hoop_stress(self, state: State, displacement: Function) -> Function | None:
        if self._hoop_space is None:
            return None
        return as_function(self._hoop_space, self._stress_unknowns(state, slice(self._in_plane, None)), "hoop_stress")
