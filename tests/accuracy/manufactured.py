"""Contact problems with a known solution, and the true error of a computed one."""

import warnings
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from problems import SETTINGS

import firecontact as fc


@dataclass
class Known:
    problem: fc.Problem
    stress: Any

    def norm(self, stress):
        return np.sqrt(fd.assemble(fd.inner(self.problem.material.compliance(stress), stress) * fd.dx(degree=8)))

    @property
    def energy(self):
        return self.norm(self.stress) ** 2 / 2

    def error(self, solution):
        return self.norm(solution.stress - self.stress) / self.norm(solution.stress)


def manufactured(mesh, poisson=0.3, young=1.0, loose=False):
    """A wavy displacement of the unit square or cube, whose bottom presses for x > 0.4 and is open elsewhere.

    Loads, support values and the gap are no polynomials. A `loose` body has no support.
    """
    x, n, d = fd.SpatialCoordinate(mesh), fd.FacetNormal(mesh), mesh.geometric_dimension
    up, poisson = x[d - 1], fd.Constant(poisson)
    u = 0.01 * fd.as_vector([fd.sin(2 * x[0] + up), *[x[0] * fd.cos(x[1] + up)] * (d - 2), fd.cos(x[0] - 2 * up)])
    strain, shear = fd.sym(fd.grad(u)), young / (2 + 2 * poisson)
    stress = 2 * shear * (strain + poisson / (1 - 2 * poisson) * fd.tr(strain) * fd.Identity(d))
    pressure, clearance = 0.05 * fd.max_value(x[0] - 0.4, 0), 0.05 * fd.max_value(0.4 - x[0], 0) ** 2
    bottom, top = 2 * d - 1, 2 * d
    problem = fc.Problem(
        mesh,
        young,
        poisson,
        body_force=-fd.div(stress),
        supports=[] if loose else [fc.Support(top, u)],
        tractions=[fc.Traction(list(range(1, top + loose)), stress * n), fc.Traction(bottom, pressure * n)],
        contacts=[fc.Contact(bottom, fc.Gap(clearance - u[d - 1]))],
    )
    return Known(problem, stress)


def certified(problem, element="P1", **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.ModelWarning)
        return fc.Solver(problem, **SETTINGS[element] | {"certify": True} | settings).solve()


def distance_to_finer(solution, finer):
    """Return the relative distance between two stresses in the energy norm, integrated on the finer mesh."""
    d = finer.problem.dimension
    space = fd.TensorFunctionSpace(finer.problem.mesh, "Quadrature", 2, shape=(d, d))
    coarse, dx = fd.Function(space).interpolate(solution.stress), fd.dx(degree=2)
    fine = fd.Function(space).interpolate(finer.stress)
    squares = [fd.assemble(fd.inner(finer.problem.material.compliance(s), s) * dx) for s in (coarse - fine, coarse)]
    return np.sqrt(squares[0] / squares[1])
