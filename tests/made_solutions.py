"""Solutions with fields known in closed form, for the tests of the result files."""

import firedrake as fd
import numpy as np

import firecontact as fc
from firecontact._results.solution import ContactSurface


def displacement(x, degree):
    return [0.1 * (i + 1) * x[i] + 0.2 * x[0] * (x[1] if degree == 2 else 1) for i in range(len(x))]


def stress(x, degree):
    return [[1 + i + j + i * j + degree * (x[i] + x[j]) for j in range(len(x))] for i in range(len(x))]


def surface(chains=(), dimension=2):
    """A ContactSurface from one (points, facets, pressure, gap) for each entry, with its points shuffled."""
    empty = (np.zeros((0, dimension)), np.zeros((0, dimension), dtype=int), np.zeros(0), np.zeros(0))
    starts = np.cumsum([0, *(len(chain[0]) for chain in chains)])
    shifted = [(p, np.asarray(f) + start, *rest) for (p, f, *rest), start in zip(chains, starts, strict=False)]
    points, facets, pressure, gap = map(np.concatenate, zip(empty, *shifted, strict=True))
    entry = np.repeat(np.arange(len(chains)), np.diff(starts))
    order = np.random.default_rng(0).permutation(len(points))
    return ContactSurface(
        points[order],
        pressure[order],
        gap[order],
        entry[order],
        np.argsort(order)[facets],
        force=-np.arange(1.0, dimension + 1),
        area=0.5,
        max_pressure=float(pressure.max(initial=0)),
        max_penetration=0.0,
    )


def wall(dimension=2):
    """The side x = 1 of the unit box, pressed where y > 1/2."""
    if dimension == 2:
        points = np.column_stack([np.ones(9), np.linspace(0, 1, 9)])
        facets = [(i, i + 1) for i in range(8)]
    else:
        points, facets = np.array([[1.0, 0, 0], [1, 1, 0], [1, 0, 1], [1, 1, 1]]), [(0, 1, 2), (1, 2, 3)]
    return points, facets, np.maximum(points[:, 1] - 0.5, 0) / 3, np.maximum(0.5 - points[:, 1], 0) / 7


def made(mesh=None, u=("CG", 1), sigma=("DG", 0), plane="strain", contacts=None, **changes):
    """A Solution with the fields above, E = 1000 where x < 1/2 and 1 elsewhere, and the strip where x > 3/4."""
    mesh = fd.UnitSquareMesh(4, 4) if mesh is None else mesh
    dimension, x = mesh.geometric_dimension, fd.SpatialCoordinate(mesh)
    young = fd.conditional(x[0] < 0.5, 1000.0, 1.0)
    problem = fc.Problem(mesh, young, 0.3, contacts=[fc.Contact(2)] if contacts is None else contacts, plane=plane)
    cells = fd.FunctionSpace(mesh, "DG", 0)
    stresses = fd.TensorFunctionSpace(mesh, *sigma) if sigma[0] == "DG" else fd.FunctionSpace(mesh, *sigma)
    fields = {
        "displacement": fd.Function(fd.VectorFunctionSpace(mesh, *u)).interpolate(fd.as_vector(displacement(x, u[1]))),
        "stress": fd.Function(stresses).interpolate(fd.as_matrix(stress(x, min(sigma[1], 1)))),
        "young": fd.Function(cells).interpolate(young),
        "poisson": fd.Function(cells).assign(0.3),
        "subdomains": fd.Function(cells).interpolate(fd.conditional(x[0] > 0.75, 1, 0)),
    }
    record = {
        "contact": surface([wall(dimension)], dimension),
        "strain_energy": 0.25,
        "converged": True,
        "message": "the change fell below the tolerance",
        "history": tuple(fc.Step(i + 1, 0.05**i, 4, 1, 0) for i in range(6)),
        "dofs": 50,
        "reduced_dofs": None,
        "seconds": {"solve": 1.0},
        "settings": {"discretization": "primal", "strategy": "hybrid", "tolerance": 1e-6},
        "warnings": (),
    }
    return fc.Solution(problem=problem, **(fields | record | changes))
