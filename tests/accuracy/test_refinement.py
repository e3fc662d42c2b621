"""`accuracy`: refinement until the bound is met, or an early end that says why."""

import json
import sys

import firedrake as fd
import numpy as np
import pytest
from manufactured import certified, manufactured
from problems import ROOT, paper_model

import firecontact as fc
from firecontact._accuracy.cells import Cells
from firecontact._accuracy.refinement import Refinement
from firecontact._runtime import limits

pytestmark = pytest.mark.filterwarnings("ignore::firecontact.ModelWarning")


def test_the_target_is_met_and_the_true_error_is_below_it(capfd):
    known = manufactured(fd.UnitSquareMesh(3, 3))
    solution = fc.Solver(known.problem, degree=2, accuracy=0.02, verbose=True).solve()
    rounds, on_final_mesh = solution.bound.rounds, manufactured(solution.problem.mesh)
    assert solution.converged and on_final_mesh.error(solution) < solution.bound.stress <= 0.02
    assert rounds[0].cells == 18 and rounds[-1].cells == solution.cells and rounds[-2].bound > 0.02
    assert f"Round {len(rounds)}: {solution.cells} cells, bound" in capfd.readouterr().err


def disc():
    """A disc of 16 sides that is pushed onto a floor. Its coordinates are not those that it was made with."""
    mesh = fd.UnitSquareMesh(4, 4)
    x = 2 * mesh.coordinates.dat.data_ro - 1
    mesh.coordinates.dat.data[:] = x * np.sqrt(1 - x[:, ::-1] ** 2 / 2)
    floor = fc.Contact(3, fc.Plane([0, -1], [0, 1]))
    return fc.Problem(mesh, 1.0, 0.3, supports=[fc.Support(4, [0, -0.02])], contacts=[floor])


def test_new_vertices_lie_on_the_circle():
    solution = certified(disc(), "P2", accuracy=0.08)
    coordinates = solution.problem.mesh.coordinates
    rim = coordinates.dat.data_ro[fd.DirichletBC(coordinates.function_space(), 0, "on_boundary").nodes]
    assert solution.converged and len(rim) > 30 and "curved sides" in solution.bound.message
    assert np.linalg.norm(rim, axis=1) == pytest.approx(1, abs=1e-8)


@pytest.mark.parametrize("d", [2, 3])
def test_new_cells_inherit_materials_loads_and_markers(d):
    mesh = fd.UnitSquareMesh(2, 2) if d == 2 else fd.UnitCubeMesh(2, 1, 1)
    x, random = fd.SpatialCoordinate(mesh), np.random.default_rng(d)
    young, force = fd.Function(fd.FunctionSpace(mesh, "DG", 0)), fd.Function(fd.VectorFunctionSpace(mesh, "CG", 2))
    for function in (young, force):
        function.dat.data[:] = random.uniform(1, 2, function.dat.data_ro.shape)
    push = fc.Traction(2, x[1] * young * fd.FacetNormal(mesh))
    step = fc.LoadStep(body_force=[x[0] * force[1]] * d)
    problem = fc.Problem(mesh, young, 0.3, body_force=force, tractions=[push], steps=[fc.LoadStep(), step])

    def integrals(problem):
        forms = problem.young * problem.body_force[0] ** 2 * fd.dx, problem.steps[1].body_force[0] * fd.dx
        return [fd.assemble(form) for form in (*forms, problem.tractions[0].value[0] * fd.ds(2))]

    refinement = Refinement(problem, Cells(mesh))
    for _ in range(2):
        refinement.refine(random.random(len(refinement.cells)) < 0.3)
    assert len(refinement.cells) > 2 * mesh.num_cells()
    assert integrals(refinement.problem()) == pytest.approx(integrals(problem), rel=1e-12)


def test_a_target_past_the_memory_keeps_the_best_result(monkeypatch):
    monkeypatch.setattr(limits, "machine_memory", lambda: 4 * 10**8)
    solution = certified(paper_model(2, 16), "JM", accuracy=1e-4)
    assert not solution.converged and "memory" in solution.message and "near (" in solution.message
    assert solution.bound.guaranteed and solution.bound.stress == min(entry.bound for entry in solution.bound.rounds)
    assert len(solution.bound.rounds) > 1


def test_supports_that_ask_for_a_jump_exit_with_1(command, tmp_path):
    case = tmp_path / "jump.toml"
    case.write_text(
        "[mesh]\nsize = [1, 1]\ncells = [4, 4]\n[[material]]\nyoung = 1\npoisson = 0.3\n"
        "[[support]]\nboundary = 'xmin'\n"
        "[[support]]\nboundary = 'ymax'\nvalue = [0, -0.01]\n[solver]\naccuracy = 0.02\n"
    )
    run = command("solve", case, "--out", tmp_path / "out")
    assert run.returncode == 1 and "infinite energy" in run.stderr and "near (0." in run.stderr
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["bound"]["guaranteed"] is False


def test_a_rigid_shift_needs_no_refinement():
    problem = fc.Problem(
        fd.UnitSquareMesh(3, 3), 1.0, 0.3, supports=[fc.Support(4, [0, 0.1])], contacts=[fc.Contact(3)]
    )
    solution = certified(problem, "P2", accuracy=0.01)
    assert solution.converged and solution.cells == 18 and "free of stress" in solution.bound.message


def test_only_the_warnings_of_the_final_mesh_are_issued(recwarn):
    ball = fc.Contact(4, fc.Sphere([0.5, 1.99], 1.0))
    problem = fc.Problem(fd.UnitSquareMesh(8, 8), 1.0, 0.3, supports=[fc.Support(3)], contacts=[ball])
    assert fc.Solver(problem, degree=2).solve().warnings
    recwarn.clear()
    assert not fc.Solver(problem, degree=2, accuracy=0.02).solve().warnings
    assert not [entry for entry in recwarn if entry.category is fc.ModelWarning]


def test_the_example():
    case = fc.read_case(ROOT / "examples" / "certified" / "certified.toml")
    solution = fc.Solver(case.problem(), **case.solver).solve()
    assert solution.converged and solution.bound.guaranteed and solution.bound.stress < 0.01 and solution.cells < 6000


def rounds_of_the_disc():
    return [[entry.cells, entry.bound] for entry in certified(disc(), "JM", accuracy=0.25).bound.rounds]


def test_two_ranks_take_the_same_rounds(mpi):
    run = mpi(2, __file__)
    assert run.returncode == 0, run.stderr
    assert np.array(json.loads(run.stdout)) == pytest.approx(np.array(rounds_of_the_disc()), rel=1e-4)


if __name__ == "__main__":
    rounds = rounds_of_the_disc()
    if fd.COMM_WORLD.rank == 0:
        json.dump(rounds, sys.stdout)
