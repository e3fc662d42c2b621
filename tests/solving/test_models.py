"""The paper's two models, against values from GetFEM and from an independent Firedrake prototype."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from problems import both_forms, cellwise, distance, every_element, l2, paper_model, solve

import firecontact as fc

AT_64 = {
    (1, "P1"): (1.89210e-4, 0.023849),
    (2, "P1"): (2.34226e-5, 0.009988),
    (1, "JM"): (1.96043e-4, 0.024104),
    (2, "JM"): (2.43448e-5, 0.010056),
}
BRACKET = {1: ((1.95045e-4, 1.95624e-4), (0.024060, 0.024095)), 2: ((2.42474e-5, 2.43053e-5), (0.010035, 0.010054))}
ZONES = {1: [0.62, 1], 2: [0, 0.27, 0.84, 1]}
PEAK = {1: 0.101, 2: 0.043}


@every_element
@pytest.mark.parametrize("number", [1, 2])
def test_reference_values(number, element):
    solution = solve(paper_model(number), element, verify=number == 1 or element != "AW")
    contact, measured = solution.contact, (solution.strain_energy, -solution.contact.force[0])
    if (number, element) in AT_64:
        assert measured == pytest.approx(AT_64[number, element], rel=1e-3)
    else:
        for value, (low, high) in zip(measured, BRACKET[number], strict=True):
            assert low * 0.994 <= value <= high * 1.006
    assert contact.max_pressure == pytest.approx(PEAK[number], rel=0.02)
    y, pressed = contact.points[:, 1], contact.pressure > 0
    inside = np.searchsorted(ZONES[number], y) % 2 == 1
    clear = abs(y[:, None] - ZONES[number]).min(axis=1) > 0.02
    assert np.array_equal(pressed[clear], inside[clear])
    assert np.trapezoid(contact.pressure, y) == pytest.approx(measured[1])
    assert solution.iterations <= 20
    assert solution.error is None or max(solution.error.values()) < 1e-5


@every_element
@pytest.mark.parametrize("number", [1, 2])
def test_reference_energies_in_few_iterations_on_the_finer_mesh(number, element):
    solution, (p2, jm) = solve(paper_model(number, 128), element), BRACKET[number][0]
    assert solution.iterations <= 20
    expected, tolerance = {"P1": (p2, 0.02), "P2": (p2, 1e-3), "JM": (jm, 1e-4), "AW": (jm, 2e-3)}[element]
    assert solution.strain_energy == pytest.approx(expected, rel=tolerance)


@pytest.mark.parametrize("poisson", [0.49, 0.499, 0.4999])
@pytest.mark.parametrize(("contrast", "phases"), [(1e4, [1]), (1e-4, [0]), (1, [0, 1])])
def test_nearly_incompressible_cases(contrast, phases, poisson):
    changes = [f"material.1.young={contrast}", *(f"material.{phase}.poisson={poisson}" for phase in phases)]
    solution = solve(paper_model(1, 64, *changes), "JM", verify=poisson == 0.4999)
    assert solution.iterations <= 20
    assert solution.error is None or max(solution.error.values()) < 1e-5


@every_element
def test_hybrid_equals_monolithic_with_stiff_parts_across_the_interface_and_on_the_wall(element):
    problem = paper_model(1, 16)
    x, y = fd.SpatialCoordinate(problem.mesh)
    bars = fd.And(x > 0.5, fd.sin(8 * fd.pi * y) > 0)
    problem = replace(problem, young=cellwise(problem.mesh, fd.conditional(bars, 1e4, 1)))
    hybrid = solve(problem, element)
    assert hybrid.iterations <= 20 and hybrid.contact.area > 0
    assert distance(hybrid, solve(problem, element, strategy="monolithic")) < 1e-5


@every_element
@pytest.mark.parametrize(("force", "area"), [(-1, 0), (1, 1), (0, 0)], ids=["no contact", "full contact", "no load"])
def test_extreme_contact_zones(element, force, area):
    problem = replace(paper_model(1, 16), young=1.0, body_force=(0.01 * force, 0))
    solution = solve(problem, element, verify=True)
    assert solution.contact.area == pytest.approx(area)
    assert (solution.strain_energy > 0) == (force != 0)
    assert solution.iterations <= 20 and max(solution.error.values()) < 1e-5


def test_mixed_does_not_lock_and_p1_says_that_it_does():
    very = replace(paper_model(1, 16), young=1.0, poisson=0.4999)
    reference = solve(replace(paper_model(1, 64), young=1.0, poisson=0.4999), "P2").strain_energy
    for element in ("JM", "AW"):
        assert solve(very, element).strain_energy == pytest.approx(reference, rel=0.03)
    with pytest.warns(fc.ModelWarning, match="lock"):
        assert fc.Solver(very).solve().strain_energy < 0.2 * reference


@pytest.mark.parametrize("element", ["JM", "AW", "JM-CEM"])
def test_mixed_stress_balances_each_cell_and_has_continuous_tractions(element):
    problem = paper_model(1, 16, "material.0.poisson=0.4999")
    settings = {"coarse_cells": 8, "oversampling": 2} if "CEM" in element else {}
    stress = solve(problem, element, **settings).stress
    assert l2(fd.div(stress) + problem.body_force) < 1e-7 * l2(problem.body_force)
    jump = fd.jump(stress, fd.FacetNormal(problem.mesh))
    assert np.sqrt(fd.assemble(fd.inner(jump, jump) * fd.dS) / 16) < (1e-5 if element == "AW" else 1e-8) * l2(stress)


def test_hybridized_johnson_mercier_is_firedrakes_conforming_element():
    problem = replace(paper_model(1, 16), supports=[fc.Support([1, 2, 3, 4])], contacts=[])
    space = fd.FunctionSpace(problem.mesh, "JM", 1) * fd.VectorFunctionSpace(problem.mesh, "DG", 1)
    (sigma, u), (tau, v), theirs = fd.TrialFunctions(space), fd.TestFunctions(space), fd.Function(space)
    nu = problem.poisson
    strain = (1 + nu) / problem.young * (sigma - nu * fd.tr(sigma) * fd.Identity(2))
    a = (fd.inner(strain, tau) + fd.inner(u, fd.div(tau)) + fd.inner(fd.div(sigma), v)) * fd.dx
    lu = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 500}
    fd.solve(a == -fd.inner(problem.body_force, v) * fd.dx, theirs, solver_parameters=lu)
    ours = solve(problem, "JM")
    assert ours.dofs == space.dim()
    for field, reference in zip((ours.stress, ours.displacement), theirs.subfunctions, strict=True):
        assert l2(field - reference) < 1e-8 * l2(reference)


@both_forms
def test_plain_update_converges_and_acceleration_shortens_it(element):
    problem, coefficient = paper_model(1, 32), 32 ** (0.5 if element == "P1" else -0.5)
    plain, unit, accelerated = (
        solve(problem, element, verify=True, strip_width=1 / 16, transmission=value, acceleration=acceleration)
        for value, acceleration in ((coefficient, "none"), (1, "none"), (coefficient, "auto"))
    )
    assert accelerated.iterations <= 20 < plain.iterations < unit.iterations / 2
    assert max(plain.error.values()) < 2e-5 and max(accelerated.error.values()) < 1e-5
    assert fd.assemble(plain.subdomains * fd.dx) == pytest.approx(1 / 16)


@pytest.mark.parametrize("acceleration", ["none", "auto"])
@pytest.mark.parametrize("transmission", [1e-12, 1e12])
def test_a_stalled_iteration_does_not_pass_for_converged(transmission, acceleration):
    solver = fc.Solver(paper_model(1, 16), transmission=transmission, acceleration=acceleration, max_iterations=30)
    solution = solver.solve(verify=True)
    assert not solution.converged or max(solution.error.values()) < 1e-5
    assert solution.converged or "max_iterations" in solution.message
