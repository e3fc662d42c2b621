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
    out_of_iterations: bool = False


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
    `support_travel` is the farthest that a support has moved.
    """

    bulk: Subproblem
    strip: Subproblem
    stiffness: np.ndarray
    tolerance: float
    max_iterations: int
    support_travel: float

    def run(
        self, update: Alternating, observer: Callable[[Step], bool], has_fields: bool
    ) -> tuple[Outcome, Trace, Trace]:
        """Iterate, and return the outcome with the last traces of the bulk and of the strip.

        The observer is told each step, and returns True to stop. Within a load step the fine fields are not at hand,
        and the interface alone decides.
        """
        done, uses_fields = self._work(), has_fields and not update.is_exact
        for iteration in range(1, self.max_iterations + 1):
            traces = update.advance(self.bulk, self.strip)
            change, mismatch = self._measure(*traces, uses_fields, first=iteration == 1)
            work = self._work()
            stopped = observer(Step(iteration, change, traces[1].active, *(work - done).tolist()))
            done = work
            has_settled = change <= self.tolerance and mismatch <= max(update.slack * self.tolerance, _ROUNDING)
            # With an exact operator, a second iteration refines the first, and any further change is rounding.
            is_solved = update.is_exact and iteration > has_fields and np.isfinite(change)
            if is_solved or has_settled:
                return Outcome(True, f"converged in {iteration} iteration{'s' * (iteration > 1)}"), *traces
            if not np.isfinite(change + mismatch):
                return Outcome(False, f"the iteration broke down: iteration {iteration} is not finite"), *traces
            if stopped:
                return Outcome(False, f"stopped by the callback at iteration {iteration}"), *traces
        message = (
            f"reached max_iterations = {self.max_iterations} with a relative change of {change:.1e} and a mismatch "
            f"of {mismatch:.1e} between bulk and strip; the tolerance is {self.tolerance:g}"
        )
        return Outcome(False, message, out_of_iterations=True), *traces

    def _work(self) -> np.ndarray:
        return np.array([self.strip.newton, self.bulk.krylov + self.strip.krylov])

    def _measure(self, from_bulk: Trace, from_strip: Trace, uses_fields: bool, first: bool) -> tuple[float, float]:
        # A body that only moves rigidly has no stress but rounding, so its size gets a floor from the displacement.
        # That of the supports counts for a part that lies wholly in the strip, and does not move the interface.
        floor = 1e-12 * float(self.stiffness @ from_strip.displacement**2)
        floor += 1e-12 * float(self.stiffness.min()) * self.support_travel**2
        stress_change, stress = self.bulk.stress_norms() + self.strip.stress_norms()
        change = _ratio(stress_change, stress + floor)
        if uses_fields and (first or change <= self.tolerance):
            (stress_change, stress), displacement = self.bulk.norms() + self.strip.norms()
            change = max(_ratio(stress_change, stress + floor), _ratio(*displacement))
        jump, imbalance = from_bulk.displacement - from_strip.displacement, from_bulk.force + from_strip.force
        return change, _ratio(self.stiffness @ jump**2 + imbalance**2 @ (1 / self.stiffness), stress + floor)
