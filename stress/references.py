"""Answers that a guaranteed bound must not contradict: closed forms, and a fine mesh in plain Firedrake."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

import firecontact as fc
from stress.grids import Grid


@dataclass(frozen=True)
class Reference:
    """The exact strain energy is `energy`, or up to the share `slack` more. `stress(mesh)` is UFL, if it is known."""

    energy: float
    stress: Callable[[Any], Any] | None = None
    slack: float = 0.0

    def contradiction(self, solution: fc.Solution) -> str | None:
        """Say which figure of the solution's bound is wrong, or return None."""
        bound, mesh, material = solution.bound, solution.problem.mesh, solution.problem.material
        low, high = bound.strain_energy
        if high < self.energy * (1 - 1e-9) or low > self.energy * (1 + 1e-9 + self.slack):
            return f"the energy is {self.energy:.8g}, and the bracket is {low:.8g} to {high:.8g}"
        # The distance between two stresses is at least the difference of their norms.
        error = max(abs(np.sqrt(self.energy / solution.strain_energy) - 1) - self.slack, 0)
        if self.stress is not None:
            difference = solution.stress - self.stress(mesh)
            squared = fd.assemble(fd.inner(material.compliance(difference), difference) * fd.dx(degree=6))
            error = max(error, np.sqrt(abs(squared) / (2 * solution.strain_energy)))
        return f"the error in stress is {error:.3g}, and the bound {bound.stress:.3g}" if error > bound.stress else None


def _mesh(points: np.ndarray, cells: np.ndarray) -> Any:
    plex = PETSc.DMPlex().createFromCellList(points.shape[1], cells.astype(PETSc.IntType), points, comm=fd.COMM_SELF)
    return fd.Mesh(plex, comm=fd.COMM_SELF)


def _hooke(u: Any, young: Any, poisson: Any) -> Any:
    strain = fd.sym(fd.grad(u))
    return young / (1 + poisson) * (strain + poisson / (1 - 2 * poisson) * fd.tr(strain) * fd.Identity(len(u)))


def polynomial_stress(
    grid: Grid, young: float, poisson: float, random: np.random.Generator
) -> tuple[Reference, Callable[[Any], Any]]:
    """Draw a cubic displacement. Return its stress with its energy on the grid's own polyhedron, and itself."""
    d, size = grid.dimension, fd.Constant(np.ptp(grid.points, axis=0).max())
    slopes, amplitudes = fd.Constant(random.uniform(-2, 2, (d, d))), fd.Constant(random.uniform(-1e-4, 1e-4, d))
    moduli = fd.Constant(young), fd.Constant(poisson)

    def displacement(mesh: Any) -> Any:
        waves = slopes * (fd.SpatialCoordinate(mesh) / size - fd.Constant([0.5] * d))
        return size * fd.as_vector([amplitudes[i] * waves[i] ** 3 for i in range(d)])

    u = displacement(_mesh(grid.points, grid.cells))
    energy = fd.assemble(fd.inner(_hooke(u, *moduli), fd.grad(u)) / 2 * fd.dx)
    return Reference(energy, lambda mesh: _hooke(displacement(mesh), *moduli)), displacement


def lame(radii: list[float], youngs: list[float], poisson: float, pressure: float, depth: float) -> Reference:
    """A quarter of bonded pipes in plane strain, with a pressure inside. In each, σ = a ∓ b/r² along and around r."""
    count = len(youngs)
    scaled, matrix = np.divide(radii, radii[0]), np.zeros((2 * count, 2 * count))

    def radial(layer: int, r: float) -> np.ndarray:
        """The radial stress and displacement, per unit of the layer's a and b."""
        return np.array([[1, -1 / r**2], np.array([(1 - 2 * poisson) * r, 1 / r]) * (1 + poisson) / youngs[layer]])

    matrix[0, :2], matrix[-1, -2:] = radial(0, 1)[0], radial(count - 1, scaled[-1])[0]
    if count == 2:
        matrix[1:3] = np.hstack([radial(0, scaled[1]), -radial(1, scaled[1])])
    constants = np.linalg.solve(matrix, -pressure * np.eye(2 * count)[0]).reshape(count, 2)
    energy = pressure * (radial(0, 1)[1] @ constants[0]) * radii[0] ** 2 * np.pi / 4 * depth

    def stress(mesh: Any) -> Any:
        x, d = fd.SpatialCoordinate(mesh) / fd.Constant(radii[0]), mesh.geometric_dimension
        squared = x[0] ** 2 + x[1] ** 2
        is_inner = fd.lt(squared, fd.Constant(scaled[1] ** 2))
        a, b = (
            fd.conditional(is_inner, fd.Constant(inner), fd.Constant(outer)) for inner, outer in constants[[0, -1]].T
        )
        outwards, plane = fd.as_vector([x[0], x[1], *[0] * (d - 2)]), fd.Constant(np.diag([1.0, 1, 0][:d]))
        along = fd.Constant(2 * poisson) * a * (fd.Identity(d) - plane)
        return a * plane + along + b / squared * (plane - 2 * fd.outer(outwards, outwards) / squared)

    return Reference(float(energy), stress)


def loaded_block(patch: tuple[float, float], insert: np.ndarray, young: float | None, pressure: float) -> Reference:
    """A clamped unit square with a pressure on a `patch` of its top, and an `insert` or without `young` a hole.

    Quadratic elements on lines that crowd towards every corner give an energy just below the exact one.
    """
    steps = np.linspace(0, 1, 11)
    crowded = steps**3 / (steps**3 + (1 - steps) ** 3)
    stations = np.sort([0, 1, *patch, *insert[:, 0]]), np.sort([0, 1, *insert[:, 1]])
    lines = [np.append(own[:-1, None] + np.diff(own)[:, None] * crowded[:-1], 1) for own in stations]
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)
    rows = len(lines[1])
    lowest = np.arange(len(points)).reshape(-1, rows)[:-1, :-1].reshape(-1, 1, 1)
    cells = (lowest + [[0, rows, rows + 1], [0, rows + 1, 1]]).reshape(-1, 3)
    mesh = _mesh(points, cells)

    (x, y), space = fd.SpatialCoordinate(mesh), fd.VectorFunctionSpace(mesh, "CG", 2)
    u, v, (low, high), ends = (
        fd.TrialFunction(space),
        fd.TestFunction(space),
        map(fd.Constant, insert),
        fd.Constant(patch),
    )
    is_inside = fd.And(fd.And(x > low[0], x < high[0]), fd.And(y > low[1], y < high[1]))
    modulus = fd.conditional(is_inside, fd.Constant(young or 1e-9), 1)
    load = (
        -fd.conditional(fd.And(fd.And(x > ends[0], x < ends[1]), y > 1 - 1e-9), fd.Constant(pressure), 0) * v[1] * fd.ds
    )
    clamp = fd.conditional(y < 1e-9, 1e12, 0) * fd.inner(u, v) * fd.ds
    displacement = fd.Function(space)
    stiffness = fd.inner(_hooke(u, modulus, 0.3), fd.grad(v)) * fd.dx
    fd.solve(stiffness + clamp == load, displacement, solver_parameters={"ksp_type": "preonly", "pc_type": "lu"})
    return Reference(fd.assemble(fd.action(load, displacement)) / 2 * (1 - 1e-6), slack=0.01)
