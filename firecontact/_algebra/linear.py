"""PETSc solvers for a stiffness matrix with springs on some of its unknowns."""

from functools import partial
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from firecontact._algebra.multigrid import add_to_levels, has_levels, rescaling
from firecontact._algebra.options import PetscOptions
from firecontact._discrete.model import VolumeTerm
from firecontact._discrete.subdomain import Subdomain
from firecontact._runtime.errors import SolverError
from firecontact._runtime.parallel import extremes

MUMPS = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 50}
# MUMPS underestimates its workspace when a large part of the matrix is dense. These margins are tried in turn.
SPARE_PERCENTS = (50, 500, 5000)
_FACTORIZATIONS = ("cholesky", "lu")
_LAPACK = {"ksp_type": "preonly", "pc_type": "cholesky"}
_GAMG = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_reuse_interpolation": True,
    "pc_gamg_coarse_eq_limit": 500,
    # Unlike Chebyshev smoothing, this needs no eigenvalue estimate, whose errors make the preconditioner indefinite.
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
_KRYLOV = {"ksp_max_it": 2000, "ksp_gmres_restart": 200}
CG = {"ksp_type": "cg", **_KRYLOV, **_GAMG}
_FIELDSPLIT = {
    "ksp_type": "minres",
    **_KRYLOV,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "additive",
    "fieldsplit_displacement_ksp_type": "preonly",
    **{f"fieldsplit_displacement_{key}": value for key, value in _GAMG.items()},
    "fieldsplit_pressure_ksp_type": "preonly",
    "fieldsplit_pressure_pc_type": "jacobi",
}


def reason_name(reasons: Any, reason: int) -> str:
    """Return the name of a value in one of petsc4py's enumerations."""
    return next((name for name, value in vars(reasons).items() if name.isupper() and value == reason), str(reason))


def check_solved(ksp: Any, prefix: str) -> None:
    """Raise SolverError, with PETSc's reason, if the last solve failed."""
    if ksp.getConvergedReason() < 0:
        reason = reason_name(PETSc.KSP.ConvergedReason, ksp.getConvergedReason())
        if ksp.pc.getFailedReason():
            reason += f" ({reason_name(PETSc.PC.FailedReason, ksp.pc.getFailedReason())})"
        raise SolverError(f"the {prefix[:-1]} solve failed: PETSc reports {reason} after {ksp.its} Krylov iterations")


