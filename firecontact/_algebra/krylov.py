"""Krylov solvers for a sparse matrix with springs.

Multigrid cannot take a spring that is far stiffer than the matrix around it. So the system is solved for x̃ with
x = S x̃, where S shrinks the stretch of each stiff spring by a factor σ. In those unknowns the spring has the moderate
stiffness σ²k, and the preconditioner is built for A with such springs. One interpolation serves all sets of springs.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from firecontact._algebra.balancing import Balancing
from firecontact._algebra.indexing import Selection, free_dropped
from firecontact._algebra.iteration import Iteration
from firecontact._algebra.ksp import CG, GMRES, IN_3D
from firecontact._algebra.method import Method
from firecontact._algebra.multigrid import add_to_levels, has_levels
from firecontact._algebra.sparse import SUBSET, LocalResponse, SparseSolver
from firecontact._algebra.springs import Attachment, Springs
from firecontact._runtime.parallel import summed
from firecontact._runtime.types import KSP, PC, Mat, Vec

# A moderate spring is this many times as stiff as the diagonal of the matrix.
_MODERATE = 4.0
# At high contrast, the unbalanced forces that a solve leaves are at most this share of its loads and spring forces.
_FORCE_ACCURACY = 0.1
_MOST_REFINEMENTS = 6
_REBUILD = ("pc_gamg_reuse_interpolation", "fieldsplit_displacement_pc_gamg_reuse_interpolation")


class _ScaledOperator:
    """The context of a shell matrix that applies Sᵀ(A + LᵀkR)S. Further unknowns may follow those of A.

    The matrix is A, plus the moderate springs if it `holds_springs`.
    """

    def __init__(self, matrix: Mat, listed: Selection, holds_springs: bool) -> None:
        self._holds_springs = holds_springs
        self._matrix, self._listed, self._work = matrix, listed, matrix.createVecRight()

    def set_springs(self, local: LocalResponse) -> np.ndarray:
        """Take new springs, and return their moderate stiffness."""
        self._local, stiffness = local, local.springs.stiffness
        moderate = np.minimum(stiffness, _MODERATE / np.maximum(abs(local.flexibility.diagonal()), 1e-3 / stiffness))
        self._removed = 1 - np.sqrt(moderate / stiffness)
        self._held = moderate * self._holds_springs
        return moderate

    def scale(self, x: np.ndarray) -> np.ndarray:
        """Overwrite x with S x, and return its listed entries."""
        local, listed = self._local, self._listed.read(x)
        change = local.yielding(local.forces(self._removed * (local.springs.measuring @ listed)))
        self._listed.add(x, change)
        return listed + change

    def scale_forces(self, b: np.ndarray) -> None:
        """Overwrite b with its product with the counterpart of Sᵀ."""
        local, springs = self._local, self._local.springs
        taken = local.forces(springs.measuring @ (self._listed.read(b) / local.diagonal))
        self._listed.add(b, -((self._removed * taken) @ springs.acting))

    def mult(self, shell: Mat, x: Vec, y: Vec) -> None:
        springs = self._local.springs
        if not len(springs.stiffness):
            self._matrix.mult(x, y)
            return
        x.copy(self._work)
        listed = self.scale(self._work.array)
        self._matrix.mult(self._work, y)
        stretch = springs.measuring @ listed
        self._listed.add(
            y.array, (springs.stiffness * stretch) @ springs.acting - (self._held * stretch) @ springs.measuring
        )
        self.scale_forces(y.array)


@dataclass(frozen=True)
class SoftModes:
    """The motions of little energy: the `rigid` ones of the body, and as columns those of its stiff `clusters`."""

    rigid: list[Vec]
    clusters: Mat | None


class KrylovSolver(SparseSolver):
    """CG with GAMG by default, or GMRES where the springs are not symmetric."""

    is_direct = False

    def __init__(
        self, assemble: Callable[[], Mat], listed: Selection, method: Method, modes: Callable[[], SoftModes]
    ) -> None:
        super().__init__(assemble(), listed, method)
        free_dropped(listed.comm)
        self._assemble, self._find_modes = assemble, modes
        self._added = sparse.csr_array((listed.size,) * 2)

    def multiply(self, x: np.ndarray) -> np.ndarray:
        """To save memory, the one matrix that is kept may hold the moderate springs. Their forces are taken out."""
        forces = super().multiply(x)
        if self._added.nnz and self._matrix is self._moderate:
            self.listed.add(forces, -(self._added @ self.listed.read(x)))
        return forces

    def _without_springs(self) -> Mat:
        if self._attachment is not None:
            self._matrix = self._assemble()
        return self._matrix

    @cached_property
    def _modes(self) -> SoftModes:
        return self._find_modes()

    @cached_property
    def _near_kernel(self) -> PETSc.NullSpace:
        return _orthonormal(self._modes.rigid)

    def _default_options(self, symmetric: bool) -> Mapping[str, Any]:
        # GAMG fails on some combinations of its options, so the user's own come with the plain defaults.
        options = CG | IN_3D if self._moderate.getBlockSize() == 3 and not self.method.tunes("pc_gamg_") else CG
        if not symmetric:
            return options | GMRES
        # The natural norm estimates the energy of the error, but only CG has it.
        return options if self.method.sets("ksp_type") else options | {"ksp_norm_type": "natural"}

    def _operators(self) -> tuple[Mat, Mat]:
        """Return the matrix of the system, and the one from which the preconditioner is built."""
        return self._matrix, self._moderate

    def _displacement_ksp(self) -> KSP | None:
        """Return the solver whose preconditioner works on the matrix with moderate springs, or None."""
        return self._ksp

    def _displacement_pc(self) -> PC | None:
        """Return that preconditioner, without the coarse solves around it."""
        if self._balancing is not None:
            return self._balancing.inner
        ksp = self._displacement_ksp()
        return None if ksp is None else ksp.pc

    def _set_up(self, matrix: Mat, attachment: Attachment) -> None:
        self._moderate = matrix
        self._moderate.setNearNullSpace(self._near_kernel)
        self._added = sparse.csr_array((self.listed.size,) * 2)
        self._has_levels, self._updates_levels = False, not (attachment.couples or self.method.sets(*_REBUILD))
        self._balancing: Balancing | None = None
        plain, self._approximation = self._operators()
        self._scaled = _ScaledOperator(plain, self.listed, holds_springs=plain is self._moderate)
        self._shell = PETSc.Mat().createPython(plain.sizes, self._scaled, plain.comm)
        self._shell.setUp()
        self._defaults = {**self._default_options(attachment.symmetric), "pc_use_amat": False}
        if self.method.sets("ksp_type") and not self.method.sets("pc_type") and not self.method.iterative:
            self._defaults |= {"pc_type": "cholesky"}
        if self._defaults["pc_type"] == "cholesky" or self.method.option("pc_type") in ("cholesky", "lu"):
            self._defaults |= {"pc_factor_mat_solver_type": "mumps"}
        self._ksp = self._new_ksp(self._defaults, self._shell, self._approximation)
        self._iteration = Iteration(self._ksp, self.method, self._defaults)

    def _set_springs(self, local: LocalResponse) -> None:
        measuring = local.springs.measuring
        added = self._spring_matrix(measuring, self._scaled.set_springs(local), measuring)
        difference, self._added = added - self._added, added
        if difference.count_nonzero():
            change = self.listed.embedded(difference, self._moderate)
            self._moderate.axpy(1, change, SUBSET)
            self._approximation.assemble()
            if self._has_levels and self._updates_levels and (pc := self._displacement_pc()) and has_levels(pc):
                add_to_levels(pc, change)
            if self._balancing is not None:
                self._balancing.add(change)
        self._moderate.setOption(PETSc.Mat.Option.SPD, True)

    def solve(
        self, springs: Springs, b: np.ndarray, stretch: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """At high contrast, go on until the forces are accurate too.

        A spring that pulls on a stiff inclusion first dents it, with forces that are larger than the true ones by the
        contrast. A solve that leaves a hundredth of those would leave the active set to chance.
        """
        x, forces = super().solve(springs, b, stretch, tolerance)
        if self._modes.clusters is None or not len(forces) or self.method.sets("ksp_rtol"):
            return x, forces
        last = np.inf
        for _ in range(_MOST_REFINEMENTS):
            acting, residual = forces @ springs.acting, b - self.multiply(x)
            self.listed.add(residual, -acting)
            error, load = np.sqrt(summed(self.listed.comm, [residual @ residual, b @ b]))
            wanted = _FORCE_ACCURACY * (load + np.linalg.norm(acting))
            if error <= wanted or error > 0.5 * last:
                break
            left = springs.measuring @ self.listed.read(x) + stretch - forces / springs.stiffness
            more, further = super().solve(springs, residual, left, float(np.clip(0.1 * wanted / error, 1e-4, 0.03)))
            x, forces, last = x + more, forces + further, error
        return x, forces

    def _add_coarse_space(self) -> None:
        """Put the coarse solves around GAMG. Any other preconditioner is the user's own, and stays as it is."""
        if self._modes.clusters is None or self._balancing is not None or self._has_levels:
            return
        self._ksp.setUp()
        ksp = self._displacement_ksp()
        if ksp is not None and ksp.pc.getType() == "gamg":
            self._balancing = Balancing(ksp, self._modes.clusters)

    def _solve(self, b: np.ndarray, tolerance: float) -> np.ndarray:
        right = np.append(b, np.zeros(self._shell.local_size[0] - len(b)))
        self._scaled.scale_forces(right)
        unit = self._unit(right)
        x = self._iteration.run(right / unit, tolerance, self.iterations, self._add_coarse_space)
        self._has_levels = True
        self.iterations += self._ksp.its
        self._scaled.scale(x)
        return unit * x[: len(b)]

    def _unit(self, right: np.ndarray) -> float:
        """MINRES reports success once its solution passes a fixed energy. Return the unit that makes that about 1."""
        if self._ksp.getType() != "minres" or self.method.sets("ksp_atol"):
            return 1.0
        diagonal = abs(self._moderate.getDiagonal().array)
        stiff = np.flatnonzero(diagonal)
        return float(np.sqrt(self.listed.comm.allreduce((right[stiff] ** 2 / diagonal[stiff]).sum()))) or 1.0


def _orthonormal(vectors: list[Vec]) -> PETSc.NullSpace:
    kept: list[Vec] = []
    for vector in vectors:
        length = vector.norm()
        for earlier in kept:
            vector.axpy(-vector.dot(earlier), earlier)
        if vector.normalize() > 1e-8 * length:
            kept.append(vector)
    return PETSc.NullSpace().create(vectors=kept, comm=vectors[0].comm)
