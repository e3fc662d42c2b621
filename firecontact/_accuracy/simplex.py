"""Quadrature and polynomials on a simplex. Points are barycentric, and weights add up to 1."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import FIAT
import numpy as np
from scipy.special import factorial


@dataclass(frozen=True, eq=False)
class Rule:
    """Quadrature `points` (n, corners) and their `weights` (n)."""

    points: np.ndarray
    weights: np.ndarray


@cache
def gauss_rule(dimension: int, degree: int) -> Rule:
    """Return a rule with inner points and positive weights that is exact for polynomials of the degree."""
    cell = FIAT.ufc_simplex(dimension)
    for scheme in ("default", "canonical"):
        rule = FIAT.create_quadrature(cell, degree, scheme)
        points, weights = np.asarray(rule.get_points()), np.asarray(rule.get_weights())
        points = np.column_stack([1 - points.sum(axis=1), points])
        if weights.min() > 0 and points.min() > 0:
            break
    return Rule(points, weights / weights.sum())


def facet_corners(dimension: int) -> np.ndarray:
    """Return the corners (d + 1, d) of each facet. Facet number i lies opposite corner i."""
    return np.array([np.delete(np.arange(dimension + 1), side) for side in range(dimension + 1)])


def on_facets(points: np.ndarray) -> np.ndarray:
    """Place the points (n, d) of a facet on each facet of a cell, as (d + 1, n, d + 1)."""
    d = points.shape[1]
    return points @ np.eye(d + 1)[facet_corners(d)]


def split_corners(dimension: int) -> np.ndarray:
    """Return the corners (d + 1, d + 1, d + 1) of the parts of a cell: each has one facet, and then the centroid."""
    centroid = np.full((dimension + 1, 1, dimension + 1), 1 / (dimension + 1))
    return np.concatenate([on_facets(np.eye(dimension)), centroid], axis=1)


@cache
def split_rule(dimension: int, degree: int) -> Rule:
    """Return the `gauss_rule` on each part of a cell that is split at its centroid, part by part."""
    rule, parts = gauss_rule(dimension, degree), dimension + 1
    return Rule((rule.points @ split_corners(dimension)).reshape(-1, parts), np.tile(rule.weights / parts, parts))


@cache
def _powers(corners: int, degree: int) -> np.ndarray:
    return np.array([powers for powers in product(range(degree + 1), repeat=corners) if sum(powers) == degree])


def lattice(corners: int, degree: int) -> np.ndarray:
    """Return the evenly spaced nodes of the degree, in the order of the `bernstein` polynomials."""
    return _powers(corners, degree) / degree if degree else np.full((1, corners), 1 / corners)


def bernstein(points: np.ndarray, degree: int) -> np.ndarray:
    """Return the Bernstein polynomials (…, n) at the points. They are at least 0, and add up to 1."""
    powers = _powers(points.shape[-1], degree)
    return (points[..., None, :] ** powers).prod(axis=-1) * (factorial(degree) / factorial(powers).prod(axis=1))


def lagrange(points: np.ndarray, degree: int) -> np.ndarray:
    """Return the shape functions (…, n) of the `lattice` nodes at the points."""
    return bernstein(points, degree) @ np.linalg.inv(bernstein(lattice(points.shape[-1], degree), degree))


def regular(dimension: int) -> np.ndarray:
    """Return the Jacobian of a simplex whose edges all have the length 1."""
    return np.linalg.cholesky((1 + np.eye(dimension)) / 2).T


def linear_mass(corners: int) -> np.ndarray:
    """Return ∫λᵢλⱼ on a simplex of size 1."""
    return (1 + np.eye(corners)) / (corners * (corners + 1))
