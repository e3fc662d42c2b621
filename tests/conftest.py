import os
import shutil
import sys
import textwrap
from pathlib import Path

import pytest

from firecontact._launch import launch

os.environ.setdefault("OMP_NUM_THREADS", "1")
# Test files that run as scripts under MPI import the modules that lie beside this one.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.environ.get("PYTHONPATH")]))


def pytest_configure():
    del sys.argv[1:]  # PETSc would take pytest's arguments for its own options.


@pytest.fixture(scope="session")
def mpi():
    """`mpi(ranks, *argv)` runs `mpiexec -n ranks python *argv` and returns the CompletedProcess."""

    def run(ranks, *argv, timeout=600, **options):
        return launch(ranks, argv, timeout, **options)

    return run


@pytest.fixture(scope="session")
def command():
    """`command(*argv)` runs `firecontact *argv` likewise, under mpiexec only if `ranks` is given."""

    def run(*argv, ranks=None, timeout=600, **options):
        return launch(ranks, ["-m", "firecontact", *argv], timeout, **options)

    return run


@pytest.fixture
def register(tmp_path):
    """`register(source, name="Class", …)` installs a plugin module in a new folder, and returns that folder."""

    def install(source, package="extra", **classes):
        folder = tmp_path / "site"
        record = folder / f"{package}-1.0.dist-info"
        record.mkdir(parents=True)
        (folder / f"{package}.py").write_text(textwrap.dedent(source))
        (record / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        points = "".join(f"{name} = {package}:{target}\n" for name, target in classes.items())
        (record / "entry_points.txt").write_text(f"[firecontact.discretizations]\n{points}")
        return folder

    return install


@pytest.fixture(scope="session")
def source_copy(tmp_path_factory):
    """A copy of the files that make up the package, outside the checkout."""
    checkout, copy = Path(__file__).parents[1], tmp_path_factory.mktemp("source")
    for name in ("ci", "firecontact", "plugins"):
        shutil.copytree(checkout / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for path in (checkout / "setup.cfg", checkout / "pyproject.toml", *checkout.glob("*.md")):
        shutil.copy(path, copy)
    return copy
