"""Refinement gives curved sides their shape, leaves all else as it is, and spoils no cell."""

import json

import firedrake as fd
import numpy as np
import pytest
from manufactured import certified
from parts import bodies, ring
from problems import ROOT, cellwise

import firecontact as fc
from firecontact._accuracy.cells import Cells
from firecontact._accuracy.refinement import Refinement

pytestmark = pytest.mark.filterwarnings("ignore::firecontact.ModelWarning")


def refined_at_random(problem, rounds):
    refinement, random = Refinement(problem, Cells(problem.mesh)), np.random.default_rng(0)
    for _ in range(rounds):
        refinement.refine(random.random(len(refinement.cells)) < 0.4)
        finer = refinement.problem()
    return finer, refinement


def on_side(mesh, marker):
    return mesh.coordinates.dat.data_ro[fd.DirichletBC(mesh.coordinates.function_space(), 0, marker).nodes]


def worst_aspect(mesh):
    cells = Cells(mesh)
    return (cells.height.max(axis=1) / cells.height.min(axis=1)).max()


@pytest.mark.parametrize("counts", [(4, 4), (1, 4, 1)], ids=["2D", "3D"])
def test_a_wall_that_is_thinner_than_its_sagitta_follows_the_circle(counts):
    outer = 1.01 if len(counts) == 2 else 1.02
    mesh = bodies((counts, ring(1, outer, length=0.3)))
    finer = refined_at_random(fc.Problem(mesh, 1, 0.3), 2)[0].mesh
    for marker, radius in (11, 1), (12, outer):
        assert np.linalg.norm(on_side(finer, marker)[:, :2], axis=1) == pytest.approx(radius, abs=1e-7)
    assert on_side(finer, 13)[:, 1] == pytest.approx(0, abs=1e-12)
    if len(counts) == 3:
        assert on_side(finer, 16)[:, 2] == pytest.approx(0.3, abs=1e-12)
    # Folded cells would add to the volume, and not to what the surface encloses.
    enclosed = fd.assemble(fd.dot(fd.SpatialCoordinate(finer), fd.FacetNormal(finer)) * fd.ds) / len(counts)
    assert fd.assemble(1 * fd.dx(finer)) == pytest.approx(enclosed)
    assert worst_aspect(finer) < 5 * worst_aspect(mesh)


def test_fields_and_borders_stay_where_they_are():
    mesh = bodies(((4, 4), ring(1, 2)))
    x = fd.SpatialCoordinate(mesh)
    young = cellwise(mesh, fd.conditional(x[0] > x[1], 5, 1))
    force = fd.Function(mesh.coordinates.function_space()).interpolate(x)
    finer, refinement = refined_at_random(fc.Problem(mesh, young, 0.3, body_force=force), 3)
    x = fd.SpatialCoordinate(finer.mesh)
    assert finer.young.dat.data_ro == pytest.approx(cellwise(finer.mesh, fd.conditional(x[0] > x[1], 5, 1)).dat.data_ro)
    assert finer.body_force.dat.data_ro == pytest.approx(finer.mesh.coordinates.dat.data_ro, abs=1e-12)
    assert refinement.moved > 0.03 and not refinement.jumps_moved


def test_a_coat_that_is_no_region_moves_with_its_side_and_the_result_says_so():
    mesh = bodies(((2, 4), ring(1, 1.02)))
    x = fd.SpatialCoordinate(mesh)
    levels = fd.Function(fd.FunctionSpace(mesh, "CG", 1)).interpolate(fd.sqrt(fd.dot(x, x)))
    young = cellwise(mesh, fd.conditional(levels > 1.01, 3, 1))
    rollers = [fc.Support(13, components=["y"]), fc.Support(14, components=["x"])]
    problem = fc.Problem(mesh, young, 0.0, supports=rollers, tractions=[fc.Pressure(11, 1e-5)])
    solution = certified(problem, "P2", accuracy=0.2)
    assert solution.converged and "and the borders between materials with them" in solution.bound.message
    # A thin wall stores (pr)²/2 over its stiffness Σ E t, along each length.
    low, high = solution.bound.strain_energy
    assert low < 1e-10 / 2 / 0.04 * np.pi / 2 < high


def test_a_box_that_passes_just_beside_the_vertices_of_a_curved_side():
    """The vertices slide along the circles, so that the cut leaves no sliver."""
    beside = 11 * np.cos(np.pi / 4) + 1e-4
    overrides = [f"material.1={{young=3000,poisson=0.3,box=[[0,0],[{beside},12]]}}", "solver.accuracy=0.9"]
    case = fc.read_case(ROOT / "tests/data/promises/thin-ring.toml", overrides)
    solution = fc.Solver(case.problem(), **case.solver).solve()
    mesh = solution.problem.mesh
    assert solution.bound.guaranteed and worst_aspect(mesh) < 5 * worst_aspect(case.problem().mesh)
    assert np.linalg.norm(on_side(mesh, 2), axis=1) == pytest.approx(11)
    assert abs(on_side(mesh, 2)[:, 0] - beside).min() < 1e-12


FAILS_WHEN_FINE = """
    import numpy as np
    from firecontact_plugins.mixed import Mixed

    class Plugin(Mixed):
        def model(self, problem, progress):
            if problem.mesh.num_cells() > 20:
                raise np.linalg.LinAlgError("Singular matrix")
            return super().model(problem, progress)
"""


def test_a_round_that_fails_leaves_the_best_one_written_out(command, register, tmp_path):
    site, case = register(FAILS_WHEN_FINE, frail="Plugin"), ROOT / "tests/data/promises/roof.toml"
    arguments = "solve", case, "--out", tmp_path / "out", "--set", "solver.discretization=frail"
    run = command(*arguments, env={"PYTHONPATH": str(site)})
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert run.returncode == 1 and "was not reached" in run.stderr and "Singular matrix" in run.stderr
    assert not summary["converged"] and summary["boundary_moved"] == 0 and 4 < summary["cells"] <= 20
    assert summary["bound"]["stress"] == min(entry["bound"] for entry in summary["bound"]["rounds"])


@pytest.mark.parametrize("rounding", [True, False])
def test_contact_says_how_far_it_has_rounded_a_side(rounding):
    mesh = bodies(((2, 6), ring(1, 2)))
    problem = fc.Problem(
        mesh, 1, 0.3, supports=[fc.Support(11)], contacts=[fc.Contact(12, fc.Gap(-1e-3))], rounding=rounding
    )
    assert fc.Solver(problem).solve().boundary_moved == pytest.approx(2 * (1 - np.cos(np.pi / 24)) * rounding)


def test_a_gap_holds_both_flanks_of_a_ridge():
    """Walls that close in by 0.001 on both flanks push the ridge down by that over the cosine of their slope."""
    slope = np.radians(15)
    mesh = bodies(((2, 2), lambda s, t: [2 * s - 1, t * (1 - np.tan(slope) * abs(2 * s - 1))]))
    problem = fc.Problem(
        mesh, 1, 0.3, supports=[fc.Support(13)], contacts=[fc.Contact(14, fc.Gap(-1e-3))], probes=[fc.Probe((0, 1))]
    )
    solution = fc.Solver(problem, enforcement="exact").solve()
    assert solution.probes[0].displacement == pytest.approx([0, -1e-3 / np.cos(slope)], abs=1e-9)
