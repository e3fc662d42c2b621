"""The answer must not depend on the units, the orientation or the number of ranks."""

import json
from dataclasses import replace
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from problems import SETTINGS, STARTERS, cellwise, every_element, from_case, solve

import firecontact as fc


def scaled_problem(length, modulus, seed=3):
    mesh = fd.SquareMesh(16, 16, length)
    young = cellwise(mesh, fd.Constant(modulus))
    young.dat.data[np.random.default_rng(seed).random(512) < 0.2] *= 1e3
    y = fd.SpatialCoordinate(mesh)[1] / fd.Constant(length)
    force = fd.Constant(0.1 * modulus / length) * fd.as_vector([y - 0.4, 0])
    wall = fc.Contact(2, fc.Gap(1e-4 * length))
    return fc.Problem(mesh, young, 0.35, body_force=force, supports=[fc.Support([1, 3, 4])], contacts=[wall])


@pytest.mark.parametrize(("length", "modulus"), [(0.02, 3e9), (1e-6, 2e11), (5e3, 1e-6)])
@pytest.mark.parametrize(
    ("element", "settings"),
    [
        *((element, {}) for element in ("P1", "P2", "JM", "AW")),
        *((element, {"enforcement": "exact"}) for element in ("P1", "JM")),
        *((element, {"linear_solver": "iterative"}) for element in ("P1", "JM")),
        *((element, {"coarse_cells": 4, "oversampling": 2}) for element in ("P1-CEM", "JM-CEM")),
        ("JM", {"strategy": "monolithic", "enforcement": "exact"}),
    ],
)
def test_units(element, settings, length, modulus):
    unit, scaled = (solve(scaled_problem(*scales), element, **settings) for scales in ((1, 1), (length, modulus)))
    assert 0.1 < unit.contact.area < 0.9
    assert abs(scaled.iterations - unit.iterations) <= 2
    assert scaled.strain_energy / (modulus * length**2) == pytest.approx(unit.strain_energy, rel=1e-5)
    assert scaled.contact.pressure / modulus == pytest.approx(
        unit.contact.pressure, abs=1e-5 * unit.contact.max_pressure
    )
    expected = unit.displacement.dat.data_ro
    assert abs(scaled.displacement.dat.data_ro / length - expected).max() < 1e-5 * abs(expected).max()


def turned_part(degrees):
    """The plate with hole and insert, with a roller, a moved support, a traction, a weight and two obstacles."""
    problem, angle = from_case(STARTERS / "part" / "part.toml"), np.radians(degrees)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    problem.mesh.coordinates.dat.data[:] = problem.mesh.coordinates.dat.data_ro @ turn.T
    return turn, replace(
        problem,
        body_force=turn @ [0.01, -0.02],
        supports=[fc.Support("left", components=["normal"]), fc.Support("top", turn @ [0.01, -0.1])],
        tractions=[fc.Traction("right", turn @ [-1, 3])],
        contacts=[
            fc.Contact("bottom", fc.Plane(turn @ [0, -0.03], turn @ [0.002, 1])),
            fc.Contact("hole", fc.Sphere(turn @ [18, 14], 6.95)),
        ],
    )


@every_element
@pytest.mark.parametrize("enforcement", ["penalty", "exact"])
def test_rotation(element, enforcement):
    (_, straight), (turn, turned) = turned_part(0), turned_part(30)
    reference, solution = (solve(problem, element, enforcement=enforcement) for problem in (straight, turned))
    assert set(reference.contact.entry[reference.contact.pressure > 0]) == {0, 1}
    assert solution.strain_energy == pytest.approx(reference.strain_energy, rel=1e-6)
    assert solution.contact.force == pytest.approx(turn @ reference.contact.force, rel=1e-6)


def figures():
    """Solve a spread of cases on all ranks that there are. The long body leaves some ranks without strip cells."""
    mesh = fd.RectangleMesh(48, 8, 6, 1)
    x, y = fd.SpatialCoordinate(mesh)
    young = cellwise(mesh, fd.conditional(fd.sin(5 * x) * fd.sin(9 * y) > 0.5, 1e3, 1))
    held = fc.Problem(
        mesh,
        young,
        0.35,
        body_force=fd.as_vector([0.001 * (y - 0.45), 0]),
        supports=[fc.Support(1, (0.001, 0))],
        contacts=[fc.Contact(2)],
    )
    indenter = fc.Contact(2, fc.Sphere((16, 0.5), 10 - 0.01))
    loose = replace(held, supports=[fc.Support(3, components=["y"])], body_force=(1e-4, 0), contacts=[indenter])
    cube = fc.Problem(
        fd.BoxMesh(8, 3, 3, 2, 1, 1),
        1,
        0.3,
        supports=[fc.Support(1)],
        contacts=[fc.Contact(2, fc.Sphere((5, 0.5, 0.5), 3.05))],
    )
    multiscale = {"coarse_cells": [12, 2], "oversampling": 2}
    runs = [
        *((held, element, {}) for element in ("P1", "P2", "JM", "AW")),
        *((held, element, multiscale) for element in ("P1-CEM", "JM-CEM")),
        *((held, element, {"linear_solver": "iterative"}) for element in ("P1", "JM")),
        (held, "P1", {"transmission": 3}),
        (held, "P1", {"strategy": "monolithic", "enforcement": "exact"}),
        (held, "P1-CEM", {"linear_solver": "iterative", **multiscale}),
        (held, "P1-CEM", {"coarse_cells": [2, 1], "strip_width": 0.2}),
        (loose, "JM", {"enforcement": "exact"}),
        (loose, "P1-CEM", multiscale),
        (loose, "P1", {"linear_solver": "iterative", "enforcement": "exact"}),
        (cube, "P1", {}),
    ]
    rows = {}
    for number, (problem, element, settings) in enumerate(runs):
        solution = solve(problem, element, **settings)
        rows[f"{number} {element} {settings}"] = {
            "iterations": solution.iterations,
            "values": [solution.strain_energy, fd.norm(solution.displacement), solution.contact.area],
            "pressure": solution.contact.pressure.tolist(),
            "idle ranks": mesh.comm.allreduce(int(not solution.subdomains.dat.data_ro.any())),
        }
    try:
        fc.Solver(held, **SETTINGS["P1"]).solve(callback=lambda step: 1 / (mesh.comm.size - 1 - mesh.comm.rank))
    except ZeroDivisionError:
        assert mesh.comm.allreduce(1) == mesh.comm.size
        return rows
    raise AssertionError("an error on the last rank did not reach this one")


@pytest.fixture(scope="module")
def serial():
    return figures()


@pytest.mark.parametrize("ranks", [2, 3])
def test_rank_count(ranks, serial, mpi, tmp_path):
    run = mpi(ranks, "-m", "mpi4py", __file__, tmp_path / "figures.json")
    assert run.returncode == 0, run.stderr
    parallel = json.loads((tmp_path / "figures.json").read_text())
    for name, expected in serial.items():
        assert abs(parallel[name]["iterations"] - expected["iterations"]) <= 2, name
        assert parallel[name]["values"] == pytest.approx(expected["values"], rel=1e-5), name
        assert parallel[name]["pressure"] == pytest.approx(
            expected["pressure"], abs=1e-5 * max(expected["pressure"])
        ), name
        assert parallel[name]["idle ranks"] > 0, name


if __name__ == "__main__":
    import sys

    result = figures()
    if fd.COMM_WORLD.rank == 0:
        Path(sys.argv[1]).write_text(json.dumps(result))
