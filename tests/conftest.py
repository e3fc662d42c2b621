import os

import pytest

from firecontact._launch import launch

os.environ.setdefault("OMP_NUM_THREADS", "1")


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
