"""Warnings where a converged answer may still mislead."""

from collections.abc import Iterator

import numpy as np

from firecontact._discrete.model import Model, State
from firecontact._runtime.parallel import summed
from firecontact._solving.patch_warnings import patch_doubt
from firecontact._solving.step_end import StepEnd

# Beyond this strain or rotation, the terms that linear elasticity drops are no longer small.
_LARGE_GRADIENT = 0.2


def doubts(model: Model, end: StepEnd) -> Iterator[tuple[str, str]]:
    """Yield the kind and the message of each doubt. Collective."""
    if end.loose.size and (message := end.words.idle(end.loose)):
        yield "loose", message
    if (share := _share_of_large_strain(model, end.state)) > 0.01:
        message = (
            f"the displacements are too large for linear elasticity: strain or rotation exceeds {_LARGE_GRADIENT} "
            f"in {share:.0%} of the body. Check the units of loads and moduli."
        )
        yield "large", message
    if (sunk := end.surface.max_penetration) > 0.05 * end.deformation:
        message = (
            f"the penalty lets the body sink {sunk:.3g} into the obstacle, which is much beside its deformation of "
            f'{end.deformation:.3g}. Raise solver.penalty, or use enforcement = "exact".'
        )
        yield "penalty", message
    for number, entry in enumerate(end.entries):
        if message := patch_doubt(entry, model, end):
            yield f"patch {number}", f"contact.{number}: {message}"


def _share_of_large_strain(model: Model, state: State) -> float:
    """Return the share of the body that strains or turns too much."""
    d, nodes = model.dimension, model.reference_nodes
    # Fit a linear field to each cell's nodes, and compare its change along the first edges with their length.
    # On a large mesh, a sample of the cells tells as much.
    fit, sample = np.linalg.pinv(nodes), slice(None, None, len(state.nodal) // 30_000 + 1)
    change = (state.nodal[sample] @ np.kron(fit[1:] - fit[0], np.eye(d)).T).reshape(-1, d, d)
    corners, volumes = model.corners(sample), model.volumes[sample] * sample.step
    squares = np.square(change).sum(axis=2) / np.square(corners[:, 1:] - corners[:, :1]).sum(axis=2)
    large, total = summed(model.comm, [volumes @ (squares.max(axis=1) > _LARGE_GRADIENT**2), volumes.sum()])
    return float(large / total)
