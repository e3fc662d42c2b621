"""The final checks catch a solver that is broken on purpose."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from contact_cases import solved
from parts import bodies, box, by_region
from problems import ROOT, SETTINGS, from_case, paper_model, solve

import firecontact as fc
from firecontact._contact import coulomb, geometry, newton, two_bodies
from firecontact._contact.pairing_search import PairingSearch
from firecontact._controller import iteration
from firecontact._discrete.schur import SchurReduction


def failed(problem, *names, **settings):
    solution = fc.Solver(problem, **settings).solve()
    assert (
        not solution.converged and "final checks failed" in solution.message and "most of all at (" in solution.message
    )
    assert all(f"({name} = " in solution.message for name in names), solution.message
    return solution


@pytest.mark.parametrize("element", SETTINGS)
def test_a_sound_solve_passes_by_far(element):
    checks = solve(paper_model(2, 16), element).checks
    assert checks.keys() >= {"equilibrium", "balance", "penetration", "tension", "complementarity"}
    assert max(checks.values()) < 1e-7


@pytest.mark.parametrize("enforcement", ["penalty", "exact"])
def test_newton_stopped_after_its_first_step(monkeypatch, enforcement):
    monkeypatch.setattr(newton.Newton, "_is_solved", lambda self: True)
    strip = from_case(ROOT / "tests/data/faults/thin-strip.toml")
    failed(strip, degree=2, enforcement=enforcement)
    monkeypatch.setattr("firecontact._solving.load_path._TIGHTENINGS", ())
    assert failed(strip, "penetration", degree=2, enforcement=enforcement).checks["penetration"] > 0.5
    failed(paper_model(2, 32), "tension", strategy="monolithic", enforcement=enforcement)


@pytest.mark.parametrize(("transmission", "name"), [(1e-3, "continuity"), (1e4, "equilibrium")])
def test_the_controller_stopped_after_its_first_iteration(monkeypatch, transmission, name):
    monkeypatch.setattr(iteration.Controller, "_measure", lambda *arguments, **keywords: (0.0, 0.0))
    failed(paper_model(2, 16), name, transmission=transmission)


@pytest.mark.parametrize("discretization", ["primal", "mixed", "primal-cem"])
def test_a_factorization_that_loses_a_hundredth_of_the_load(monkeypatch, discretization):
    condense = SchurReduction.condense
    monkeypatch.setattr(SchurReduction, "condense", lambda self, load: 0.99 * condense(self, load))
    failed(replace(paper_model(2, 16), body_force=(0.01, 0)), "equilibrium", discretization=discretization)


def test_a_heavy_body_does_not_hide_a_light_one_that_is_out_of_balance(monkeypatch):
    condense = SchurReduction.condense
    mesh = bodies(((8, 8), box((0, 0), (1, 1))), ((8, 8), box((2, 0), (3, 1))))
    weights = fd.as_vector([0, by_region(mesh, 0, -2e-4)])
    supports, floor = [fc.Support([11, 21], components="x")], fc.Contact([13, 23], fc.Plane((0, 0), (0, 1)))
    problem = fc.Problem(mesh, 1, 0.3, body_force=weights, supports=supports, contacts=[floor])
    monkeypatch.setattr(
        SchurReduction, "condense", lambda self, load: condense(self, replace(load, force=0.99 * load.force))
    )
    failed(replace(problem, tractions=[fc.Pressure(14, 0.01)]), "balance")


@pytest.mark.filterwarnings("ignore::firecontact.ModelWarning")
@pytest.mark.parametrize(("name", "swapped"), [("wedge-tip", False), ("leaning-plank", True)])
def test_a_pairing_that_is_blind_to_corners(monkeypatch, name, swapped):
    monkeypatch.setattr(two_bodies, "PairingSearch", lambda *sides, **_: PairingSearch(*sides, with_collisions=False))
    solution = solved(name, swapped=swapped)
    assert not solution.converged and "the deformed bodies lie in each other" in solution.message
    assert solution.checks["overlap"] > 0.9 and solution.checks["penetration"] < 1e-3


def test_a_linearization_that_is_never_renewed(monkeypatch):
    monkeypatch.setattr(geometry.ContactGeometry, "outdated", lambda self, *arguments: np.zeros(1))
    sheared = fc.Problem(
        fd.RectangleMesh(32, 16, 2, 1),
        1,
        0.3,
        supports=[fc.Support(3)],
        tractions=[fc.Traction(4, (0.03, 0))],
        contacts=[fc.Contact(4, fc.Sphere((1.15, 1.49), 0.5))],
    )
    failed(sheared, "direction")


def test_friction_that_never_slips(monkeypatch):
    monkeypatch.setattr(coulomb.Coulomb, "_let_slip", lambda *arguments: None)
    monkeypatch.setattr(coulomb.Coulomb, "mismatch", lambda self, displacement, force: np.zeros(len(force)))
    dragged = [fc.Support(4, (0.02, -0.01))]
    failed(
        fc.Problem(fd.RectangleMesh(8, 2, 4, 1), 1, 0.3, supports=dragged, contacts=[fc.Contact(3, friction=0.1)]),
        "friction",
    )


@pytest.mark.parametrize("settings", [{"transmission": 0.05}, {"linear_solver": "iterative"}], ids=str)
def test_a_reckless_tolerance_is_tightened(settings):
    problem = paper_model(2, 16)
    assert solve(problem, tolerance=0.9, **settings).strain_energy == pytest.approx(
        solve(problem).strain_energy, rel=0.05
    )


def test_a_soft_penalty_says_how_far_the_body_sinks():
    assert "the penalty lets the body sink" in solve(paper_model(2, 16), penalty=1e-2).warnings[0]


def test_the_solver_stiffens_its_own_penalty_and_leaves_the_users():
    # The penalty goes by the length of the facets, so it is as soft as a quarter of this foil.
    supports = [fc.Support(4, (0, -1e-7))]
    foil = fc.Problem(fd.RectangleMesh(4, 1, 1, 1e-4), 1, 0, supports=supports, contacts=[fc.Contact(3)])
    own, given = solve(foil), solve(foil, penalty=1e4)
    assert own.contact.force[1] == pytest.approx(1e-3, rel=1e-3) and own.settings["penalty"] > 1e6
    assert given.contact.force[1] == pytest.approx(0.8e-3, rel=1e-3) and given.settings["penalty"] == 1e4
