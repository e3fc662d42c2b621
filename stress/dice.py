"""The random choices that all families of cases share: dimension, element, materials, units and axes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import expm

from stress.grids import Grid, box
from stress.scene import Frame, Outcome, Scene, Stage

# What a family draws: a scene, and its judge if it has a solution.
Drawn = tuple[Scene, Callable[[Outcome], str | None] | None]

_ELEMENTS: dict[str, dict[str, Any]] = {
    "P1": {"discretization": "primal", "degree": 1},
    "P2": {"discretization": "primal", "degree": 2},
    "JM": {"discretization": "mixed"},
    "AW": {"discretization": "mixed", "element": "arnold-winther"},
    "P1-CEM": {"discretization": "primal-cem"},
    "JM-CEM": {"discretization": "mixed-cem"},
}
# The judges know exact contact alone, and the solver leaves a given penalty as it is. So a case that draws a softer one
# than this takes the default, which is softer still, and which the solver must stiffen by itself.
_LEAST_GIVEN_PENALTY = 1e5


class Dice:
    """The random choices of one case. A family may narrow `settings`, and keep the frame from turning or shifting."""

    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)
        self.dimension = self.pick(2, 2, 2, 3)
        self.strain = self.scale(1e-5, 3e-3)
        self.turns = self.shifts = True
        self.touches_with_corner = False
        self.settings: dict[str, Any] = {}
        self.element("P1", "P2", "JM")

    def pick(self, *choices: Any) -> Any:
        return choices[self.random.integers(len(choices))]

    def chance(self, probability: float) -> bool:
        return bool(self.random.random() < probability)

    def between(self, low: float, high: float) -> float:
        return float(self.random.uniform(low, high))

    def scale(self, low: float, high: float) -> float:
        return float(np.exp(self.between(np.log(low), np.log(high))))

    def element(self, *names: str) -> None:
        """Choose the settings anew, with one of the named elements."""
        name = self.pick(*(name for name in names if name != "AW" or self.dimension == 2))
        self.settings = _ELEMENTS[name] | {
            "enforcement": self.pick("penalty", "exact"),
            "strategy": "hybrid" if "CEM" in name else self.pick("hybrid", "monolithic"),
            "linear_solver": "iterative" if name != "AW" and self.chance(0.2) else "auto",
        }
        sets_penalty = self.settings["enforcement"] == "penalty" and self.chance(0.4)
        if sets_penalty and (penalty := self.scale(1e4, 1e9)) > _LEAST_GIVEN_PENALTY:
            self.settings["penalty"] = penalty

    @property
    def up(self) -> np.ndarray:
        return np.eye(self.dimension)[-1]

    @property
    def zero(self) -> np.ndarray:
        return np.zeros(self.dimension)

    def sideways(self) -> np.ndarray:
        """Return a level unit vector."""
        vector = self.random.normal(size=self.dimension) * (1 - self.up)
        return vector / np.linalg.norm(vector)

    def block(self, height: float, hole: bool = False) -> Grid:
        """Return a box of width 1."""
        if self.dimension == 3:
            return box((3, 2, 3) if hole else (self.pick(2, 3), 2, 2), (1, 1, height), self.random, hole)
        return box((self.pick(5, 6, 9, 12), self.pick(3, 4, 5)), (1, height), self.random, hole)

    def scene(self, grid: Grid, *stages: Stage, mixture: bool = False, force: Any = 0.0) -> Scene:
        """Return a scene of one material with the modulus 1, or of a `mixture` with a stiffer one."""
        count, is_mixed = len(grid.cells), "mixed" in self.settings["discretization"]
        young = np.ones(count)
        poisson = np.full(count, self.pick(0.0, 0.2, 0.3, 0.3, 0.45, -0.3))
        if mixture and self.chance(0.6):
            young[self.random.random(count) < self.between(0.1, 0.5)] = self.scale(2, 1e4)
        if mixture and self.chance(0.25):
            poisson[young == 1] = 0.4999 if is_mixed else 0.49
        plane = "stress" if self.dimension == 2 and self.chance(0.25) else "strain"
        return Scene(grid, young, poisson, np.broadcast_to(force, (count, self.dimension)), list(stages), plane)

    def frame(self) -> Frame:
        d, spin = self.dimension, self.random.normal(size=(self.dimension,) * 2)
        rotation = expm(spin - spin.T) if self.turns and self.chance(0.5) else np.eye(d)
        shift = self.random.normal(size=d) * self.pick(0, 1, 30) * self.shifts
        return Frame(self.pick(1, 1e-6, 1e-3, 0.1, 1e3), self.pick(1, 1e-3, 2.1e5, 2.1e11), rotation, shift)
