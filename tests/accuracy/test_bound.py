"""`certify`: the bound is never below the true error, and not far above it."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from manufactured import certified, distance_to_finer, manufactured
from problems import paper_model, solve

import firecontact as fc
from firecontact._accuracy import certificate, network, partners

pytestmark = pytest.mark.filterwarnings("ignore::firecontact.ModelWarning")


def check(known, solution, slack):
    bound, error = solution.bound, known.error(solution)
    assert bound.guaranteed, bound.message
    assert error <= bound.stress <= slack * error
    assert bound.strain_energy[0] <= known.energy <= bound.strain_energy[1]
    assert np.linalg.norm(bound.cell_error.dat.data_ro) == pytest.approx(bound.stress)


@pytest.mark.parametrize(
    ("cells", "element", "settings", "slack"),
    [
        (1, "P1", {}, 4),
        (2, "JM", {}, 3),
        (8, "P1", {}, 1.3),
        (8, "P2", {"enforcement": "exact"}, 3),
        (8, "P2", {"penalty": 1}, 1.6),
        (8, "P1-CEM", {"coarse_cells": 4, "oversampling": 1}, 1.3),
        (8, "JM", {"tolerance": 0.3, "transmission": 1.0}, 4),
    ],
)
def test_a_manufactured_solution(cells, element, settings, slack):
    known = manufactured(fd.UnitSquareMesh(cells, cells))
    check(known, certified(known.problem, element, **settings), slack)


def test_a_loose_body():
    known = manufactured(fd.UnitSquareMesh(6, 6), loose=True)
    check(known, certified(known.problem, "JM"), 4)


def test_a_cube_with_multigrid_for_the_balance(monkeypatch):
    monkeypatch.setitem(network._MOST_FACTORED, 3, 0)
    known = manufactured(fd.UnitCubeMesh(2, 2, 2))
    check(known, certified(known.problem, "P1"), 2.5)


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_holds_for_partners_that_are_noise(seed, monkeypatch):
    """The proof trusts no solver."""
    known, random = manufactured(fd.UnitSquareMesh(4, 4)), np.random.default_rng(seed)
    honest = certified(known.problem, "JM").bound.stress

    def spoiled(*arguments):
        found = partners.find_partners(*arguments)
        displacement, stress = found.displacement.displacement.copy(True), found.stress.stress.copy(True)
        for field, share in (displacement, 0.02), (stress, 0.3):
            field.dat.data[:] *= 1 + share * random.normal(size=field.dat.data_ro.shape)
        return partners.Partners(
            replace(found.displacement, displacement=displacement), replace(found.stress, stress=stress)
        )

    monkeypatch.setattr(certificate, "find_partners", spoiled)
    solution = certified(known.problem, "JM")
    check(known, solution, 100)
    assert solution.bound.stress > 2 * honest


@pytest.mark.parametrize("element", ["P1", "JM"])
def test_a_soft_penalty_on_a_uniform_stress(element):
    """The mesh makes no error here, so the bound is that of the penalty, and the bracket closes on the energy."""
    mesh, modulus = fd.RectangleMesh(3, 2, 2e-3, 1e-3), 2e11
    supports = [fc.Support(1, components=["x"]), fc.Support(4, [0, -1e-6], ["y"])]
    problem = fc.Problem(mesh, modulus, 0.0, supports=supports, contacts=[fc.Contact(3)])
    solution, exact = certified(problem, element, penalty=2), modulus * 1e-6 * 2e-6 / 2
    error = np.sqrt(exact / solution.strain_energy) - 1
    assert 0.05 < error <= solution.bound.stress < error + 0.02
    low, high = solution.bound.strain_energy
    assert 0.999 * exact < low <= exact <= high < 1.001 * exact


def test_a_ball_that_falls_between_the_nodes():
    def block(cells):
        ball = fc.Contact(4, fc.Sphere([0.5, 1.99], 1.0))
        return fc.Problem(fd.UnitSquareMesh(cells, cells), 1.0, 0.3, supports=[fc.Support(3)], contacts=[ball])

    fine = solve(block(28), "P2")
    for cells, element in (7, "P1"), (7, "JM"), (14, "P2"):
        solution = certified(block(cells), element)
        low, high = solution.bound.strain_energy
        assert solution.bound.guaranteed and low < fine.strain_energy < high
        assert solution.bound.stress > distance_to_finer(solution, fine)


@pytest.mark.parametrize(("element", "slack"), [("P1", 1.4), ("P2", 3), ("JM", 3)])
def test_model_2(element, slack):
    """With no gap and no support value, the squared error of these methods is the difference of the energies."""
    exact, solution = 2.42789e-5, certified(paper_model(2), element)
    error = np.sqrt(abs(exact / solution.strain_energy - 1))
    assert solution.bound.guaranteed and error < solution.bound.stress < slack * error
    assert solution.bound.strain_energy[0] < exact < solution.bound.strain_energy[1]


def test_rubber_gets_a_partner_that_does_not_lock(monkeypatch):
    problem = paper_model(2, 16, "material.0.poisson=0.4999")
    sharp = certified(problem, "JM").bound
    monkeypatch.setattr(partners, "_LOCKING", 1)
    assert sharp.guaranteed and sharp.stress < 0.8 * certified(problem, "JM").bound.stress


def test_a_modulus_that_jumps_within_cells_has_no_guarantee():
    mesh = fd.UnitSquareMesh(2, 2)
    young = fd.conditional(fd.SpatialCoordinate(mesh)[1] < 0.37, 1, 3)
    problem = fc.Problem(mesh, young, 0.0, supports=[fc.Support(3)], tractions=[fc.Traction(4, [0, 0.01])])
    bound = certified(problem, "JM").bound
    assert not bound.guaranteed and "too abruptly" in bound.message
    assert bound.strain_energy[0] < 0.01**2 * (0.37 + 0.63 / 3) / 2 < bound.strain_energy[1]


def test_a_plugin_of_someone_else_needs_nothing_for_it(register, monkeypatch):
    """This one is wrong, since it halves the stiffness, and the bound shows that."""
    source = """
        import firedrake as fd
        from firecontact import plugin

        class Soft(plugin.Discretization):
            def model(self, problem, progress):
                space = fd.VectorFunctionSpace(problem.mesh, "CG", 1)
                u, v = (fd.sym(fd.grad(w)) for w in (fd.TrialFunction(space), fd.TestFunction(space)))
                return plugin.DisplacementModel(problem, fd.inner(problem.material.stress(u), v) / 2 * fd.dx)
    """
    monkeypatch.syspath_prepend(register(source, package="too_soft", soft="Soft"))
    known = manufactured(fd.UnitSquareMesh(8, 8))
    solution = certified(known.problem, discretization="soft")
    check(known, solution, 1.1)
    assert solution.bound.stress > 0.3

    loaded = fc.Problem(fd.UnitSquareMesh(1, 1), 1.0, 0.3, supports=[fc.Support(3)], tractions=[fc.Pressure(4, 0.01)])
    stalled = certified(loaded, discretization="soft", accuracy=0.1)
    assert not stalled.converged and "no longer lowers" in stalled.message and len(stalled.bound.rounds) < 8


def test_no_load_has_no_error():
    problem = fc.Problem(fd.UnitSquareMesh(2, 2), 1.0, 0.3, supports=[fc.Support(4)], contacts=[fc.Contact(3)])
    bound = certified(problem).bound
    assert bound.guaranteed and bound.stress == 0 and bound.strain_energy == (0, 0)
    assert solve(problem).bound is None


@pytest.mark.parametrize("settings", [{"accuracy": 0}, {"accuracy": 1}, {"accuracy": "1%"}, {"certify": "yes"}])
def test_bad_settings_are_refused_by_name(settings):
    with pytest.raises(fc.InputError, match=f"solver.{next(iter(settings))}"):
        fc.Solver(paper_model(2), **settings)
