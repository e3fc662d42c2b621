import json
import os
import shlex
import signal
import subprocess
import sys
from importlib.metadata import version

import pytest

import firecontact as fc
from firecontact._launch import environment

CASE = """
[mesh]
size = [1.0, 1.0]
cells = [8, 8]

[[material]]
young = 1.0
poisson = 0.3

[[body_force]]
value = [0.01, 0.0]

[[support]]
boundary = "xmin"

[[contact]]
boundary = "xmax"
"""

# The primal plugin, after it has done `ACTION` on the ranks in `RANKS`.
MISBEHAVING = """
    import os, signal, sys, warnings
    from firecontact import InputError
    from firecontact import ModelWarning
    from firecontact import SolverError
    from firecontact_plugins.primal import Primal

    class Plugin(Primal):
        def model(self, problem, progress):
            if problem.mesh.comm.rank in RANKS:
                ACTION
            return super().model(problem, progress)
"""


@pytest.fixture
def case(tmp_path):
    path = tmp_path / "my case é.toml"
    path.write_text(CASE)
    return path


@pytest.fixture
def out(tmp_path):
    return tmp_path / "new" / "results"


@pytest.fixture
def solve(command, case, out):
    return lambda *more, **options: command("solve", case, "--out", out, *more, **options)


@pytest.fixture
def misbehave(solve, register):
    def run(action, on, **options):
        site = register(MISBEHAVING.replace("ACTION", action).replace("RANKS", repr(on)), odd="Plugin")
        return solve("--quiet", "--set", "solver.discretization=odd", env={"PYTHONPATH": str(site)}, **options)

    return run


def the_error(run, status):
    """Return the one message of a run that failed."""
    assert run.returncode == status, run.stderr
    assert "Traceback" not in run.stderr
    (line,) = (line for line in run.stderr.splitlines() if line.startswith("firecontact: error: "))
    return line


def summary(out):
    return json.loads((out / "summary.json").read_text())


@pytest.mark.parametrize("ranks", [None, 2])
def test_solve_gives_the_answer_of_the_python_api(solve, case, out, ranks):
    run = solve("--verify", "--set", "mesh.cells=[10,10]", ranks=ranks, env={"PETSC_OPTIONS": "-options_left"})
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("Converged in") == 1
    assert "--" not in run.stdout + run.stderr
    assert sorted(os.listdir(out)) == ["contact.csv", "report.png", "solution", "solution.pvd", "summary.json"]
    expected = fc.Solver(fc.read_case(case, ["mesh.cells=[10,10]"]).problem()).solve()
    found = summary(out)
    assert (found["converged"], found["dofs"], found["ranks"]) == (True, 242, ranks or 1)
    assert found["strain_energy"] == pytest.approx(expected.strain_energy, rel=1e-5)
    assert found["error"]["stress"] < 1e-5
    assert len((out / "contact.csv").read_text().splitlines()) == 1 + 11


def test_results_that_did_not_converge_are_written_and_marked(solve, out):
    run = solve("--set", "solver.max_iterations=1", "--set", "solver.acceleration=none")
    assert summary(out)["message"] in the_error(run, 1)
    assert summary(out)["converged"] is False
    assert "NOT CONVERGED" in run.stdout


@pytest.mark.parametrize(
    "old, new, cause",
    [
        ("poisson = 0.3", "poisson = 0.5", "poisson"),
        ("poisson = 0.3", "poisson = -1", "poisson"),
        ("young = 1.0", "young = 0", "young"),
        ("young = 1.0", "young = nan", "young"),
        ("young", "yuong", "Did you mean 'young'"),
        ('"xmax"', '"right"', "right"),
        ("[0.01, 0.0]", "[0.01, 0.0, 0.0]", "value"),
        ("[mesh]", "[mesh", "line 2"),
        ("[mesh]", "[solver]\ntolerence = 1e-3\n[mesh]", "Did you mean 'tolerance'"),
    ],
)
def test_bad_input_is_named_before_firedrake_loads(mpi, case, out, old, new, cause):
    case.write_text(CASE.replace(old, new))
    run = mpi(None, "-X", "importtime", "-m", "firecontact", "solve", case, "--out", out)
    message = the_error(run, 2)
    assert message.count(str(case)) == 1
    assert cause in message.replace(str(case), "")
    assert not {"firedrake", "petsc4py", "mpi4py", "matplotlib"} & set(run.stderr.split())
    assert not out.parent.exists()


@pytest.mark.parametrize("more, cause", [(["--set", "solver.degree=9"], "degree"), (["--verbose"], "--verbose")])
def test_bad_input_is_named_once_under_mpiexec(solve, more, cause):
    assert cause in the_error(solve(*more, ranks=3), 2)


