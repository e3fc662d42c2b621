"""Cells share a matrix only where their matrices are equal, and plugins still see one for each cell."""

import firedrake as fd
import numpy as np
import pytest
from problems import cellwise

import firecontact as fc
from firecontact import plugin
from firecontact._runtime.firedrake_internals import cell_tensors

MODULI = {
    "a number": lambda mesh, x: 2.0,
    "two phases": lambda mesh, x: cellwise(mesh, fd.conditional(x[0] > 0.013, 1e3, 1)),
    "nearly equal phases": lambda mesh, x: cellwise(mesh, fd.conditional(x[0] > 0.013, 1 + 1e-9, 1)),
    "graded": lambda mesh, x: fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(1 + 50 * x[0]),
    "in the coordinates": lambda mesh, x: 1 + 50 * x[0],
}


def model_of(mesh, modulus):
    problem = fc.Problem(mesh, MODULI[modulus](mesh, fd.SpatialCoordinate(mesh)), 0.3)
    space = fd.VectorFunctionSpace(mesh, "CG", 1)
    strain = fd.sym(fd.grad(fd.TrialFunction(space)))
    form = fd.inner(problem.material.stress(strain), fd.grad(fd.TestFunction(space))) * fd.dx
    return plugin.DisplacementModel(problem, form), cell_tensors(form)


def check_equal(model, expected):
    assert (abs(model.matrices[:] - expected).max(axis=(1, 2)) < 1e-12 * abs(expected).max(axis=(1, 2))).all()


@pytest.mark.parametrize("modulus", MODULI)
def test_shared_matrices_equal_those_of_each_cell(modulus):
    model, expected = model_of(fd.RectangleMesh(21, 60, 0.03, 0.07), modulus)
    check_equal(model, expected)
    assert model.matrices.are_few == (modulus != "in the coordinates")


def test_a_grid_with_one_vertex_slightly_moved_keeps_those_cells_apart():
    mesh = fd.RectangleMesh(50, 50, 0.03, 0.07)
    mesh.coordinates.dat.data[1234] += 1e-13
    model, expected = model_of(mesh, "a number")
    check_equal(model, expected)
    assert len(model.matrices.table) < 50


class Stiffened(plugin.Discretization):
    """Doubles the stiffness of the upper half through the model's own array, or by replacing that array."""

    replaces = False

    def model(self, problem, progress):
        model = model_of(problem.mesh, "a number")[0]
        factor = np.where(model.centroids[:, 1] > 0.5, 2, 1)[:, None, None]
        if self.replaces:
            model.stiffness = model.stiffness * factor
        else:
            model.stiffness[:] *= factor
        assert model.lift is None and model.bubble is None
        return model


@pytest.mark.parametrize("replaces", [False, True])
def test_a_plugin_may_change_the_matrices_of_single_cells(replaces, monkeypatch):
    from firecontact_plugins.primal import Primal

    monkeypatch.setattr(Primal, "model", Stiffened.model)
    monkeypatch.setattr(Primal, "replaces", replaces, raising=False)
    walls = [fc.Support(3), fc.Support([1, 2], components=["x"])]
    problem = fc.Problem(fd.UnitSquareMesh(8, 8), 2.0, 0.3, supports=walls, tractions=[fc.Pressure(4, 0.01)])
    confined = 2.0 * 0.7 / (1.3 * 0.4)
    assert fc.Solver(problem).solve().strain_energy == pytest.approx(0.01**2 / (2 * confined) * (0.5 + 0.5 / 2))
