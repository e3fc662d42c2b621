"""Checks on a finished solution."""

from typing import Any

import firedrake as fd
import numpy as np

from firecontact._discrete.model import Model, State
from firecontact._results.solution import SolutionData
from firecontact._runtime.parallel import summed
from firecontact._runtime.progress import Progress

# Beyond this strain or rotation, the terms that linear elasticity drops are no longer small.
_LARGE_GRADIENT = 0.2


def warn_if_large(model: Model, state: State, progress: Progress) -> None:
    """Warn if more than a hundredth of the body strains or turns too much. Singular corners alone do not count."""
    d, nodes = model.dimension, model.reference_nodes
    # Fit a linear field to each cell's nodes, and compare its change along the first edges with their length.
    # On a large mesh, a sample of the cells tells as much.
    fit, sample = np.linalg.pinv(nodes), slice(None, None, len(state.nodal) // 30_000 + 1)
    change = (state.nodal[sample] @ np.kron(fit[1:] - fit[0], np.eye(d)).T).reshape(-1, d, d)
    corners, volumes = model.corners(sample), model.volumes[sample] * sample.step
    squares = np.square(change).sum(axis=2) / np.square(corners[:, 1:] - corners[:, :1]).sum(axis=2)
    large, total = summed(model.comm, [volumes @ (squares.max(axis=1) > _LARGE_GRADIENT**2), volumes.sum()])
    if large > 0.01 * total:
        progress.warn(
            f"the displacements are too large for linear elasticity: strain or rotation exceeds {_LARGE_GRADIENT} "
            f"in {large / total:.0%} of the body. Check the units of loads and moduli."
        )


def distance(solution: SolutionData, reference: SolutionData) -> dict[str, float]:
    """Return the relative distance in stress (energy norm) and displacement (L²)."""
    material = solution.problem.material
    degree = 2 * max(np.max(field.ufl_element().degree()) for field in (solution.stress, solution.displacement))
    dx = fd.dx(degree=int(degree))

    def relative(ours: Any, theirs: Any, weigh: Any) -> float:
        difference = fd.Function(theirs.function_space()).assign(ours - theirs)
        error, size = (abs(fd.assemble(fd.inner(weigh(field), field) * dx)) for field in (difference, theirs))
        return float(np.sqrt(error / size)) if size else float(error > 0)

    return {
        "stress": relative(solution.stress, reference.stress, material.compliance),
        "displacement": relative(solution.displacement, reference.displacement, lambda u: u),
    }
