"""The result of a solve."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from firecontact._controller.step import Step

if TYPE_CHECKING:
    from firecontact._problem.problem import Problem


@dataclass(frozen=True, eq=False)
class ContactSurface:
    """Pressure and gap at the mesh vertices of the contact boundaries, whole on every rank.

    `entry` is the index in `Problem.contacts` of each point, and `facets` lists the points of each facet.
    `force` is the vector that the obstacles exert on the body, and `area` the area under pressure.
    """

    points: np.ndarray
    pressure: np.ndarray
    gap: np.ndarray
    entry: np.ndarray
    facets: np.ndarray
    force: np.ndarray
    area: float
    max_pressure: float
    max_penetration: float


@dataclass(frozen=True, eq=False)
class Solution:
    """Fields, contact quantities and the record of one solve.

    `displacement`, `stress`, `young`, `poisson` and `subdomains` (0 in the bulk, 1 in the strip) are Functions.
    `message` says why the iteration ended. `settings` holds the settings used, automatic choices included.
    `error` is the relative distance to the monolithic fine solution, if the solve was verified.
    """

    problem: Problem
    displacement: Any
    stress: Any
    young: Any
    poisson: Any
    subdomains: Any
    contact: ContactSurface
    strain_energy: float
    converged: bool
    message: str
    history: tuple[Step, ...]
    dofs: int
    reduced_dofs: int | None
    seconds: dict[str, float]
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    error: dict[str, float] | None = None

    @property
    def iterations(self) -> int:
        """Outer iterations, or Newton steps of the monolithic strategy."""
        return len(self.history)

    def write(self, directory: str | PathLike[str]) -> None:
        """Write summary.json, contact.csv, solution.pvd and report.png. Call it on all ranks."""
        from firecontact._output import write_results

        write_results(self, directory)
