"""Puts bodies together into a scene, and gives it the judges that every such scene must satisfy."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from stress.dice import Dice
from stress.grids import SECOND, Grid, bottom, top
from stress.judges import Judge
from stress.overlap import Overlap
from stress.scene import Hold, Outcome, Scene, Stage, Wall
from stress.shapes import shifted, slab
from stress.statics import Balance

# A dent no deeper than this slopes by less than 0.01 on cells of 0.1, so that the undeformed normals hold.
_DEEPEST_DENT = 2e-4
# How often a contact names all sides of a body that no support holds, and not just those that face the other body.
_WHOLE_BOUNDARY = 0.3


@dataclass(frozen=True, eq=False)
class Body:
    """A `grid` with the markers of its sides that are `facing` another body, and of those that are `held`."""

    grid: Grid
    facing: tuple[int, ...]
    held: tuple[int, ...] = ()
    young: float = 1.0
    weight: Any = 0.0


@dataclass(frozen=True, eq=False)
class Panel:
    """Several judges. The first fault counts."""

    judges: tuple[Judge, ...]

    def __call__(self, found: Outcome) -> str | None:
        return next(filter(None, (judge(found) for judge in self.judges)), None)


def dent(dice: Dice) -> float:
    """Return the typical elastic displacement of a case."""
    return min(dice.strain, _DEEPEST_DENT)


def base(dice: Dice, young: float | None = None) -> Body:
    """Return a block of length and width 2, with the middle of its top at the origin. Its bottom is to be held."""
    d, height = dice.dimension, dice.between(0.4, 0.8)
    grid = shifted(slab(dice, 2, height, 2), -height * dice.up)
    return Body(grid, (top(d),), (bottom(d),), young or dice.scale(0.2, 20))


class Assembly:
    """Bodies that count from 0. Each has its own markers, raised by SECOND times its number."""

    def __init__(self, dice: Dice, *bodies: Body) -> None:
        self.dice, self.bodies = dice, bodies

    def side(self, body: int) -> tuple[int, ...]:
        """Return the markers by which a contact names a body."""
        own = self.bodies[body]
        whole = sorted(set(own.grid.markers.tolist()) - set(own.held))
        return tuple(SECOND * body + marker for marker in (whole if self.dice.chance(_WHOLE_BOUNDARY) else own.facing))

    def contact(self, one: int, other: int, friction: float = 0.0) -> Wall:
        """Return the contact of two bodies, with either named first."""
        first, second = self.dice.pick((one, other), (other, one))
        return Wall(self.side(first), "against", other=self.side(second), friction=friction)

    def floor(self, friction: float = 0.0) -> Wall:
        """Return the contact of body 0 with body 1 or, if it is alone, with the level plane through the origin."""
        if len(self.bodies) > 1:
            return self.contact(0, 1, friction)
        return Wall(self.side(0), "plane", self.dice.zero, self.dice.up, friction=friction)

    def hold(self, body: int, move: Any = None, normal: bool = False) -> Hold:
        """Return the support of a body's held sides."""
        markers = tuple(SECOND * body + marker for marker in self.bodies[body].held)
        return Hold(markers, self.dice.zero if move is None else move, normal)

    def others_held(self) -> list[Hold]:
        """Return supports that keep all bodies but the first in place."""
        return [self.hold(body) for body in range(1, len(self.bodies))]

    def scene(self, *stages: Stage) -> Scene:
        """Return the scene of all bodies, which share one Poisson's ratio."""
        grid = reduce(lambda rest, first: first + rest, [body.grid for body in reversed(self.bodies)])
        young = np.array([body.young for body in self.bodies])
        weights = np.array([self.dice.zero + body.weight for body in self.bodies])
        return replace(self.dice.scene(grid, *stages), young=young[grid.bodies], force=weights[grid.bodies])

    def panel(self, scene: Scene, *judges: Judge, slack: float = 0.0) -> Panel:
        """Return the `judges` of a scene, after those of overlap and of balance."""
        is_mixed = self.dice.settings["discretization"] == "mixed"
        return Panel((Overlap(scene, is_mixed, slack), Balance(scene), *judges))
