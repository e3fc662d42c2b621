"""Starts Python under MPI, also from a process that has initialized MPI itself."""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from os import PathLike

_OF_A_JOB = ("OMPI_", "ORTE_", "PMIX_", "PMI_")
_OF_THE_USER = ("OMPI_MCA_btl", "OMPI_MCA_pml", "OMPI_MCA_osc", "OMPI_MCA_plm", "OMPI_MCA_io", "PMIX_MCA_gds")
_DEFAULTS = {
    "OMP_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def environment() -> dict[str, str]:
    """Return this process's environment without the variables that tie it to an MPI job."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(_OF_A_JOB) or name.startswith(_OF_THE_USER)
    }
    return _DEFAULTS | kept


def launch(
    ranks: int | None,
    argv: Sequence[str | PathLike[str]],
    timeout: float = 600,
    *,
    cwd: str | PathLike[str] | None = None,
    env: Mapping[str, str] | None = None,
) -> subprocess.CompletedProcess[str]:
    """Run `mpiexec -n ranks python *argv`, or plain Python if `ranks` is None, and capture its output as text.

    `env` adds variables. After `timeout` seconds every rank is ended, and TimeoutExpired is raised.
    """
    command = [*([] if ranks is None else ["mpiexec", "-n", str(ranks)]), sys.executable, *map(str, argv)]
    with subprocess.Popen(
        command,
        cwd=cwd,
        env={**environment(), **(env or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        errors="replace",
    ) as process:
        try:
            stdout, stderr = process.communicate(timeout=timeout)
        except BaseException as error:
            process.send_signal(signal.SIGTERM)  # Unlike SIGKILL, this lets mpiexec end its ranks.
            with suppress(subprocess.TimeoutExpired):
                error.add_note("".join(process.communicate(timeout=10))[-4000:])
            process.kill()
            raise
    return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)
