"""Friction, second bodies, tools and bodies of revolution give the serial answer on several ranks."""

import json
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from parts import bodies, box
from problems import solve

import firecontact as fc


def figures():
    mesh = bodies(((24, 6), box((0, -1), (4, 0))), ((7, 7), box((1, 0), (2, 1))))
    steps = [fc.LoadStep(2, supports=[fc.Support(13), fc.Support(24, (x, -0.01))]) for x in (0, 0.05)]
    pair = fc.Problem(mesh, 1, 0.3, contacts=[fc.Contact(23, fc.Against(14), friction=0.3)], steps=steps)
    loose = replace(pair, steps=(), supports=[fc.Support(13)], tractions=[fc.Traction(24, (0.001, -0.01))])
    block = fd.RectangleMesh(16, 8, 2, 1)
    x, y = fd.SpatialCoordinate(block)
    tool = fc.Contact(4, fc.SignedDistance(1.01 + x**2 / 4 - y), force=(0, -0.005))
    revolved = fc.Problem(block, 1, 0.3, plane="axisymmetric", supports=[fc.Support(3)], contacts=[tool])
    runs = [
        (pair, "P2", {}),
        (pair, "JM", {"enforcement": "exact"}),
        (pair, "P1", {"linear_solver": "iterative"}),
        (pair, "P1", {"strategy": "monolithic", "petsc": {"pc_type": "lu"}}),
        (pair, "P1-CEM", {"coarse_cells": [8, 4]}),
        (loose, "P1", {"strategy": "monolithic"}),
        (revolved, "JM", {}),
        (revolved, "P2", {"linear_solver": "iterative"}),
        (replace(revolved, contacts=[], tractions=[fc.Pressure(4, 0.01)]), "P2", {}),
    ]
    solutions = [solve(problem, element, **settings) for problem, element, settings in runs]
    return [
        [1e2 * s.strain_energy, *s.contact.force, s.contact.max_pressure, *np.ravel([r.force for r in s.reactions])]
        for s in solutions
    ]


@pytest.fixture(scope="module")
def in_serial():
    return figures()


@pytest.mark.parametrize("ranks", [2, 3])
def test_several_ranks_give_the_serial_answer(ranks, in_serial, mpi):
    run = mpi(ranks, "-m", "mpi4py", __file__)
    assert run.returncode == 0, run.stderr
    for parallel, serial in zip(json.loads(run.stdout.splitlines()[-1]), in_serial, strict=True):
        assert parallel == pytest.approx(serial, rel=1e-4, abs=1e-7)


if __name__ == "__main__":
    from firecontact._algebra import seams

    seams.DENSE_SEAMS = 0 if fd.COMM_WORLD.size == 3 else seams.DENSE_SEAMS
    fd.PETSc.Sys.Print(json.dumps(figures()))
