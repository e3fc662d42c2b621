"""What the Solver asks of a strategy."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from firecontact._contact.system import ContactSystem
from firecontact._controller.iteration import Outcome
from firecontact._controller.subproblem import Trace
from firecontact._discrete.model import State
from firecontact._discrete.strip import Interface
from firecontact._runtime.step import Step
from firecontact._subproblems.ramp import Stage

# Is told each step, and returns True to stop.
Observer = Callable[[Step], bool]


@dataclass(frozen=True)
class Joint:
    """What the bulk and the strip have on their `interface`."""

    interface: Interface
    bulk: Trace
    strip: Trace


class Strategy(ABC):
    """`contact_system` holds the latest contact forces. `in_strip` marks cells, and `choices` go into the summary."""

    contact_system: ContactSystem
    in_strip: np.ndarray
    choices: dict[str, Any]
    joint: Joint | None = None
    reduced_dofs: int | None = None
    is_reduced = False

    @abstractmethod
    def restart(self, guess: np.ndarray | None) -> None:
        """Take an initial guess of the nodal displacements of all owned cells, or zero."""

    @abstractmethod
    def solve(self, stage: Stage, max_iterations: int, observer: Observer) -> Outcome:
        """Solve, starting from the last solution."""

    @abstractmethod
    def bookmark(self) -> list[np.ndarray]:
        """Return the unknowns of the present solution."""

    @abstractmethod
    def go_to(self, bookmark: list[np.ndarray]) -> None:
        """Take a bookmark, or a linear combination of some, as the next initial guess."""

    @abstractmethod
    def state(self) -> State:
        """Return the solution on all owned cells, at the end of a load step."""
