"""A linear subdomain as seen from a short list of its unknowns."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from firecontact._discrete.model import Load, State


class Reduction(ABC):
    """Holding the listed unknowns at x takes the forces `stiffness`·x − `condense(load)`.

    The matrix and these vectors are whole on every rank, and all ranks call the methods together.
    `dofs` counts the unknowns of a reduced model, and `settings` records the choices that it made.
    """

    stiffness: np.ndarray
    dofs: int | None = None
    settings: dict[str, Any] = {}

    @abstractmethod
    def condense(self, load: Load) -> np.ndarray:
        """Take a load on the subdomain's cells, and return the forces that it puts on the listed unknowns."""

    @abstractmethod
    def expand(self, values: np.ndarray) -> State:
        """Return the solution on the cells, for the last load and these values of the listed unknowns."""
