"""Tells the user what is going on, from rank 0 alone."""

import sys
import time
import warnings

from tqdm import tqdm

from firecontact._runtime.errors import ModelWarning
from firecontact._runtime.parallel import together
from firecontact._runtime.types import Comm

# After so many seconds of silence, the steps of an inner solve are shown.
_PATIENCE = 2.0


class Progress:
    """Progress lines, progress bars and warnings. Call its methods on all ranks."""

    def __init__(self, comm: Comm, verbose: bool) -> None:
        self._comm, self._root = comm, comm.rank == 0
        self._verbose = verbose and self._root
        self._warnings: list[str] = []
        self._raised: Warning | None = None
        self._last_line = time.monotonic()

    def say(self, line: str) -> None:
        """Print a line on standard error, if progress is shown."""
        if self._verbose:
            tqdm.write(line, file=sys.stderr)
        self._last_line = time.monotonic()

    def say_if_slow(self, line: str) -> None:
        """Print a line only if there has been none for a while."""
        if time.monotonic() - self._last_line > _PATIENCE:
            self.say(line)

    def bar(self, total: int, title: str, shown: bool = True) -> tqdm:
        """Return a progress bar, which stays hidden unless progress is shown."""
        interval = 0.1 if sys.stderr.isatty() else 5.0
        return tqdm(total=total, desc=title, disable=not (self._verbose and shown), mininterval=interval)

    def warn(self, message: str) -> None:
        """Issue a ModelWarning, and keep it for the solution."""
        self._warnings.append(message)
        if self._root:
            try:
                warnings.warn(message, ModelWarning, stacklevel=2)
            except ModelWarning as error:
                # The user has turned warnings into errors. The other ranks must learn of that, or they would wait.
                self._raised = self._raised or error

    def take_warnings(self) -> list[str]:
        """Return the warnings since the last call. The solver collects them this way.

        If the user has turned one into an error, all ranks raise it now.
        """
        taken, raised, self._warnings, self._raised = self._warnings, self._raised, [], None
        with together(self._comm):
            if raised is not None:
                raise raised
        return taken
