"""The Krylov path at high contrast: its coarse space, its factored strip, and the steps that they take."""

import sys
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from problems import ROOT, both_forms, distance, paper_model, random_phases, solve, with_phases

import firecontact as fc
from firecontact._algebra import patch
from firecontact._contact.interior_point import InteriorPoint
from firecontact._discrete import clusters
from firecontact._strategies import plan

sys.path.insert(0, str(ROOT))
from benchmarks.cases import cube  # noqa: E402


@pytest.fixture
def auto_iterates(monkeypatch):
    """Let small problems take the path of large ones."""
    monkeypatch.setattr(plan, "_iterates", lambda *_: True)


def steps(solution):
    return sum(step.krylov for step in solution.history)


def check_cube(body, contrast):
    problem = cube(body, 11, contrast)
    solution = solve(problem)
    assert solution.settings["robin_operator"] == "tangent" and 0 < steps(solution) <= 200
    assert distance(solution, solve(problem, linear_solver="direct")) < 1e-5


@pytest.mark.parametrize(
    ("body", "contrast"), [("balls", 1), ("balls", 1e6), ("phases", 1e6), ("graded", 1e6), ("skeleton", 1e6)]
)
def test_few_steps_reach_the_direct_solution(body, contrast, auto_iterates):
    check_cube(body, contrast)


def test_the_stress_in_inclusions_that_the_interface_cuts_is_right_at_extreme_contrast(auto_iterates):
    problem = cube("balls", 9, 1e8)
    assert distance(solve(problem), solve(problem, linear_solver="direct")) < 1e-5


def test_few_steps_reach_it_on_three_ranks(mpi):
    # With several threads, PT-Scotch divides the mesh differently in each run. On about one division in ten, multigrid
    # is indefinite at this contrast, and the solver changes to a factorization.
    run = mpi(3, "-m", "mpi4py", __file__, env={"SCOTCH_PTHREAD_NUMBER": "1"})
    assert run.returncode == 0 and run.stdout.split() == ["checked"], run.stderr


def hinged(contrast, cells=48):
    """Return stiff blocks that touch at their corners, in chains that float."""
    x, y = np.indices((48, 48)) // 3
    phases = ((x + y) % 2 == 0) & (y % 4 < 2) & (x % 8 > 0) & (y > 0)
    return replace(with_phases(paper_model(1, cells), phases, contrast), contacts=[])


def first_solve(problem, element="P1"):
    return solve(problem, element, linear_solver="iterative", petsc={"ksp_rtol": 1e-8}).history[0].krylov


def test_the_coarse_space_finds_the_hinges(monkeypatch):
    low, high = first_solve(hinged(1)), first_solve(hinged(1e6))
    monkeypatch.setattr(clusters, "LEAST_CONTRAST", np.inf)
    assert high <= 2.5 * low and first_solve(hinged(1e6)) >= 2 * high


@both_forms
@pytest.mark.parametrize("contrast", [10, 1e4])
def test_only_a_high_contrast_gets_a_coarse_space(element, contrast, tmp_path):
    problem = with_phases(paper_model(2, 16), random_phases(0, 16), contrast)
    with_gamg = {"bulk_pc_type": "fieldsplit"} if element == "JM" else {}
    solve(problem, element, linear_solver="iterative", petsc={"bulk_ksp_view": f":{tmp_path / 'view'}", **with_gamg})
    view = (tmp_path / "view").read_text()
    assert "type: gamg" in view and ("coarse space" in view) == (contrast > 10)


def test_a_modulus_that_jumps_from_cell_to_cell_keeps_the_coarse_space_small(tmp_path):
    problem = paper_model(2, 48)
    young = fd.Function(fd.FunctionSpace(problem.mesh, "DG", 0))
    young.dat.data[:] = 1e3 ** np.random.default_rng(0).random(len(young.dat.data))
    problem = replace(problem, young=young)
    solution = solve(problem, linear_solver="iterative", petsc={"bulk_ksp_view": f":{tmp_path / 'view'}"})
    vectors = int((tmp_path / "view").read_text().split("coarse space of ")[1].split()[0])
    assert 0 < vectors <= 3 * clusters._ALWAYS_CHEAP
    assert distance(solution, solve(problem)) < 1e-5


@pytest.mark.parametrize("limit", [9, 9000], ids=["overflows", "grows"])
def test_the_patch_follows_a_spreading_contact(limit, auto_iterates, monkeypatch):
    mesh = fd.UnitSquareMesh(24, 24)
    ball = fc.Sphere((0.5, 2.999), 2.0)
    problem = fc.Problem(mesh, 1.0, 0.3, body_force=(0, 0.3), supports=[fc.Support(3)], contacts=[fc.Contact(4, ball)])
    sizes, factor = [], patch.PatchSolver._factor
    monkeypatch.setattr(patch.PatchSolver, "_factor", lambda own, kept: [sizes.append(len(kept)), factor(own, kept)])
    monkeypatch.setattr(patch, "_LEAST_PATCH", 0)
    monkeypatch.setattr(plan, "_patch_limit", lambda *_: limit)
    solution = solve(problem)
    pressed = solution.history[-1].active
    assert pressed > 5 and (max(sizes) <= limit if limit < 100 else sizes[0] < pressed <= sizes[-1])
    assert distance(solution, solve(problem, linear_solver="direct")) < 1e-5


def test_the_interior_point_method_keeps_to_the_patch_of_the_strip(auto_iterates, monkeypatch):
    """Inclusions that rock under the ball make Newton's method wander. Springs on all points would fit no patch."""
    problem, shares, start = cube("balls", 14, 1e6), [], InteriorPoint.__init__
    monkeypatch.setattr(InteriorPoint, "__init__", lambda *given: [shares.append(given[-1].mean()), start(*given)][1])
    monkeypatch.setattr("firecontact._contact.solve._PATIENCE", 2)
    solution = solve(problem)
    assert shares and max(shares) < 0.5
    assert distance(solution, solve(problem, linear_solver="direct")) < 1e-5


if __name__ == "__main__":
    plan._iterates = lambda *_: True
    check_cube("skeleton", 1e6)
    # Some ranks have no stiff cell.
    lone = np.zeros((16, 16), dtype=bool)
    lone[2:4, 2:4] = True
    problem = with_phases(paper_model(2, 16), lone, 1e6)
    assert distance(solve(problem), solve(problem, linear_solver="direct")) < 1e-5
    fd.PETSc.Sys.Print("checked")
