"""Counts the steps of one nonlinear solve, and judges its iterates against the law."""

from collections.abc import Callable

import numpy as np

from firecontact._contact.system import ContactSystem

# Is told the relative size of each step and the number of closed points after it. Returns True to stop the solve.
Observer = Callable[[float, int], bool]


class Tally:
    """The solve of a `system` with the right side `b`, to a relative `tolerance` and in at most `limit` steps."""

    def __init__(self, system: ContactSystem, b: np.ndarray, tolerance: float, limit: int, observer: Observer) -> None:
        self.system, self.b, self.tolerance = system, b, tolerance
        self._limit, self._observer = limit, observer
        self.steps, self.stopped = 0, False

    @property
    def steps_left(self) -> int:
        return self._limit - self.steps

    def count(self, change: float, closed: int) -> None:
        self.steps += 1
        self.stopped = self._observer(change, closed)

    def mismatch(self, points: np.ndarray | slice = slice(None)) -> float:
        """Return by how much the forces at some points miss the law beyond rounding, relative to their size."""
        problem, now = self.system.problem, self.system.current
        missed = np.maximum(
            problem.law.mismatch(now.displacement, now.force) - problem.law.rounding(now.displacement), 0
        )[points]
        # Where the contact carries nothing, its forces are noise beside the loads.
        size = np.linalg.norm(now.force, axis=1).sum() + 1e-3 * problem.force_scale
        return float(missed.sum() / max(size, missed.sum())) if missed.any() else 0.0
