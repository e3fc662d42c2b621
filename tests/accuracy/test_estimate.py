"""The error estimate that every result has, and the warnings about a mesh that does not suit."""

import json
import sys
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from manufactured import Known, manufactured
from problems import ELEMENTS, STARTERS, cellwise, every_element, from_case, paper_model, solve

import firecontact as fc

pytestmark = pytest.mark.filterwarnings("ignore::firecontact.ModelWarning")


def effectivity(known, solution):
    """Return the estimate over the true relative error."""
    return solution.error_estimate * known.norm(known.stress) / known.norm(solution.stress - known.stress)


def cantilever(along, through):
    """Timoshenko's beam of 20 × 1 under a shear force at its end, in plane stress."""
    mesh = fd.RectangleMesh(along, through, 20, 1)
    x, y = fd.SpatialCoordinate(mesh) - fd.as_vector([0, 0.5])
    shear = 6 * y**2 - 1.5
    stress = 1e-6 * fd.as_matrix([[12 * (20 - x) * y, shear], [shear, 0]])
    root = fc.Support(1, 1e-6 * fd.as_vector([4.6 * y**3 - 3.9 * y, -36 * y**2]))
    end = fc.Traction(2, stress[:, 0])
    return Known(fc.Problem(mesh, 1, 0.3, plane="stress", supports=[root], tractions=[end]), stress)


def coarse_warnings(solution):
    return [warning for warning in solution.warnings if "too coarse" in warning]


@pytest.mark.parametrize(("element", "order"), [("P1", 1), ("P2", 2), ("JM", 2), ("AW", 3)])
def test_it_is_near_the_true_error_and_falls_at_the_order_of_the_element(element, order):
    coarse, fine = (manufactured(fd.UnitSquareMesh(cells, cells)) for cells in (5, 10))
    first, second = (solve(known.problem, element) for known in (coarse, fine))
    # Arnold-Winther balances only the linear part of a body force, and the jumps show little of that error.
    least = 0.3 if element == "AW" else 0.6
    assert least < effectivity(coarse, first) < 1.5 and least < effectivity(fine, second) < 1.5
    assert np.log2(first.error_estimate / second.error_estimate) == pytest.approx(order, rel=0.2)


@pytest.mark.parametrize("element", ["P1", "P2", "JM"])
def test_tetrahedra(element):
    known = manufactured(fd.UnitCubeMesh(3, 3, 3))
    assert 0.6 < effectivity(known, solve(known.problem, element)) < 1.5


@pytest.mark.parametrize("element", ["P1", "P2", "JM"])
def test_a_modulus_that_varies_smoothly(element):
    mesh = fd.UnitSquareMesh(12, 12)
    x, y = fd.SpatialCoordinate(mesh)
    known = manufactured(mesh, young=fd.exp(3 * x + y))
    assert 0.6 < effectivity(known, solve(known.problem, element)) < 1.5


@pytest.mark.parametrize("element", ["P1", "P2", "JM"])
def test_lames_tube_as_a_body_of_revolution(element):
    mesh = fd.RectangleMesh(6, 6, 2, 1, originX=1)
    r = fd.SpatialCoordinate(mesh)[0]
    problem = fc.Problem(
        mesh,
        1,
        0.3,
        plane="axisymmetric",
        supports=[fc.Support([3, 4], components="y")],
        tractions=[fc.Pressure(1, 0.003)],
    )
    solution = solve(problem, element)
    exact = 0.001 * fd.diag(fd.as_vector([1 - 4 / r**2, 0.6, 1 + 4 / r**2]))
    s = solution.stress
    computed = fd.as_matrix([[s[0, 0], s[0, 1], 0], [s[1, 0], s[1, 1], 0], [0, 0, solution.hoop_stress]])
    error, size = (
        fd.assemble(r * (1.3 * fd.inner(t, t) - 0.3 * fd.tr(t) ** 2) * fd.dx(degree=6))
        for t in (computed - exact, exact)
    )
    assert 0.5 < solution.error_estimate / np.sqrt(error / size) < 2


@pytest.mark.parametrize("cells", [(5, 1), (20, 1), (40, 2), (80, 4)])
def test_p1_in_bending_is_told_to_raise_the_degree(cells):
    known = cantilever(*cells)
    with pytest.warns(fc.ModelWarning, match="too coarse.*degree = 2"):
        linear = fc.Solver(known.problem).solve()
    quadratic = solve(known.problem, "P2")
    assert 0.7 < effectivity(known, linear) < 1.3 and "too coarse" in linear.warnings[-1]
    assert 0.7 < effectivity(known, quadratic) < 2 and not quadratic.warnings


