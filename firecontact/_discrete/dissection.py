"""Estimates what a factorization of a 3D subdomain would cost, from three cuts through it and without a matrix."""

from dataclasses import dataclass

import numpy as np

from firecontact._discrete.subdomain import Subdomain
from firecontact._runtime.parallel import summed

# CHOLMOD's own count has been 0.6 to 0.95 of this one, on cubes with P1, P2 and Johnson–Mercier.
_BETTER_CUTS = 0.75


@dataclass(frozen=True)
class FactorSize:
    """The `flops` of a Cholesky factorization, and the `entries` of its factor."""

    flops: float
    entries: float


def factor_size(subdomain: Subdomain, border: int) -> FactorSize:
    """Count nested dissection on the box that has as many unknowns in all and on its three middle planes.

    The `border` unknowns, which are not eliminated, are taken to be spread evenly over the boxes.
    """
    size = subdomain.size
    layers = np.maximum(size / np.maximum(_middle_planes(subdomain), 1), 1)
    density, flops, entries, boxes = size / layers.prod(), 0.0, 0.0, 1.0
    cuts = np.zeros(3)
    while layers.max() > 1.5:
        faces, axis = density * layers.prod() / layers, int(layers.argmax())
        # On average a box has 2 − 2/p neighbours along an axis that has been cut into p parts.
        around = float(faces @ (2 - 2 * 0.5**cuts)) + border / boxes
        separator = faces[axis]
        flops += boxes * ((separator + around) ** 3 - around**3) / 3
        entries += boxes * separator * (separator / 2 + around)
        layers[axis], cuts[axis], boxes = layers[axis] / 2, cuts[axis] + 1, 2 * boxes
    return FactorSize(_BETTER_CUTS * flops, entries)


def _middle_planes(subdomain: Subdomain) -> np.ndarray:
    """Count the unknowns that separate the two halves of the cells, for a cut across each axis."""
    model, cells, comm = subdomain.model, subdomain.cells, subdomain.comm
    everywhere, vertices, counts = model.nodes.touches(cells), model.vertices.of_cells[cells].T, []
    for coordinate in model.coordinates.T:
        lowest = np.minimum.reduce(coordinate[vertices])
        total, count = summed(comm, [lowest.sum(), len(cells)])
        below = model.nodes.touches(cells[lowest < total / count - 1e-9 * model.size])
        counts.append(np.count_nonzero((below > 0) & (below < everywhere)))
    return model.dimension * summed(comm, counts)
