"""The results of a solve. Arrays are whole on every rank, and d is the dimension of the mesh."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from firecontact._runtime.step import Step
from firecontact._runtime.types import Function

if TYPE_CHECKING:
    from firecontact._problem.problem import Problem

# The words for the numbers in `ContactSurface.status`.
STATUS = ("open", "stick", "slip")


@dataclass(frozen=True, eq=False)
class ContactSurface:
    """Pressure and gap at the n mesh vertices of the contact boundaries.

    `entry` is the index in `Problem.contacts` of each point, and `facets` lists the points of each facet.
    `force` is the vector that the obstacles exert on those boundaries, and `area` the area under pressure.

    Where any entry has friction, `shear` (n, d) is the tangential traction on the boundary, `slip` (n, d) how far the
    boundary has slid over the obstacle while they touched, and `status` (n) an index into STATUS. Otherwise these are
    None.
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
    shear: np.ndarray | None = None
    slip: np.ndarray | None = None
    status: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class ContactResult:
    """The totals of one contact entry: the `force` (d) on its boundary, and the `area` under pressure.

    `stick_area` is None without friction. `move` (d) is the shift of an obstacle that a force drives, and else None.
    `travel` (d) is the mean displacement of the boundary relative to what it touches.
    `normal_force` is the integral of the pressure.
    """

    name: str
    force: np.ndarray
    area: float
    max_pressure: float
    travel: np.ndarray
    stick_area: float | None = None
    move: np.ndarray | None = None
    normal_force: float = 0.0


@dataclass(frozen=True, eq=False)
class Reaction:
    """The `force` (d) that a support exerts on the body."""

    name: str
    force: np.ndarray


@dataclass(frozen=True, eq=False)
class ProbeResult:
    """The `displacement` (d) and the `stress` (3, 3) at a probe. In a body of revolution, axis 3 is the hoop."""

    name: str
    displacement: np.ndarray
    stress: np.ndarray


@dataclass(frozen=True, eq=False)
class Increment:
    """The end of one load increment. `time` runs from `step` to `step` + 1 over a step, and steps count from 0.

    `support_travel` (supports, d) is the mean value of each support, and `tool_travel` (contacts, d) the shift of each
    rigid obstacle. `dissipated` is the energy that slip has taken so far.
    """

    step: int
    time: float
    newton: int
    contacts: tuple[ContactResult, ...]
    support_travel: np.ndarray
    tool_travel: np.ndarray
    dissipated: float


@dataclass(frozen=True)
class Round:
    """One mesh of an adaptive solve: its number of `cells`, and the `bound` on the relative error there."""

    cells: int
    bound: float


@dataclass(frozen=True, eq=False)
class Bound:
    """How far a solution is from the exact one.

    `stress` is at least the error of the stress in the energy norm, over the norm of the stress. The exact energy lies
    in `strain_energy`. Unless `guaranteed`, both are only estimates. `message` says all that in plain words.
    `cell_error` is a DG0 Function whose squares add up to the square of `stress`.
    """

    stress: float
    strain_energy: tuple[float, float]
    guaranteed: bool
    message: str
    cell_error: Function
    rounds: tuple[Round, ...] = ()


@dataclass(frozen=True, eq=False)
class SolutionData:
    """Fields, contact quantities and the record of one solve.

    `displacement`, `stress`, `young`, `poisson` and `subdomains` (0 in the bulk, 1 in the strip) are Functions, and so
    is the `hoop_stress` of a body of revolution. `message` says why the solve ended. `settings` holds the settings
    used, automatic choices included. `error` is the relative distance to the monolithic fine solution, if the solve was
    verified. `checks` holds the relative residuals of the final checks. `error_estimate` is an estimate, and no bound,
    of the relative error in stress that the mesh causes, in the energy norm. `boundary_moved` is the greatest distance
    from the user's facets to the smooth sides that contact or refinement has put in their place.

    `steps` holds the solution at the end of each finished load step, and `increments` the way there. A `partial`
    solution is the end of the last finished step, of a problem that has more, or else the last finished increment of
    the first. It never counts as converged.
    """

    problem: Problem
    displacement: Function
    stress: Function
    young: Function
    poisson: Function
    subdomains: Function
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
    checks: dict[str, float] = field(default_factory=dict)
    contacts: tuple[ContactResult, ...] = ()
    reactions: tuple[Reaction, ...] = ()
    probes: tuple[ProbeResult, ...] = ()
    hoop_stress: Function | None = None
    steps: tuple[SolutionData, ...] = field(default=(), repr=False)
    increments: tuple[Increment, ...] = field(default=(), repr=False)
    partial: bool = False
    bound: Bound | None = None
    error_estimate: float = np.nan
    boundary_moved: float = 0.0

    @property
    def iterations(self) -> int:
        """Outer iterations, or Newton steps of the monolithic strategy."""
        return len(self.history)

    @property
    def cells(self) -> int:
        """The number of cells of the mesh."""
        return int(self.young.function_space().dim())
