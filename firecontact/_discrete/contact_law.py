"""Frictionless contact at points: a normal displacement y may not pass the gap g.

The penalty law pushes back with the force k (y − g)₊. Exact contact is its limit for k → ∞.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from firecontact._discrete.facets import Facets


@dataclass(frozen=True)
class ContactSide:
    """One contact entry. For each node of its facets: the `gap`, the `direction`, and the contact `point` or −1.

    A node has no point if a support has `held` its direction, or a nearer obstacle stands in the same direction.
    """

    facets: Facets
    gap: np.ndarray
    direction: np.ndarray
    point: np.ndarray
    held: np.ndarray


@dataclass(frozen=True)
class ContactPoints:
    """The contact conditions. Each bears on the unknown `axis` of one `node`, and points in `direction`.

    `stiffness` is the penalty k. `support` is the far softer spring with which the whole body resists a point.
    """

    node: np.ndarray
    axis: np.ndarray
    position: np.ndarray
    direction: np.ndarray
    body: np.ndarray
    gap: np.ndarray
    stiffness: np.ndarray
    support: np.ndarray
    sides: list[ContactSide]

    def __len__(self) -> int:
        return len(self.node)

    def matches(self, other: "ContactPoints") -> bool:
        """Say whether both bear on the same unknowns."""
        return np.array_equal(self.node, other.node) and np.array_equal(self.axis, other.axis)

    def touching(self, normal: np.ndarray) -> np.ndarray:
        """Return which points reach the obstacle at the normal displacements y, up to rounding."""
        return normal - self.gap >= -4 * np.spacing(abs(self.gap))

    def penalty_force(self, normal: np.ndarray) -> np.ndarray:
        """k (y − g)₊"""
        return self.stiffness * np.maximum(normal - self.gap, 0)


def penalty_stiffness(facets: Facets, factor: float) -> np.ndarray:
    """Return k for each facet node: the factor times (λ + 2μ)/h, times the node's area."""
    return factor * ((facets.lame + 2 * facets.shear) / facets.diameter)[:, None] * facets.weights


def best_step(slope: float, curvature: float, stiffness: np.ndarray, overlap: np.ndarray, change: np.ndarray) -> float:
    """Return the t ≥ 0 that minimizes slope·t + curvature·t²/2 + Σ k (overlap + t·change)₊²/2."""

    def derivative(t: float) -> float:
        return slope + max(curvature, 0) * t + float(stiffness * change @ np.maximum(overlap + t * change, 0))

    if derivative(0) >= 0:
        return 0.0
    for doubling in range(100):
        if derivative(2.0**doubling) >= 0:
            return float(brentq(derivative, 0, 2.0**doubling, xtol=1e-300, maxiter=500, disp=False))
    return 1.0
