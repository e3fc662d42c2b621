"""Warnings where a converged answer may still mislead."""

from collections.abc import Iterator

import numpy as np

from firecontact._discrete.model import Model, State
from firecontact._runtime.parallel import summed
from firecontact._solving.checks import MOST_OVERLAP
from firecontact._solving.patch_warnings import patch_doubt, point_text
from firecontact._solving.step_end import StepEnd

# Beyond this strain or rotation, the terms that linear elasticity drops are no longer small.
_LARGE_GRADIENT = 0.2
# A rotation by this angle turns forces and lever arms by a tenth of their size.
_LARGE_ROTATION = 0.1
# Less than this share of the body is a singular corner or the like, and gets no warning.
_NOTABLE_SHARE = 0.01
# So many cells of a rank tell that share to about a tenth of itself.
_SAMPLED_CELLS = 8_000


def doubts(model: Model, end: StepEnd) -> Iterator[tuple[str, str]]:
    """Yield the kind and the message of each doubt. Collective."""
    # A body that has been held while it was loaded needs no further support once its loads are gone.
    loose = end.idle if end.is_unloaded else end.loose
    if loose.size and (message := end.words.idle(loose)):
        yield "loose", message
    share, turned, angle = _large_gradients(model, end.state)
    if share > _NOTABLE_SHARE:
        message = (
            f"the displacements are too large for linear elasticity: strain or rotation exceeds {_LARGE_GRADIENT} "
            f"in {share:.0%} of the body. Check the units of loads and moduli."
        )
        yield "large", message
    elif turned > _NOTABLE_SHARE:
        message = (
            f"the rotation is too large for small strain: {turned:.0%} of the body turns by more than "
            f"{np.degrees(_LARGE_ROTATION):.1f}°, and by up to {np.degrees(angle):.1f}°. Loads, lever arms and contact "
            "normals stay those of the undeformed body, so forces may be off by about that angle in radians."
        )
        yield "large", message
    if (sunk := end.surface.max_penetration) > 0.05 * end.deformation:
        message = (
            f"the penalty lets the body sink {sunk:.3g} into the obstacle, which is much beside its deformation of "
            f'{end.deformation:.3g}. Raise solver.penalty, or use enforcement = "exact".'
        )
        yield "penalty", message
    for overlap in end.overlaps:
        if overlap.entry is None and overlap.depth > MOST_OVERLAP * end.deformation:
            message = (
                f"two bodies pass through each other at {point_text(overlap.place)}, by {overlap.depth:.3g}, where no "
                "contact entry joins them. If they should touch there, add those sides to an entry."
            )
            yield "overlap", message
    for number, entry in enumerate(end.entries):
        if message := patch_doubt(entry, model, end):
            yield f"patch {number}", f"contact.{number}: {message}"


def _large_gradients(model: Model, state: State) -> tuple[float, float, float]:
    """Return the shares of the body with too large a gradient and too large a rotation, and the largest such angle."""
    d, nodes = model.dimension, model.reference_nodes
    # Fit a linear field to each cell's nodes, and compare its change along the first edges with their length.
    # On a large mesh, a sample of the cells tells as much.
    fit, sample = np.linalg.pinv(nodes), slice(None, None, len(state.nodal) // _SAMPLED_CELLS + 1)
    change = (state.nodal[sample] @ np.kron(fit[1:] - fit[0], np.eye(d)).T).reshape(-1, d, d)
    corners, volumes = model.corners(sample), model.volumes[sample] * sample.step
    squares = np.square(change).sum(axis=2) / np.square(corners[:, 1:] - corners[:, :1]).sum(axis=2)
    largest = squares.max(axis=1)
    # A rotation by θ turns some edge of a cell by more than θ/2.
    suspects = np.flatnonzero(largest > (_LARGE_ROTATION / 2) ** 2)
    gradients = np.linalg.solve(corners[suspects, 1:] - corners[suspects, :1], change[suspects])
    angles = np.linalg.norm(gradients - gradients.swapaxes(1, 2), axis=(1, 2)) / np.sqrt(8)
    sums = [volumes @ (largest > _LARGE_GRADIENT**2), volumes[suspects] @ (angles > _LARGE_ROTATION), volumes.sum()]
    large, turned, total = summed(model.comm, sums)
    return float(large / total), float(turned / total), max(model.comm.allgather(float(angles.max(initial=0))))
