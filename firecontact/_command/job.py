"""The ranks that run one command, and how they end together when some of them fail."""

import os
import sys
import time
from importlib.util import find_spec
from typing import Any

_SET_BY_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK", "PALS_RANKID")
_PATIENCE = 3.0


class _Alone:
    """The communicator of a process that no launcher started. It saves the start of MPI."""

    rank, size = 0, 1

    def allgather(self, value: Any) -> list[Any]:
        return [value]

    def bcast(self, value: Any) -> Any:
        return value


class Job:
    """All ranks of this run. Create it on every rank, before anything can fail."""

    def __init__(self) -> None:
        self.comm: Any = _Alone()
        if any(name in os.environ for name in _SET_BY_LAUNCHERS) and find_spec("mpi4py"):
            from mpi4py import MPI

            self.comm = MPI.COMM_WORLD
            self._faults = self.comm.Dup()

    def say(self, text: str) -> None:
        """Print on standard output, once."""
        if self.comm.rank == 0:
            print(text, flush=True)

    def leave(self, status: int) -> int:
        """Return `status` once all ranks are done: mpiexec ends the others as soon as one exits with an error."""
        if self.comm.size > 1:
            self.comm.Barrier()
        return status

    def fail(self, message: str, status: int) -> int:
        """Print one message for all ranks that failed, and return `status`.

        Ranks that did not fail would wait for ever in their next collective call, so then the job is aborted.
        """
        if self.comm.size > 1 and not self._all_failed():
            self._abort(message, status)
        if self.comm.rank == 0:
            print(message, file=sys.stderr, flush=True)
        if self.comm.size > 1:
            self._faults.Barrier()
        return status

    def _all_failed(self) -> bool:
        barrier, deadline = self._faults.Ibarrier(), time.monotonic() + _PATIENCE
        while not barrier.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.002)
        return True

    def _abort(self, message: str, status: int) -> None:
        """Let the lowest rank that failed speak and end the job."""
        rank, size = self.comm.rank, self.comm.size
        notices = [self._faults.Isend(b"", dest=higher) for higher in range(rank + 1, size)]
        outranked = False
        for _ in range(100):
            time.sleep(0.01)
            outranked |= self._faults.Iprobe()
            notices = [notice for notice in notices if not notice.Test()]
        if outranked:
            time.sleep(10 * _PATIENCE)
        print(f"{message} (on rank {rank} of {size})", file=sys.stderr, flush=True)
        self.comm.Abort(status)
