"""Probes, against fields that are known in closed form. Run as a script, it repeats some of that under MPI."""

import warnings

import firedrake as fd
import numpy as np
import pytest
from made_solutions import displacement, stress

import firecontact as fc
from firecontact._results.probes import check_probes, probe_results
from firecontact.plugin import broken_space


def posed(mesh, probes, plane="strain"):
    probes = [probe if isinstance(probe, fc.Probe) else fc.Probe(probe) for probe in probes]
    return fc.Problem(mesh, 1.0, 0.3, probes=probes, plane=plane)


def smooth_fields(mesh, space=None):
    x = fd.SpatialCoordinate(mesh)
    u = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 2)).interpolate(fd.as_vector(displacement(x, 2)))
    if space is None:
        return u, fd.Function(fd.TensorFunctionSpace(mesh, "DG", 1)).interpolate(fd.as_matrix(stress(x, 1)))
    return u, fd.project(fd.as_matrix(stress(x, 1)), space, solver_parameters={"ksp_type": "preonly", "pc_type": "lu"})


def halves(mesh):
    """The mesh with the markers 1 and 2 left and right of x = 1/2, and fields that equal the marker."""
    cells, x = fd.FunctionSpace(mesh, "DG", 0), fd.SpatialCoordinate(mesh)
    sides = [fd.Function(cells).interpolate(fd.conditional(side, 1, 0)) for side in (x[0] < 0.5, x[0] > 0.5)]
    mesh = fd.RelabeledMesh(mesh, sides, [1, 2])
    level = fd.conditional(fd.SpatialCoordinate(mesh)[0] < 0.5, 1, 2)
    u = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0)).interpolate(fd.as_vector([level, 0]))
    return mesh, u, fd.Function(fd.TensorFunctionSpace(mesh, "DG", 0)).interpolate(level * fd.Identity(2))


@pytest.mark.parametrize(
    "dimension, element, plane",
    [
        (2, None, "strain"),
        (2, None, "axisymmetric"),
        (2, ("JM", 1), "stress"),
        (2, ("AWc", 3), "strain"),
        (3, None, "strain"),
    ],
)
def test_polynomials_come_back_inside_on_edges_and_at_corners(dimension, element, plane):
    mesh = fd.UnitSquareMesh(3, 2) if dimension == 2 else fd.UnitCubeMesh(3, 2, 1)
    points = np.vstack([np.random.default_rng(0).random((5, 3)), [[0, 0, 0], [1, 0.3, 1], [1 / 3, 0.5, 0.5]]])
    points = points[:, :dimension]
    u, sigma = smooth_fields(mesh, element and broken_space(mesh, *element))
    hoop = fd.Function(fd.FunctionSpace(mesh, "DG", 1)).interpolate(7 * fd.SpatialCoordinate(mesh)[1])
    results = probe_results(posed(mesh, points, plane), u, sigma, hoop if plane == "axisymmetric" else None)
    for number, (x, result) in enumerate(zip(points, results, strict=True)):
        expected = np.zeros((3, 3))
        expected[:dimension, :dimension] = stress(x, 1)
        if dimension == 2:
            expected[2, 2] = {"strain": 0.3 * np.trace(expected), "stress": 0, "axisymmetric": 7 * x[1]}[plane]
        assert result.name == f"probe {number}"
        assert result.displacement == pytest.approx(displacement(x, 2), abs=1e-12)
        assert result.stress == pytest.approx(expected, abs=1e-8)


def test_a_split_cell_is_read_piece_by_piece():
    mesh, rng = fd.UnitSquareMesh(2, 2), np.random.default_rng(1)
    sigma, points = fd.Function(broken_space(mesh, "JM", 1)), rng.random((12, 2))
    sigma.dat.data[:] = rng.normal(size=sigma.dat.data.shape)
    results = probe_results(posed(mesh, points), smooth_fields(mesh)[0], sigma, None)
    expected = fd.PointEvaluator(mesh, points, tolerance=1e-12).evaluate(sigma)
    assert np.array([result.stress[:2, :2] for result in results]) == pytest.approx(expected)


def test_a_jump_gives_the_mean_unless_a_region_picks_a_side():
    mesh, u, sigma = halves(fd.UnitSquareMesh(4, 4))
    probes = [(0.5, 0.5), (0.5, 0.4), fc.Probe((0.5, 0.5), region=1), fc.Probe((0.5, 0.5), region=[2], name="=right")]
    with warnings.catch_warnings(action="error", category=fc.ModelWarning):
        check_probes(posed(mesh, probes))
    results = probe_results(posed(mesh, probes), u, sigma, None)
    assert [result.stress[0, 0] for result in results] == pytest.approx([1.5, 1.5, 1, 2])
    assert results[3].name == "=right"
    for region, cause in [(1, "outside its region"), (3, "no cell"), ("steel", "cell marker")]:
        with pytest.raises(fc.InputError, match=cause):
            check_probes(posed(mesh, [fc.Probe((0.7, 0.5), region=region)]))


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_curved_side_holds_its_points_and_a_flat_one_no_more(dimension):
    ball = fd.UnitDiskMesh(2) if dimension == 2 else fd.UnitBallMesh(2)
    directions = np.random.default_rng(2).normal(size=(10, dimension))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    results = probe_results(posed(ball, directions), *smooth_fields(ball), None)
    for x, result in zip(directions, results, strict=True):
        assert result.displacement == pytest.approx(displacement(x, 2), abs=0.02)
    box = fd.UnitSquareMesh(2, 2) if dimension == 2 else fd.UnitCubeMesh(2, 2, 2)
    check_probes(posed(box, [(1.0001, 0.3, 0.3)[:dimension]]))
    for mesh, point in [(ball, 1.1 * directions[0]), (ball, 9 * directions[0]), (box, (1.01, 0.1, 0.1)[:dimension])]:
        with pytest.raises(fc.InputError, match=r"probe\.1\.point: .* lies outside the body"):
            check_probes(posed(mesh, [np.zeros(dimension), point]))


def test_a_point_on_two_bodies_gets_a_warning():
    points = np.array([[0.0, 0], [1, 0], [0, 1], [1, 0], [0, 1], [1, 1]])
    mesh = fd.Mesh(fd.mesh.plex_from_cell_list(2, np.arange(6).reshape(2, 3), points, fd.COMM_WORLD))
    with pytest.warns(fc.ModelWarning, match="probe.1 lies on two bodies"):
        check_probes(posed(mesh, [(0.2, 0.2), (0.5, 0.5)]))
    with pytest.raises(fc.InputError, match="outside"):
        check_probes(posed(mesh, [(1.05, 0.5)]))


def test_three_ranks_give_the_same(mpi):
    run = mpi(3, __file__, timeout=200)
    assert run.returncode == 0, run.stderr


if __name__ == "__main__":
    test_polynomials_come_back_inside_on_edges_and_at_corners(2, None, "axisymmetric")
    test_a_jump_gives_the_mean_unless_a_region_picks_a_side()
    test_a_curved_side_holds_its_points_and_a_flat_one_no_more(2)
    two_cells = fd.UnitSquareMesh(1, 1)
    (corner,) = probe_results(posed(two_cells, [(1, 1)]), *smooth_fields(two_cells), None)
    assert corner.displacement == pytest.approx(displacement([1, 1], 2))
