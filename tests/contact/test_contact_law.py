"""Penalty against exact contact, and bodies that only contact holds."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from problems import SETTINGS, both_forms, cellwise, distance, every_element, l2, paper_model, solve

import firecontact as fc


@every_element
def test_penalty_tends_to_exact(element):
    problem = paper_model(2, 16)
    exact = solve(problem, element, enforcement="exact")
    distances = np.array([distance(solve(problem, element, penalty=penalty), exact) for penalty in (1e1, 1e3, 1e5)])
    assert distances[:-1] / distances[1:] == pytest.approx(100, rel=0.3)


@every_element
@pytest.mark.parametrize("strategy", ["hybrid", "monolithic"])
def test_exact_contact_is_complementary(element, strategy):
    solution = solve(paper_model(2, 16), element, enforcement="exact", strategy=strategy)
    contact = solution.contact
    assert 0.2 < contact.area < 0.8 and contact.max_penetration == 0
    assert contact.pressure.min() >= 0 and contact.gap.min() >= 0
    assert abs(contact.pressure * contact.gap).max() <= 1e-12 * contact.max_pressure * contact.gap.max()
    if element in ("P1", "P2"):
        wall = fd.DirichletBC(solution.displacement.function_space(), 0, 2).nodes
        assert solution.displacement.dat.data_ro[wall, 0].max() <= 1e-12 * contact.gap.max()
    else:
        mesh = solution.problem.mesh
        assert abs(fd.assemble(solution.stress[0, 1] ** 2 * fd.ds(2, domain=mesh))) < 1e-10 * contact.max_pressure**2


def test_each_of_two_indenters_on_one_side_acts():
    mesh = fd.RectangleMesh(48, 12, 4, 1)
    left, right = (fc.Contact(4, fc.Sphere((x, 1.98), 1)) for x in (1, 3))
    one, both = (
        solve(fc.Problem(mesh, 1, 0.3, supports=[fc.Support(3)], contacts=contacts), "P2")
        for contacts in ([left], [left, right])
    )
    assert both.contact.force[1] == pytest.approx(2 * one.contact.force[1], rel=0.03)
    assert both.contact.area == pytest.approx(2 * one.contact.area, rel=0.1)


def block(gap=0.0, supports=None, traction=(0, -0.01), contacts=None):
    supports = [fc.Support(1, components=["x"])] if supports is None else supports
    contacts = [fc.Contact(3, fc.Gap(gap))] if contacts is None else contacts
    tractions = [fc.Traction(4, traction)]
    return fc.Problem(fd.UnitSquareMesh(12, 12), 1, 0, supports=supports, tractions=tractions, contacts=contacts)


@pytest.mark.parametrize("enforcement", ["penalty", "exact"])
@pytest.mark.parametrize(
    ("element", "settings"),
    [
        *((element, {}) for element in ("P1", "P2", "JM", "AW")),
        *((element, {"coarse_cells": 6, "oversampling": 6}) for element in ("P1-CEM", "JM-CEM")),
        *((element, {"linear_solver": "iterative"}) for element in ("P1", "JM")),
        ("P1", {"strategy": "monolithic"}),
        ("P1", {"strategy": "monolithic", "linear_solver": "iterative"}),
        ("P1", {"transmission": 3}),
        ("JM", {"transmission": 0.3, "acceleration": "none", "tolerance": 1e-8}),
    ],
)
def test_a_pressed_block_falls_through_an_open_gap(element, settings, enforcement):
    solution = solve(block(gap=10), element, enforcement=enforcement, **settings)
    _, y = fd.SpatialCoordinate(solution.problem.mesh)
    assert l2(solution.displacement - fd.as_vector([0, -10 - 0.01 * y])) < 1e-6
    assert solution.contact.pressure == pytest.approx(0.01, rel=1e-4)
    assert not solution.warnings


@pytest.mark.parametrize("element", ["P1-CEM", "JM-CEM"])
def test_a_localized_basis_does_not_tie_a_loose_body_to_the_ground(element):
    touching = block()
    problems = touching, replace(touching, contacts=[fc.Contact(3, fc.Gap(100))])
    near, far = (solve(problem, element, coarse_cells=6, oversampling=2) for problem in problems)
    assert far.contact.force == pytest.approx([0, 0.01], abs=1e-8)
    assert l2(far.stress - near.stress) < 1e-5 * l2(near.stress)


@both_forms
def test_a_tilted_block_tips_onto_the_floor(element):
    floor = fc.Contact(3, fc.Plane((0, -0.1), (0.002, 1)))
    problem = block(supports=[], contacts=[floor], traction=(-0.01 * 0.002, -0.01))
    solution = solve(problem, element, verify=True)
    assert solution.contact.force == pytest.approx([0.01 * 0.002, 0.01])
    assert solution.contact.area == pytest.approx(1)
    assert max(solution.error.values()) < 1e-5


@pytest.mark.parametrize("element", ["P1", "JM", "P1-CEM"])
def test_a_motion_that_nothing_drives_is_named_and_centred(element):
    with pytest.warns(fc.ModelWarning, match="move along x.*support that fixes x"):
        solution = fc.Solver(block(supports=[]), **SETTINGS[element]).solve()
    assert solution.converged and solution.contact.pressure == pytest.approx(0.01, rel=1e-4)
    assert abs(fd.assemble(solution.displacement[0] * fd.dx)) < 1e-12


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"traction": (0, 0.01)}, r"move along \+y.*support that fixes y"),
        ({"traction": (-0.001, -0.01), "supports": []}, "move along -x.*support that fixes x"),
        ({"contacts": []}, "free to move along y.*support that fixes y"),
        ({"contacts": [], "supports": []}, "move along x or move along y or rotate.*fixes x and y and prevents"),
    ],
)
def test_a_body_that_nothing_holds_is_refused(changes, message):
    with pytest.raises(fc.InputError, match=message):
        fc.Solver(block(**changes)).solve()


def test_a_load_beyond_the_edge_of_the_floor_tips_the_body():
    mesh = fd.UnitSquareMesh(4, 4)
    mesh.coordinates.dat.data[:, 0] += 3 * mesh.coordinates.dat.data_ro[:, 1]
    with pytest.raises(fc.InputError, match="rotate in the plane.*prevents the rotation"):
        fc.Solver(fc.Problem(mesh, 1, 0.3, body_force=(0, -0.01), contacts=[fc.Contact(3)])).solve()


def test_a_loose_piece_of_the_mesh_is_located():
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
    cells = np.array([[0, 1, 2], [0, 2, 3], [4, 5, 6], [4, 6, 7]], dtype=np.int32)
    plex = fd.mesh.plex_from_cell_list(2, cells, np.vstack([square, square + [3, 0]]), fd.COMM_WORLD)
    for edge in range(*plex.getHeightStratum(1)):
        if set(plex.getCone(edge) - len(cells)) == {0, 1}:
            plex.setLabelValue("Face Sets", edge, 1)
    with pytest.raises(fc.InputError, match=r"2 separate pieces; this is the one around \(3.5, 0.5\)"):
        fc.Solver(fc.Problem(fd.Mesh(plex), 1, 0.3, supports=[fc.Support(1)])).solve()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("element", ["P2", "JM"])
def test_exact_contact_in_random_loose_bodies_of_extreme_materials(element, seed):
    random, mesh = (
        np.random.default_rng(seed),
        fd.UnitCubeMesh(2, 3, 2) if element == "P2" else fd.UnitSquareMesh(9, 14),
    )
    young = cellwise(mesh, fd.Constant(1))
    young.dat.data[random.random(len(young.dat.data)) < 0.5] = 1e4
    weight = 0.01 * np.eye(mesh.geometric_dimension)[0]
    rollers, wall = [fc.Support(3, components=["y"])], [fc.Contact(2, fc.Gap(0.1 * (seed % 2)))]
    problem = fc.Problem(mesh, young, 0.4999, body_force=weight, supports=rollers, contacts=wall)
    solution = solve(problem, element, verify=True, enforcement="exact")
    assert solution.contact.force == pytest.approx(-weight, abs=1e-7) and max(solution.error.values()) < 1e-5
