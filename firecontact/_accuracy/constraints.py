"""Supports and rigid obstacles as linear conditions on the displacement, at the quadrature points of their facets."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients

from firecontact._accuracy.cells import Cells, Facets
from firecontact._accuracy.loads import facet_rule
from firecontact._accuracy.outline import Outline
from firecontact._problem.conditions import Contact
from firecontact._problem.obstacles import Gap, Shape
from firecontact._problem.problem import Problem
from firecontact._problem.values import scalar, vector
from firecontact._results.solution import SolutionData
from firecontact._runtime.types import Expression


class NoGuarantee(Exception):
    """The theorem does not apply. The message says why, as a clause, and is the same on all ranks."""


class InfiniteEnergy(NoGuarantee):
    """The problem has no solution of finite energy, so no mesh brings the error down."""


@dataclass(frozen=True, eq=False)
class Hold:
    """A support: on the `facets`, the displacement has the components of `value` along the `directions` (f, n, d)."""

    facets: Facets
    directions: np.ndarray
    value: Expression


@dataclass(frozen=True, eq=False)
class Barrier:
    """An obstacle: `direction`·u ≤ `gap`, with the shapes (f, points, d) and (f, points).

    `clearance` is what the displacement partner leaves of that gap. `force` (d) drives the obstacle, or is zero.
    `squeeze` (f) is about how much the partner's pressure shortens the cell below each facet.
    """

    facets: Facets
    direction: np.ndarray
    gap: np.ndarray
    clearance: np.ndarray
    force: np.ndarray
    squeeze: np.ndarray


def holds(problem: Problem, cells: Cells) -> list[Hold]:
    """Return the supports of a problem."""
    found, d = [], cells.dimension
    for support in problem.supports:
        facets, names = cells.boundary(problem._markers(support.boundary)), problem._components(support)
        normal = cells.normal[facets.index]
        if "normal" in names and len(names) < d and not Outline(cells, facets, problem).is_flat:
            raise NoGuarantee("a roller support lies on a curved side")
        axes = dict(zip("xyz", np.eye(d), strict=False))
        directions = np.stack([np.broadcast_to(axes.get(name, normal), normal.shape) for name in names], axis=1)
        found.append(Hold(facets, directions, vector(support.value, d, "support.value")))
    return found


def barriers(problem: Problem, cells: Cells, partner: SolutionData) -> list[Barrier]:
    """Return the obstacles of a problem, linearized at the deformed position of the displacement partner."""
    found, size = [], float(np.ptp(problem.bounding_box, axis=0).max())
    for number, contact in enumerate(problem.contacts):
        force = problem._constant_vector(contact.force, "contact.force")
        move = problem._constant_vector(contact.move, "contact.move")
        side = _Side(problem, cells, contact, partner)
        direction, gap = side.linearized(np.asarray(partner.contacts[number].move) if force.any() else move)
        # An obstacle may leave distance and direction open at points that are far from it.
        is_far = ~(np.isfinite(gap) & np.isfinite(direction).all(axis=-1))
        if cells.total(is_far & ~(gap > 0)):
            raise NoGuarantee("the distance to an obstacle is not a finite number everywhere")
        direction, gap = np.where(is_far[..., None], 0, direction), np.where(is_far, size, gap)
        clearance = gap - (direction * side.displacement).sum(axis=-1)
        found.append(Barrier(side.facets, direction, gap, clearance, force, side.squeeze()))
    return found


class _Side:
    """The `facets` of a contact entry, and the partner's `displacement` (f, points, d) on them."""

    def __init__(self, problem: Problem, cells: Cells, contact: Contact, partner: SolutionData) -> None:
        self._problem, self._cells, self._obstacle, self._partner = problem, cells, contact.obstacle, partner
        self.facets, self._points = (
            cells.boundary(problem._markers(contact.boundary)),
            facet_rule(cells.dimension).points,
        )
        self._offset, self._normal = Outline(cells, self.facets, problem).at(self.facets, self._points)
        self.displacement = self._sample(partner.displacement)

    def _sample(self, expression: Expression) -> np.ndarray:
        return self._cells.sample_facets(expression, self.facets, self._points)

    def squeeze(self) -> np.ndarray:
        """Return pressure times height over modulus, for each facet."""
        cells, material, d = self._cells, self._problem.material, self._cells.dimension
        strain = self._partner.stress / (material.lame + 2 * material.shear)
        values, normal = (
            cells.sample_facets(strain, self.facets, np.full((1, d), 1 / d)),
            cells.normal[self.facets.index],
        )
        return -np.einsum("fi,fij,fj->f", normal, values[:, 0], normal) * cells.height[self.facets.index]

    def linearized(self, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return direction and gap, for the obstacle with a shift (d)."""
        obstacle, travel = self._obstacle, self.displacement
        if isinstance(obstacle, Gap):
            return self._normal, self._sample(scalar(obstacle.width, "gap")) + self._normal @ shift
        assert isinstance(obstacle, Shape)
        position = self._points @ self._cells.corners_of(self.facets) + self._offset + travel - shift
        # A rank without facets measures from a stand-in, so that all ranks take the same way.
        measured = obstacle.measure(np.vstack([position.reshape(-1, len(shift)), self._problem.bounding_box[:1]]))
        if measured is None:
            distance, direction = self._from_level_set(obstacle, shift)
        else:
            distance, direction = measured[0][:-1].reshape(travel.shape[:2]), measured[1][:-1].reshape(travel.shape)
        return direction, distance + (direction * travel).sum(axis=-1)

    def _from_level_set(self, shape: Shape, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = fd.SpatialCoordinate(self._cells.mesh)
        level = shape.level_set(x)
        both, rest = expand_derivatives(ufl.as_vector([level, *ufl.grad(level)])), self._offset
        if extract_coefficients(level):
            # A Function has values on the mesh alone, so it is continued along its gradient.
            rest = rest + self.displacement - shift
        else:
            both = ufl.replace(both, {x: x + self._partner.displacement - fd.Constant(shift)})
        sampled = self._sample(both)
        with np.errstate(invalid="ignore", divide="ignore"):
            slope = np.linalg.norm(sampled[..., 1:], axis=-1)
            direction = -sampled[..., 1:] / slope[..., None]
            return sampled[..., 0] / slope - (direction * rest).sum(axis=-1), direction
