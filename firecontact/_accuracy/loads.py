"""The body force and the tractions of a problem, at quadrature points and as moments."""

import numpy as np

from firecontact._accuracy.cells import Cells, Facets, polynomial_degree
from firecontact._accuracy.simplex import Rule, gauss_rule, split_rule
from firecontact._problem.conditions import Pressure
from firecontact._problem.problem import Problem
from firecontact._problem.values import scalar, vector
from firecontact._runtime.types import Expression

# All data on the boundary are sampled with the rule of this degree.
_FACET_DEGREE = 14
# Body forces that are no polynomial count as one of this degree.
_HIGHEST_DEGREE = 4


def facet_rule(dimension: int) -> Rule:
    """Return the quadrature rule for the facets of the surface."""
    return gauss_rule(dimension - 1, _FACET_DEGREE)


def moments(values: np.ndarray, rule: Rule, size: np.ndarray) -> np.ndarray:
    """Return ∫λᵢ·values (n, corners, d) on simplices of the given size, from values (n, points, d)."""
    return size[:, None, None] * ((rule.points.T * rule.weights) @ values)


class Loads:
    """`force` (c, points, d) at the points of `rule`, and `traction` (f, points, d) on the cells' `exterior` facets.

    `rule` integrates the work on a displacement of the given degree. `force_error` (c) and `traction_error` (f) say by
    how much another rule changes the moments.
    """

    def __init__(self, problem: Problem, cells: Cells, degree: int) -> None:
        self._problem, self._cells, d = problem, cells, cells.dimension
        force = vector(problem.body_force, d, "body_force")
        known = polynomial_degree(force)
        own = _HIGHEST_DEGREE if known is None else min(known, _HIGHEST_DEGREE)
        self.is_uniform = known == 0
        self.rule = split_rule(d, own + max(own, degree))
        self.force = cells.sample(force, self.rule.points)
        self.force_moments = moments(self.force, self.rule, cells.volume)
        self.force_error = np.zeros(len(cells))
        if known != own:
            other = gauss_rule(d, 11)
            change = moments(cells.sample(force, other.points), other, cells.volume) - self.force_moments
            self.force_error = np.linalg.norm(change, axis=2).sum(axis=1)

        self._row = np.full(cells.area.shape, -1)
        self._row[cells.exterior.index] = np.arange(len(cells.exterior.cell))
        rule, other, area = facet_rule(d), gauss_rule(d - 1, _FACET_DEGREE - 3), cells.area[cells.exterior.index]
        self.traction = self._traction(rule)
        change = moments(self._traction(other), other, area) - moments(self.traction, rule, area)
        self.traction_error = np.linalg.norm(change, axis=2).sum(axis=1)

    def rows(self, facets: Facets) -> np.ndarray:
        """Return the places of some facets among the `exterior` ones."""
        return self._row[facets.index]

    def _traction(self, rule: Rule) -> np.ndarray:
        cells, d = self._cells, self._cells.dimension
        total = np.zeros((len(cells.exterior.cell), len(rule.points), d))
        for entry in self._problem.tractions:
            facets = cells.boundary(self._problem._markers(entry.boundary))
            if isinstance(entry, Pressure):
                pressure = cells.sample_facets(scalar(entry.value, "traction.pressure"), facets, rule.points)
                total[self.rows(facets)] -= pressure[..., None] * cells.normal[facets.index][:, None]
            else:
                value = vector(entry.value, d, "traction.value")
                total[self.rows(facets)] += cells.sample_facets(value, facets, rule.points)
        return total

    @property
    def vanish(self) -> bool:
        """Whether there is no load at all."""
        return not self._cells.total(bool(self.force.any() or self.traction.any()))

    def work(self, displacement: Expression) -> float:
        """Return the work of the loads on a displacement."""
        cells, rule = self._cells, facet_rule(self._cells.dimension)
        work = cells.integrals(
            np.einsum("cqi,cqi->cq", self.force, cells.sample(displacement, self.rule.points)), self.rule
        )
        if not self._problem.tractions:
            return cells.total(work)
        density = (self.traction * cells.sample_facets(displacement, cells.exterior, rule.points)).sum(axis=-1)
        return cells.total(work.sum() + cells.area[cells.exterior.index] @ density @ rule.weights)
