"""The benchmark scripts still run, and the peers solve the same problem. Nothing here is timed."""

import shutil

import numpy as np
import pytest
from problems import ROOT

from firecontact._launch import launch


@pytest.mark.filterwarnings("ignore::firecontact.ModelWarning")
@pytest.mark.parametrize("settings", [{}, {"discretization": "mixed"}], ids=["primal", "mixed"])
def test_plain_firedrake_newton_reaches_our_energy(settings, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks.job import measure

    ours, newton, linear = (
        measure(who, "model2", 32, settings)["energy"] for who in ("firecontact", "newton", "linear")
    )
    assert ours == pytest.approx(newton, rel=1e-4) and linear > 1.5 * ours


def test_the_papers_eight_tables_and_its_plots_are_written(tmp_path):
    run = launch(None, ["-m", "benchmarks.paper", "--quick", "--out", tmp_path], cwd=ROOT)
    assert run.returncode == 0, run.stderr
    tables = (tmp_path / "tables.md").read_text()
    assert tables.count("### Table") == 8 and "not converged" not in tables
    assert (tmp_path / "paper.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "peer, case, size, tolerance", [("getfem", "cycle", 8, 0.005), ("calculix", "two bodies", 4, 0.05)]
)
def test_the_peers_with_friction_find_our_forces(peer, case, size, tolerance, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks import friction, measure, report

    if not (measure.has_getfem() if peer == "getfem" else shutil.which("ccx")):
        pytest.skip(f"{peer} is not installed")
    run, _ = friction.CASES[case]
    ours, theirs = run("firecontact", size) | {"cells": size}, run(peer, size)
    assert measure.same_forces(ours, theirs, tolerance)["force difference"] > 0
    with pytest.raises(SystemExit, match="other contact forces"):
        measure.same_forces(ours | {"forces": 1.1 * np.array(ours["forces"])}, dict(theirs), tolerance)
    section = (
        {"cycle": {"ours": ours, "frictionless": ours, peer: theirs}}
        if peer == "getfem"
        else {"bodies": {"ours": ours, peer: theirs}}
    )
    assert f"| {peer} | {theirs['seconds']:.3g} |" in report.tables({"machine": "", **section})
