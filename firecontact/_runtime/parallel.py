"""Collective operations that keep all ranks in step."""

import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from firecontact._runtime.types import Comm

T = TypeVar("T")


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Run a block of rank-local work. If it fails on any rank, every rank raises the first such error.

    If the block communicates, it must not fail on some ranks alone before it has done so.
    """
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        if comm.size == 1:
            raise
        failure = error
    failures = comm.allgather(_portable(failure))
    first = next((rank for rank, error in enumerate(failures) if error is not None), None)
    if first is not None:
        raise failure if first == comm.rank and failure is not None else failures[first]


def _portable(error: Exception | None) -> Exception | None:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def on_root(comm: Comm, work: Callable[[], T]) -> T:
    """Call `work` on rank 0, and hand its result or its error to every rank."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = work()
    return comm.bcast(result)


def joined(comm: Comm, rows: np.ndarray) -> np.ndarray:
    """Return the rows of all ranks, in rank order, on every rank. For data of surface size."""
    return np.concatenate(comm.allgather(rows))


def summed(comm: Comm, values: Any) -> np.ndarray:
    """Return the elementwise sum over the ranks."""
    return sum_in_place(comm, np.array(values, dtype=float, order="C"))


def sum_in_place(comm: Comm, values: np.ndarray) -> np.ndarray:
    """Overwrite a contiguous array with its elementwise sum over the ranks, and return it."""
    if comm.size > 1:
        from mpi4py import MPI  # The import starts MPI, which a serial command does not need this early.

        comm.Allreduce(MPI.IN_PLACE, values)
    return values


def extremes(comm: Comm, values: np.ndarray) -> tuple[float, float]:
    """Return the least and the greatest value on all ranks. A NaN anywhere makes both NaN."""
    ends = np.array(comm.allgather((values.min(initial=np.inf), values.max(initial=-np.inf))))
    return float(ends[:, 0].min()), float(ends[:, 1].max())
