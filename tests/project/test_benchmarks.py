"""The benchmark scripts still run, and the peers solve the same problem. Nothing here is timed."""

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
