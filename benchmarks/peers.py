"""The peers in plain Firedrake. They read the mesh and the data of a problem, and use nothing else of firecontact.

Those in 2D return the strain energy, as a function to call after the clock has stopped. `getfem` starts a peer outside.
"""

import json
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

SYSTEM_PYTHON = "/usr/bin/python3"
MUMPS = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
# The fastest for a definite matrix. The saddle point of a stress method needs MUMPS.
CHOLMOD = MUMPS | {"pc_factor_mat_solver_type": "cholmod"}
# A stiff penalty makes the first residuals huge and puts a floor under the last, so the step size decides.
NEWTON = {
    "snes_linesearch_type": "basic",
    "snes_divergence_tolerance": 1e30,
    "snes_rtol": 1e-8,
    "snes_stol": 1e-6,
    "snes_max_it": 100,
}
GAMG = {
    "snes_type": "ksponly",
    "mat_type": "aij",
    "ksp_type": "cg",
    "ksp_rtol": 1e-6,
    "ksp_norm_type": "natural",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_coarse_eq_limit": 500,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
CLAMPED, WALL = (1, 3, 4), 2


def getfem(script: str, mesh: Any, **data: Any) -> dict[str, Any]:
    """Run a script of this folder under the system's Python, with a mesh and further arrays, and return its figures."""
    coordinates = mesh.coordinates
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.npz")
        np.savez(path, points=coordinates.dat.data_ro, triangles=coordinates.function_space().cell_node_list, **data)
        command = [SYSTEM_PYTHON, Path(__file__).with_name(script), path]
        clean = {"PATH": "/usr/bin:/bin", "OMP_NUM_THREADS": "1", "HOME": folder}
        run = subprocess.run(command, env=clean, stdout=subprocess.PIPE, check=True)
    return json.loads(run.stdout.splitlines()[-1])


def _lame(problem: Any) -> tuple[Any, Any]:
    young, poisson = problem.young, problem.poisson
    return young * poisson / ((1 + poisson) * (1 - 2 * poisson)), young / (2 * (1 + poisson))


def _stress(problem: Any, u: Any) -> Any:
    lam, mu = _lame(problem)
    return 2 * mu * fd.sym(fd.grad(u)) + lam * fd.div(u) * fd.Identity(len(u))


def _finish(problem: Any, u: Any) -> Callable[[], float]:
    sigma = fd.Function(fd.TensorFunctionSpace(problem.mesh, "DG", 0)).interpolate(_stress(problem, u))
    return lambda: fd.assemble(fd.inner(sigma, fd.grad(u)) * fd.dx) / 2


def primal(problem: Any, cells: int, contact: bool) -> Callable[[], float]:
    """P1 on a paper model: monolithic semismooth Newton, or one linear solve with the wall taken away."""
    space = fd.VectorFunctionSpace(problem.mesh, "CG", 1)
    u, v = fd.Function(space), fd.TestFunction(space)
    residual = (fd.inner(_stress(problem, u), fd.grad(v)) - fd.inner(problem.body_force, v)) * fd.dx
    if contact:
        residual += fd.Constant(1e4 * cells) * fd.conditional(u[0] >= 0, u[0], 0) * v[0] * fd.ds(WALL)
    parameters = CHOLMOD | (NEWTON if contact else {"snes_type": "ksponly"})
    fd.solve(residual == 0, u, fd.DirichletBC(space, 0, CLAMPED), solver_parameters=parameters)
    return _finish(problem, u)


def mixed(problem: Any, cells: int, contact: bool) -> Callable[[], float]:
    """Johnson-Mercier on a paper model, likewise. A penalty keeps tension and shear off the wall."""
    space = fd.FunctionSpace(problem.mesh, "JM", 1) * fd.VectorFunctionSpace(problem.mesh, "DG", 1)
    solution, (lam, mu) = fd.Function(space), _lame(problem)
    (sigma, u), (tau, v) = fd.split(solution), fd.TestFunctions(space)
    strain = (sigma - lam / (2 * lam + 2 * mu) * fd.tr(sigma) * fd.Identity(2)) / (2 * mu)
    residual = (
        fd.inner(strain, tau) + fd.inner(u, fd.div(tau)) + fd.inner(fd.div(sigma) + problem.body_force, v)
    ) * fd.dx
    forbidden = fd.conditional(sigma[0, 0] > 0, sigma[0, 0], 0) if contact else sigma[0, 0]
    residual += 1e5 * (forbidden * tau[0, 0] + sigma[0, 1] * tau[0, 1]) * fd.ds(WALL)
    parameters = MUMPS | {"mat_mumps_icntl_14": 200} | (NEWTON if contact else {"snes_type": "ksponly"})
    fd.solve(residual == 0, solution, solver_parameters=parameters)
    return lambda: fd.assemble(fd.inner(strain, sigma) * fd.dx) / 2


def gamg(problem: Any) -> int:
    """Solve a cube once with P1, under a fixed pressure in place of the ball. Return the Krylov steps."""
    space, (x, y, z) = fd.VectorFunctionSpace(problem.mesh, "CG", 1), fd.SpatialCoordinate(problem.mesh)
    u, v = fd.Function(space), fd.TestFunction(space)
    pressure = fd.conditional((x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.15**2, 0.05, 0)
    residual = fd.inner(_stress(problem, u), fd.grad(v)) * fd.dx + pressure * v[2] * fd.ds(6)
    motions = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (-y, x, 0), (0, -z, y), (z, 0, -x)]
    modes = fd.VectorSpaceBasis([fd.Function(space).interpolate(fd.as_vector(motion)) for motion in motions])
    modes.orthonormalize()
    linear = fd.NonlinearVariationalProblem(residual, u, fd.DirichletBC(space, 0, 5))
    solver = fd.NonlinearVariationalSolver(linear, solver_parameters=GAMG, near_nullspace=modes)
    solver.solve()
    _finish(problem, u)
    return solver.snes.getLinearSolveIterations()
