"""A judge looks at a converged outcome, and returns what is wrong with it, or None."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import firedrake as fd
import numpy as np

from stress.dense import Undecided, dense_outcome
from stress.scene import Frame, Outcome, Scene, Wall, observe, pose, solve

Judge = Callable[[Outcome], str | None]


def _differs(name: str, found: Any, right: Any, tolerance: float, floor: float = 0.0) -> str | None:
    error = np.linalg.norm(np.subtract(found, right)) / max(float(np.linalg.norm(right)), floor, 1e-300)
    if error <= tolerance:
        return None
    values = (
        f": {np.array2string(np.asarray(found), precision=6)} for {np.array2string(np.asarray(right), precision=6)}"
    )
    return f"the {name} is off by {error:.2g}{values if np.size(right) <= 3 else ''}"


def _compare(scene: Scene, found: Outcome, right: Outcome, tolerance: float, strain: float) -> str | None:
    """Compare energy and stress. What is below a thousandth of the scene's typical `strain` counts as zero."""
    corners = scene.grid.points[scene.grid.cells]
    volumes = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    weights, floor = np.sqrt(volumes / scene.young)[:, None, None], 1e-3 * strain * np.sqrt(volumes.sum())
    return _differs("stress", found.stress * weights, right.stress * weights, tolerance, floor) or _differs(
        "energy", found.energy, right.energy, 2 * tolerance, 1e3 * floor**2
    )


@dataclass(frozen=True, eq=False)
class Dense:
    """The dense solution of the same discrete problem. The force is not compared where a support shares it."""

    scene: Scene
    settings: dict[str, Any]
    strain: float
    with_force: bool = True
    onto_surface: Callable | None = None

    def __call__(self, found: Outcome) -> str | None:
        right = dense_outcome(self.scene, self.settings, self.onto_surface)
        # The solver linearizes a curved obstacle only until the gaps nearly agree.
        tolerance = 0.02 if any(wall.kind == "sphere" for wall in self.scene.stages[-1].walls) else 0.005
        force = _differs("force", found.force, right.force, tolerance, 1e-3 * self.strain) if self.with_force else None
        return force or _compare(self.scene, found, right, tolerance, self.strain)


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """The `energy`, the total contact `force`, or the `ratio` of that force's components to its last."""

    tolerance: float
    energy: float | None = None
    force: Any = None
    ratio: Any = None

    def __call__(self, found: Outcome) -> str | None:
        values = {"energy": found.energy, "force": found.force, "ratio": found.force[:-1] / (found.force[-1] or 1e-300)}
        for name, value in values.items():
            if getattr(self, name) is not None and (
                fault := _differs(name, value, getattr(self, name), self.tolerance)
            ):
                return fault
        return None


@dataclass(frozen=True, eq=False)
class Invariance:
    """The same scene on one rank, in its own units and axes, with other `settings` and an obstacle out of reach."""

    scene: Scene
    settings: dict[str, Any]
    strain: float
    distant: Wall | None = None

    def __call__(self, found: Outcome) -> str | None:
        stages = [replace(stage, walls=[*stage.walls, *filter(None, [self.distant])]) for stage in self.scene.stages]
        scene, frame = replace(self.scene, stages=stages), Frame.plain(self.scene.grid.dimension)
        solution = solve(pose(scene, frame, fd.COMM_SELF), self.settings)
        if not solution.converged:
            raise Undecided(f"its twin did not converge: {solution.message}")
        right = observe(solution, scene, frame)
        force = _differs("force", found.force, right.force, 0.01, 1e-3 * self.strain)
        return force or _compare(scene, found, right, 0.01, self.strain)
