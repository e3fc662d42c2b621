"""Tells the user what is going on, from rank 0 alone."""

import sys
import warnings
from typing import Any

from tqdm import tqdm

from firecontact._runtime.errors import ModelWarning


class Progress:
    """Progress lines, progress bars and warnings. Call its methods on all ranks."""

    def __init__(self, comm: Any, verbose: bool) -> None:
        self._root = comm.rank == 0
        self._verbose = verbose and self._root
        self._warnings: list[str] = []

    def say(self, line: str) -> None:
        """Print a line on standard error, if progress is shown."""
        if self._verbose:
            print(line, file=sys.stderr, flush=True)

    def bar(self, total: int, title: str) -> tqdm:
        """Return a progress bar, which stays hidden unless progress is shown."""
        interval = 0.1 if sys.stderr.isatty() else 5.0
        return tqdm(total=total, desc=title, disable=not self._verbose, mininterval=interval)

    def warn(self, message: str) -> None:
        """Issue a ModelWarning, and keep it for the solution."""
        self._warnings.append(message)
        if self._root:
            warnings.warn(message, ModelWarning, stacklevel=2)

    def take_warnings(self) -> list[str]:
        """Return the warnings since the last call. The solver collects them this way."""
        taken, self._warnings = self._warnings, []
        return taken
