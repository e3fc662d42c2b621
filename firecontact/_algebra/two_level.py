"""A Krylov solver that is exact on a coarse space, with the springs, and smooths the rest patch by patch.

The solution is x = z + P y, with a field z on all unknowns and a field y on the coarse ones. PETSc's multiplicative
fieldsplit smooths z by a Chebyshev polynomial, and then solves for y. The listed unknowns are coarse ones that the
smoother leaves alone, so only that exact solve ever meets a spring. It hands the springs' forces on in spare entries of
y. Thus the operator never multiplies a stiffness by a tiny stretch, and no spring is too stiff for it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from firecontact._algebra.indexing import Selection, from_local_rows, product
from firecontact._algebra.iteration import Iteration
from firecontact._algebra.ksp import GMRES, TWO_LEVEL
from firecontact._algebra.method import Method
from firecontact._algebra.springs import Springs, SpringSolver
from firecontact._runtime.parallel import summed
from firecontact._runtime.types import PC, Mat, Vec

# An error that CG has yet to find shows in its residual with this share of its energy, at the least.
_VISIBLE = 0.03
# Rounding may keep a solve from getting better than this.
_LEAST_TOLERANCE = 1e-10


@dataclass(frozen=True)
class Levels:
    """The `prolongation` P, the `coarse` solver for PᵀAP, and a `smoother` M with MA ≤ I.

    On each rank, P ends in an empty column for each listed unknown that it owns.
    """

    prolongation: Mat
    coarse: SpringSolver
    smoother: Mat


class _Operator:
    """The context of a shell matrix: the forces of z + P y and of the springs, on both fields."""

    def __init__(self, matrix: Mat, prolongation: Mat, listed: Selection) -> None:
        self._matrix, self._prolongation, self._listed = matrix, prolongation, listed
        self._size = matrix.local_size[0]

    def displacement(self, fields: np.ndarray) -> np.ndarray:
        return fields[: self._size] + product(self._prolongation, fields[self._size :])

    def on_both_fields(self, forces: np.ndarray) -> np.ndarray:
        return np.append(forces, product(self._prolongation, forces, transposed=True))

    def mult(self, shell: Mat, x: Vec, y: Vec) -> None:
        fields, rows = x.array_r, self._listed.rows
        forces = product(self._matrix, self.displacement(fields))
        forces[rows] += fields[len(fields) - len(rows) :]
        y.array[:] = self.on_both_fields(forces)


class _Coupling:
    """The context of the shell matrix PᵀA."""

    def __init__(self, matrix: Mat, prolongation: Mat) -> None:
        self._matrix, self._prolongation, self._forces = matrix, prolongation, matrix.createVecLeft()

    def mult(self, shell: Mat, x: Vec, y: Vec) -> None:
        self._matrix.mult(x, self._forces)
        self._prolongation.multTranspose(self._forces, y)


class _CoarseSolve:
    """The context of a Python PC: the exact solve with the present `springs`."""

    springs: Springs

    def __init__(self, solver: SpringSolver) -> None:
        self._solver = solver

    def apply(self, pc: PC, b: Vec, y: Vec) -> None:
        springs, mine = self.springs, self._solver.listed.mine
        values, forces = self._solver.solve(springs, b.array_r, np.zeros(len(springs.stiffness)), 0.0)
        values[len(values) - len(mine) :] = (forces @ springs.acting)[mine]
        y.array[:] = values

    def view(self, pc: PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"a factorization on a coarse space of {pc.getOperators()[1].size[0]} vectors\n")


class _Fields:
    """What the solves share. It is built at the first of them."""

    def __init__(self, matrix: Mat, listed: Selection, levels: Levels) -> None:
        self.prolongation, self.coarse, comm = levels.prolongation, levels.coarse, listed.comm
        self.smoother = levels.smoother
        self.operator, self.coarse_solve = _Operator(matrix, self.prolongation, listed), _CoarseSolve(self.coarse)
        self._matrix, sizes = matrix, self.prolongation.sizes[::-1]
        coupling = PETSc.Mat().createPython(sizes, _Coupling(matrix, self.prolongation), comm)
        coupling.setUp()
        unused = from_local_rows(sparse.csr_array((coupling.local_size[0], coupling.size[0])), comm)
        self._blocks = PETSc.Mat().createNest([[matrix, None], [coupling, unused]], comm=comm)
        self._shell = PETSc.Mat().createPython(self._blocks.sizes, self.operator, comm)
        self._shell.setUp()

    def iteration(self, method: Method, symmetric: bool) -> Iteration:
        """The fields have unlike units, so GMRES must measure the true residual, which is a force on both."""
        defaults = TWO_LEVEL | ({"ksp_norm_type": "natural"} if symmetric else GMRES | {"ksp_pc_side": "right"})
        ksp = PETSc.KSP().create(self._shell.comm)
        ksp.setOptionsPrefix(method.prefix)
        ksp.setOperators(self._shell, self._blocks)
        ksp.pc.setType("fieldsplit")
        ksp.pc.setFieldSplitIS(*zip(("fine", "coarse"), self._blocks.getNestISs()[0], strict=True))
        with method.inserted(defaults):
            ksp.setFromOptions()
            ksp.setUp()
            fine, coarse = ksp.pc.getFieldSplitSubKSP()
            fine.setOperators(self._matrix, self.smoother)
            coarse.pc.setPythonContext(self.coarse_solve)
        return Iteration(ksp, method, defaults)


class TwoLevelSolver(SpringSolver):
    """CG, or GMRES where the springs are not symmetric. `levels` is called at the first solve."""

    is_direct = False
    prefers_few_springs = True

    def __init__(self, matrix: Mat, listed: Selection, method: Method, levels: Callable[[], Levels]) -> None:
        self._matrix, self.listed, self.method, self._levels = matrix, listed, method, levels
        self._iterations: dict[bool, Iteration] = {}

    @cached_property
    def _fields(self) -> _Fields:
        return _Fields(self._matrix, self.listed, self._levels())

    def multiply(self, x: np.ndarray) -> np.ndarray:
        return product(self._matrix, x)

    def solve(
        self, springs: Springs, b: np.ndarray, stretch: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The first coarse solve leaves nothing for the coarse space, as CG needs it. The last gives the forces."""
        x, forces = self._on_coarse_space(springs, b, stretch)
        rest = b - self.multiply(x)
        done = abs(self.listed.comm.allreduce(x @ (b - rest)))
        self.listed.add(rest, -(forces @ springs.acting))
        x += self._iterate(springs, rest, tolerance, done)
        more, forces = self._on_coarse_space(
            springs, b - self.multiply(x), stretch + springs.measuring @ self.listed.read(x)
        )
        return x + more, forces

    def _on_coarse_space(self, springs: Springs, b: np.ndarray, stretch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fields = self._fields
        y, forces = fields.coarse.solve(springs, product(fields.prolongation, b, transposed=True), stretch, 0.0)
        return product(fields.prolongation, y), forces

    def _iterate(self, springs: Springs, b: np.ndarray, tolerance: float, done: float) -> np.ndarray:
        """The tolerance is relative to the whole solution, of which the coarse part has the energy `done`."""
        fields, symmetric = self._fields, springs.left is springs.right
        left = float(summed(self.listed.comm, b @ product(fields.smoother, b)))
        tolerance = max(tolerance, _LEAST_TOLERANCE)
        if left <= tolerance**2 * _VISIBLE * done:
            return np.zeros(len(b))
        if symmetric not in self._iterations:
            self._iterations[symmetric] = fields.iteration(self.method, symmetric)
        iteration, fields.coarse_solve.springs = self._iterations[symmetric], springs
        accuracy = tolerance * np.sqrt(max(_VISIBLE * done / left, 1))
        solution = iteration.run(fields.operator.on_both_fields(b), accuracy, self.iterations)
        self.iterations += iteration.ksp.its
        return fields.operator.displacement(solution)
