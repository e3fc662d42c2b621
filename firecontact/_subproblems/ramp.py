"""Loads that vary linearly over a load step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from firecontact._contact.constraints import ContactProblem
from firecontact._discrete.model import Load


@dataclass(frozen=True)
class Stage:
    """What the subproblems solve next: the `fraction` of the way from the load `start`, or zero, to the load `end`.

    `tools` and `force` are initial guesses of the obstacles' free axes and of the contact forces.
    """

    start: Load | None
    end: Load
    fraction: float
    contact: ContactProblem
    tools: np.ndarray
    force: np.ndarray


class Ramp:
    """Turns each end of a step into a right side once, so that its increments do no work on the cells."""

    def __init__(self) -> None:
        self._end: Load | None = None

    def at(self, stage: Stage, right_side: Callable[[Load], np.ndarray]) -> np.ndarray:
        """Return the right side of a stage. The last load that has been turned into one is always the step's end."""
        if stage.end is not self._end:
            self._first: np.ndarray | float = 0.0
            if stage.start is not None:
                self._first = self._last if stage.start is self._end else right_side(stage.start)
            self._last: np.ndarray = right_side(stage.end)
            self._end = stage.end
        return self._last if stage.fraction == 1 else (1 - stage.fraction) * self._first + stage.fraction * self._last
