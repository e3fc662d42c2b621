"""Default options of PETSc's linear solvers, and their failures in words."""

from collections.abc import Callable

from firedrake.petsc import PETSc

from firecontact._runtime.errors import SolverError
from firecontact._runtime.types import KSP

FACTORIZATIONS = ("cholesky", "lu")
MUMPS = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 50}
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
# Plain Gram-Schmidt loses its orthogonality at high contrast, and GMRES then breaks down at a restart.
_REFINEMENT = f"ksp_{'orthogonalization' if PETSc.Sys.getVersion() >= (3, 26) else 'gmres'}_cgs_refinement_type"
GMRES = {"ksp_type": "gmres", _REFINEMENT: "refine_ifneeded", "ksp_gmres_breakdown_tolerance": 1e6}
CG = {"ksp_type": "cg", **_KRYLOV, **_GAMG}
# In 3D, GAMG's matrix products take half the time of a solve. A second level of large aggregates makes them cheaper,
# and so does dropping the weakest blocks of the interpolation. Before PETSc 3.26 that option has another meaning.
IN_3D: dict[str, float] = {"pc_gamg_threshold": 0.02, "pc_gamg_aggressive_coarsening": 2}
IN_3D |= {"pc_gamg_prolongator_filter": 0.05} if PETSc.Sys.getVersion() >= (3, 26) else {}
PRESSURE_SPLIT = {
    "ksp_type": "minres",
    **_KRYLOV,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "additive",
    "fieldsplit_displacement_ksp_type": "preonly",
    **{f"fieldsplit_displacement_{key}": value for key, value in _GAMG.items()},
    "fieldsplit_pressure_ksp_type": "preonly",
    "fieldsplit_pressure_pc_type": "jacobi",
}
TWO_LEVEL = {
    "ksp_type": "cg",
    **_KRYLOV,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "multiplicative",
    "pc_use_amat": False,
    # Eight smoothing steps cost about as much as a coarse solve. The smoother's eigenvalues are known to be at most 1.
    "fieldsplit_fine_ksp_type": "chebyshev",
    "fieldsplit_fine_ksp_chebyshev_eigenvalues": "0.03,1",
    "fieldsplit_fine_ksp_max_it": 8,
    "fieldsplit_fine_ksp_norm_type": "none",
    "fieldsplit_fine_ksp_convergence_test": "skip",
    "fieldsplit_fine_pc_type": "mat",
    "fieldsplit_coarse_ksp_type": "preonly",
    "fieldsplit_coarse_pc_type": "python",
}


def reason_name(reasons: type, reason: int) -> str:
    """Return the name of a value in one of petsc4py's enumerations."""
    return next((name for name, value in vars(reasons).items() if name.isupper() and value == reason), str(reason))


def check_solved(ksp: KSP, name: str, error: type[SolverError] = SolverError) -> None:
    """Raise the error, with PETSc's reason, if the last solve of the named subproblem failed."""
    if ksp.getConvergedReason() < 0:
        reason = reason_name(PETSc.KSP.ConvergedReason, ksp.getConvergedReason())
        if ksp.pc.getFailedReason():
            reason += f" ({reason_name(PETSc.PC.FailedReason, ksp.pc.getFailedReason())})"
        raise error(f"the {name} solve failed: PETSc reports {reason} after {ksp.its} Krylov iterations")


def with_enough_workspace(factor: Callable[[int], int]) -> int:
    """Call `factor` with ever more spare percent of workspace while it lacks that. It returns PETSc's failure, or 0.

    MUMPS underestimates its workspace when a large part of the matrix is dense.
    """
    for spare_percent in (50, 500, 5000):
        failure = factor(spare_percent)
        if failure != PETSc.PC.FailedReason.FACTOR_OUTMEMORY:
            break
    return failure
