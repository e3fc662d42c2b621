"""The benchmark problems. Building them, the mesh included, is never timed."""

import warnings
from pathlib import Path

import firedrake as fd

import firecontact as fc
from benchmarks.cubes import BODIES, DEPTH, RADIUS

STARTERS = Path(__file__).parents[1] / "firecontact" / "_starters"


def paper_model(number: int, cells: int, *overrides: str) -> fc.Problem:
    """One of the paper's two test models."""
    path = STARTERS / f"model{number}" / f"model{number}.toml"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.ModelWarning)
        return fc.read_case(path, [f"mesh.cells=[{cells},{cells}]", *overrides]).problem()


def cube(body: str, cells: int, contrast: float, poisson: float = 0.3) -> fc.Problem:
    """One of the `BODIES`."""
    mesh = fd.UnitCubeMesh(cells, cells, cells)
    centroids = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro
    young = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    young.dat.data[:] = contrast ** BODIES[body](centroids)
    ball = fc.Sphere((0.5, 0.5, 1 + RADIUS - DEPTH), RADIUS)
    return fc.Problem(mesh, young, poisson, supports=[fc.Support(5)], contacts=[fc.Contact(6, ball)])


def named(case: str, cells: int) -> fc.Problem:
    """Return "model2", or a cube as "BODY:CONTRAST:POISSON"."""
    if case == "model2":
        return paper_model(2, cells)
    body, contrast, poisson = case.split(":")
    return cube(body, cells, float(contrast), float(poisson))