def test_accuracy_takes_the_place_of_the_warning():
    problem = replace(cantilever(40, 2).problem, supports=[fc.Support(1)])
    solution = solve(problem, accuracy=0.99)
    assert solution.error_estimate > 0.4 and not solution.warnings


def test_the_warning_comes_once_and_last_whichever_step_gave_rise_to_it():
    problem = replace(cantilever(20, 1).problem, supports=[fc.Support(1)])
    steps = [fc.LoadStep(1, tractions=[fc.Traction(2, (0, force))]) for force in (1e-6, 1e-2)]
    large, coarse = solve(replace(problem, steps=steps)).warnings
    assert "too large for linear" in large and "too coarse" in coarse


def test_a_point_contact_alone_gets_no_warning():
    needle = fc.Contact(6, fc.Sphere((0.5, 0.5, 1.099), 0.1))
    solution = solve(fc.Problem(fd.UnitCubeMesh(12, 12, 12), 1, 0.3, supports=[fc.Support(5)], contacts=[needle]))
    assert solution.error_estimate > 0.4 and not coarse_warnings(solution)


def layers(mesh, contrast, sharp=cellwise):
    """Two layers, stretched along and pressed across their interface. The stress is uniform in each, and jumps."""
    x, d = fd.SpatialCoordinate(mesh), mesh.geometric_dimension
    upper = x[1] > 0.5
    young, poisson = (sharp(mesh, fd.conditional(upper, *pair)) for pair in ((contrast, 1.0), (0.2, 0.4)))
    rollers = [fc.Support(side, 1e-3 * x, "normal") for side in range(1, 2 * d + 1) if side != 4]
    return fc.Problem(mesh, young, poisson, supports=rollers, tractions=[fc.Pressure(4, 0.002)])


@pytest.mark.parametrize("element", ["P1", "P2", "JM"])
@pytest.mark.parametrize("plane", ["strain", "stress", "axisymmetric", "3D"])
def test_a_true_jump_between_materials_is_no_error(element, plane):
    mesh = fd.UnitCubeMesh(2, 2, 2) if plane == "3D" else fd.UnitSquareMesh(4, 4)
    for contrast in (3.0, 1e6):
        problem = replace(layers(mesh, fd.Constant(contrast)), plane="strain" if plane == "3D" else plane)
        assert solve(problem, element).error_estimate < 1e-7


def test_an_interface_that_is_given_as_ufl_is_no_error():
    problem = layers(fd.UnitSquareMesh(4, 4), 1e3, sharp=lambda mesh, expression: expression)
    assert solve(problem, "P2").error_estimate < 1e-7


@every_element
@pytest.mark.parametrize("motion", ["none", "shift", "turn"])
def test_a_body_without_stress_has_no_error(element, motion):
    problem = paper_model(2, 16)
    x, y = fd.SpatialCoordinate(problem.mesh)
    size = {"none": (0, 0), "shift": (0.01, 0), "turn": (0, 0.01)}[motion]
    value = fd.Constant(size[0]) * fd.as_vector([1, 2]) + fd.Constant(size[1]) * fd.as_vector([-y, x])
    problem = replace(problem, body_force=None, supports=[fc.Support(4, value)], contacts=[fc.Contact(3, fc.Gap(1))])
    solution = solve(problem, element)
    assert solution.error_estimate == 0 and not coarse_warnings(solution)


def test_the_rounding_of_stiff_rubber_is_no_stress():
    problem = replace(paper_model(2, 32), poisson=0.49999, body_force=None, contacts=[fc.Contact(2, fc.Gap(1))])
    x, y = fd.SpatialCoordinate(problem.mesh)
    turned = replace(problem, supports=[fc.Support(1, 0.01 * fd.as_vector([1 - y, x]))])
    assert solve(turned, "JM").error_estimate == 0
    assert solve(replace(turned, body_force=(0, 1e-5)), "JM").error_estimate > 0.01


