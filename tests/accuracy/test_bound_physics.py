"""`certify` and `accuracy` with tools, steps, sliding, friction, two bodies and bodies of revolution."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from manufactured import certified, distance_to_finer
from problems import ROOT, solve

import firecontact as fc

pytestmark = pytest.mark.filterwarnings("ignore::firecontact.ModelWarning")


def block(cells, *contacts, **more):
    return fc.Problem(
        fd.UnitSquareMesh(cells, cells), 1.0, 0.3, contacts=contacts, **{"supports": [fc.Support(3)]} | more
    )


def holds(solution, finer):
    low, high = solution.bound.strain_energy
    return low < finer.strain_energy < high and distance_to_finer(solution, finer) < solution.bound.stress


@pytest.mark.parametrize("drive", [{"move": [0, -0.01]}, {"force": [0, -0.003]}], ids=["move", "force"])
def test_a_driven_ball(drive):
    ball = fc.Contact(4, fc.Sphere([0.45, 6], 5), **drive)
    solution = certified(block(8, ball), "JM")
    assert solution.bound.guaranteed and solution.bound.stress < 0.4 and holds(solution, solve(block(32, ball), "P2"))


def test_sliding_under_a_level_set_changes_nothing():
    def bound(shift):
        problem = block(8, supports=[fc.Support(3, [shift, 0])])
        x, y = fd.SpatialCoordinate(problem.mesh)
        ball = fc.SignedDistance(fd.sqrt((x - fd.Constant(0.5 + shift)) ** 2 + (y - 5.99) ** 2) - 5)
        return certified(replace(problem, contacts=[fc.Contact(4, ball)]), "P2").bound

    still, slid = bound(0), bound(0.3)
    assert slid.guaranteed and slid.stress == pytest.approx(still.stress, rel=0.02)


def test_the_bound_belongs_to_the_last_step():
    lid = [[fc.Pressure(4, pressure)] for pressure in (0.03, 0.01)]
    steps, roller = [fc.LoadStep(1, tractions=entry) for entry in lid], fc.Support(1, components=["normal"])
    bound = certified(block(2, fc.Contact(3), supports=[roller], steps=steps), "P1", enforcement="exact").bound
    assert bound.guaranteed and bound.stress < 1e-5
    assert bound.strain_energy == pytest.approx([0.01**2 * (1 - 0.3**2) / 2] * 2, rel=1e-5)


def test_friction_gives_an_estimate():
    def rough(cells):
        steps = [fc.LoadStep(2, supports=[fc.Support(4, [shear, -0.01])]) for shear in (0, 0.005)]
        return block(cells, fc.Contact(3, friction=0.3), supports=[], steps=steps)

    solution = certified(rough(3), "P2", accuracy=0.08)
    assert solution.converged and len(solution.bound.rounds) > 1 and len(solution.steps) == 2
    assert not solution.bound.guaranteed and "friction" in solution.bound.message
    assert holds(solution, solve(rough(32), "P2"))


def test_a_thick_pipe_gives_an_estimate():
    """Lamé: a pipe with the radii 1 and 2, held in plane strain, under an inner pressure."""
    mesh = fd.RectangleMesh(2, 1, 2, 1, originX=1)
    supports, inside = [fc.Support([3, 4], components=["y"])], [fc.Pressure(1, 0.01)]
    problem = fc.Problem(mesh, 1.0, 0.3, supports=supports, tractions=inside, plane="axisymmetric")
    solution, exact = certified(problem, "P2", accuracy=0.01), np.pi * 0.01**2 * 1.3 * (0.4 + 4) / 3
    assert solution.converged and not solution.bound.guaranteed and len(solution.bound.rounds) > 1
    assert solution.bound.strain_energy[0] < exact < solution.bound.strain_energy[1]
    assert np.sqrt(1 - solution.strain_energy / exact) < solution.bound.stress <= 0.01


def test_two_bodies_give_an_estimate(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from stress.grids import SECOND, box

    def pair(cells):
        grid = box((cells, cells), (1, 1)) + box((cells + 1, cells), (1, 1)).mapped(lambda x: x + [0, 1])
        supports = [fc.Support(3), fc.Support(SECOND + 4, [0.002, -0.01])]
        contact = fc.Contact(4, fc.Against(SECOND + 3))
        return fc.Problem(grid.mesh(fd.COMM_SELF), 1.0, 0.3, supports=supports, contacts=[contact])

    solution = certified(pair(2), "JM", accuracy=0.08)
    assert solution.converged and not solution.bound.guaranteed and len(solution.bound.rounds) > 1
    assert holds(solution, solve(pair(24), "P2"))
