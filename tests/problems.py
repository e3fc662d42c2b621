"""Problems that several tests share, and measures that do not use the code under test."""

import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest

import firecontact as fc

ROOT = Path(__file__).parents[1]
STARTERS = ROOT / "firecontact" / "_starters"

ELEMENTS = {
    "P1": {"discretization": "primal"},
    "P2": {"discretization": "primal", "degree": 2},
    "JM": {"discretization": "mixed"},
    "AW": {"discretization": "mixed", "element": "arnold-winther"},
}
MULTISCALE = {
    "P1-CEM": {"discretization": "primal-cem"},
    "P2-CEM": {"discretization": "primal-cem", "degree": 2},
    "JM-CEM": {"discretization": "mixed-cem"},
    "AW-CEM": {"discretization": "mixed-cem", "element": "arnold-winther"},
}
SETTINGS = ELEMENTS | MULTISCALE
every_element = pytest.mark.parametrize("element", ELEMENTS)
both_forms = pytest.mark.parametrize("element", ["P1", "JM"])


def from_case(path, *overrides):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.ModelWarning)
        return fc.read_case(path, overrides).problem()


@cache
def paper_model(number, cells=64, *overrides):
    return from_case(STARTERS / f"model{number}" / f"model{number}.toml", f"mesh.cells=[{cells},{cells}]", *overrides)


def solve(problem, element="P1", verify=False, **settings):
    """Solve to convergence. Warnings stay in the solution."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.ModelWarning)
        solution = fc.Solver(problem, **SETTINGS[element], **settings).solve(verify=verify)
    assert solution.converged, solution.message
    return solution


def cellwise(mesh, expression):
    return fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(expression)


def with_phases(problem, phases, stiff):
    """Give a problem on the unit square the modulus `stiff` where the grid [x, y] is true, and 1 elsewhere."""
    centroids = fd.Function(fd.VectorFunctionSpace(problem.mesh, "DG", 0))
    pixels = (centroids.interpolate(fd.SpatialCoordinate(problem.mesh)).dat.data_ro * phases.shape).astype(int)
    young = cellwise(problem.mesh, fd.Constant(1))
    young.dat.data[phases[tuple(pixels.T)]] = stiff
    return replace(problem, young=young)


def random_phases(seed, pixels=64):
    """Return bars and blocks that may cross each other, the interface and the wall."""
    random, phases = np.random.default_rng(seed), np.zeros((pixels, pixels), dtype=bool)
    for _ in range(22):
        size = random.permutation([random.integers(1, 3), random.integers(2, pixels // 2)])
        size = size if random.random() < 0.4 else random.integers(2, 6, size=2)
        x, y = random.integers(0, pixels - size + 1)
        phases[x : x + size[0], y : y + size[1]] = True
    return phases


def l2(field):
    return float(np.sqrt(abs(fd.assemble(fd.inner(field, field) * fd.dx(degree=6)))))


def distance(solution, reference):
    """Return the larger relative L² distance, of stress and of displacement."""
    pairs = (solution.stress, reference.stress), (solution.displacement, reference.displacement)
    return max(l2(ours - theirs) / l2(theirs) for ours, theirs in pairs)
