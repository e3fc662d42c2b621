"""Boundary conditions, probes and load steps.

A boundary is a mesh marker, a name from `Problem.boundary_names`, or a list of those.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from firecontact._problem.obstacles import Boundary, Gap, Obstacle
from firecontact._runtime.types import UserValue


@dataclass(frozen=True)
class Support:
    """A prescribed displacement, zero by default.

    `value` is a whole vector. `components` picks from "x", "y", "z" and "normal", and is all of them by default.
    """

    boundary: Boundary
    value: UserValue = None
    components: Sequence[str] | None = None
    _: KW_ONLY
    name: str | None = None


@dataclass(frozen=True)
class Traction:
    """A force per area."""

    boundary: Boundary
    value: UserValue


@dataclass(frozen=True)
class Pressure(Traction):
    """A force per area along the inward normal. Its `value` is a scalar."""


@dataclass(frozen=True)
class Contact:
    """Contact with an obstacle, which by default is rigid and touches the boundary all along.

    `friction` is Coulomb's coefficient. A rigid obstacle is shifted by the vector `move`, or presses on the body with
    the vector `force`: it then shifts, without turning, along each axis in which that force is not zero.
    """

    boundary: Boundary
    obstacle: Obstacle = Gap()
    _: KW_ONLY
    friction: float = 0.0
    move: UserValue = None
    force: UserValue = None
    name: str | None = None


@dataclass(frozen=True)
class Probe:
    """A point at which to report displacement and stress. `region` is a cell marker of the mesh, or a list of them."""

    point: Sequence[float]
    _: KW_ONLY
    region: int | Sequence[int] | None = None
    name: str | None = None


@dataclass(frozen=True)
class LoadStep:
    """The loads at the end of a step. They are reached in equal `increments`, whose number is chosen by default.

    What is None stays as it was in the step before, or for the first step, as in the problem. From step to step,
    supports may differ in their values alone, and contacts in `move` and `force`.
    """

    increments: int | None = None
    _: KW_ONLY
    body_force: UserValue = None
    supports: Sequence[Support] | None = None
    tractions: Sequence[Traction] | None = None
    contacts: Sequence[Contact] | None = None
