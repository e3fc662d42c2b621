"""Distances to an obstacle that is given as UFL, from points that need not lie in the mesh."""

from collections.abc import Callable

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_type

from firecontact._discrete.facets import Facets
from firecontact._problem.geometry import PointSearch, unit
from firecontact._problem.obstacles import Distances
from firecontact._problem.values import in_cells, interpolated
from firecontact._runtime.types import Expression

Measure = Callable[[np.ndarray], Distances]


def level_set_measure(level: Expression, facets: Facets, count: int) -> Measure:
    """Return a function that measures from points near the facets, at best `count` at a time. Collective."""
    in_cells(level, "the signed distance")
    x = ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(level))
    both = ufl.as_vector([level, *expand_derivatives(ufl.grad(level))])
    if extract_type(both, ufl.Coefficient) or extract_type(both, ufl.geometry.GeometricQuantity) - {x}:
        return _Sampled(level, facets)
    return _Formula(both, x, count)


def _distances(level: np.ndarray, gradient: np.ndarray) -> Distances:
    with np.errstate(invalid="ignore", divide="ignore"):
        return level / np.linalg.norm(gradient, axis=1), -unit(gradient)


class _Formula:
    """A formula in the position holds anywhere. Each rank evaluates it on a mesh of its own, with a cell per point."""

    def __init__(self, level_and_gradient: Expression, x: Expression, count: int) -> None:
        mesh = fd.UnitIntervalMesh(count, comm=fd.COMM_SELF)
        self._points = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 0, dim=len(x)))
        self._space = fd.VectorFunctionSpace(mesh, "DG", 0, dim=len(x) + 1)
        self._expression = ufl.replace(level_and_gradient, {x: self._points})

    def __call__(self, points: np.ndarray) -> Distances:
        count, values = len(self._points.dat.data_ro), []
        for start in range(0, len(points), count):
            self._points.dat.data_wo[:] = np.resize(points[start : start + count], (count, points.shape[1]))
            values.append(interpolated(self._expression, self._space).dat.data_ro.copy())
        level_and_gradient = np.concatenate(values)[: len(points)]
        return _distances(level_and_gradient[:, 0], level_and_gradient[:, 1:])


class _Sampled:
    """A Function has values in the mesh alone. It is sampled at the side's nodes, and continued from the nearest."""

    def __init__(self, level: Expression, facets: Facets) -> None:
        d, first = facets.normal.shape[1], np.unique(facets.nodes, return_index=True)[1]
        self._samples = facets.points.reshape(-1, d)[first]
        self._distance, self._direction = _distances(
            facets.evaluate(level).ravel()[first], facets.evaluate(ufl.grad(level)).reshape(-1, d)[first]
        )
        self._search = PointSearch(self._samples)

    def __call__(self, points: np.ndarray) -> Distances:
        apart, near = self._search.nearest(points, min(2 * points.shape[1], len(self._samples)))
        # A weight falls to zero as its sample stops being among the nearest, so the result is continuous.
        reach = apart[:, -1:] * (1 + 1e-6)
        weights = np.square(reach / np.maximum(apart, 1e-9 * reach) - 1)
        weights /= weights.sum(axis=1, keepdims=True)
        direction = unit(np.einsum("pk,pki->pi", weights, self._direction[near]))
        slopes = (self._direction[near] + direction[:, None]) / 2
        estimates = self._distance[near] - np.einsum("pki,pki->pk", slopes, points[:, None] - self._samples[near])
        return np.einsum("pk,pk->p", weights, estimates), direction
