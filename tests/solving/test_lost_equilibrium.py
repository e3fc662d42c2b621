"""Parts that give way, or turn further than small strain allows."""

import json
import re

import firedrake as fd
import numpy as np
import pytest
from contact_cases import FOLDER
from parts import bodies, ring
from problems import solve
from pytest import approx

import firecontact as fc


def fit(*steps, friction=0.2):
    """A hub on a clamped hollow shaft, with an interference."""
    mesh = bodies(((2, 48), ring(0.5, 1.001, 2 * np.pi)), ((3, 53), ring(1, 1.5, 2 * np.pi)))
    contact = fc.Contact(21, fc.Against(12), friction=friction)
    x, y = fd.SpatialCoordinate(mesh)
    loads = [fc.LoadStep(**step(fd.as_vector([-y, x]))) for step in steps]
    return fc.Problem(mesh, 1, 0.3, supports=[fc.Support(11)], contacts=[contact], steps=loads)


def test_a_hub_turns_past_its_slip_torque():
    limit = 0.2 * solve(fit(), "P2").contacts[0].normal_force
    # A shear of τ·r on the rim of radius 1.5 has the torque 2π·1.5³·τ.
    twisted = fit(
        lambda _: {}, lambda around: {"tractions": [fc.Traction(22, 1.3 * limit / (2 * np.pi * 1.5**3) * around)]}
    )
    solution = fc.Solver(twisted, degree=2).solve()
    share = float(re.search(r"beyond ([\d.]+)% of step.1, .*friction cone.*rotate", solution.message)[1]) / 100
    assert solution.partial and 1.3 * share == approx(1, rel=0.02)


@pytest.mark.parametrize(("degrees", "warns"), [(4, False), (8, True)])
def test_a_large_rotation_gets_a_warning(degrees, warns):
    turned = fit(lambda _: {}, lambda around: {"supports": [fc.Support(11, np.radians(degrees) * around)]})
    solution = solve(turned)
    assert solution.contacts[0].normal_force == approx(solution.steps[0].contacts[0].normal_force, rel=1e-3)
    assert any("rotation is too large for small strain" in warning for warning in solution.warnings) == warns


def test_a_block_that_tips_in_the_first_step_keeps_its_increments(command, tmp_path):
    text = (FOLDER / "tipping-block.toml").read_text().split("[[step]]")[0]
    text = text.replace("value = [0, 0]", "value = [26, 0]").replace(
        "tipping-block.msh", str(FOLDER / "tipping-block.msh")
    )
    (case := tmp_path / "case.toml").write_text(text + "[[step]]\n")
    run = command("solve", case, "--out", tmp_path / "out", "--quiet")
    assert run.returncode == 2 and "tip over" in run.stderr and "marked as partial" in run.stderr

    summary = json.loads((tmp_path / "out/summary.json").read_text())
    share = np.genfromtxt(tmp_path / "out/load_history.csv", delimiter=",", names=True)["time"][-1]
    assert summary["partial"] and not summary["converged"] and not summary["steps"]
    assert 26 * share == approx(20, rel=0.02) and f"{share:.1%} of step.0" in summary["message"]
    assert summary["contact_force"][1] == approx(summary["reactions"][0]["force"][1], rel=1e-4)
