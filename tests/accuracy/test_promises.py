"""A guarantee holds for the part that the user posed. Run as a script, it solves the same cases under MPI."""

import json
import sys
import warnings

import firedrake as fd
import numpy as np
import pytest
from problems import ROOT

import firecontact as fc

DATA = ROOT / "tests" / "data" / "promises"
CASES = {
    "roof": ("roof", []),
    "thin-ring": ("thin-ring", []),
    "thick-ring": ("thick-ring", []),
    "faceted ring": ("thick-ring", ["mesh.rounding=false", "solver.accuracy=0.1"]),
    "half-loaded ring": ("thin-ring", ["traction.0.boundary={box=[[5,0],[10.001,4.3]]}", "solver.accuracy=0.2"]),
    "thin-layer": ("thin-layer", []),
    "uncut layer": ("thin-layer", ["solver={certify=true}"]),
    "phases": ("phases", ["mesh.phases=phases-decimal-comma.csv"]),
}


def figures():
    found = {}
    for name, (file, overrides) in CASES.items():
        with warnings.catch_warnings(action="ignore", category=fc.ModelWarning):
            case = fc.read_case(DATA / f"{file}.toml", overrides, comm=fd.COMM_WORLD)
            solution = fc.Solver(case.problem(), **case.solver).solve()
        bound = solution.bound
        found[name] = {
            "converged": solution.converged,
            "force": float(np.linalg.norm(solution.contact.force)),
            "reaction": solution.reactions[0].force.tolist(),
            "area": fd.assemble(1 * fd.dx(solution.problem.mesh)),
            "moved": solution.boundary_moved,
            "warnings": solution.warnings,
            "bound": bound
            and {key: getattr(bound, key) for key in ("stress", "strain_energy", "guaranteed", "message")},
        }
    return found


@pytest.fixture(scope="module", params=[1, 2], ids=["serial", "two_ranks"])
def solved(request, mpi):
    if request.param == 1:
        return figures()
    run = mpi(request.param, "-m", "mpi4py", __file__)
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def lame_energy(inner, outer):
    """Of a quarter, with E = 1000, ν = 0.3 and a pressure of 0.001."""
    widening = 1.3e-6 * inner * (0.4 * inner**2 + outer**2) / (outer**2 - inner**2)
    return 1e-3 * widening * np.pi * inner / 4


def test_the_cases_give_their_right_values(solved):
    assert all(result["converged"] for result in solved.values())
    roof = solved["roof"]
    assert roof["area"] == pytest.approx(3) and roof["force"] == pytest.approx(0.763, rel=1e-3) and not roof["moved"]

    for name, outer, sectors, accuracy in ("thin-ring", 11, 8, 0.05), ("thick-ring", 20, 4, 0.02):
        ring, (low, high) = solved[name]["bound"], solved[name]["bound"]["strain_energy"]
        assert ring["guaranteed"] and ring["stress"] <= accuracy and low < lame_energy(10, outer) < high
        assert solved[name]["moved"] == pytest.approx(outer * (1 - np.cos(np.pi / 4 / sectors)))
        assert f"moved the curved sides by up to {solved[name]['moved']:.2g}" in ring["message"]
    faceted = solved["faceted ring"]
    assert faceted["area"] == pytest.approx(2 * np.sin(np.pi / 8) * 300) and not faceted["moved"]
    # A pressure on an arc adds up to that on its chord.
    assert solved["half-loaded ring"]["reaction"] == pytest.approx([-4.3e-3, 0])

    layer, uncut = solved["thin-layer"], solved["uncut layer"]
    assert layer["force"] == pytest.approx(0.001 / (0.86 / 1000 + 0.14 / 10), rel=1e-4)
    assert layer["bound"]["guaranteed"] and not layer["warnings"] and not uncut["bound"]["guaranteed"]
    for text in (uncut["warnings"][0], uncut["bound"]["message"]):
        assert "material.1.box" in text and "area 0.14, and its whole cells have 0.125" in text
    assert solved["phases"]["force"] == pytest.approx(0.0321, rel=3e-3)


@pytest.mark.parametrize(("file", "cause"), [("as-list", "a list of 30 points"), ("with-header", "counts 0, 10, 20")])
def test_a_map_that_holds_more_than_phases_is_refused(file, cause):
    with pytest.raises(fc.InputError, match=cause):
        fc.read_case(DATA / "phases.toml", [f"mesh.phases=phases-{file}.csv"])


if __name__ == "__main__":
    results = figures()
    if fd.COMM_WORLD.rank == 0:
        json.dump(results, sys.stdout)
