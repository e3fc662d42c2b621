"""How a solve asks for memory, and gives it back."""

import gc
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

# Collecting garbage may take this share of the time.
_COLLECTING_SHARE = 0.05


class GarbageCollector:
    """Frees what Firedrake's reference cycles hold, which includes whole Functions.

    Python counts objects and not their bytes, so by itself it would let a sweep pile up hundreds of them.
    """

    def __init__(self) -> None:
        self._due = 0.0

    def collect_if_due(self) -> None:
        """Collect, unless the last time was so recent that this would slow a sweep of small problems."""
        started = time.perf_counter()
        if started >= self._due:
            gc.collect()
            self._due = started + (time.perf_counter() - started) / _COLLECTING_SHARE


@contextmanager
def small_pages() -> Iterator[None]:
    """Keep NumPy from asking for huge pages, unless the user has set NUMPY_MADVISE_HUGEPAGE or its switch has moved.

    Many virtual machines hand free huge pages back to their host, and then take four times as long to provide them as
    to provide small ones. A solve touches most of its large arrays only a few times, so it gains little from them.
    """
    switch = getattr(getattr(getattr(np, "_core", None), "multiarray", None), "_set_madvise_hugepage", None)
    if switch is None or "NUMPY_MADVISE_HUGEPAGE" in os.environ:
        yield
        return
    earlier = switch(False)
    try:
        yield
    finally:
        switch(earlier)
