"""The set-up scripts, with stand-ins for the package managers and compilers that they call."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[2]
CI = CHECKOUT / "ci"
VERSIONS = dict(line.split("=") for line in (CI / "versions").read_text().splitlines() if "=" in line)


class Machine:
    """A machine with no Firedrake, whose stand-in commands log their calls."""

    def __init__(self, folder):
        self.folder, self.bin, self.log = folder, folder / "bin", folder / "calls"
        self.built = folder / "cache" / f"firedrake-{VERSIONS['FIREDRAKE_VERSION']}"
        self.log.touch()
        self.stub("id", "echo 1000")
        self.stub("sudo", "exit 1")
        self.stub("apt-get")
        self.stub("dpkg-query", '[ "$3" = absent ] || echo installed')
        subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder / "plain"], check=True)

    def stub(self, name, body="", folder=None):
        script = (folder or self.bin) / name
        script.parent.mkdir(parents=True, exist_ok=True)
        script.write_text(f'#!/bin/sh\necho "{name} $*" >>"{self.log}"\n{body}\n')
        script.chmod(0o755)

    def start(self, script, *arguments):
        path = f"{self.bin}:{self.folder}/plain/bin:/usr/bin:/bin"
        return subprocess.Popen(
            [CI / script, *arguments],
            env={"PATH": path, "HOME": str(self.folder), "FIRECONTACT_CACHE": "cache"},
            cwd=self.folder,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def run(self, script, *arguments):
        process = self.start(script, *arguments)
        out, err = process.communicate(timeout=120)
        return subprocess.CompletedProcess(arguments, process.returncode, out, err)

    def calls(self, word):
        return [line for line in self.log.read_text().splitlines() if word in line]

    def build_up_to_bindings(self):
        for name in ("pip", "mpiexec", "python3"):
            self.stub(name, folder=self.built / "venv/bin")
        (self.built / "stamps").mkdir()
        for stage in ("venv", "petsc"):
            (self.built / "stamps" / stage).touch()


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_a_user_without_sudo_gets_the_command_for_the_missing_packages(machine):
    assert machine.run("system-packages", "present").returncode == 0
    run = machine.run("system-packages", "present", "absent")
    assert run.returncode == 1
    assert "sudo apt-get install --no-install-recommends absent\n" in run.stderr
    assert not machine.calls("apt-get")


@pytest.mark.parametrize("user, through_sudo", [(1000, 2), (0, 0)])
def test_missing_packages_are_named_and_installed(machine, user, through_sudo):
    machine.stub("id", f"echo {user}")
    machine.stub("sudo", '[ "$1" = -n ] || exec "$@"')
    run = machine.run("system-packages", "present", "absent")
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "System packages to install: absent\n")
    assert machine.calls("apt-get install")[-1].endswith("--no-install-recommends absent")
    assert len([call for call in machine.calls("apt-get") if call.startswith("sudo")]) == through_sudo


def test_no_build_starts_without_its_system_packages(machine):
    machine.build_up_to_bindings()
    machine.stub("dpkg-query")
    run = machine.run("with-firedrake", "echo", "ran")
    assert (run.returncode, run.stdout) == (1, "")
    assert "libmumps-dev" in run.stderr
    assert not machine.calls("pip ")


def test_a_failed_build_names_its_log_and_resumes_at_its_stage(machine):
    machine.build_up_to_bindings()
    machine.stub("pip", '[ "$1" != wheel ] || { echo the compiler died; exit 1; }', machine.built / "venv/bin")
    failed = machine.run("with-firedrake", "echo", "ran")
    assert (failed.returncode, failed.stdout) == (1, "")
    assert "the compiler died" in failed.stderr
    assert str(machine.built / "build.log") in failed.stderr

    machine.stub("pip", folder=machine.built / "venv/bin")
    resumed = machine.run("with-firedrake", "echo", "ran")
    assert (resumed.returncode, resumed.stdout) == (0, "ran\n")
    assert "[4/4]" in resumed.stderr
    assert len(machine.calls("petsc4py==")) == 1


def test_two_first_runs_build_once(machine):
    machine.build_up_to_bindings()
    machine.stub("mpiexec", "sleep 1", machine.built / "venv/bin")
    runs = [machine.start("with-firedrake", "echo", "ran") for _ in range(2)]
    assert [run.communicate(timeout=120)[0] for run in runs] == ["ran\n", "ran\n"]
    assert len(machine.calls("pip wheel")) == 1


def test_the_command_keeps_its_folder_input_arguments_and_status(tmp_path):
    command = [CI / "with-firedrake", "sh", "-c", 'pwd; cat; echo "$1"; exit 7', "sh", "two  words"]
    run = subprocess.run(command, cwd=tmp_path, input="typed\n", capture_output=True, text=True)
    assert (run.returncode, run.stdout) == (7, f"{tmp_path}\ntyped\ntwo  words\n")


def test_another_checkout_runs_its_own_code_even_from_inside_this_one(source_copy, tmp_path):
    other = shutil.copytree(source_copy, tmp_path / "other checkout é")
    script = """
import os, sys, firecontact, firecontact_plugins
from importlib.metadata import version
print(sys.prefix, os.environ["PYOP2_CACHE_DIR"], firecontact.__file__, firecontact_plugins.__file__, sep="\\n")
print(version("firecontact"))
"""

    def ask(*prefix, **options):
        run = subprocess.run([*prefix, "python", "-c", script], capture_output=True, text=True, **options)
        assert run.returncode == 0, run.stderr
        return run.stdout.splitlines()

    ours = ask(CI / "with-firedrake", cwd=tmp_path)
    nested = (CI / "with-firedrake", other / "ci/with-firedrake")
    venv, kernels, *files, _ = ask(*nested, cwd=CHECKOUT, env=os.environ | {"PYTHONPATH": str(CHECKOUT)})
    try:
        assert files == [str(other / "firecontact/__init__.py"), str(other / "plugins/__init__.py")]
        assert kernels == ours[1]
        assert ask(*reversed(nested), cwd=tmp_path) == ours

        config = other / "setup.cfg"
        config.write_text(config.read_text().replace("\nversion = ", "\nversion = 7!"))
        assert ask(other / "ci/with-firedrake", cwd=tmp_path)[-1] == f"7!{ours[-1]}"
    finally:
        if venv != ours[0]:
            shutil.rmtree(venv)
