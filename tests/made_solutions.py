"""Solutions with fields known in closed form, for the tests of the result files."""

from dataclasses import replace

import firedrake as fd
import numpy as np

import firecontact as fc
from firecontact._results.solution import Bound, ContactResult, ContactSurface, Increment, ProbeResult, Reaction, Round

# A formula to a spreadsheet, markup to XML and to matplotlib, and a command to a terminal.
NAME = '=1+1,"<&$\\x{$\n\x1b[2J'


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


def rough(dimension=2, **options):
    """`made`, with friction on the wall. It slips where y > 0.8, and the shear points along y."""
    solution = made(contacts=[fc.Contact(2, friction=0.5, name=NAME)], **options)
    contact, along = solution.contact, np.eye(dimension)[1]
    y = contact.points[:, 1]
    status = np.where(contact.pressure > 0, 1 + (y > 0.8), 0)
    shear, slip = -np.outer(np.where(status == 2, 0.5, 0.2) * contact.pressure, along), np.outer(status // 2, along)
    zero = np.zeros(dimension)
    return replace(
        solution,
        contact=replace(contact, shear=shear, slip=slip, status=status),
        contacts=(ContactResult(NAME, contact.force, 0.5, 1 / 6, zero, stick_area=0.3),),
        reactions=(Reaction("_held", -contact.force),),
        probes=(ProbeResult("probe 0", zero + 0.1, np.eye(3)),),
        checks={"equilibrium": 1e-12, "penetration": 0.0},
    )


def cycle(finished=3, driver="support", dimension=2, **options):
    """A press along x, then to and fro along y with a spring and a slider, as far as the `finished` steps go."""
    first = rough(dimension, **options)
    problem = replace(first.problem, supports=[fc.Support(1, name="_held")], steps=[fc.LoadStep(4)] * 3)
    times = np.arange(1, 13) / 4
    travels = np.column_stack([np.minimum(times, 1), np.interp(times, [1, 2, 3], [0, 1, -1]), 0 * times])[:, :dimension]
    increments, force, last = [], np.zeros(dimension), np.zeros(dimension)
    for time, travel in zip(times, travels, strict=True):
        force, last = np.clip(force - travel + last, -np.eye(dimension)[0] - 0.5, 0.5), travel
        moved = {name: travel[None] * (driver == name) for name in ("support", "tool", "contact")}
        contact = replace(first.contacts[0], force=force, travel=moved["contact"][0] + 0.5 * moved["support"][0])
        increments.append(Increment(int(time - 0.1), time, 2, (contact,), moved["support"], moved["tool"], time / 10))
    steps = tuple(
        replace(first, displacement=first.displacement.copy(True).assign(n * first.displacement), strain_energy=n)
        for n in range(1, finished + 1)
    )
    state = {"partial": finished < 3, "converged": finished == 3}
    return replace(steps[-1], problem=problem, steps=steps, increments=tuple(increments[: 4 * finished]), **state)


def certified(solution):
    """A solution with a bound after three rounds, whose cells have the error x."""
    error = solution.young.copy(True).interpolate(fd.SpatialCoordinate(solution.problem.mesh)[0])
    rounds = (Round(8, 0.2), Round(16, 0.05), Round(32, 0.009))
    bound = Bound(0.009, (0.24, 0.26), True, "The stress is within 0.9 % of the exact one.", error, rounds)
    return replace(solution, bound=bound, settings=solution.settings | {"accuracy": 0.01})
