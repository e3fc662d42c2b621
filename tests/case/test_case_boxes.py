"""Boxes and pixels that miss the mesh lines: every result says so, and `accuracy` cuts the mesh along them."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from scipy.spatial import ConvexHull, HalfspaceIntersection

import firecontact as fc
from firecontact._case.slicing import clipped, sizes

pytestmark = pytest.mark.filterwarnings("ignore::firecontact.ModelWarning")

CASE = """
mesh = { size = [1.0, 1.0], cells = [8, 8] }
material = [{ young = 1, poisson = 0 }]
support = [{ boundary = "ymin" }]
traction = [{ boundary = "ymax", pressure = 0.001 }]
solver = { degree = 2 }
"""
# A unit square of two quadrilaterals, with sets of nodes.
DECK = """*NODE
1, 0, 0
2, 0.5, 0
3, 1, 0
4, 0, 1
5, 0.6, 1
6, 1, 1
*ELEMENT, TYPE=CPE4, ELSET=LEFT
1, 1, 2, 5, 4
*ELEMENT, TYPE=CPE4, ELSET=RIGHT
2, 2, 3, 6, 5
*NSET, NSET=FOOT
1, 2, 3
"""


@pytest.fixture
def read(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "part.inp").write_text(DECK)
    (tmp_path / "map.csv").write_text("0\n1\n0\n")
    return lambda *overrides: fc.read_case(tmp_path / "case.toml", overrides)


def solved(case, **settings):
    return fc.Solver(case.problem(), **case.solver | settings).solve()


@pytest.mark.parametrize("d", [2, 3])
def test_clipping_agrees_with_qhull(d):
    random, box = np.random.default_rng(d), np.array([[-0.3] * d, [0.5] * d])
    corners = random.normal(size=(20, d + 1, d))
    corners -= corners.mean(axis=1, keepdims=True)
    parts, parents = clipped(corners, box, np.zeros(d))
    walls = np.column_stack([np.vstack([-np.eye(d), np.eye(d)]), np.append(box[0], -box[1])])
    overlaps = (HalfspaceIntersection(np.vstack([walls, ConvexHull(own).equations]), np.zeros(d)) for own in corners)
    assert np.bincount(parents, sizes(parts)) == pytest.approx(
        [ConvexHull(own.intersections).volume for own in overlaps]
    )


@pytest.mark.parametrize(
    ("override", "text"),
    [
        ("traction.0.boundary={box=[[0.3,1],[0.46,1]]}", "length 0.16, and its whole facets have 0.25"),
        ("body_force.0={value=[0,-1e-3],box=[[0,0],[0.3,2]]}", "area 0.3, and its whole cells have 0.3125"),
        ("material.1={void=true,box=[[0.25,0.25],[0.5,0.55]]}", "area 0.075, and its whole cells have 0.0781"),
        ("material.1={young=2,poisson=0,box=[[0,0.09],[1,0.215]]}", "have 0.125, with 0.07 in only one of the two"),
        ("traction.0.boundary={box=[[-0.02,0.98],[0.5,1.02]]}", None),
        ("material.1={young=2,poisson=0,box=[[-1,0.25],[2,0.501]]}", None),
    ],
)
def test_a_result_warns_with_both_sizes(read, override, text):
    about_boxes = [warning for warning in solved(read(override)).warnings if "misses the mesh lines" in warning]
    assert len(about_boxes) == bool(text) and all(text in warning for warning in about_boxes)


@pytest.mark.parametrize("mesh", ["mesh={size=[1,1],cells=[3,3]}", "mesh={file='part.inp'}"])
def test_accuracy_gives_the_boxes_as_typed(read, mesh):
    case = read(
        mesh,
        f"support.0.boundary={'FOOT' if 'file' in mesh else 'ymin'}",
        "traction.0.boundary={box=[[-0.01,0.99],[0.43,1.01]]}",
        "material.1={void=true,box=[[0.55,0.2],[0.9,0.7]]}",
        "body_force.0={value=[0.001,0],box=[[0.1,0.1],[0.37,0.9]]}",
    )
    solution = solved(case, accuracy=0.3)
    assert solution.converged and solution.bound.guaranteed and not solution.warnings
    assert solution.reactions[0].force == pytest.approx([-0.001 * 0.27 * 0.8, 0.001 * 0.43])
    assert fd.assemble(1 * fd.dx(solution.problem.mesh)) == pytest.approx(1 - 0.35 * 0.5)


def test_a_layer_that_is_thinner_than_the_cells_needs_accuracy(read):
    layer = "material.1={young=0.01,poisson=0,box=[[0,0.51],[1,0.52]]}"
    with pytest.raises(fc.InputError, match="selects no cell"):
        read(layer)
    assert solved(read(layer, "solver.accuracy=0.01")).strain_energy == pytest.approx(1e-6 / 2 * (0.99 + 1))


def test_pixels_that_miss_the_lines(read):
    case = read("mesh.phases=map.csv", "material.1={young=0.1,poisson=0,phase=1}")
    uncut, cut = solved(case, certify=True), solved(case, accuracy=0.01)
    assert "pixels of the map miss the mesh lines, so about " in uncut.bound.message
    assert "pixels" not in cut.bound.message
    assert cut.bound.guaranteed and cut.strain_energy == pytest.approx(1e-6 / 2 * (2 / 3 + 10 / 3))


def test_changes_in_python_are_kept_or_cost_the_guarantee(read):
    problem = read("material.1={young=0.1,poisson=0,box=[[0,0.3],[1,0.6]]}").problem()
    solver = fc.Solver(problem, degree=2, accuracy=0.3)
    assert solver.solve(tractions=[fc.Pressure("ymax", 0.002)]).strain_energy == pytest.approx(2e-6 * (0.7 + 3))
    doubled = fc.Solver(replace(problem, young=2 * problem.young), degree=2, accuracy=0.3).solve()
    problem.young.assign(2 * problem.young)
    for solution in (doubled, solver.solve()):
        assert not solution.bound.guaranteed and "could not be cut" in solution.bound.message
        assert solution.strain_energy == pytest.approx(1e-6 / 4 * (0.7 + 3), rel=0.3)


def test_a_thousand_materials_give_a_few_warnings(read, recwarn):
    random = np.random.default_rng(0)
    boxes = [np.array([low, low + 0.3]).tolist() for low in random.uniform(0, 0.7, (1000, 2))]
    solved(read(*(f"material.{k}={{young={k},poisson=0,box={box}}}" for k, box in enumerate(boxes, start=1))))
    assert 2 <= len([entry for entry in recwarn if entry.category is fc.ModelWarning]) <= 8
