"""The command keeps the finished load steps when a later one fails, or when it is interrupted."""

import json
import signal
import subprocess
import sys
import time

import pytest
from PIL import Image
from result_files import array, read_steps

from firecontact._launch import environment

# Friction alone holds the block, with at most 0.5 × 0.002 × 2.
CASE = """
mesh = { size = [2.0, 1.0], cells = [8, 4] }
material = [{ young = 1.0, poisson = 0.3 }]
traction = [{ boundary = "ymax", value = [0.0, -0.002] }]
contact = [{ boundary = "ymin", friction = 0.5 }]
"""


def case_with(shears, folder):
    steps = "".join(f"[[step]]\nincrements = 2\ntraction.0.value = [{shear}, -0.002]\n" for shear in shears)
    (folder / "case.toml").write_text(CASE + steps)
    return folder / "case.toml"


def whole_summary(out):
    """Return the summary, after checking that all other files belong to it."""
    summary = json.loads((out / "summary.json").read_text())
    count, grids = len(summary["steps"]), read_steps(out / "load_steps.pvd")
    assert list(grids) == list(range(1, count + 1))
    assert (out / "load_history.csv").read_text().count(f"\n{count - 1},{count}.0,") == 1
    for grid in (grids[count], *read_steps(out / "solution.pvd").values()):
        assert array(grid, "contact_pressure").max() == pytest.approx(summary["max_pressure"])
    Image.open(out / "report.png").verify()
    return summary


def test_a_load_past_the_cone_keeps_the_steps_before_it(command, tmp_path):
    run = command("solve", case_with([0, 0.0004, 0.003], tmp_path), "--out", tmp_path / "out", ranks=2, timeout=300)
    assert run.returncode in (1, 2) and "2 of 3" in run.stderr and "as partial" in run.stderr, run.stderr
    summary = whole_summary(tmp_path / "out")
    assert (summary["partial"], summary["converged"], len(summary["steps"])) == (True, False, 2)
    assert summary["contact_force"] == pytest.approx([-0.0008, 0.004], rel=1e-4)
    assert summary["message"] in run.stderr
    assert summary["seconds"]["total"] > summary["seconds"]["solve"]


def test_ctrl_c_keeps_the_finished_steps(tmp_path):
    case, out = case_with([0.0004 * (-1) ** step for step in range(300)], tmp_path), tmp_path / "out"
    with subprocess.Popen(
        [sys.executable, "-m", "firecontact", "solve", case, "--out", out, "--quiet"],
        env=environment(),
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background job inherits SIG_IGN.
    ) as process:
        try:
            while process.poll() is None and not (out / "solution" / "contact_2.csv").exists():
                time.sleep(0.01)
            process.send_signal(signal.SIGINT)
            assert process.wait(timeout=60) == -signal.SIGINT
        finally:
            process.kill()
    summary = whole_summary(out)
    assert summary["partial"] and not summary["converged"] and 3 <= len(summary["steps"]) < 300
