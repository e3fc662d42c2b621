"""Installs the package as a user does: into a venv that holds Firedrake, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from firecontact._launch import environment

OFFLINE = ("--no-index", "--no-build-isolation", "--no-cache-dir")


def run(*command, cwd, check=True, env=None):
    clean = {name: value for name, value in environment().items() if name not in ("PYTHONPATH", "VIRTUAL_ENV")}
    result = subprocess.run(command, cwd=cwd, env=clean | (env or {}), capture_output=True, text=True, timeout=900)
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def new_venv(prefix, hidden=None):
    """Make a venv with links to all packages that are installed here, but for firecontact and `hidden`."""
    venv.create(prefix, symlinks=True)
    site = Path(sysconfig.get_path("purelib", "venv", {"base": prefix}))
    left_out = ("firecontact", "checkout_finder", "layers.pth", "__pycache__", *([hidden] if hidden else []))
    for folder in (Path(entry) for entry in sys.path if entry.endswith("-packages")):
        for package in folder.glob("*"):
            if not any(word in package.name for word in left_out) and not (site / package.name).exists():
                (site / package.name).symlink_to(package)
    return prefix / "bin"


def install(scripts, requirement):
    """Install, and return pip's record of what it added."""
    command = [scripts / "python", "-m", "pip", "install", *OFFLINE, "--report", "report.json", requirement]
    run(*command, cwd=scripts.parent)
    return json.loads((scripts.parent / "report.json").read_text())["install"]


@pytest.fixture(scope="module")
def wheel(source_copy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    source = shutil.copytree(source_copy, folder / "source")
    run(sys.executable, "-m", "pip", "wheel", *OFFLINE, "--no-deps", source, cwd=folder)
    shutil.rmtree(source)
    return next(folder.glob("*.whl"))


@pytest.fixture
def git_url(source_copy, tmp_path):
    repository = shutil.copytree(source_copy, tmp_path / "repository")
    author = ("-c", "user.name=Test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    for step in (("init",), ("add", "."), (*author, "commit", "-m", "Start")):
        run("git", *step, cwd=repository)
    return f"git+{repository.as_uri()}"


@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_an_installed_copy_lists_four_plugins_and_solves_a_case(source, request, tmp_path):
    scripts = new_venv(tmp_path / "venv")
    (added,) = install(scripts, request.getfixturevalue(source))
    requirements = " ".join(added["metadata"]["requires_dist"])
    assert not [name for name in ("firedrake", "petsc", "mpi4py", "h5py") if name in requirements]

    where = run(scripts / "python", "-c", "import firecontact; print(firecontact.__file__)", cwd=tmp_path).stdout
    installed = Path(where).parent
    assert installed.is_relative_to(tmp_path)
    for package, folder in (("firecontact", "firecontact"), ("firecontact_plugins", "plugins")):
        original = request.getfixturevalue("source_copy") / folder
        files = [path.relative_to(original) for path in original.rglob("*") if path.is_file()]
        assert [file for file in files if not (installed.parent / package / file).exists()] == []

    listed = run(scripts / "firecontact", "plugins", cwd=tmp_path).stdout
    assert {"mixed", "mixed-cem", "primal", "primal-cem"} <= {line.split()[0] for line in listed.splitlines()}
    assert "BROKEN" not in listed

    run(scripts / "firecontact", "example", "model1", cwd=tmp_path)
    small = ("--set", "mesh.cells=[16,16]", "--set", "solver.discretization=primal")
    run(scripts / "firecontact", "solve", "model1.toml", "--out", "out", *small, cwd=tmp_path)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["max_pressure"] > 0 and summary["settings"]["factorization"] == "cholmod"


def test_without_firedrake_the_command_says_how_to_get_it(wheel, tmp_path):
    scripts = new_venv(tmp_path / "venv", hidden="firedrake")
    install(scripts, wheel)
    assert "BROKEN" not in run(scripts / "firecontact", "plugins", cwd=tmp_path).stdout
    run(scripts / "firecontact", "example", "model1", cwd=tmp_path)
    result = run(scripts / "firecontact", "solve", "model1.toml", "--out", "out", cwd=tmp_path, check=False)
    assert result.returncode == 3
    assert "firedrakeproject.org/install" in result.stderr
    assert "Traceback" not in result.stderr


def test_with_firedrake_on_a_venv_that_holds_another_firecontact(wheel, source_copy, tmp_path):
    """It uses that venv and leaves it as it is, runs the checkout, and recovers from an interrupted pip."""
    scripts = new_venv(tmp_path / "venv")
    install(scripts, wheel)
    checkout = shutil.copytree(source_copy, tmp_path / "checkout")

    def listing():
        return {(root, name) for root, folders, files in os.walk(scripts.parent) for name in folders + files}

    before = listing()
    active = {
        "PATH": f"{scripts}:{os.environ['PATH']}",
        "FIRECONTACT_CACHE": str(tmp_path / "cache"),
        "PYTHONDONTWRITEBYTECODE": "1",
        "PIP_NO_INDEX": "1",
    }
    script = "import firecontact, numpy; print(firecontact.__file__); print(numpy.__file__)"
    result = run(checkout / "ci/with-firedrake", "python", "-c", script, cwd=tmp_path, env=active)
    ours, numpy = map(Path, result.stdout.splitlines())
    assert ours.is_relative_to(checkout)
    assert numpy.is_relative_to(scripts.parent)

    (layers,) = (tmp_path / "cache").glob("layers-*")
    half_installed = next(layers.glob("packages/lib/*/site-packages")) / "numpy.py"
    half_installed.write_text("raise ImportError")
    (layers / "unfinished").touch()
    next(layers.glob("checkouts/*/recipe")).unlink()
    assert run(checkout / "ci/with-firedrake", "python", "-c", script, cwd=tmp_path, env=active).stdout == result.stdout
    assert listing() == before
