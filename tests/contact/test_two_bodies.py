"""Contact between elastic bodies whose meshes do not match."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from parts import bodies, box, by_region, graded, ring
from problems import l2, solve

import firecontact as fc

both = pytest.mark.parametrize("element", ["P2", "JM"])


def stack(d, swapped=False, friction=0.0, clearance=0.0):
    """Two unit blocks on rollers, the upper one under a pressure of 0.01 and held by the lower one alone."""
    top, up = 2 * d, np.eye(d)[-1]
    counts = [(5, 4), (7, 3)] if d == 2 else [(2, 3, 3), (3, 2, 3)]
    mesh = bodies(
        (counts[0], box(np.zeros(d), np.ones(d))), (counts[1], box((1 + clearance) * up, 1 + (1 + clearance) * up))
    )
    sides = [20 + top - 1, 10 + top][:: -1 if swapped else 1]
    rollers = [fc.Support([11 + 2 * axis, 21 + 2 * axis], components=["xyz"[axis]]) for axis in range(d - 1)]
    return fc.Problem(
        mesh,
        by_region(mesh, 1, 1 if friction else 3),
        0.3,
        supports=[*rollers, fc.Support(10 + top - 1, components=["xyz"[d - 1]])],
        tractions=[fc.Pressure(20 + top, 0.01)],
        contacts=[fc.Contact(sides[0], fc.Against(sides[1]), friction=friction)],
    )


def assert_uniform(solution, tolerance=1e-6):
    up = np.eye(solution.problem.dimension)[-1]
    assert l2(solution.stress + fd.Constant(0.01 * np.outer(up, up))) < tolerance * 0.01
    assert solution.contact.pressure == pytest.approx(0.01, rel=tolerance)
    assert solution.contact.area == pytest.approx(1) and not solution.warnings


@pytest.mark.parametrize("element", ["P1", "P2", "JM"])
@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("swapped", [False, True])
def test_the_patch_test_is_exact(element, d, swapped):
    solution = solve(stack(d, swapped), element, enforcement="exact", strip_width=0.2)
    assert_uniform(solution)
    assert solution.contact.force[-1] == pytest.approx(-0.01 if swapped else 0.01)


@pytest.mark.parametrize("element", ["P1", "JM"])
@pytest.mark.parametrize("friction", [0, 0.3])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"strategy": "monolithic"},
        {"strategy": "monolithic", "petsc": {"pc_type": "lu"}},
        {"strategy": "monolithic", "linear_solver": "iterative"},
        {"linear_solver": "iterative"},
        {"transmission": 2, "tolerance": 1e-8},
    ],
    ids=str,
)
def test_a_block_falls_onto_another_on_every_path(element, friction, settings):
    problem = stack(2, friction=friction, clearance=0.3)
    problem = replace(problem, poisson=0.0, steps=[fc.LoadStep(2)])
    assert_uniform(solve(problem, element, enforcement="exact", strip_width=0.2, **settings), 1e-5)


@pytest.mark.parametrize("element", ["AW", "P1-CEM", "JM-CEM"])
def test_other_plugins_pass_a_uniform_pressure(element):
    solution = solve(stack(2), element, strip_width=0.2, **({"coarse_cells": [2, 6]} if "CEM" in element else {}))
    assert solution.contact.pressure == pytest.approx(0.01, rel=1e-3)


def test_a_given_gap_replaces_the_clearance_of_the_mesh():
    problem = stack(2, clearance=0.05)
    held = [*problem.supports, fc.Support(24, components=["y"])]
    fit = replace(
        problem, supports=held, tractions=[], contacts=[fc.Contact(23, fc.Against(14, gap=-0.01 * 0.91 * 4 / 3))]
    )
    assert_uniform(solve(fit, enforcement="exact"))


def test_whole_boundaries_touch_where_they_face_each_other():
    problem = stack(2)
    solution = solve(
        replace(problem, contacts=[fc.Contact([22, 23, 24], fc.Against([12, 13, 14]))]), enforcement="exact"
    )
    assert l2(solution.stress + fd.Constant(np.diag([0, 0.01]))) < 1e-8


@both
@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("d", [2, 3])
def test_a_shrink_fit_far_below_the_sagitta_meets_lame(element, swapped, d):
    interference, depth = 2e-6, (1,) * (d - 2)  # The sagitta of the coarser ring is 5e-5.
    mesh = bodies(
        ((3, 11, *depth), ring(0.01, 0.02 + interference, length=0.004)),
        ((4, 14, *depth), ring(0.02, 0.035, length=0.004)),
    )
    rollers = [fc.Support([13, 23], components=["y"]), fc.Support([14, 24], components=["x"])]
    rollers += [fc.Support([15, 25], components=["z"])] * (d - 2)
    sides = [12, 21][:: -1 if swapped else 1]
    problem = fc.Problem(
        mesh,
        by_region(mesh, 2.1e11, 7e10),
        0.3,
        plane="stress" if d == 2 else "strain",
        supports=rollers,
        contacts=[fc.Contact(sides[0], fc.Against(sides[1]))],
    )
    compliance = 0.02 * ((5 / 3 - 0.3) / 2.1e11 + ((35**2 + 20**2) / (35**2 - 20**2) + 0.3) / 7e10)
    assert solve(problem, element).contact.pressure == pytest.approx(interference / compliance, rel=0.04)


def test_a_ring_in_a_ring_is_free_to_turn():
    mesh = bodies(((2, 29), ring(1, 2.001, 2 * np.pi, turn=0.05)), ((2, 36), ring(2, 3, 2 * np.pi)))
    x, y = fd.SpatialCoordinate(mesh)
    problem = fc.Problem(mesh, 1, 0.3, supports=[fc.Support(22)], contacts=[fc.Contact(12, fc.Against(21))])
    assert "rotate in the plane" in solve(problem, "P2").warnings[0]
    with pytest.raises(fc.InputError, match="nothing holds.*rotate in the plane"):
        solve(replace(problem, tractions=[fc.Traction(11, 1e-5 * fd.as_vector([-y, x]))]), "P2")


def cap(radius, sign, width, half=False, power=3):
    """A body above or below the origin, whose near side is an arc, with fine cells at the origin."""

    def mapping(s, t):
        x = width * (graded(s) if half else np.sign(2 * s - 1) * graded(abs(2 * s - 1), power, 0.2))
        arc = radius - np.sqrt(radius**2 - x**2) if radius else 0 * x
        return [x, sign * (arc + (width - arc) * graded(t))]

    return mapping


@both
def test_a_roller_on_a_block_meets_hertz_whichever_is_named_first(element):
    """NAFEMS contact benchmark 1, as a half model."""
    mesh = bodies(((26, 12), cap(50, 1, 45, half=True)), ((37, 14), cap(0, -1, 100, half=True)))
    problem = fc.Problem(
        mesh,
        by_region(mesh, 210e3, 70e3),
        0.3,
        supports=[fc.Support([11, 21], components=["x"]), fc.Support(24)],
        tractions=[fc.Pressure(14, 17500 / 45)],
    )
    for first, second in ((13, 23), (23, 13)):
        solution = solve(replace(problem, contacts=[fc.Contact(first, fc.Against(second))]), element)
        assert solution.contact.max_pressure == pytest.approx(3585, rel=0.03)


@both
def test_cattaneo_mindlin(element):
    mesh = bodies(((140, 10), cap(8, 1, 7, power=9)), ((126, 10), cap(8, -1, 7, power=9)))
    press, shear = (fc.LoadStep(3, supports=[fc.Support(24), fc.Support(14, (x, -0.18))]) for x in (0, 0.035))
    solution = solve(
        fc.Problem(mesh, 200, 0.3, contacts=[fc.Contact(13, fc.Against(23), friction=0.2)], steps=[press, shear]),
        element,
    )
    contact, (drag, load) = solution.contact, abs(solution.contact.force)
    width = np.sqrt(4 * load * 4 * 2 * 0.91 / (np.pi * 200))
    stick, x = width * np.sqrt(1 - drag / (0.2 * load)), contact.points[:, 0]
    assert 0.3 < drag / (0.2 * load) < 0.7
    assert contact.area == pytest.approx(2 * width, rel=0.05)
    assert solution.contacts[0].stick_area == pytest.approx(2 * stick, rel=0.05)
    outer, inner = (np.sqrt(np.maximum(a**2 - x**2, 0)) for a in (width, stick))
    expected = 0.2 * 2 * load / (np.pi * width**2) * (outer - inner)
    assert np.trapezoid((contact.shear[:, 0] + expected) ** 2, x) < 0.05**2 * np.trapezoid(expected**2, x)


@both
@pytest.mark.parametrize("friction", [0, 0.2])
def test_a_slider_presses_where_it_has_arrived(element, friction):
    def slider(start, travel):
        mesh = bodies(((30, 4), box((0, -1), (6, 0))), ((7, 4), box((start, 0), (start + 1, 0.5))))
        steps = [fc.LoadStep(4, supports=[fc.Support(13), fc.Support(24, (x, -0.005))]) for x in (0, travel)]
        contacts, probes = [fc.Contact(23, fc.Against(14), friction=friction)], [fc.Probe((4.5, -0.3))]
        return solve(fc.Problem(mesh, 1, 0.3, contacts=contacts, steps=steps, probes=probes), element)

    far, near = slider(1, 3), slider(3.9, 0.1)
    assert far.contact.force == pytest.approx(near.contact.force, rel=0.01, abs=1e-7)
    assert far.probes[0].displacement == pytest.approx(near.probes[0].displacement, rel=0.02, abs=2e-5)


@both
@pytest.mark.parametrize("sides", [(13, 24), (24, 13)])
def test_a_touch_that_is_lost_in_the_means_of_the_coupling_gets_a_warning(element, sides):
    mesh = bodies(
        ((9, 4), lambda s, t: [2 * s - 1, (2 - np.sqrt(4 - (2 * s - 1) ** 2)) * (1 - t) + t - 1e-4]),
        ((5, 3), box((-1, -1), (1, 0))),
    )
    problem = fc.Problem(
        mesh, 1, 0.3, supports=[fc.Support([14, 23])], contacts=[fc.Contact(sides[0], fc.Against(sides[1]))]
    )
    assert "does not resolve" in solve(problem, element).warnings[0]


def test_a_leaf_spring_shares_its_load_with_the_leaf_below():
    """Two steel cantilevers, 0.5 mm apart. The upper one is under pressure, and its tip rests on the lower one."""
    mesh = bodies(((75, 1), box((0, 0), (0.3, 0.002))), ((61, 1), box((0, 0.0025), (0.3, 0.0045))))
    problem = fc.Problem(
        mesh,
        2.1e11,
        0.3,
        plane="stress",
        supports=[fc.Support([11, 21])],
        tractions=[fc.Pressure(24, 200)],
        contacts=[fc.Contact(23, fc.Against(14))],
    )
    force = (200 * 0.3**4 / 8 - 0.0005 * 140) / (2 * 0.3**3 / 3)
    assert solve(problem, "P2", enforcement="exact").contact.force[1] == pytest.approx(force, rel=0.02)


def test_a_body_can_touch_itself():
    """A ring with a slit is squeezed until the slit closes. Without contact its two faces pass through each other."""
    mesh = bodies(((3, 48), ring(1, 1.3, 2 * np.pi - 0.02, turn=0.01)))
    problem = fc.Problem(mesh, 1, 0.3, tractions=[fc.Pressure(12, 5e-5)], supports=[fc.Support(13)])
    closed = replace(problem, contacts=[fc.Contact(14, fc.Against(13))])
    free, stopped = (fd.assemble(solve(case, "P2").displacement[1] * fd.ds(14)) / 0.3 for case in (problem, closed))
    assert free > 0.1 and stopped == pytest.approx(0.02 * 1.15, rel=0.15)


@pytest.mark.parametrize("values", [(-0.01, 0), (0, -0.01), (-0.01, -0.01)], ids=str)
def test_a_field_of_gaps_counts_on_either_body(values):
    mesh = bodies(((5, 4), box((0, 0), (1, 1))), ((7, 3), box((0, 1), (1, 2))))
    gap = fd.Function(fd.FunctionSpace(mesh, "CG", 1))
    for region, value in enumerate(values, start=1):
        gap.interpolate(fd.Constant(value), subset=mesh.cell_subset(region))
    problem = fc.Problem(mesh, 1, 0, supports=[fc.Support([13, 24])], contacts=[fc.Contact(23, fc.Against(14, gap))])
    assert solve(problem, enforcement="exact").contact.pressure == pytest.approx(0.005)
