"""Records the iterations of a solve, shows them, and lets the user's callback stop it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from firecontact._runtime.parallel import together
from firecontact._runtime.step import Step
from firecontact._runtime.types import Comm

Callback = Callable[[Step], bool | None]


class ConvergenceMonitor:
    """The `history` of all iterations so far, and whether the callback has `stopped` them. `say` prints a line."""

    def __init__(self, comm: Comm, say: Callable[[str], None], callback: Callback | None) -> None:
        self._comm, self._say, self._callback = comm, say, callback
        self.history: list[Step] = []
        self.stopped = False

    def observe(self, step: Step) -> bool:
        """Take the next iteration, and return True if the solve is to stop. Collective."""
        step = replace(step, iteration=len(self.history) + 1)
        self.history.append(step)
        self._say(f"  iteration {step.iteration:3d}: change {step.change:.2e}, {step.active} points in contact")
        if self._callback is not None:
            with together(self._comm):
                stop = self._callback(step)
            self.stopped = bool(self._comm.allreduce(isinstance(stop, bool | np.bool_) and bool(stop)))
        return self.stopped
