"""A slice of `make stress`, and proof that each of its judges can fail."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from problems import ROOT

import firecontact as fc
from stress.__main__ import by_family, choose_seeds, run_side_by_side, summary
from stress.cases import FAMILIES, draw
from stress.dense import minimize
from stress.scene import observe, pose, solve
from stress.seeds import ASSEMBLY, CORNER, FIRST_SEED, FIRST_SHAPE_SEED, family_of
from stress.trial import try_case
from stress.verdict import Record, Verdict, verdict_without_solution

# Small cases with direct solvers, which need few kernels.
SLICE = [30, 31, 17, 48, 27, 34, 35, 81, 22, 43, 8, 24, 114, 40, 14]
SLICE += [1005, 1021, 1037, 1008, 1009, 1010, 1071, 1012, 1043, 1044, 1030, 1016, 1002, 1003, 1019]


def test_the_slice_has_every_family():
    assert {family_of(seed) for seed in SLICE} == set(FAMILIES)


@pytest.mark.parametrize("seed", SLICE, ids=lambda seed: f"{family_of(seed)}-{seed}")
def test_a_case_of_each_family(seed):
    record = try_case(seed, fd.COMM_SELF)
    assert record.verdict in (Verdict.RIGHT, Verdict.REFUSED_RIGHTLY), record


HARD = {
    521: "MINRES in large units",
    667: "a stack that is unloaded to zero",
    686: "a soft penalty beside stiff cells",
    1007: "a blunt chamfer beside a short sole",
    1062: "a tube on a floor of large facets",
    1079: "a corner on the ridge between two facets of a stress method",
    1185: "the tip of a wedge between Gauss points",
    1193: "the edge of a land across a thin plate",
    3262: "a part in the strip that only moves rigidly",
}


@pytest.mark.parametrize("seed", HARD, ids=HARD.get)
def test_a_hard_case(seed):
    assert try_case(seed, fd.COMM_SELF).verdict == Verdict.RIGHT


@pytest.mark.parametrize("seed", range(FIRST_SHAPE_SEED + 10, FIRST_SHAPE_SEED + 15), ids=family_of)
def test_a_refined_part_of_each_family(seed):
    record = try_case(seed, fd.COMM_SELF)
    assert record.verdict == Verdict.RIGHT, record


def test_a_guarantee_for_another_shape_is_caught(monkeypatch):
    """Without its curved sides, and with no allowance for them, the ring is a polygon."""
    solver = fc.Solver
    monkeypatch.setattr(fc, "Solver", lambda problem, **settings: solver(replace(problem, rounding=False), **settings))
    assert try_case(FIRST_SHAPE_SEED + 12, fd.COMM_SELF).verdict == Verdict.WRONG


def test_a_replay_on_two_ranks(mpi):
    run = mpi(None, "-m", "stress", "--seed", 30, "--ranks", 2, cwd=ROOT)
    assert run.returncode == 0 and "seed 30 (pushed_block, 2 ranks): right" in run.stdout, run.stdout + run.stderr


@pytest.mark.parametrize("seed", [30, 17, 81, 8, 24, 40], ids=family_of)
def test_each_judge_sees_an_error_of_5_percent(seed):
    case = draw(seed)
    right = observe(solve(pose(case.scene, case.frame, fd.COMM_SELF), case.settings), case.scene, case.frame)
    slanted = right.force * np.append(np.ones(len(right.force) - 1), 1.05)
    assert case.judge(right) is None
    assert case.judge(replace(right, energy=1.05 * right.energy, force=slanted, stress=1.05 * right.stress))


def test_an_answer_to_a_case_without_a_solution_is_wrong(monkeypatch):
    monkeypatch.setattr("stress.cases.draw", lambda seed: replace(draw(30), judge=None))
    assert try_case(0, fd.COMM_SELF).verdict == Verdict.WRONG


def test_a_solver_that_ignores_the_obstacles_is_caught(monkeypatch):
    monkeypatch.setattr("stress.scene.solve", lambda problem, *rest: fc.Solver(replace(problem, contacts=[])).solve())
    assert try_case(30, fd.COMM_SELF).verdict == Verdict.WRONG


def test_the_dense_solver_on_a_loose_chain():
    """Two masses on a unit spring, each with the weight 1, come to rest on a floor 3 below the first."""
    spring, loose = np.array([[1.0, -1], [-1, 1]]), np.full((2, 1), 0.5**0.5)
    x, forces = minimize(spring, -np.ones(2), -np.eye(2), np.array([3.0, 10]), loose)
    assert x == pytest.approx([-3, -4]) and forces == pytest.approx([2, 0])


def test_the_default_run_is_mostly_corners_and_assemblies():
    seeds = choose_seeds(FIRST_SEED, 1000)
    families = [family_of(seed) for seed in seeds]
    assert 686 in seeds and set(families) == set(FAMILIES)
    assert sum(family in CORNER + ASSEMBLY for family in families) >= 550


def test_the_seeds_of_one_family():
    assert choose_seeds(0, 2, "wedge_tip") == [1005, 1020]
    assert choose_seeds(980, 2, "press_fit") == [981, 996]


def test_two_jobs_try_each_case_once():
    records = list(run_side_by_side([1012, 1016, 1035], ranks=1, jobs=2))
    assert sorted(record.seed for record in records) == [1012, 1016, 1035]
    assert "1  passing_clear       1 right" in by_family(records)
    assert "100.0% have corners or several bodies" in summary(records)[0]


@pytest.mark.parametrize(
    "message, verdict",
    [
        ("the body tips at 40 % of the load", Verdict.REFUSED_RIGHTLY),
        ("it rolls away", Verdict.REFUSED_RIGHTLY),
        ("the load is past the friction cone", Verdict.REFUSED_RIGHTLY),
        ("the controller's multipliers do not settle; add a roller", Verdict.UNSOLVABLE),
    ],
)
def test_a_failure_counts_as_a_refusal_only_if_it_says_why(message, verdict):
    assert verdict_without_solution(message) == verdict


def test_one_wrong_case_or_too_many_failures_fail_the_run():
    right = [Record(0, "", Verdict.RIGHT)] * 300
    assert summary([*right, Record(1, "", Verdict.NOT_CONVERGED)])[1]
    assert not summary([*right, *[Record(1, "", Verdict.NOT_CONVERGED)] * 2])[1]
    assert not summary([*right, Record(1, "", Verdict.WRONG)])[1]
