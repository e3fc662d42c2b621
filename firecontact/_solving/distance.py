"""The distance between two solutions on one model."""

from collections.abc import Callable

import firedrake as fd
import numpy as np

from firecontact._results.solution import SolutionData
from firecontact._runtime.types import Expression, Function


def distance(solution: SolutionData, reference: SolutionData) -> dict[str, float]:
    """Return the relative distance in stress (energy norm) and displacement (L²)."""
    material = solution.problem.material
    degree = 2 * max(np.max(field.ufl_element().degree()) for field in (solution.stress, solution.displacement))
    dx = fd.dx(degree=int(degree))

    def relative(ours: Function, theirs: Function, weigh: Callable[[Expression], Expression]) -> float:
        difference = fd.Function(theirs.function_space()).assign(ours - theirs)
        error, size = (
            abs(fd.assemble(solution.problem.girth * fd.inner(weigh(field), field) * dx))
            for field in (difference, theirs)
        )
        return float(np.sqrt(error / size)) if size else float(error > 0)

    return {
        "stress": relative(solution.stress, reference.stress, material.compliance),
        "displacement": relative(solution.displacement, reference.displacement, lambda u: u),
    }
