"""Bodies of revolution, pressures and reactions."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from parts import bodies, box, graded, ring
from problems import ROOT, SETTINGS, l2, solve

import firecontact as fc


@pytest.mark.parametrize(("element", "poisson"), [("P2", 0.3), ("JM", 0.3), ("JM", 0.4999)])
@pytest.mark.parametrize("plane", ["axisymmetric", "strain"])
def test_a_thick_pipe_meets_lame(element, poisson, plane):
    revolved = plane == "axisymmetric"
    mesh = bodies(((24, 2), box((0.1, 0), (0.2, 0.02))) if revolved else ((16, 40), ring(0.1, 0.2)))
    rollers = [fc.Support([13, 14], components=["normal"])]
    problem = fc.Problem(mesh, 2e11, poisson, plane=plane, supports=rollers, tractions=[fc.Pressure(11, 1e7)])
    solution, x = solve(problem, element), fd.SpatialCoordinate(mesh)
    r = x[0] if revolved else fd.sqrt(fd.dot(x, x))
    radial = (1 + poisson) * 1e7 / 3 / 2e11 * ((1 - 2 * poisson) * r + 0.04 / r)
    exact = radial * (fd.as_vector([1, 0]) if revolved else x / r)
    assert l2(solution.displacement - exact) < 2e-3 * l2(exact)
    energy = 1e7 * np.pi * 0.1 * (1 + poisson) * 1e7 / 3 / 2e11 * ((1 - 2 * poisson) * 0.1 + 0.4)
    assert solution.strain_energy == pytest.approx(energy * (0.02 if revolved else 0.25), rel=2e-3)
    if revolved:
        hoop = 1e7 / 3 * (1 + 0.04 / r**2)
        assert l2(solution.hoop_stress - hoop) < 2e-3 * l2(hoop)


@pytest.mark.parametrize("element", ["P1", "P2", "JM"])
@pytest.mark.parametrize("settings", [{}, {"linear_solver": "iterative"}], ids=str)
def test_a_solid_cylinder_needs_no_support_on_its_axis(element, settings):
    mesh = bodies(((5, 8), box((0, 0), (2, 3))))
    problem = fc.Problem(
        mesh, 7, 0.3, plane="axisymmetric", tractions=[fc.Pressure(14, 0.01)], contacts=[fc.Contact(13)]
    )
    solution, (r, y) = solve(problem, element, enforcement="exact", **settings), fd.SpatialCoordinate(mesh)
    assert l2(solution.displacement - 0.01 / 7 * fd.as_vector([0.3 * r, -y])) < 1e-8
    assert solution.contact.pressure == pytest.approx(0.01, rel=1e-5) and l2(solution.hoop_stress) < 1e-7
    assert solution.contact.force == pytest.approx([0, 0.04 * np.pi]) and solution.contact.area == pytest.approx(
        4 * np.pi
    )


@pytest.mark.parametrize("element", ["P2", "JM"])
def test_a_ball_meets_hertz(element):
    mesh = bodies(((30, 16), lambda s, t: [0.01 * graded(s, share=0.03), -0.01 * graded(t, share=0.03)]))
    ball = fc.Contact(13, fc.Sphere((0, 0.01), 0.01), force=(0, -100))
    solution = solve(
        fc.Problem(mesh, 2.1e11, 0.3, plane="axisymmetric", supports=[fc.Support(14)], contacts=[ball]), element
    )
    radius = (3 * 100 * 0.01 * 0.91 / (4 * 2.1e11)) ** (1 / 3)
    assert solution.contact.max_pressure == pytest.approx(150 / (np.pi * radius**2), rel=0.03)
    assert solution.reactions[0].force == pytest.approx([0, 100]) and not solution.warnings


@pytest.mark.parametrize("element", ["P2", "JM"])
@pytest.mark.parametrize(("friction", "face", "lid"), [(0, -0.133, -0.1820), (0.1, -0.131, -0.1808)])
def test_the_rounded_punch(element, friction, face, lid):
    """NAFEMS contact benchmark 2. The face is the published range's far end, and the lid CalculiX 2.20's."""
    case = fc.read_case(ROOT / "tests/data/punch.toml", [f"contact.friction={friction}"])
    probes = solve(case.problem(), element).probes
    assert [probe.displacement[1] for probe in probes] == pytest.approx([face, lid], rel=0.015)


def test_arnold_winther_keeps_order_3():
    errors = []
    for cells in (4, 8):
        mesh = fd.UnitSquareMesh(cells, cells)
        r, y = fd.SpatialCoordinate(mesh)
        hoop_strain = 0.002 * fd.cos(r**2 + 2 * y)
        u = fd.as_vector([r * hoop_strain, 0.002 * fd.sin(r**2 - y) - 0.01 * y])
        swelling = fd.div(u) + hoop_strain
        sigma, hoop = 0.8 * fd.sym(fd.grad(u)) + 0.4 * swelling * fd.Identity(2), 0.8 * hoop_strain + 0.4 * swelling
        problem = fc.Problem(
            mesh,
            1,
            0.25,
            plane="axisymmetric",
            body_force=-fd.div(sigma) - fd.as_vector([sigma[0, 0] - hoop, sigma[0, 1]]) / r,
            supports=[fc.Support(3, u)],
            tractions=[fc.Traction(2, sigma[:, 0]), fc.Traction(4, (sigma[0, 1], 0))],
            contacts=[fc.Contact(4, fc.Gap(u[1]))],
        )
        solution = solve(problem, "AW", enforcement="exact")
        errors.append([l2(fd.sqrt(r) * error) for error in (solution.stress - sigma, solution.hoop_stress - hoop)])
    assert np.log2(np.divide(*errors)) == pytest.approx(3, abs=0.2)


def test_a_plugin_without_forms_for_them_is_refused_by_name():
    problem = fc.Problem(fd.UnitSquareMesh(2, 2), 1, 0.3, plane="axisymmetric")
    with pytest.raises(fc.InputError, match="'mixed-cem' has not declared support for bodies of revolution"):
        fc.Solver(problem, discretization="mixed-cem")
    with pytest.raises(fc.InputError, match="radius.*reaches x = -1"):
        replace(problem, mesh=bodies(((2, 2), box((-1, 0), (1, 1)))))


@pytest.mark.parametrize("element", SETTINGS)
def test_reactions_contact_forces_and_loads_add_up_to_zero(element):
    problem = fc.Problem(
        fd.RectangleMesh(16, 8, 2, 1),
        1,
        0.3,
        body_force=(0.01, -0.002),
        supports=[fc.Support(3, name="floor"), fc.Support(1, (0.001, 0), components=["normal"])],
        tractions=[fc.Pressure(4, 0.003)],
        contacts=[fc.Contact(2)],
    )
    solution = solve(problem, element)
    total = sum(reaction.force for reaction in solution.reactions) + solution.contact.force
    assert total == pytest.approx([-0.02, 0.004 + 0.006], abs=1e-8) and solution.contact.force[0] < -1e-3
    assert [reaction.name for reaction in solution.reactions] == ["floor", "support 1"]
    assert solution.reactions[1].force[1] == pytest.approx(0, abs=1e-12)
