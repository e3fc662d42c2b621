"""The Python interface: further loads, callbacks, warnings and errors."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from problems import ELEMENTS, both_forms, distance, paper_model, solve

import firecontact as fc
from firecontact._algebra import condensation


@pytest.fixture
def factorizations(monkeypatch):
    """The prefixes of the subdomains that get factored, in order."""
    factored, factor = [], condensation._factor

    def counted(piece, cholmod, method):
        factored.append(method.prefix)
        return factor(piece, cholmod, method)

    monkeypatch.setattr(condensation, "_factor", counted)
    return factored


def indented(**changes):
    problem = fc.Problem(
        fd.UnitSquareMesh(16, 16), 1, 0.3, supports=[fc.Support(3)], contacts=[fc.Contact(4, fc.Gap(-0.01))]
    )
    return replace(problem, **changes)


@both_forms
@pytest.mark.parametrize(
    "settings", [{}, {"enforcement": "exact"}, {"linear_solver": "iterative"}, {"strategy": "monolithic"}], ids=str
)
def test_a_sequence_on_one_solver_equals_fresh_solves(element, settings):
    problem = indented()
    solver = fc.Solver(problem, **ELEMENTS[element], **settings)
    steps = [
        {},
        {"body_force": (0.02, -0.03), "tractions": [fc.Traction(1, (0.01, 0))]},
        {"supports": [fc.Support(3, (0.01, 0.01))]},
        {"contacts": [fc.Contact(4, fc.Sphere((0.3, 1.98), 1))]},
        {"contacts": [fc.Contact(4, fc.Sphere((0.6, 1.97), 1))]},
        {"contacts": [fc.Contact(2, fc.Gap(-0.001))]},
        {"supports": [fc.Support([1, 3])]},
        {},
    ]
    solutions = [solver.solve(**step) for step in steps]
    for step, solution in zip(steps, solutions, strict=True):
        assert solution.converged and distance(solution, solve(replace(problem, **step), element, **settings)) < 1e-5


def test_each_subdomain_is_factored_once(factorizations):
    solver = fc.Solver(paper_model(2, 32), transmission=5, acceleration="none")
    first, second = solver.solve(), solver.solve(body_force=(0.01, 0), contacts=[fc.Contact(2, fc.Gap(1e-4))])
    assert len({step.active for step in first.history + second.history}) > 2
    assert factorizations == ["bulk_", "strip_"]


def test_a_moving_sphere_refactors_nothing(factorizations):
    centre = fd.Constant((0.3, 1.98))
    solver = fc.Solver(indented(contacts=[fc.Contact(4, fc.Sphere(centre, 1))]))
    solver.solve()
    centre.assign((0.625, 1.98))
    contact = solver.solve().contact
    assert contact.points[contact.pressure.argmax(), 0] == 0.625
    assert factorizations == ["bulk_", "strip_"]


def test_a_warm_start_saves_newton_steps():
    problem = paper_model(2)
    solver = fc.Solver(problem)
    solver.solve()
    warm, cold = (solver.solve(body_force=1.05 * problem.body_force, warm_start=warm) for warm in (True, False))
    assert warm.history[0].newton < cold.history[0].newton and distance(warm, cold) < 1e-8


def test_a_changed_material_is_noticed():
    young = fd.Constant(1)
    solver = fc.Solver(indented(young=young))
    before = solver.solve().strain_energy
    young.assign(3)
    assert solver.solve().strain_energy == pytest.approx(3 * before)


@pytest.mark.parametrize("settings", [{"transmission": 4}, {"strategy": "monolithic"}])
def test_callback_progress_and_early_ends(settings, capsys):
    seen = []
    solution = fc.Solver(paper_model(2, 32), verbose=True, **settings).solve(callback=seen.append)
    assert solution.converged and tuple(seen) == solution.history and seen[-1].change <= 1e-6
    assert capsys.readouterr().err.count("iteration") == solution.iterations
    stopped = fc.Solver(paper_model(2, 32), **settings).solve(callback=lambda step: step.iteration == 2)
    limited = fc.Solver(paper_model(2, 32), max_iterations=2, **settings).solve()
    assert [(early.converged, early.iterations) for early in (stopped, limited)] == [(False, 2)] * 2
    assert "callback" in stopped.message and "max_iterations" in limited.message
    assert not capsys.readouterr().err


def test_a_body_without_contact_or_without_bulk_is_solved_in_one_piece():
    free = solve(indented(contacts=[], body_force=(0, -0.01)))
    assert free.contact.area == 0 and free.contact.points.shape == (0, 2) and free.strain_energy > 0
    thin = solve(indented(), strip_width=5)
    assert thin.settings["strategy"] == "monolithic" and "no strip beside a bulk" in thin.warnings[0]
    assert distance(thin, solve(thin.problem)) < 1e-8


@both_forms
def test_large_displacements_get_a_warning(element):
    assert not solve(indented(), element).warnings
    assert "too large for linear" in solve(indented(contacts=[fc.Contact(4, fc.Gap(-0.4))]), element).warnings[0]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"young": 0}, "young must be positive"),
        ({"young": float("nan")}, "young must be finite"),
        ({"young": "steel"}, "young must be a number"),
        ({"poisson": 0.5}, "poisson must lie"),
        ({"poisson": fd.Constant(-1)}, "poisson must lie"),
        ({"body_force": (1, 2, 3)}, "body_force must be a vector of length 2"),
        ({"supports": [fc.Support(7)]}, "no boundary 7.*1, 2, 3, 4"),
        ({"supports": [fc.Support(3, components=["z"])]}, "'z' is no component"),
        ({"supports": fc.Support(3)}, "must be a list"),
        ({"supports": [fc.Support([3, 4])]}, "both fixed"),
        ({"supports": [fc.Support(3), fc.Support(4, components=["y"])]}, "both fixed"),
        ({"contacts": [fc.Contact(4, 0.1)]}, "an obstacle is a Gap"),
        ({"contacts": [fc.Contact(4, fc.Sphere((0, 0), -1))]}, "radius must be positive"),
        ({"contacts": [fc.Contact(4, fc.Plane((0, 0), (0, 0)))]}, "normal must not be zero"),
        ({"contacts": [fc.Contact(4, fc.Sphere((0, 1), 0.1))]}, "direction to an obstacle"),
        ({"body_force": fd.Constant((np.nan, 0))}, "not a finite number"),
        ({"plane": "shear"}, "plane must be"),
        ({"mesh": fd.UnitSquareMesh(2, 2, quadrilateral=True)}, "quadrilateral"),
    ],
)
def test_bad_problems_are_refused(changes, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.Solver(indented(**changes)).solve()


def test_bad_settings_are_refused_before_any_work():
    cube = fc.Problem(fd.UnitCubeMesh(1, 1, 1), 1, 0.3)
    with pytest.raises(fc.InputError, match="2D only.*johnson-mercier"):
        fc.Solver(cube, **ELEMENTS["AW"])
    with pytest.raises(fc.InputError, match="Did you mean 'tolerance'"):
        fc.Solver(cube, tolerence=1e-3)
    with pytest.raises(fc.InputError, match="cannot change 'young'"):
        fc.Solver(cube).solve(young=2)
