"""Each judge of corners and assemblies accepts a right outcome, and finds a fault that is put into it."""

from dataclasses import replace
from functools import cache

import firedrake as fd
import numpy as np
import pytest

from stress.cases import draw
from stress.grids import box
from stress.overlap import Overlap, deformations, depth, linings
from stress.quadratics import fit
from stress.scene import observe, pose, solve
from stress.statics import Balance, Cone, Couple, Force, NormalForce, UniformPressure, Work
from stress.twin_judges import DenseTwin, SolvedTwin

CHAMFER, SLOPE, LAYERS, FIT, LANDING, CLEAR = 1037, 1016, 1014, 1003, 1004, 1012
TIP_ON_PLANE, SMOOTH_TIP_ON_PLANE = 1035, 1455


@cache
def solved(seed):
    case = draw(seed)
    return case, observe(solve(pose(case.scene, case.frame, fd.COMM_SELF), case.settings), case.scene, case.frame)


def scaled(name, factor):
    return lambda scene, right: replace(right, **{name: factor * getattr(right, name)})


def slanted(scene, right):
    """Turn the contact forces by 3°."""
    angle = np.radians(3)
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return replace(right, contact_forces=right.contact_forces @ rotation)


def field(grid, function):
    """Return a function of points as a quadratic on each cell."""
    corners = grid.points[grid.cells]
    first, second = np.triu_indices(grid.dimension + 1)
    nodes = (corners[:, first] + corners[:, second]) / 2
    return fit(corners, nodes, function(nodes))


def raised(share):
    """Raise body 0 by a share of the bodies' deformation."""

    def spoil(scene, right):
        rise = share * deformations(scene.grid, right.displacement).sum()
        lift = field(scene.grid, lambda x: 0 * x + [0, rise]) * (scene.grid.bodies == 0)[:, None, None]
        return replace(right, displacement=right.displacement + lift)

    return spoil


FAULTS = {
    "a body sinks into another": (CHAMFER, Overlap, raised(-0.25), "overlap by"),
    "a tip sinks into a plane": (TIP_ON_PLANE, Overlap, raised(-0.25), "deep in its plane"),
    "a body hovers": (CHAMFER, Overlap, raised(0.4), "open gap"),
    "a reaction is off": (CHAMFER, Balance, scaled("reactions", 1.01), "add up to"),
    "a weight is not carried": (SLOPE, Balance, scaled("contact_forces", 0.99), "add up to"),
    "the stress lacks a moment": (SLOPE, Couple, scaled("stress", np.array([[1, 0], [0, 1]])), "carries"),
    "a smooth corner drags": (CHAMFER, Cone, slanted, "outside the friction cone"),
    "a corner has no force": (CHAMFER, Cone, scaled("contact_forces", 0), "does not press"),
    "a force is off": (SLOPE, Force, scaled("contact_forces", 1.03), "the force"),
    "work is lost": (CHAMFER, Work, scaled("energy", 0.7), "the energy"),
    "a fit loosens": (FIT, NormalForce, scaled("normal_forces", 0.85), "the normal force"),
    "air presses": (CLEAR, NormalForce, lambda _, right: replace(right, normal_forces=[1e-6]), "the normal force"),
    "layers are overloaded": (LAYERS, UniformPressure, scaled("stress", 1.03), "uniform pressure"),
    "a tip is soft": (SMOOTH_TIP_ON_PLANE, DenseTwin, scaled("contact_forces", 0.75), "the force"),
    "a landing drags": (LANDING, SolvedTwin, scaled("contact_forces", np.array([1.3, 1])), "the force"),
}


@pytest.mark.parametrize("seed, kind, spoil, words", FAULTS.values(), ids=FAULTS)
def test_a_judge_finds_its_fault(seed, kind, spoil, words):
    case, right = solved(seed)
    (judge,) = (judge for judge in case.judge.judges if isinstance(judge, kind))
    wrong = spoil(case.scene, right)
    assert judge(right) is None
    assert words in judge(wrong) and case.judge(wrong)


@pytest.mark.parametrize("share, is_right", [(-1, True), (-0.8, False), (-1.2, False), (1, False)])
def test_a_dragged_corner_needs_all_of_its_friction_against_the_slip(share, is_right):
    case, outcome = solved(TIP_ON_PLANE)
    force = np.array([[share * case.scene.stages[-1].walls[0].friction, 1]])
    judge = Cone(case.scene, normal=np.array([0, 1]), slip=np.array([1, 0]))
    assert (judge(replace(outcome, contact_forces=force)) is None) == is_right


@pytest.mark.parametrize("overlap", [1e-3, 0, -1e-3])
def test_the_depth_of_crossed_edges_with_no_vertex_inside(overlap):
    lower = np.array([[[-1, 0, 0], [1, 0, 0], [0, -1, -1], [0, 1, -1]]], dtype=float)
    upper = lower[..., [1, 0, 2]] * [1, 1, -1] - [0, 0, overlap]
    assert depth(lower, upper, reach=0.01) == pytest.approx(overlap, abs=1e-12)


@pytest.mark.parametrize("d", [2, 3])
def test_a_facet_that_bulges_between_its_vertices_overlaps(d):
    up = np.eye(d)[-1]
    grid = box((1,) * d, 1) + box((1,) * d, 1).mapped(lambda x: x - up)
    bulge = field(grid, lambda x: -4e-3 * x[..., :1] * (1 - x[..., :1]) * up) * (grid.bodies == 0)[:, None, None]
    assert depth(*linings(grid, bulge), reach=0) == pytest.approx(1e-3, rel=1e-3)


def test_a_rigid_motion_is_no_deformation():
    grid = box((2, 2), 1)
    motion = field(grid, lambda x: 5 + 0.1 * x[..., ::-1] * [-1, 1] + x * [0, 1e-3])
    assert deformations(grid, motion) == pytest.approx([1e-3], rel=0.1)
