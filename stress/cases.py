"""Draws a case from a seed. A family of cases is a function that returns a scene, and a judge if it has a solution."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from stress import assembly_families, corner_families, smooth_families
from stress.dice import Dice, Drawn
from stress.judges import Judge
from stress.scene import Frame, Scene
from stress.seeds import ASSEMBLY, CORNER, SMOOTH, family_of

FAMILIES: dict[str, Callable[[Dice], Drawn]] = {
    name: getattr(module, name)
    for module, names in ((smooth_families, SMOOTH), (corner_families, CORNER), (assembly_families, ASSEMBLY))
    for name in names
}


@dataclass(frozen=True, eq=False)
class Case:
    """A `scene`, posed in a `frame` and solved with `settings`. Without a `judge` it has no solution."""

    family: str
    scene: Scene
    frame: Frame
    settings: dict[str, Any]
    judge: Judge | None
    has_corners_or_bodies: bool


def draw(seed: int) -> Case:
    """Return the case of a seed."""
    dice, family = Dice(seed), family_of(seed)
    scene, judge = FAMILIES[family](dice)
    has_several_bodies = bool(scene.grid.bodies.any())
    return Case(family, scene, dice.frame(), dice.settings, judge, dice.touches_with_corner or has_several_bodies)
