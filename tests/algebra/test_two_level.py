"""The fieldsplit of the stress methods: its steps do not grow with the mesh, ν or the contrast, and it ends right."""

import sys
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from problems import ROOT, cellwise, distance, paper_model, random_phases, solve, with_phases

import firecontact as fc
from firecontact._subproblems import linear_solvers

sys.path.insert(0, str(ROOT))
from benchmarks.cases import cube  # noqa: E402

stress_methods = pytest.mark.parametrize("element", ["JM", "AW"])


def steps_for_six_digits(problem, element):
    solution = solve(replace(problem, contacts=[]), element, linear_solver="iterative", petsc={"ksp_rtol": 1e-6})
    return solution.history[0].krylov


def check_against_direct(problem, element, most=300, **settings):
    solution = solve(problem, element, linear_solver="iterative", **settings)
    assert 0 < sum(step.krylov for step in solution.history) <= most
    assert distance(solution, solve(problem, element, linear_solver="direct", **settings)) < 1e-5


def speckled(cells, contrast, poisson):
    """Half of the pixels are stiff, so that many touch at a corner alone or close a pocket of rubber in."""
    phases = np.random.default_rng(0).random((cells, cells)) < 0.5
    return replace(with_phases(paper_model(2, cells), phases, contrast), poisson=poisson)


@stress_methods
def test_the_steps_depend_on_neither_mesh_nor_material(element):
    cases = (16, 1, 0.3), (48, 1, 0.3), (16, 1e6, 0.3), (16, 1, 0.49999), (48, 1e4, 0.4999)
    counts = [steps_for_six_digits(speckled(*case), element) for case in cases]
    assert min(counts) > 0 and max(counts) <= 30, counts


def test_in_3d_they_level_off_with_the_contrast():
    def steps(cells, contrast, poisson):
        return steps_for_six_digits(replace(cube("skeleton", cells, contrast, poisson), body_force=(0, 1, 1)), "JM")

    assert max(steps(4, 1e3, 0.3), steps(4, 1e6, 0.4999), steps(6, 1e4, 0.49999)) <= 80


@stress_methods
@pytest.mark.parametrize("settings", [{}, {"strategy": "monolithic", "enforcement": "exact"}], ids=str)
def test_rubber_with_stiff_bars_reaches_the_direct_solution(element, settings):
    problem = replace(with_phases(paper_model(2, 16), random_phases(1, 16), 1e4), poisson=0.4999)
    check_against_direct(problem, element, **settings)


def test_the_rubber_cube_reaches_the_direct_solution():
    check_against_direct(cube("balls", 5, 1e3, 0.4999), "JM")


def pad(cells=(60, 6), plane="strain", **contact):
    """A rubber pad, 100 by 5 mm, with a steel plate in it. It lies loose on a floor, under 2 MPa."""
    mesh = fd.RectangleMesh(*cells, 0.1, 0.005)
    is_steel = abs(fd.SpatialCoordinate(mesh)[1] - 0.0025) < 0.0008
    young, poisson = (cellwise(mesh, fd.conditional(is_steel, *pair)) for pair in ((2.1e11, 3e6), (0.3, 0.4999)))
    floor = fc.Contact(3, fc.Plane((0, 0), (0, 1)), **contact)
    return fc.Problem(mesh, young, poisson, plane=plane, tractions=[fc.Pressure(4, 2e4)], contacts=[floor])


@pytest.mark.parametrize(
    ("plane", "friction", "force"), [("strain", 0, 2e3), ("strain", 0.3, 2e3), ("axisymmetric", 0, 200 * np.pi)]
)
def test_a_loose_reinforced_pad_in_si_units_passes_its_load_to_the_floor(plane, friction, force):
    problem = pad(plane=plane, friction=friction)
    assert abs(solve(problem, "JM", linear_solver="iterative").contact.force[1]) == pytest.approx(force, rel=1e-6)
    check_against_direct(problem, "JM", most=3000 if friction else 300)


@stress_methods
@pytest.mark.parametrize("cells", [(40, 6), (20, 12), (12, 18)], ids=["3 to 1", "12 to 1", "30 to 1"])
def test_stretched_cells_take_no_more_steps(element, cells):
    problem = pad(cells)
    solution = solve(problem, element, linear_solver="iterative")
    assert sum(step.krylov for step in solution.history) <= 100
    assert distance(solution, solve(problem, element)) < 1e-5


def test_a_uniform_strain_needs_the_coarse_space_alone():
    mesh, floor = fd.UnitSquareMesh(8, 8), fc.Contact(3, fc.Plane((0, 0), (0, 1)))
    problem = fc.Problem(mesh, 2.0, 0.4999, plane="stress", tractions=[fc.Pressure(4, 0.01)], contacts=[floor])
    solution = solve(problem, "JM", linear_solver="iterative", enforcement="exact")
    assert solution.strain_energy == pytest.approx(0.01**2 / (2 * 2.0), rel=1e-8)


@pytest.mark.parametrize("name", ["worth_condensing", "DENSE_LIMIT"])
def test_the_coarse_matrix_is_factored_again_where_a_dense_one_would_be_too_large(name, monkeypatch):
    monkeypatch.setattr(linear_solvers, name, -1 if name.isupper() else lambda *_: 2)
    check_against_direct(speckled(16, 1e3, 0.4999), "JM")


def test_options_of_the_krylov_method_reach_the_fieldsplit_in_bulk_and_strip(tmp_path):
    views = {f"{side}_ksp_view": f":{tmp_path / side}" for side in ("bulk", "strip")}
    problem = speckled(16, 1e3, 0.4999)
    solution = solve(problem, "JM", linear_solver="iterative", petsc=views)
    for side in ("bulk", "strip"):
        assert all(word in (tmp_path / side).read_text() for word in ("fieldsplit", "chebyshev", "coarse space"))
    assert not solution.warnings and distance(solution, solve(problem, "JM")) < 1e-5
    with pytest.raises(fc.SolverError, match="bulk solve.*DIVERGED_(MAX_IT|ITS)"):
        solve(problem, "JM", linear_solver="iterative", petsc={"bulk_ksp_max_it": 1})


def test_three_ranks_take_as_few_steps(mpi):
    run = mpi(3, "-m", "mpi4py", __file__)
    assert run.returncode == 0 and run.stdout.split() == ["checked"], run.stderr


if __name__ == "__main__":
    for name in ("JM", "AW"):
        assert steps_for_six_digits(speckled(16, 1e6, 0.4999), name) <= 30
        check_against_direct(speckled(16, 1e3, 0.4999), name)
    # Some ranks have no cell of the strip.
    mesh, wall = fd.RectangleMesh(40, 4, 1, 0.1), fc.Contact(2, fc.Gap(0))
    bar = fc.Problem(mesh, 1, 0.4999, body_force=(1e-2, 1e-4), supports=[fc.Support(1)], contacts=[wall])
    check_against_direct(bar, "JM", most=10**4, petsc={"strip_ksp_max_it": 99})
    linear_solvers.DENSE_LIMIT = -1
    check_against_direct(speckled(16, 1e3, 0.4999), "JM")
    fd.PETSc.Sys.Print("checked")
