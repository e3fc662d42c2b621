"""The corners of parts and of rigid tools, on meshes that are coarse beside the contact."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from parts import bodies, box, by_region, ring
from problems import solve
from pytest import approx
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

import firecontact as fc

either_side = pytest.mark.parametrize("order", [1, -1])


def against(first, second, order, **options):
    first, second = (first, second)[::order]
    return fc.Contact(first, fc.Against(second), **options)


def hull(points):
    points = np.asarray(points, dtype=float)
    return fc.Surface(points[ConvexHull(points).simplices])


def displacements(solution, points):
    return fd.PointEvaluator(solution.problem.mesh, np.array(points), tolerance=1e-9).evaluate(solution.displacement)


def pressed_cube(tool, turn=None, **options):
    """A tool that touches the top of a unit cube is pressed into it by 0.001."""
    turn, mesh = np.eye(3) if turn is None else turn, fd.UnitCubeMesh(4, 4, 3)
    mesh = fd.Mesh(fd.Function(mesh.coordinates.function_space()).interpolate(fd.Constant(turn) * mesh.coordinates))
    contact = fc.Contact(6, hull(np.array(tool) @ turn.T), move=tuple(-1e-3 * turn[:, 2]), **options)
    return fc.Problem(mesh, 1, 0.3, supports=[fc.Support(5)], contacts=[contact])


@pytest.mark.parametrize("element", ["P1", "P2", "JM"])
def test_the_tip_of_a_tool_dents_a_facet_between_its_nodes(element):
    turn, tip = Rotation.from_rotvec([0.3, -0.5, 0.8]).as_matrix(), np.array([0.43, 0.58, 1])
    pyramid = tip + [[0, 0, 0], [0.3, 0, 1], [-0.1, 0.2, 1], [0, -0.2, 1]]
    solution = solve(pressed_cube(pyramid, turn), element)
    # Clapeyron: the tool's work is the strain energy only if the surface under its tip has gone all the way down.
    assert solution.contact.force @ turn == approx([0, 0, -2 * solution.strain_energy / 1e-3], rel=1e-3, abs=1e-12)
    assert solution.strain_energy > 1e-9 and "on an edge or a corner" in solution.warnings[0]
    if element != "JM":
        assert displacements(solution, [turn @ (tip - [0, 0, 1e-9])]) @ turn[:, 2] == approx(-1e-3, rel=2e-3)


@pytest.mark.parametrize("friction", [0, 0.3])
def test_a_knife_dents_a_face_all_along_its_edge(friction):
    start, end = np.array([[0.3, -1, 1], [0.55, 2, 1]])
    knife = [point + arm for point in (start, end) for arm in ([0, 0, 0], [0.2, 0, 1], [-0.4, 0, 1])]
    solution = solve(pressed_cube(knife, friction=friction))
    under = [start + share * (end - start) - [0, 0, 1e-9] for share in np.linspace(0.34, 0.66, 9)]
    dents = -displacements(solution, under)[:, 2]
    assert dents.min() == approx(1e-3, rel=5e-3) and dents.max() < 1.2e-3
    assert np.linalg.norm(solution.contact.force[:2]) <= (friction + 1e-9) * abs(solution.contact.force[2])


@pytest.mark.parametrize("element", ["JM", "AW"])
def test_a_stress_method_feels_a_rigid_plane_at_its_corner(element):
    mesh = bodies(((4, 4), lambda s, t: [s - t, s + t]))
    push = fc.Support([12, 14], (0, -1e-4))
    problem = fc.Problem(mesh, 1, 0.3, supports=[push], contacts=[fc.Contact([11, 13], fc.Plane((0, 0), (0, 1)))])
    solution = solve(problem, element)
    assert solution.contact.force == approx([0, 2 * solution.strain_energy / 1e-4], rel=1e-3, abs=1e-12)
    assert solution.contact.force[1] == approx(solve(problem, "P2").contact.force[1], rel=0.5)


@either_side
def test_a_coarse_block_stands_up_to_the_edge_of_its_table(order):
    def jutting(centre):
        mesh = bodies(((2, 2), box((-1, -1), (1, 0))), ((2, 1), box((centre - 1, 0), (centre + 1, 0.5))))
        weight = fd.as_vector([0, by_region(mesh, 0, -1e-5)])
        contact = against(23, 14, order, friction=0.3)
        return fc.Problem(mesh, 1, 0.3, body_force=weight, supports=[fc.Support(13)], contacts=[contact])

    assert solve(jutting(0.98)).contact.force * order == approx([0, 1e-5], rel=1e-4, abs=1e-10)
    with pytest.raises(fc.InputError, match="tip over"):
        solve(jutting(1.02))


@either_side
@pytest.mark.parametrize("road_facets", [1, 23])
def test_a_roller_on_a_slope_rests_against_a_chock(order, road_facets):
    slope, (across, up) = np.radians(10), (0.8, -0.6)
    mesh = bodies(
        ((2, 61), ring(0.5, 1, 2 * np.pi, turn=0.2)),
        ((road_facets, 2), box((-1.3, -2), (0.7, -1))),
        ((2, 2), box((across, -2), (1.5, up))),
    )
    gravity = by_region(mesh, 1e-7, 0, 0) * fd.as_vector([np.sin(slope), -np.cos(slope)])
    contacts = [against(12, 24, order), against(12, [31, 34], order)]
    solution = solve(fc.Problem(mesh, 1, 0.3, body_force=gravity, supports=[fc.Support([23, 33])], contacts=contacts))
    weight = 1e-7 * np.pi * 0.75
    on_chock = weight * np.sin(slope) / across
    forces = [contact.normal_force for contact in solution.contacts]
    assert forces == approx([weight * np.cos(slope) + up * on_chock, on_chock], rel=0.01)


@either_side
@pytest.mark.parametrize("seed", range(6))
def test_a_whole_rim_that_is_clear_of_a_block_feels_nothing(order, seed):
    random = np.random.default_rng(seed)
    wheel = (2, random.integers(14, 60)), ring(0.4, 1, 2 * np.pi, turn=random.uniform())
    mesh = bodies(wheel, (tuple(random.integers(2, 9, 2)), box((-random.uniform(0.2, 2), -2), (1.1, -1.001))))
    contact = against(12, [21, 22, 24], order)
    assert solve(fc.Problem(mesh, 1, 0.3, supports=[fc.Support([11, 23])], contacts=[contact])).strain_energy == 0


def slider(order, travel):
    """A block of length 4 is pressed on a long table, and then moved along it without friction."""
    mesh = bodies(((7, 2), box((0, -2), (30, 0))), ((3, 2), box((1, 0), (5, 2))))
    steps = [fc.LoadStep(supports=[fc.Support(13), fc.Support(24, (x, -1e-3))]) for x in (0, travel)]
    return fc.Problem(mesh, 1, 0.3, contacts=[against(23, 14, order)], steps=steps)


@either_side
def test_a_frictionless_slide_shows_in_the_travel_and_far_vertices_are_open(order):
    solution = solve(slider(order, 15))
    assert solution.contacts[0].travel[0] * order == approx(15, rel=1e-3)
    assert solution.increments[-3].contacts[0].travel[0] * order == approx(
        15 * (solution.increments[-3].time - 1), rel=1e-2
    )
    contact = solution.contact
    beside = np.maximum(abs(contact.points[:, 0] - 18) - 2, 0) * (order < 0)
    assert contact.pressure.any() and not contact.pressure[beside > 0].any()
    assert contact.gap[beside > 0] == approx(beside[beside > 0], rel=1e-2)


def test_bodies_that_pass_through_each_other_without_an_entry_get_a_warning():
    mesh = bodies(((4, 2), box((0, -1), (4, 0))), ((2, 2), box((0, 0), (1, 1))), ((2, 2), box((2, 0), (3, 1))))
    supports = [fc.Support(13), fc.Support([24, 34], (0, -0.01))]
    problem = fc.Problem(mesh, 1, 0.3, supports=supports, contacts=[fc.Contact(23, fc.Against(14))])
    assert any("pass through each other" in warning for warning in solve(problem).warnings)
    joined = solve(replace(problem, contacts=[fc.Contact([23, 33], fc.Against(14))]))
    assert not any("pass through each other" in warning for warning in joined.warnings)
