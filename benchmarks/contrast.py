"""Contact on 3D bodies of high contrast, beside one linear solve of the same body by GAMG in plain Firedrake.

Usage: python -m benchmarks.contrast [--cells 32] [--bodies balls fibres] [--contrasts 1 1e3 1e6] [--set KEY=VALUE]
Each body is a unit cube, clamped at the bottom and indented at the top by a ball. The peer has a fixed pressure in
place of the ball. Times are CPU seconds of the slowest rank, without the mesh and with the kernels already loaded.
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable
from typing import Any

import firedrake as fd
import numpy as np

import firecontact as fc
from benchmarks.cases import DEPTH, RADIUS
from benchmarks.peers import GAMG


def balls(points: np.ndarray) -> np.ndarray:
    """90 stiff balls of radius 0.08, which may overlap."""
    stiff = np.zeros(len(points))
    for centre in np.random.default_rng(0).random((90, 3)):
        stiff[np.square(points - centre).sum(axis=1) < 0.08**2] = 1
    return stiff


def fibres(points: np.ndarray) -> np.ndarray:
    """60 stiff fibres of radius 0.035 and length 0.7, in all directions."""
    random, stiff = np.random.default_rng(1), np.zeros(len(points))
    for centre, direction in zip(random.random((60, 3)), random.standard_normal((60, 3)), strict=True):
        along = (points - centre) @ direction / np.linalg.norm(direction)
        stiff[(np.square(points - centre).sum(axis=1) - along**2 < 0.035**2) & (abs(along) < 0.35)] = 1
    return stiff


def phases(points: np.ndarray) -> np.ndarray:
    """150 balls of radius 0.08, each of another stiffness."""
    random, stiff = np.random.default_rng(2), np.zeros(len(points))
    for centre, level in zip(random.random((150, 3)), np.linspace(0, 1, 150), strict=True):
        stiff[np.square(points - centre).sum(axis=1) < 0.08**2] = level
    return stiff


def _random_field(points: np.ndarray) -> np.ndarray:
    """Return a smooth field of unit variance, with waves about a quarter of the cube long."""
    random = np.random.default_rng(3)
    waves = zip(14 * random.standard_normal((40, 3)), 2 * np.pi * random.random(40), strict=True)
    return sum((np.cos(points @ wave + phase) for wave, phase in waves), np.zeros(len(points))) / np.sqrt(20)


def graded(points: np.ndarray) -> np.ndarray:
    """A stiffness whose logarithm is a smooth random field."""
    return np.clip(0.5 + _random_field(points) / 4, 0, 1)


def skeleton(points: np.ndarray) -> np.ndarray:
    """A random stiff network that fills 30 % of the cube, with loose pieces."""
    return (_random_field(points) > 0.52).astype(float)


def pores(points: np.ndarray) -> np.ndarray:
    """A stiff solid with 30 % of soft pores."""
    return 1 - skeleton(points)


# Each gives log(E) / log(contrast) at the centroids.
BODIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    body.__name__: body for body in (balls, fibres, phases, graded, skeleton, pores)
}


def cube(body: str, cells: int, contrast: float, poisson: float = 0.3) -> fc.Problem:
    mesh = fd.UnitCubeMesh(cells, cells, cells)
    centroids = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro
    young = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    young.dat.data[:] = contrast ** BODIES[body](centroids)
    ball = fc.Sphere((0.5, 0.5, 1 + RADIUS - DEPTH), RADIUS)
    return fc.Problem(mesh, young, poisson, supports=[fc.Support(5)], contacts=[fc.Contact(6, ball)])


def plain_gamg(problem: Any) -> int:
    """Solve once with P1, CG and GAMG to a tolerance of 1e-6, form the stress, and return the Krylov steps."""
    mesh, young, poisson = problem.mesh, problem.young, problem.poisson
    space, (x, y, z) = fd.VectorFunctionSpace(mesh, "CG", 1), fd.SpatialCoordinate(mesh)
    u, v = fd.Function(space), fd.TestFunction(space)
    stress = young / (1 + poisson) * (fd.sym(fd.grad(u)) + poisson / (1 - 2 * poisson) * fd.div(u) * fd.Identity(3))
    pressure = fd.conditional((x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.15**2, 0.05, 0)
    residual = fd.inner(stress, fd.grad(v)) * fd.dx + pressure * v[2] * fd.ds(6)
    motions = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (-y, x, 0), (0, -z, y), (z, 0, -x)]
    modes = fd.VectorSpaceBasis([fd.Function(space).interpolate(fd.as_vector(motion)) for motion in motions])
    modes.orthonormalize()
    options = GAMG
    linear = fd.NonlinearVariationalProblem(residual, u, fd.DirichletBC(space, 0, 5))
    solver = fd.NonlinearVariationalSolver(linear, solver_parameters=options, near_nullspace=modes)
    solver.solve()
    fd.Function(fd.TensorFunctionSpace(mesh, "DG", 0)).interpolate(stress)
    return solver.snes.getLinearSolveIterations()


def ours(problem: fc.Problem, settings: dict[str, Any]) -> fc.Solution:
    solution = fc.Solver(problem, **settings).solve()
    if not solution.converged:
        raise RuntimeError(solution.message)
    return solution


def _timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    started = time.process_time()
    result = work(*arguments)
    return result, max(fd.COMM_WORLD.allgather(time.process_time() - started))


def row(body: str, cells: int, contrast: float, poisson: float, settings: dict[str, Any]) -> str:
    """Measure both on meshes of their own, so that neither finds anything that the other has cached."""
    solution, seconds = _timed(ours, cube(body, cells, contrast, poisson), settings)
    figures = [body, f"{cells}³", f"{contrast:g}", solution.settings["linear_solver"], f"{seconds:.1f}"]
    figures.append(str(sum(step.krylov for step in solution.history)))
    if settings.get("discretization", "primal") != "primal":
        return f"| {' | '.join(figures)} | | | |"
    steps, peer = _timed(plain_gamg, cube(body, cells, contrast, poisson))
    return f"| {' | '.join(figures)} | {peer:.1f} | {steps} | {seconds / peer:.2f} |"


def _setting(text: str) -> tuple[str, Any]:
    key, _, value = text.partition("=")
    try:
        return key, json.loads(value)
    except json.JSONDecodeError:
        return key, value


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cells", type=int, nargs="+", default=[32], help="cells along an edge")
    parser.add_argument("--bodies", nargs="+", choices=BODIES, default=["balls"])
    parser.add_argument("--contrasts", type=float, nargs="+", default=[1, 1e3, 1e6])
    parser.add_argument("--poisson", type=float, default=0.3)
    parser.add_argument("--set", type=_setting, action="append", default=[], help="a key of [solver], as KEY=VALUE")
    asked = parser.parse_args()
    fd.PETSc.Options()["options_left"] = 0  # PETSc sees our arguments too, and would list them as unused.
    warnings.simplefilter("ignore", fc.ModelWarning)
    settings, say = dict(asked.set), fd.PETSc.Sys.Print
    row("balls", 6, 1e3, asked.poisson, settings)
    say("| body | cells | contrast | path | seconds | Krylov steps | GAMG: seconds | GAMG: steps | ratio |")
    say("| --- " * 9 + "|")
    for body in asked.bodies:
        for cells in asked.cells:
            for contrast in asked.contrasts:
                say(row(body, cells, contrast, asked.poisson, settings))


if __name__ == "__main__":
    main()
