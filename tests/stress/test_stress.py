"""A slice of `make stress`, and proof that each of its judges can fail."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from problems import ROOT

import firecontact as fc
from stress.__main__ import summary
from stress.cases import FAMILIES, draw
from stress.dense import minimize
from stress.scene import observe, pose, solve
from stress.trial import try_case
from stress.verdict import Record, Verdict

# Small cases with direct solvers, which need few kernels.
SLICE = [30, 31, 17, 48, 27, 34, 35, 81, 22, 43, 8, 24, 114, 40, 14]


def test_the_slice_has_every_family():
    assert {FAMILIES[seed % len(FAMILIES)] for seed in SLICE} == set(FAMILIES)


@pytest.mark.parametrize("seed", SLICE)
def test_a_case_of_each_family(seed):
    record = try_case(seed, fd.COMM_SELF)
    assert record.verdict in (Verdict.RIGHT, Verdict.REFUSED_RIGHTLY), record


@pytest.mark.parametrize("seed", [521, 686], ids=["MINRES in large units", "a soft penalty beside stiff cells"])
def test_a_hard_case(seed):
    assert try_case(seed, fd.COMM_SELF).verdict == Verdict.RIGHT


def test_a_replay_on_two_ranks(mpi):
    run = mpi(None, "-m", "stress", "--seed", 30, "--ranks", 2, cwd=ROOT)
    assert run.returncode == 0 and "seed 30 (pushed_block, 2 ranks): right" in run.stdout, run.stdout + run.stderr


@pytest.mark.parametrize("seed", [30, 17, 81, 8, 24, 40], ids=lambda seed: FAMILIES[seed % len(FAMILIES)].__name__)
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


def test_one_wrong_case_or_too_many_failures_fail_the_run():
    right = [Record(0, "", Verdict.RIGHT)] * 300
    assert summary([*right, Record(1, "", Verdict.NOT_CONVERGED)])[1]
    assert not summary([*right, *[Record(1, "", Verdict.NOT_CONVERGED)] * 2])[1]
    assert not summary([*right, Record(1, "", Verdict.WRONG)])[1]
