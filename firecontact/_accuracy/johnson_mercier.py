"""The Johnson–Mercier stress of a cell, from the forces on that cell.

The stress is symmetric, and linear on each part of the cell's centroid split, with continuous tractions between the
parts. Linear tractions on the facets and the linear moments of a body force fix it, if they are in balance.
"""

from functools import cache
from itertools import combinations
from math import factorial

import numpy as np

from firecontact._accuracy.cells import Cells
from firecontact._accuracy.simplex import Rule, linear_mass, split_corners


class CellStress:
    """The stress with the traction moments ∫λᵢ τn (c, d + 1, d, d) that balances the moments ∫λᵢ f (c, d + 1, d)."""

    def __init__(self, cells: Cells, traction_moments: np.ndarray, force_moments: np.ndarray) -> None:
        self._cells, d = cells, cells.dimension
        forces = np.concatenate([traction_moments.reshape(len(cells), d * (d + 1), d), force_moments], axis=1)
        # The map τ = J τ̂ Jᵀ / |det J| keeps symmetry, and turns each force F̂ into J F̂.
        self._forces = (forces @ cells.inverse_jacobian.swapaxes(1, 2)).reshape(len(cells), d * (d + 1) ** 2)
        self._scale = 1 / (factorial(d) * cells.volume)

    def at(self, rule: Rule) -> np.ndarray:
        """Return the values (c, points, d, d) at the points of a `split_rule`."""
        d, jacobian = self._cells.dimension, self._cells.jacobian
        in_part = rule.points.reshape(d + 1, -1, d + 1) @ np.linalg.inv(split_corners(d))
        table = np.einsum("pqv,pvijk->kpqij", in_part, _corner_values(d)).reshape(self._forces.shape[1], -1)
        reference = (self._forces @ table).reshape(len(jacobian), len(rule.points), d * d)
        both_sides = np.einsum("c,cia,cjb->cabij", self._scale, jacobian, jacobian).reshape(-1, d * d, d * d)
        return (reference @ both_sides).reshape(len(jacobian), len(rule.points), d, d)

    def divergence(self, rule: Rule) -> np.ndarray:
        """Return the divergence (c, points, d) at the points of a `split_rule`."""
        d = self._cells.dimension
        reference = np.einsum("pvj,pvijk,ck->cpi", _gradients(d), _corner_values(d), self._forces, optimize=True)
        on_parts = self._scale[:, None, None] * reference @ self._cells.jacobian.swapaxes(1, 2)
        return np.repeat(on_parts, len(rule.points) // (d + 1), axis=1)


def _gradients(d: int) -> np.ndarray:
    """Return the gradients (part, corner, d) of each part's barycentric coordinates, on the reference cell."""
    of_cell = np.vstack([-np.ones(d), np.eye(d)])
    return np.linalg.inv(split_corners(d)).swapaxes(1, 2) @ of_cell


@cache
def _corner_values(d: int) -> np.ndarray:
    """Return the stress (part, corner, d, d, force) of each unit force on the reference cell."""
    parts, corners, gradients = d + 1, split_corners(d), _gradients(d)
    unknown = np.eye(parts * parts * d * d).reshape(parts, parts, d, d, -1)
    volume = 1 / factorial(d + 1)
    # The facet of a part lies opposite its last corner, so that corner's gradient gives its area times its normal.
    outwards = -d * volume * gradients[:, d]
    tractions = np.einsum("vw,pwijk,pj->pvik", linear_mass(d), unknown[:, :d], outwards)
    forces = -volume * np.einsum("pw,pvj,pvijk->wik", corners.mean(axis=1), gradients, unknown)

    zero = [(unknown - unknown.swapaxes(2, 3)).reshape(-1, unknown.shape[-1])]
    for first, second in combinations(range(parts), 2):
        # The face between two parts lies opposite corner `second` of the cell, which is a corner of part `first`.
        normal = gradients[first, second - 1]
        same = np.isclose(corners[first][:, None], corners[second]).all(axis=-1)
        for own, theirs in zip(*np.nonzero(same), strict=True):
            zero.append(np.einsum("ijk,j->ik", unknown[first, own] - unknown[second, theirs], normal))
    given = np.vstack([table.reshape(-1, unknown.shape[-1]) for table in (tractions, forces)])
    solved = np.linalg.pinv(np.vstack([given, *zero]), 1e-12)[:, : len(given)]
    return solved.reshape(parts, parts, d, d, -1)
