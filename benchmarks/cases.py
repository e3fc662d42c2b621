"""The benchmark problems. Building them, the mesh included, is never timed."""

import warnings
from pathlib import Path

import firedrake as fd
import numpy as np

import firecontact as fc

STARTERS = Path(__file__).parents[1] / "firecontact" / "_starters"

# The ball that indents the composite: its radius, and how far it reaches into the top face.
RADIUS, DEPTH = 2.0, 0.01


def paper_model(number: int, cells: int, *overrides: str) -> fc.Problem:
    """One of the paper's two test models."""
    path = STARTERS / f"model{number}" / f"model{number}.toml"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.ModelWarning)
        return fc.read_case(path, [f"mesh.cells=[{cells},{cells}]", *overrides]).problem()


def composite(cells: int) -> fc.Problem:
    """A unit cube with 60 stiff balls at contrast 1000, clamped at the bottom and indented at the top."""
    mesh = fd.UnitCubeMesh(cells, cells, cells)
    centroids = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro
    young = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).assign(1)
    for centre in np.random.default_rng(0).random((60, 3)):
        young.dat.data[np.square(centroids - centre).sum(axis=1) < 0.08**2] = 1e3
    ball = fc.Sphere((0.5, 0.5, 1 + RADIUS - DEPTH), RADIUS)
    return fc.Problem(mesh, young, 0.3, supports=[fc.Support(5)], contacts=[fc.Contact(6, ball)])
