"""`linear_solver = "auto"`: its estimates, its choice, and its change of path."""

from dataclasses import replace

import firedrake as fd
import pytest
from problems import cellwise, distance, solve

import firecontact as fc
from firecontact._algebra import cholmod
from firecontact._algebra.balancing import Balancing
from firecontact._strategies import forecast, plan, switching


def indented(cells, poisson=0.3, **contact):
    mesh = fd.BoxMesh(*cells, *(count / cells[2] for count in cells))
    ball = fc.Sphere((cells[0] / cells[2] / 2, cells[1] / cells[2] / 2, 2.98), 2.0)
    return fc.Problem(mesh, 1.0, poisson, supports=[fc.Support(5)], contacts=[fc.Contact(6, ball, **contact)])


class Planned(Exception):
    pass


def planned(problem, monkeypatch, **settings):
    """Return the plan for a problem, without solving it."""

    def stop(parts, plan):
        raise Planned(plan)

    with monkeypatch.context() as patch, pytest.raises(Planned) as caught:
        patch.setattr("firecontact._strategies.switching.Parts.strategy", stop)
        fc.Solver(problem, **settings).solve()
    return caught.value.args[0]


@pytest.mark.parametrize("cells", [(12, 12, 12), (6, 6, 60), (20, 20, 8)], ids=["cube", "rod", "slab"])
def test_the_estimated_flops_are_near_cholmods_count(cells, monkeypatch):
    estimates, counts, estimate, factor = [], [], plan.factor_size, cholmod.CholmodFactor.__init__
    monkeypatch.setattr(plan, "factor_size", lambda *given: estimates.append(estimate(*given)) or estimates[-1])
    monkeypatch.setattr(
        cholmod.CholmodFactor, "__init__", lambda own, *given: factor(own, *given) or counts.append(own.flops)
    )
    monkeypatch.setattr(plan, "_iterates", lambda *_: False)
    settings = solve(indented(cells)).settings
    if settings["factorization"] != "cholmod":
        pytest.skip("CHOLMOD is not installed")
    assert 0.4 < (estimates[0].flops + settings["interface_unknowns"] ** 3 / 3) / counts[0] < 2.5


def test_the_choice_follows_shape_material_load_path_and_memory(monkeypatch):
    cube, rod = indented((26, 26, 26)), indented((7, 7, 320))
    assert planned(cube, monkeypatch).iterative and not planned(rod, monkeypatch).iterative
    assert not planned(replace(cube, poisson=0.4999), monkeypatch).iterative
    assert not planned(replace(cube, steps=[fc.LoadStep(50)]), monkeypatch).iterative
    assert planned(cube, monkeypatch).fallback and not planned(cube, monkeypatch, petsc={"ksp_max_it": 9}).fallback
    rubber = [indented((cells,) * 3, 0.4999) for cells in (6, 14)]
    assert [planned(part, monkeypatch, discretization="mixed").iterative for part in rubber] == [False, True]
    monkeypatch.setattr(forecast, "memory_per_rank", lambda comm: 1e7)
    short = planned(rod, monkeypatch)
    assert short.iterative and short.fallback is None


def check_change(strategy, budget):
    """A ball with friction is pressed in and dragged, so that the change comes amid a history."""
    problem = indented((5, 5, 5), friction=0.3)
    dragged = replace(problem.contacts[0], move=(0.02, 0, -0.01))
    problem = replace(problem, steps=[fc.LoadStep(2), fc.LoadStep(4, contacts=[dragged])])
    direct = solve(problem, strategy=strategy, linear_solver="direct")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plan, "_iterates", lambda *_: True)
        patch.setattr(plan, "_LEAST_BUDGET", 10**6)
        whole = solve(problem, strategy=strategy)
        patch.setattr(plan, "_LEAST_BUDGET", int(budget * sum(step.krylov for step in whole.history)))
        changed = solve(problem, strategy=strategy)
    assert (whole.settings["linear_solver"], changed.settings["linear_solver"]) == ("iterative", "direct")
    assert changed.history[0].krylov and not changed.history[-1].krylov
    assert len(changed.increments) == len(direct.increments)
    assert distance(changed, direct) < 1e-5 and distance(whole, direct) < 1e-5


@pytest.mark.parametrize("strategy", ["hybrid", "monolithic"])
@pytest.mark.parametrize("budget", [0.2, 0.7])
def test_a_slow_iteration_changes_to_the_direct_path(strategy, budget):
    check_change(strategy, budget)


def test_a_broken_preconditioner_changes_the_path_but_an_interrupt_ends_the_solve(monkeypatch):
    problem = indented((5, 5, 5))
    height = fd.SpatialCoordinate(problem.mesh)[2]
    problem = replace(problem, young=cellwise(problem.mesh, fd.conditional(abs(height - 0.3) < 0.1, 1e3, 1)))

    def fail(*_):
        raise failure

    monkeypatch.setattr(plan, "_iterates", lambda *_: True)
    monkeypatch.setattr(Balancing, "apply", fail)
    failure = FloatingPointError()
    assert solve(problem).settings["linear_solver"] == "direct"
    failure = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        solve(problem)


def test_an_iteration_that_does_not_end_changes_the_path_unless_the_user_ends_it(monkeypatch):
    problem = indented((5, 5, 5))
    direct = solve(problem)
    monkeypatch.setattr(plan, "_iterates", lambda *_: True)
    monkeypatch.setattr(plan, "_LEAST_BUDGET", 10**6)
    monkeypatch.setattr(switching, "_STALLED", 2)
    changed = solve(problem)
    assert [bool(step.krylov) for step in changed.history[:3]] == [True, True, False]
    assert changed.settings["linear_solver"] == "direct" and distance(changed, direct) < 1e-5
    limited = fc.Solver(problem, max_iterations=2).solve()
    stopped = fc.Solver(problem).solve(callback=lambda step: step.iteration == 2)
    for ended in (limited, stopped):
        assert (ended.converged, ended.iterations, ended.settings["linear_solver"]) == (False, 2, "iterative")


def test_the_path_changes_on_two_ranks(mpi):
    run = mpi(2, "-m", "mpi4py", __file__)
    assert run.returncode == 0 and run.stdout.split() == ["checked"], run.stderr


if __name__ == "__main__":
    check_change("hybrid", 0.5)
    fd.PETSc.Sys.Print("checked")
