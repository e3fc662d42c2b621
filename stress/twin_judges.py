"""Judges that compare the force on body 0 with that in a simpler scene, its twin."""

from dataclasses import dataclass
from typing import Any

import firedrake as fd

from stress.dense import Undecided, dense_outcome
from stress.scene import Frame, Outcome, Scene, observe, pose, solve
from stress.statics import Force, force_on


@dataclass(frozen=True, eq=False)
class DenseTwin:
    """The `twin` is one body on a rigid plane, and is solved as a dense quadratic program."""

    scene: Scene
    twin: Scene
    settings: dict[str, Any]
    tolerance: float

    def __call__(self, found: Outcome) -> str | None:
        return Force(self.scene, dense_outcome(self.twin, self.settings).force, tolerance=self.tolerance)(found)


@dataclass(frozen=True, eq=False)
class SolvedTwin:
    """The `twin` has the same answer, and is solved on one rank in its own units and axes."""

    scene: Scene
    twin: Scene
    settings: dict[str, Any]
    tolerance: float

    def __call__(self, found: Outcome) -> str | None:
        frame = Frame.plain(self.twin.grid.dimension)
        solution = solve(pose(self.twin, frame, fd.COMM_SELF), self.settings | {"linear_solver": "direct"})
        if not solution.converged:
            raise Undecided(f"its twin did not converge: {solution.message}")
        right = force_on(0, 0, self.twin, observe(solution, self.twin, frame))
        return Force(self.scene, right, tolerance=self.tolerance)(found)
