"""Keeps NumPy from asking for huge pages while firecontact works.

Many virtual machines hand free huge pages back to their host, and then take four times as long to provide them as to
provide small ones. A solve touches most of its large arrays only a few times, so it has little to gain from them.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def small_pages() -> Iterator[None]:
    """Leave the choice alone if the user has made it, with NUMPY_MADVISE_HUGEPAGE, or if NumPy's switch has moved."""
    switch = getattr(getattr(getattr(np, "_core", None), "multiarray", None), "_set_madvise_hugepage", None)
    if switch is None or "NUMPY_MADVISE_HUGEPAGE" in os.environ:
        yield
        return
    earlier = switch(False)
    try:
        yield
    finally:
        switch(earlier)
