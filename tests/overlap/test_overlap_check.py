"""The overlap of meshed bodies under prescribed displacements, for each element and on two ranks."""

import json

import firedrake as fd
import numpy as np
import pytest
from parts import bodies, box, ring
from problems import ELEMENTS, every_element

import firecontact as fc
from firecontact._discrete.boundary import Boundary
from firecontact._overlap.check import OverlapCheck
from firecontact._plugins.settings import configure
from firecontact._runtime.progress import Progress


def measured(problem, element, *motions):
    """Each body moves by its own function of the points (n, d). They count as in `bodies`."""
    discretization = configure(ELEMENTS[element], problem.dimension, problem.plane)[1]
    model = discretization.model(problem, Progress(problem.mesh.comm, False))
    points = model.reference_nodes @ model.corners()
    nodal = np.zeros(points.shape)
    for region, motion in enumerate(motions, 1):
        cells = problem.mesh.cell_subset(region).indices
        cells = cells[cells < len(points)]
        nodal[cells] = motion(points[cells])
    return OverlapCheck(Boundary(model), problem).measure(nodal.reshape(len(points), -1))


def rest(points):
    return 0


def sink(points):
    return [0, -0.05, 0][: points.shape[-1]]


def half_wedge(d=2, gap=None, **options):
    """A tip at x = 0 touches a block. The first entry is a rigid obstacle."""

    def wedge(s, t, *along):
        return [s, s / 2 + t * (1 - s / 2), *along]

    more = (2,) * (d - 2)
    mesh = bodies(((5, 3, *more), box((0, -1, 0)[:d], (2, 0, 1)[:d])), ((3, 2, *more), wedge))
    return fc.Problem(mesh, 1, 0.3, contacts=[fc.Contact(13), fc.Contact(23, fc.Against(14, gap))], **options)


@pytest.mark.parametrize(
    ("element", "d", "plane"),
    [
        *((element, 2, "strain") for element in ELEMENTS),
        *((element, 2, "axisymmetric") for element in ("P2", "JM")),
        *((element, 3, "strain") for element in ("P1", "P2", "JM")),
    ],
)
def test_a_tip_on_a_mirror_plane_or_an_axis(element, d, plane):
    (found,) = measured(half_wedge(d, plane=plane), element, rest, sink)
    assert found.entry == 1 and found.depth == pytest.approx(0.05) and found.place[:2] == pytest.approx([0, 0])


@every_element
def test_a_turned_shrink_fit_far_below_its_sagitta(element):
    mesh = bodies(((2, 23), ring(0.5, 1 + 1e-5, 2 * np.pi)), ((2, 17), ring(1, 2, 2 * np.pi)))
    problem = fc.Problem(mesh, 1, 0.3, contacts=[fc.Contact(12, fc.Against(21))])
    (found,) = measured(problem, element, lambda x: np.radians(3) * x[..., ::-1] * [-1, 1], lambda x: 1e-5 * x)
    assert found.depth == 0


def test_quadratic_sides_that_bend_together_do_not_overlap():
    mesh = bodies(((2, 1), box((-1, -1), (1, 0))), ((7, 1), box((-1, 0), (1, 1))))
    problem = fc.Problem(mesh, 1, 0.3, contacts=[fc.Contact(23, fc.Against(14))])

    def bend(points):
        return 0.01 * points[..., :1] ** 2 * [0, 1]

    assert measured(problem, "P2", bend, bend)[0].depth == 0


def test_a_given_gap_exempts_its_bodies():
    assert measured(half_wedge(gap=0.1), "P1", rest, sink) == []


def test_a_problem_without_a_second_side_lists_no_facets():
    problem = fc.Problem(fd.UnitSquareMesh(2, 2), 1, 0.3, contacts=[fc.Contact(3)])
    boundary = Boundary(configure({}, 2, "strain")[1].model(problem, Progress(problem.mesh.comm, False)))
    assert OverlapCheck(boundary, problem).measure(np.zeros(0)) == [] and "whole" not in vars(boundary)


def test_all_ranks_get_the_depth(mpi):
    run = mpi(2, "-m", "mpi4py", __file__)
    assert run.returncode == 0, run.stderr
    first, second = json.loads(run.stdout.splitlines()[-1])
    assert first == second == pytest.approx([0.05] * 3)


if __name__ == "__main__":
    runs = [(2, "P2"), (2, "JM"), (3, "P1")]
    depths = [found.depth for d, element in runs for found in measured(half_wedge(d), element, rest, sink)]
    fd.PETSc.Sys.Print(json.dumps(fd.COMM_WORLD.allgather(depths)))
