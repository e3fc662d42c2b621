"""Boundary conditions. A boundary is a mesh marker, a name from `Problem.boundary_names`, or a list of those."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from firecontact._problem.obstacles import Gap, Obstacle

Boundary = int | str | Sequence[int | str]


@dataclass(frozen=True)
class Support:
    """A prescribed displacement, zero by default.

    `value` is a whole vector. `components` picks from "x", "y", "z" and "normal", and is all of them by default.
    """

    boundary: Boundary
    value: Any = None
    components: Sequence[str] | None = None


@dataclass(frozen=True)
class Traction:
    """A force per area."""

    boundary: Boundary
    value: Any


@dataclass(frozen=True)
class Contact:
    """Frictionless contact with a rigid obstacle, which by default touches the boundary all along."""

    boundary: Boundary
    obstacle: Obstacle = Gap()
