"""The base class of plugins."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from firecontact._plugins.option import Option

if TYPE_CHECKING:
    from firecontact._discrete.bulk import Bulk
    from firecontact._discrete.model import Model
    from firecontact._discrete.reduction import Reduction
    from firecontact._problem.problem import Problem
    from firecontact._runtime.progress import Progress


class Discretization(ABC):
    """Describes how a problem is discretized. The first line of a subclass's docstring is its summary.

    `options` declares the plugin's own keys of `[solver]`, and `self.settings` holds their checked values.
    A plugin that imports Firedrake only inside its methods keeps case-file errors quick.
    A class whose own body sets `axisymmetric = True` has forms for bodies of revolution.
    """

    options: ClassVar[Mapping[str, Option]] = {}
    axisymmetric: ClassVar[bool] = False

    def __init_subclass__(cls, **arguments: Any) -> None:
        super().__init_subclass__(**arguments)
        # A subclass may bring plane forms of its own, so it does not inherit the promise.
        cls.axisymmetric = cls.__dict__.get("axisymmetric", False)

    def __init__(self, settings: dict[str, Any]) -> None:
        self.settings = settings

    def check(self, dimension: int, enforcement: str) -> None:  # noqa: B027
        """Raise InputError if this combination cannot work, and name one that does."""

    @abstractmethod
    def model(self, problem: Problem, progress: Progress) -> Model:
        """Return the fine discretization, from which both subproblems are built."""

    def strip_width(self, problem: Problem) -> float | None:
        """Return the default width of the strip, or None to leave it to the library."""
        return None

    def reduce(self, bulk: Bulk, progress: Progress) -> Reduction | None:
        """Return a reduced model of the bulk, or None to keep the bulk fine."""
        return None