@pytest.mark.parametrize("element", ["P1", "JM"])
def test_each_step_has_its_own_and_an_unloaded_body_has_none(element, tmp_path):
    problem = replace(paper_model(2, 16), contacts=[fc.Contact(2, fc.Gap(1e-6))])
    steps = [fc.LoadStep(1), fc.LoadStep(1, body_force=(0, 0))]
    solution = solve(replace(problem, steps=steps), element)
    solver = fc.Solver(problem, **ELEMENTS[element])
    loaded = solver.solve().error_estimate
    assert loaded > 0.01 and solver.solve(body_force=(0, 0)).error_estimate == 0
    assert solver.solve().error_estimate == pytest.approx(loaded, rel=1e-3)
    solution.write(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert [step["error_estimate"] for step in summary["steps"]] == pytest.approx([loaded, 0], rel=1e-3)
    assert summary["error_estimate"] == solution.error_estimate == 0


def sheared(dimension, length=1.0, modulus=1.0, turned=False):
    """A clamped block with a stiff corner, under a shear traction."""
    mesh = fd.UnitSquareMesh(8, 8) if dimension == 2 else fd.UnitCubeMesh(4, 4, 4)
    x = fd.SpatialCoordinate(mesh)
    young = cellwise(mesh, fd.Constant(modulus) * fd.conditional(fd.min_value(x[0], x[1]) > 0.5, 1e3, 1))
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(dimension,) * 2))[0] if turned else np.eye(dimension)
    mesh.coordinates.dat.data[:] = length * mesh.coordinates.dat.data_ro @ turn
    return fc.Problem(mesh, young, 0.3, supports=[fc.Support(3)], tractions=[fc.Traction(4, 1e-3 * modulus * turn[0])])


@pytest.mark.parametrize("element", ["P1", "JM"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_units_and_rotation_change_nothing(element, dimension):
    plain = solve(sheared(dimension), element).error_estimate
    assert plain > 0.01
    for length, modulus in ((1e-6, 1e11), (1e4, 1e-6)):
        changed = solve(sheared(dimension, length, modulus, turned=True), element)
        assert changed.error_estimate == pytest.approx(plain, rel=1e-4)


def estimates():
    graded = sheared(2)
    graded = replace(graded, young=1 + 9 * fd.SpatialCoordinate(graded.mesh)[0])
    cases = [(sheared(2), element) for element in ELEMENTS] + [(sheared(3), "P1"), (sheared(3), "JM"), (graded, "P2")]
    cases.append((replace(sheared(2), plane="axisymmetric"), "P2"))
    return [solve(problem, element).error_estimate for problem, element in cases]


def test_two_ranks_agree_with_one(mpi):
    run = mpi(2, __file__)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout) == pytest.approx(estimates(), rel=1e-5)


DECK = """*NODE
1, 0, 0
2, 1, 0
3, 1, 1
4, 0, 1
5, 0.5, 0
6, 1, 0.5
7, 0.5, 1
8, 0, 0.5
*ELEMENT, TYPE={element}
*NSET, NSET=BASE
1, 2, 5
"""
CASE = """mesh = {file = "plate.inp", plane = "stress"}
material = [{young = 1.0, poisson = 0.3}]
support = [{boundary = "BASE"}]
"""


@pytest.mark.parametrize(("nodes", "element"), [(8, "CPS8\n1, 1, 2, 3, 4, 5, 6, 7, 8"), (4, "CPS4\n1, 1, 2, 3, 4")])
def test_degree_1_on_a_second_order_mesh_gets_a_warning(nodes, element, tmp_path):
    (tmp_path / "plate.inp").write_text(DECK.format(element=element))
    (tmp_path / "plate.toml").write_text(CASE)
    problem = from_case(tmp_path / "plate.toml")
    assert ["degree = 2" in warning for warning in solve(problem).warnings] == [True] * (nodes == 8)
    assert not solve(problem, "P2").warnings and not solve(problem, "JM").warnings
    with pytest.raises(fc.InputError, match="mesh_order must be 1 or 2"):
        replace(problem, mesh_order=0)


def test_the_command_prints_it(command, tmp_path):
    run = command("solve", STARTERS / "block" / "block.toml", "--out", tmp_path)
    assert run.returncode == 0, run.stderr
    estimate = json.loads((tmp_path / "summary.json").read_text())["error_estimate"]
    assert estimate > 0 and f"error estimate      {estimate:.2%}" in run.stdout


if __name__ == "__main__":
    found = estimates()
    if fd.COMM_WORLD.rank == 0:
        json.dump(found, sys.stdout)
