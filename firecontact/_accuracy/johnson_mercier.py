"""A symmetric stress in a cell that has given linear tractions, and balances a given linear body force.

The Johnson–Mercier stress is linear on each part of the cell's centroid split, with continuous tractions between the
parts. Tractions and force fix it, if they are in balance, but its divergence is only constant on each part. Where the
force varies, a quadratic stress with no traction on the cell's facets makes up the difference.
"""

from functools import cache
from itertools import combinations
from math import factorial

import numpy as np

from firecontact._accuracy.cells import Cells
from firecontact._accuracy.simplex import Rule, gauss_rule, lagrange, lattice, linear_mass, regular, split_corners


def cell_stress(cells: Cells, traction_moments: np.ndarray, force_moments: np.ndarray, rule: Rule) -> np.ndarray:
    """Return the stress (c, points, d, d) at the points of a `split_rule`.

    It is made from the moments ∫λᵢ τn (c, d + 1, d, d) of the facets and ∫λᵢ f (c, d + 1, d) of the cells.
    """
    d, count, jacobian = cells.dimension, len(cells), cells.jacobian
    forces = np.concatenate([traction_moments.reshape(count, d * (d + 1), d), force_moments], axis=1)
    # The map τ = J τ̂ Jᵀ / |det J| keeps symmetry, and turns each force F̂ into J F̂.
    forces = (forces @ cells.inverse_jacobian.swapaxes(1, 2)).reshape(count, d * (d + 1) ** 2)
    shapes = lagrange(rule.points.reshape(d + 1, -1, d + 1) @ np.linalg.inv(split_corners(d)), 2)
    table = np.einsum("pqn,pnijk->kpqij", shapes, _unit_stresses(d)).reshape(forces.shape[1], -1)
    reference = (forces @ table).reshape(count, len(rule.points), d * d)
    both_sides = np.einsum("c,cia,cjb->cabij", 1 / (factorial(d) * cells.volume), jacobian, jacobian)
    return (reference @ both_sides.reshape(count, d * d, d * d)).reshape(count, len(rule.points), d, d)


class _SplitStresses:
    """Stresses of a degree on the parts of the reference cell. Arrays map their values at the `lattice` nodes.

    The last axis of each array runs over those values, which have the shape (part, node, d, d).
    """

    def __init__(self, d: int, degree: int) -> None:
        self.nodes, self._corners = lattice(d + 1, degree), split_corners(d)
        self.values = np.eye((d + 1) * len(self.nodes) * d * d).reshape(d + 1, len(self.nodes), d, d, -1)
        # The gradients (part, corner, d) of each part's barycentric coordinates.
        self.gradients = np.linalg.inv(self._corners).swapaxes(1, 2) @ np.vstack([-np.ones(d), np.eye(d)])
        # A central difference is the exact derivative of a quadratic.
        corners, steps = np.eye(d + 1)[:, None], np.eye(d + 1) - np.eye(d + 1)[0]
        slopes = (lagrange(corners + steps, degree) - lagrange(corners - steps, degree)) / 2
        self.divergence = np.einsum("vwn,pwj,pnijk->pvik", slopes, self.gradients, self.values, optimize=True)

    def traction(self, points: np.ndarray, degree: int) -> np.ndarray:
        """Return the traction times the area (part, point, d), at barycentric points of each part's outer facet."""
        d = points.shape[1]
        # That facet lies opposite the last corner, whose gradient gives its area times its normal.
        outwards = -d / factorial(d + 1) * self.gradients[:, d]
        shapes = lagrange(np.column_stack([points, np.zeros(len(points))]), degree)
        return np.einsum("qn,pnijk,pj->pqik", shapes, self.values, outwards, optimize=True)

    def faults(self) -> list[np.ndarray]:
        """Return what is zero if the stress is symmetric and its tractions are continuous."""
        found, places = [self.values - self.values.swapaxes(2, 3)], self.nodes @ self._corners
        for first, second in combinations(range(len(places)), 2):
            # The face between two parts lies opposite corner `second` of the cell, which is a corner of part `first`.
            own, theirs = np.nonzero(np.isclose(places[first][:, None], places[second]).all(axis=-1))
            jump = self.values[first, own] - self.values[second, theirs]
            found.append(np.einsum("nijk,j->nik", jump, self.gradients[first, second - 1]))
        return found


def _rows(*tables: np.ndarray) -> np.ndarray:
    return np.vstack([table.reshape(-1, table.shape[-1]) for table in tables])


@cache
def _unit_stresses(d: int) -> np.ndarray:
    """Return the stress (part, quadratic node, d, d, moment) of each unit moment on the reference cell."""
    linear, quadratic, corners = _SplitStresses(d, 1), _SplitStresses(d, 2), split_corners(d)
    given = _rows(
        np.einsum("vw,pwik->pvik", linear_mass(d), linear.traction(np.eye(d), 1)),
        -np.einsum("pw,pik->wik", corners.mean(axis=1), linear.divergence[:, 0]) / factorial(d + 1),
    )
    johnson_mercier = np.linalg.pinv(_rows(given, *linear.faults()), 1e-12)[:, : len(given)]

    # The quadratic stress is the one that is smallest on the regular simplex.
    moments = np.eye(len(given))[-d * (d + 1) :].reshape(d + 1, d, -1)
    force = factorial(d) * np.einsum("pvw,wik->pvik", corners @ np.linalg.inv(linear_mass(d + 1)), moments)
    lacking = _rows(-force - linear.divergence @ johnson_mercier)
    rule = gauss_rule(d, 4)
    shapes = lagrange(rule.points, 2)
    root = np.kron(np.linalg.cholesky(shapes.T * rule.weights @ shapes).T, np.kron(regular(d), regular(d)))
    scaling = np.kron(np.eye(d + 1), np.linalg.inv(root))
    conditions = _rows(quadratic.divergence, quadratic.traction(lattice(d, 2), 2), *quadratic.faults())
    rest = scaling @ np.linalg.pinv(conditions @ scaling, 1e-12)[:, : len(lacking)] @ lacking

    raised = np.einsum("mn,pnijk->pmijk", lagrange(quadratic.nodes, 1), linear.values @ johnson_mercier)
    return raised + quadratic.values @ rest
