"""The energy norm of stresses that are given at quadrature points."""

import numpy as np

from firecontact._accuracy.cells import Cells, polynomial_degree
from firecontact._accuracy.simplex import gauss_rule, split_rule
from firecontact._problem.problem import Problem
from firecontact._results.solution import SolutionData

# Moduli that vary within the cells get a rule that is this many degrees higher.
_EXTRA_DEGREE = 4


class EnergyNorm:
    """∫σ:Aσ for stresses (c, points, n, n) that have at most the `degree` on each part of a cell's centroid split.

    For a body of revolution n is 3, the last axis is the hoop, and the integral covers the whole body.
    `shear` and `lame` (c, points) are the moduli at the points of the `rule`.
    """

    def __init__(self, problem: Problem, cells: Cells, degree: int) -> None:
        self._cells, self._material, d = cells, problem.material, cells.dimension
        self._is_revolved = problem.plane == "axisymmetric"
        self._varies = polynomial_degree(self._material.shear + self._material.lame) != 0
        self.rule = split_rule(d, 2 * degree + self._is_revolved + _EXTRA_DEGREE * self._varies)
        self.shear = cells.sample(self._material.shear, self.rule.points)
        self.lame = cells.sample(self._material.lame, self.rule.points)
        self._measure = 2 * np.pi * cells.corners[..., 0] @ self.rule.points.T if self._is_revolved else 1.0

    @property
    def softest(self) -> np.ndarray:
        """The least ε:Cε of a unit strain on each cell."""
        return (2 * self.shear + self._cells.dimension * np.minimum(self.lame, 0)).min(axis=1)

    def stress_of(self, solution: SolutionData) -> np.ndarray:
        """Return the stress that a solution reports."""
        stress = self._cells.sample(solution.stress, self.rule.points)
        if not self._is_revolved:
            return stress
        whole = np.zeros((*stress.shape[:2], 3, 3))
        whole[..., :2, :2], whole[..., 2, 2] = stress, self._cells.sample(solution.hoop_stress, self.rule.points)
        return whole

    def hooke(self, gradient: np.ndarray) -> np.ndarray:
        """Return the stress of a displacement gradient (c, points, d, d)."""
        stress = self.shear[..., None, None] * (gradient + gradient.swapaxes(-1, -2))
        np.einsum("cqii->cqi", stress)[...] += (self.lame * np.einsum("cqii->cq", gradient))[..., None]
        return stress

    def squared(self, stress: np.ndarray) -> np.ndarray:
        """Return ∫σ:Aσ on each cell."""
        n, trace = stress.shape[-1], np.einsum("cqii->cq", stress)
        deviator = np.maximum(np.einsum("cqij,cqij->cq", stress, stress) - trace**2 / n, 0)
        density = deviator / (2 * self.shear) + trace**2 / (n * (2 * self.shear + n * self.lame))
        return self._cells.integrals(density * self._measure, self.rule)

    def quadrature_error(self) -> np.ndarray:
        """Return by what share another rule changes the mean of the moduli, or of their inverses, on each cell."""
        cells, error = self._cells, np.zeros(len(self._cells))
        if not self._varies:
            return error
        other = gauss_rule(cells.dimension, 9)
        shear, lame = (cells.sample(modulus, other.points) for modulus in (self._material.shear, self._material.lame))
        for own, theirs in (self.shear, shear), (self.lame + 2 * self.shear, lame + 2 * shear):
            for power in (1, -1):
                error = np.maximum(error, abs(np.log(own**power @ self.rule.weights / (theirs**power @ other.weights))))
        return error