class LinearSolver:
    """Solves (K + diag k) x = b, where a spring k may be infinite.

    It solves for x/s with s² = Kᵢᵢ/(Kᵢᵢ + kᵢ). That system keeps the pattern and the diagonal of K however stiff
    the springs are, so one symbolic factorization, or one multigrid interpolation, serves every active set.
    """

    def __init__(
        self, matrix: Any, prefix: str, options: PetscOptions, defaults: dict[str, Any], own: bool = False
    ) -> None:
        """With `own`, the matrix is not the one that the user's options are meant for, and they are not applied."""
        self.prefix, self.options = prefix, options
        if own:
            prefix, options = f"{prefix}dense_", PetscOptions({})
        self._inserted = partial(options.inserted, prefix, defaults)
        self.iterations = 0
        self._matrix, self._scaled = matrix, matrix.duplicate(copy=True)
        self._scaled.setOption(PETSc.Mat.Option.SPD, True)
        self._diagonal = matrix.getDiagonal()
        self._scale = self._diagonal.duplicate()
        self._scale.set(1)
        self._springs = np.zeros(self._scale.local_size)
        self._fixed_tolerance = options.sets(prefix, "ksp_rtol")
        rebuild = ("pc_gamg_reuse_interpolation", "fieldsplit_displacement_pc_gamg_reuse_interpolation")
        self._rebuilds, self._keeps_levels = options.sets(prefix, *rebuild), False
        self._ksp = PETSc.KSP().create(matrix.comm)
        self._ksp.setOptionsPrefix(prefix)
        self._connect()
        with self._inserted():
            self._ksp.setFromOptions()
        self.is_direct = self._ksp.getType() == "preonly" and self._ksp.pc.getType() in _FACTORIZATIONS

    def set_rigid_motions(self, near_kernel: Any) -> None:
        self._scaled.setNearNullSpace(near_kernel)

    def _connect(self) -> None:
        self._ksp.setOperators(self._scaled)

    def _displacement_pc(self) -> Any:
        """Return the preconditioner that works on the scaled matrix, or None."""
        return self._ksp.pc

    def _rescale(self) -> None:
        self._matrix.copy(self._scaled, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._scaled.diagonalScale(self._scale, self._scale)
        self._scaled.setDiagonal(self._diagonal)
        self._scaled.setOption(PETSc.Mat.Option.SPD, True)

    def _apply(self, b: Any, x: Any) -> None:
        self._ksp.solve(b, x)

    def solve(self, springs: np.ndarray, b: Any, tolerance: float) -> Any:
        """Return the solution for the springs on this rank's unknowns. A direct solver ignores the tolerance."""
        if self._matrix.comm.tompi4py().allreduce(not np.array_equal(springs, self._springs)):
            self._springs = springs
            earlier = self._scale.copy()
            self._scale.array[:] = np.sqrt(1 / (1 + springs / self._diagonal.array_r))
            self._rescale()
            if self._keeps_levels and (pc := self._displacement_pc()) and has_levels(pc):
                add_to_levels(pc, rescaling(self._matrix, self._diagonal, earlier, self._scale))
        if not self._fixed_tolerance:
            self._ksp.setTolerances(rtol=tolerance)
        x = b.duplicate()
        with self._inserted():
            self._apply(b * self._scale, x)
        check_solved(self._ksp, self.prefix)
        self._keeps_levels = not self._rebuilds
        self.iterations += 0 if self.is_direct else self._ksp.its
        x.pointwiseMult(x, self._scale)
        return x


class PressureSplitSolver(LinearSolver):
    """For K = K₀ + BᵀWB, solves the Stokes-like system [K₀ Bᵀ; B −W⁻¹] through PETSc's fieldsplit.

    K₀ is a compressible stiffness that multigrid handles, and the pressure has a diagonal preconditioner.
    Neither gets worse as ν → ½.
    """

    def __init__(self, rest: Any, subdomain: Subdomain, term: VolumeTerm, prefix: str, options: PetscOptions) -> None:
        # Scaled like this the pressure is a length, so that any Krylov method's norm makes sense.
        unit = np.linalg.norm(term.flux, axis=1) / term.compliance
        self._flux = subdomain.cell_rows(term.flux * unit[:, None])
        self._scaled_flux = self._flux.duplicate(copy=True)
        soft, rest_of_it = ((unit**2 * values)[subdomain.cells] for values in (1 / term.weight, term.compliance))
        self._blocks = [self._diagonal_matrix(values) for values in (-soft, soft + rest_of_it)]
        self._amplification = max(extremes(subdomain.comm, term.weight * term.compliance)[1], 1)
        super().__init__(rest, prefix, options, _FIELDSPLIT)

    def solve(self, springs: np.ndarray, b: Any, tolerance: float) -> Any:
        """The forces Kx magnify an error in the volume by about λ/μ, so the solve must be that much better."""
        return super().solve(springs, b, max(tolerance / self._amplification, 1e-11))

    def _diagonal_matrix(self, values: np.ndarray) -> Any:
        matrix = PETSc.Mat().createAIJ(((len(values), None),) * 2, nnz=1, comm=self._flux.comm)
        matrix.setDiagonal(PETSc.Vec().createWithArray(values, comm=matrix.comm))
        return matrix

    def _connect(self) -> None:
        flux, comm = self._scaled_flux, self._flux.comm
        system = [[self._scaled, PETSc.Mat().createTranspose(flux)], [flux, self._blocks[0]]]
        preconditioner = [[self._scaled, None], [flux, self._blocks[1]]]
        self._nests = [PETSc.Mat().createNest(blocks, comm=comm) for blocks in (system, preconditioner)]
        self._ksp.setOperators(*self._nests)
        self._ksp.pc.setType("fieldsplit")
        self._ksp.pc.setFieldSplitIS(*zip(("displacement", "pressure"), self._nests[1].getNestISs()[0], strict=True))

    def _displacement_pc(self) -> Any:
        pc = self._ksp.pc
        inner = pc.getFieldSplitSubKSP()[0].pc if pc.getType() == "fieldsplit" else None
        return inner if inner and inner.getOperators()[1] == self._scaled else None

    def _rescale(self) -> None:
        super()._rescale()
        self._flux.copy(self._scaled_flux, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._scaled_flux.diagonalScale(None, self._scale)
        for nest in self._nests:
            nest.assemble()

    def _apply(self, b: Any, x: Any) -> None:
        both = PETSc.Vec().createWithArray(np.append(b.array_r, np.zeros(self._flux.local_size[0])), comm=b.comm)
        solution = both.duplicate()
        self._ksp.solve(both, solution)
        x.array[:] = solution.array_r[: x.local_size]


def dense_solver(matrix: np.ndarray, prefix: str, options: PetscOptions) -> tuple[Any, LinearSolver]:
    """Return a small dense matrix as a PETSc matrix on this rank, with its solver."""
    dense = PETSc.Mat().createDense(matrix.shape, array=np.asfortranarray(matrix), comm=PETSc.COMM_SELF)
    dense.assemble()
    return dense, LinearSolver(dense, prefix, options, _LAPACK, own=True)


def sparse_solver(
    subdomain: Subdomain, robin: Any, iterative: bool, prefix: str, options: PetscOptions
) -> tuple[Any, LinearSolver]:
    """Return a subdomain's stiffness matrix with its solver. `robin` adds the interface term to a matrix."""
    matrix = robin(subdomain.matrix())
    # The user's own preconditioner decides which of the defaults go with it.
    asked = options.value(prefix, "pc_type")
    if asked in _FACTORIZATIONS or not (asked or iterative):
        return matrix, LinearSolver(matrix, prefix, options, MUMPS)
    term = subdomain.model.volume_term() if asked in (None, "fieldsplit") else None
    if term is None:
        # The natural norm estimates the error's energy, but only CG has it.
        norm = {} if options.sets(prefix, "ksp_type") else {"ksp_norm_type": "natural"}
        solver = LinearSolver(matrix, prefix, options, CG | norm)
    else:
        solver = PressureSplitSolver(robin(subdomain.matrix(without=term)), subdomain, term, prefix, options)
    solver.set_rigid_motions(_orthonormal(subdomain.rigid_motions()))
    return matrix, solver


def _orthonormal(vectors: list[Any]) -> Any:
    kept: list[Any] = []
    for vector in vectors:
        length = vector.norm()
        for earlier in kept:
            vector.axpy(-vector.dot(earlier), earlier)
        if vector.normalize() > 1e-8 * length:
            kept.append(vector)
    return PETSc.NullSpace().create(vectors=kept, comm=vectors[0].comm)
