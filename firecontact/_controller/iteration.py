"""The outer iteration and its stopping criterion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from firecontact._controller.subproblem import Subproblem, Trace
from firecontact._controller.updates import Alternating
from firecontact._runtime.step import Step

# At high contrast, rounding alone leaves a mismatch of up to this size.
_ROUNDING = 1e-8


@dataclass(frozen=True)
class Outcome:
    """How an iteration ended."""

    converged: bool
    message: str


def _ratio(change: float, size: float) -> float:
    if change <= 0:
        return 0.0
    return float(np.sqrt(change / size)) if size > 0 else 1.0


@dataclass(frozen=True)
class Controller:
    """Iterates until max(‖Δσ‖/‖σ‖, ‖Δu‖/‖u‖) is within the tolerance, and the two sides fit together.

    The stress part comes cheaply from the interface. The fine fields are formed once at the start, and then only
    when that part passes. `stiffness` is that of the cells at each interface unknown, and weighs the mismatch:
    a poor Robin coefficient makes small steps far from the solution, which must not pass for convergence.
    """

    bulk: Subproblem
    strip: Subproblem
    stiffness: np.ndarray
    tolerance: float
    max_iterations: int

    def run(self, update: Alternating, observer: Callable[[Step], bool]) -> Outcome:
        """Iterate. The observer is told of each step, and returns True to stop."""
        done = self._work()
        for iteration in range(1, self.max_iterations + 1):
            from_bulk, from_strip = update.advance(self.bulk, self.strip)
            change, mismatch = self._measure(from_bulk, from_strip, thorough=iteration == 1)
            assert from_strip.active is not None
            work = self._work()
            stopped = observer(Step(iteration, change, int(from_strip.active.sum()), *(work - done).tolist()))
            done = work
            if change <= self.tolerance and mismatch <= max(update.slack * self.tolerance, _ROUNDING):
                return Outcome(True, f"converged in {iteration} iteration{'s' * (iteration > 1)}")
            if not np.isfinite(change + mismatch):
                return Outcome(False, f"the iteration broke down: iteration {iteration} is not finite")
            if stopped:
                return Outcome(False, f"stopped by the callback at iteration {iteration}")
        return Outcome(
            False,
            f"reached max_iterations = {self.max_iterations} with a relative change of {change:.1e} and a mismatch "
            f"of {mismatch:.1e} between bulk and strip; the tolerance is {self.tolerance:g}",
        )

    def _work(self) -> np.ndarray:
        return np.array([self.strip.newton, self.bulk.krylov + self.strip.krylov])

    def _measure(self, from_bulk: Trace, from_strip: Trace, thorough: bool) -> tuple[float, float]:
        # A body that only moves rigidly has no stress but rounding, so its size gets a floor from the displacement.
        floor = 1e-12 * float(self.stiffness @ from_strip.displacement**2)
        stress_change, stress = self.bulk.stress_norms() + self.strip.stress_norms()
        change = _ratio(stress_change, stress + floor)
        if thorough or change <= self.tolerance:
            (stress_change, stress), displacement = self.bulk.norms() + self.strip.norms()
            change = max(_ratio(stress_change, stress + floor), _ratio(*displacement))
        jump, imbalance = from_bulk.displacement - from_strip.displacement, from_bulk.force + from_strip.force
        return change, _ratio(self.stiffness @ jump**2 + imbalance**2 @ (1 / self.stiffness), stress + floor)
