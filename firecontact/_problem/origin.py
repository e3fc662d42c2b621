"""What a problem knows of the description that it was made from, where its mesh cannot hold that exactly."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from firecontact._problem.problem import Problem


@dataclass(frozen=True)
class Departure:
    """A difference between the problem as posed and as meshed. `text` is a clause that names it, with its size.

    Beside one that `voids_guarantee`, a bound on the error is only an estimate.
    """

    text: str
    voids_guarantee: bool


class Origin(ABC):
    """A case file, as its problem sees it. `warnings` go into every result. The methods are collective."""

    warnings: list[str]

    @abstractmethod
    def departures(self) -> list[Departure]:
        """Return all differences, however small."""

    @abstractmethod
    def fitted(self, problem: Problem) -> Problem | None:
        """Return the problem on a mesh whose lines follow what was posed, or None if its own mesh does.

        The user may have changed the problem since it was made. Raise InputError, with a clause, if no such mesh can be
        made.
        """