@pytest.mark.parametrize("blocked", ["new", "new/results/solution", "new/results/report.png/mine"])
def test_the_folder_is_checked_before_firedrake_loads(mpi, case, out, tmp_path, blocked):
    (tmp_path / blocked).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / blocked).write_text("mine")
    run = mpi(None, "-X", "importtime", "-m", "firecontact", "solve", case, "--out", out)
    assert f"cannot write to {out}" in the_error(run, 2)
    assert "firedrake" not in run.stderr.split()


def test_help_and_version_load_no_numerics(mpi, command):
    run = mpi(None, "-X", "importtime", "-m", "firecontact", "--help")
    assert run.returncode == 0
    assert "solve" in run.stdout
    assert "numpy" not in run.stderr.split()
    assert command("--version", ranks=2).stdout == f"firecontact {version('firecontact')}\n"
    assert "COMMAND" in the_error(command(), 2)


def test_plugins_shows_a_broken_one_beside_the_others(command, register):
    run = command("plugins", env={"PYTHONPATH": str(register("1 / 0", bad="Plugin"))})
    rows = dict(line.split(maxsplit=1) for line in run.stdout.splitlines())
    assert run.returncode == 0
    assert "ZeroDivisionError" in rows["bad"]
    assert "degree" in rows["primal"]


def test_example_lists_and_writes_starters(command, tmp_path):
    assert "model1" in command("example").stdout
    written = command("example", "model1", "--out", "a folder", cwd=tmp_path)
    _, _, path, *_ = shlex.split(written.stdout.partition("Solve it with: ")[2])
    assert fc.read_case(tmp_path / path).solver["discretization"] == "mixed"
    assert "Did you mean 'model" in the_error(command("example", "model"), 2)


def test_warnings_come_once_in_one_line_and_reach_the_summary(misbehave, out):
    action = "[warnings.warn('too\\n soft', ModelWarning) for _ in range(2)]; progress.warn('too thin')"
    run = misbehave(action, on=(0, 1), ranks=2)
    assert (run.returncode, run.stdout) == (0, "")
    assert run.stderr == "firecontact: warning: too soft\nfirecontact: warning: too thin\n"
    assert summary(out)["warnings"] == ["too\n soft", "too thin"]


def test_a_failed_petsc_solve_is_one_message(misbehave, out):
    run = misbehave("raise SolverError('DIVERGED_ITS')", on=(0,))
    assert the_error(run, 1).endswith("DIVERGED_ITS")
    assert not out.exists()


def test_an_error_on_some_ranks_ends_all_with_one_message(misbehave):
    message = the_error(misbehave("raise MemoryError", on=(1, 2), ranks=3, timeout=120), 3)
    assert "out of memory" in message
    assert "rank 1 of 3" in message


def test_an_unexpected_error_is_one_message_unless_its_traceback_is_wanted(solve, register):
    source = "from firecontact_plugins.primal import Primal\nclass Plugin(Primal):\n    check = lambda *_: 1 / 0"
    env = {"PYTHONPATH": str(register(source, odd="Plugin"))}
    assert "ZeroDivisionError" in the_error(solve("--set", "solver.discretization=odd", env=env), 3)
    assert "extra.py" in solve("--set", "solver.discretization=odd", "--traceback", env=env).stderr


def test_a_full_disk_on_one_rank_keeps_the_earlier_results(misbehave, out):
    out.mkdir(parents=True)
    (out / "summary.json").write_text("earlier")
    run = misbehave("os.fsync = lambda _: open('/dev/full', 'wb', buffering=0).write(b'x')", on=(1,), ranks=2)
    assert "No space left on device" in the_error(run, 3)
    assert {path.name: path.read_text() for path in out.iterdir()} == {"summary.json": "earlier"}


@pytest.mark.parametrize(
    "action, status",
    [
        ("signal.raise_signal(signal.SIGINT)", -signal.SIGINT),
        ("os.fsync = lambda _: signal.raise_signal(signal.SIGINT)", 130),
    ],
    ids=["solving", "writing"],
)
def test_ctrl_c_ends_cleanly(register, case, out, action, status):
    site = register(MISBEHAVING.replace("ACTION", action).replace("RANKS", "[0]"), odd="Plugin")
    out.mkdir(parents=True)
    (out / "summary.json").write_text("earlier")
    run = subprocess.run(
        [sys.executable, "-m", "firecontact", "solve", case, "--out", out, "--set", "solver.discretization=odd"],
        env=environment() | {"PYTHONPATH": str(site)},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background job inherits SIG_IGN.
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert run.returncode == status
    assert "Traceback" not in run.stderr
    assert {path.name: path.read_text() for path in out.iterdir()} == {"summary.json": "earlier"}


def test_a_closed_pipe_does_not_cost_the_results(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    reader, writer = os.pipe()
    os.close(reader)
    argv = [sys.executable, "-m", "firecontact", "solve", "case.toml", "--out", "out"]
    status = subprocess.run(argv, cwd=tmp_path, env=environment(), stdout=writer, stderr=writer, timeout=600).returncode
    os.close(writer)
    assert status == 0 and json.loads((tmp_path / "out" / "summary.json").read_text())["converged"]
