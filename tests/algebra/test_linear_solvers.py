"""Krylov solvers, PETSc options and failed solves."""

from dataclasses import replace

import firedrake as fd
import pytest
from problems import both_forms, cellwise, distance, every_element, paper_model, solve

import firecontact as fc
from firecontact._strategies import plan


@every_element
@pytest.mark.parametrize(
    "settings",
    [{}, {"enforcement": "exact"}, {"strategy": "monolithic"}, {"strategy": "monolithic", "enforcement": "exact"}],
    ids=str,
)
def test_iterative_and_direct_agree(element, settings):
    problem = paper_model(2, 16)
    direct, iterative = (solve(problem, element, linear_solver=kind, **settings) for kind in ("direct", "iterative"))
    assert not any(step.krylov for step in direct.history) and iterative.history[0].krylov
    assert distance(iterative, direct) < 1e-5


@pytest.mark.parametrize(("element", "transmission"), [("P1", 4), ("JM", 0.25), ("JM-CEM", "auto")])
def test_krylov_subproblems_under_other_robin_operators(element, transmission):
    solution = solve(paper_model(2, 16), element, verify=True, linear_solver="iterative", transmission=transmission)
    assert solution.history[0].krylov and max(solution.error.values()) < 1e-5


def inclusions(cells, poisson):
    problem = paper_model(1, cells)
    x, y = fd.SpatialCoordinate(problem.mesh)
    inside = fd.And(fd.sin(8 * fd.pi * x) > 0, fd.sin(8 * fd.pi * y) > 0)
    return replace(problem, young=cellwise(problem.mesh, fd.conditional(inside, 1e4, 1)), poisson=poisson, contacts=[])


@pytest.mark.parametrize(
    ("element", "poisson", "meshes"), [("P1", 0.35, (32, 128)), ("P2", 0.35, (32, 96)), ("JM", 0.4999, (16, 64))]
)
def test_krylov_counts_stay_bounded_at_high_contrast(element, poisson, meshes):
    settings = {"linear_solver": "iterative", "petsc": {"ksp_rtol": 1e-8}}
    coarse, fine = (solve(inclusions(cells, poisson), element, **settings).history[0].krylov for cells in meshes)
    assert fine <= 1.5 * coarse


@both_forms
def test_options_reach_bulk_and_strip_apart(element, tmp_path):
    views = {f"{side}_ksp_view": f":{tmp_path / side}" for side in ("bulk", "strip")}
    options = {**views, "bulk_ksp_type": "gmres", "strip_ksp_type": "bcgs", "strip_snes_view": f":{tmp_path / 'snes'}"}
    solution = solve(paper_model(2, 16), element, linear_solver="iterative", enforcement="exact", petsc=options)
    bulk, strip, snes = ((tmp_path / name).read_text() for name in ("bulk", "strip", "snes"))
    assert "type: gmres" in bulk and "type: bcgs" in strip and "type: vinewtonrsls" in snes
    for view in (bulk, strip):
        assert "type: gamg" in view and ("type: fieldsplit" in view) == (element == "JM")
    assert not solution.warnings
    assert not fd.PETSc.Options().hasName("bulk_ksp_type")


def test_mixed_subproblems_take_the_users_fieldsplit():
    problem = paper_model(2, 16, "material.0.poisson=0.4999")
    options = {
        "ksp_type": "gmres",
        "pc_fieldsplit_type": "multiplicative",
        "fieldsplit_displacement_pc_type": "cholesky",
    }
    solution = solve(problem, "JM", linear_solver="iterative", petsc=options)
    assert not solution.warnings
    assert distance(solution, solve(problem, "JM")) < 1e-5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"linear_solver": "iterative", "petsc": {"bulk_ksp_max_it": 1}}, "bulk solve.*DIVERGED_(MAX_IT|ITS)"),
        ({"linear_solver": "iterative", "petsc": {"strip_ksp_max_it": 1}}, "strip solve.*DIVERGED_(MAX_IT|ITS)"),
        ({"petsc": {"strip_snes_max_it": 1}}, "strip solve.*DIVERGED_MAX_IT"),
    ],
)
def test_a_failed_solve_gives_petscs_reason(settings, message):
    with pytest.raises(fc.SolverError, match=message):
        fc.Solver(paper_model(2, 32), **settings).solve()


@pytest.mark.parametrize(
    ("element", "preconditioner"), [("P1", "gamg"), ("P1", "lu"), ("JM", "fieldsplit"), ("JM", "gamg")]
)
def test_a_preconditioner_alone_brings_fitting_defaults(element, preconditioner):
    solution = solve(paper_model(2, 16), element, petsc={"pc_type": preconditioner})
    assert bool(solution.history[0].krylov) == (preconditioner != "lu")
    assert distance(solution, solve(paper_model(2, 16), element)) < 1e-5


def test_wrong_and_unread_options_are_named():
    with pytest.raises(fc.InputError, match="nonsense"):
        fc.Solver(paper_model(2, 16), petsc={"bulk_pc_type": "nonsense"}).solve()
    with pytest.warns(fc.ModelWarning, match="bulk_ksp_tipe"):
        fc.Solver(paper_model(2, 16), petsc={"bulk_ksp_tipe": "cg"}).solve()


@both_forms
def test_a_large_interface_stays_sparse(element, monkeypatch):
    dense = solve(paper_model(2, 16), element)
    monkeypatch.setattr(plan, "DENSE_LIMIT", 10)
    sparse = solve(paper_model(2, 16), element)
    assert (dense.settings["robin_operator"], sparse.settings["robin_operator"]) == ("schur", "tangent")
    assert distance(sparse, dense) < 1e-5


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pc_type": "python", "pc_python_type": "firedrake.ASMStarPC"}, "have only a matrix"),
        (
            {"bulk_pc_type": "ksp", "bulk_ksp_pc_type": "python", "bulk_ksp_pc_python_type": "firedrake.AssembledPC"},
            "only a",
        ),
        ({"pc_type": "python", "pc_python_type": "firedrake.Absent"}, "cannot be imported"),
        ({"pc_type": "eisenstat"}, "Use sor"),
    ],
)
def test_a_preconditioner_that_would_crash_is_refused(options, cause):
    with pytest.raises(fc.InputError, match=cause):
        solve(paper_model(2, 16), petsc=options)


@both_forms
@pytest.mark.parametrize("settings", [{}, {"strategy": "monolithic"}, {"linear_solver": "iterative"}], ids=str)
def test_the_semismooth_vi_solver(element, settings):
    problem = paper_model(2, 16)
    semismooth = solve(problem, element, enforcement="exact", petsc={"snes_type": "vinewtonssls"}, **settings)
    assert distance(semismooth, solve(problem, element, enforcement="exact")) < 1e-5
