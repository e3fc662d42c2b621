"""Supports and rigid obstacles as linear conditions on the displacement, at the quadrature points of their facets."""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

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
    """

    facets: Facets
    direction: np.ndarray
    gap: np.ndarray
    clearance: np.ndarray
    force: np.ndarray


def holds(problem: Problem, cells: Cells, outline: Outline) -> list[Hold]:
    """Return the supports of a problem."""
    found, d = [], cells.dimension
    for support in problem.supports:
        facets, names = cells.boundary(problem._markers(support.boundary)), problem._components(support)
        normal = cells.normal[facets.index]
        if "normal" in names and len(names) < d and outline.is_curved(facets):
            raise NoGuarantee("a roller support lies on a curved side")
        axes = dict(zip("xyz", np.eye(d), strict=False))
        directions = np.stack([np.broadcast_to(axes.get(name, normal), normal.shape) for name in names], axis=1)
        found.append(Hold(facets, directions, vector(support.value, d, "support.value")))
    return found


def barriers(problem: Problem, cells: Cells, outline: Outline, partner: SolutionData) -> list[Barrier]:
    """Return the obstacles of a problem, linearized as the solver did for the displacement partner."""
    found, rule = [], facet_rule(cells.dimension)
    size = float(np.ptp(problem.bounding_box, axis=0).max())
    for number, contact in enumerate(problem.contacts):
        facets = cells.boundary(problem._markers(contact.boundary))
        force = problem._constant_vector(contact.force, "contact.force")
        shift = partner.contacts[number].move if force.any() else problem._constant_vector(contact.move, "contact.move")
        side = _Side(cells, facets, contact, np.asarray(shift), outline)
        displacement = cells.sample_facets(partner.displacement, facets, rule.points)
        choices = []
        for direction, gap in side.linearizations(partner.displacement, displacement):
            # An obstacle may leave distance and direction open at points that are far from it.
            is_far = ~(np.isfinite(gap) & np.isfinite(direction).all(axis=-1))
            if cells.total(is_far & ~(gap > 0)):
                raise NoGuarantee("the distance to an obstacle is not a finite number everywhere")
            direction, gap = np.where(is_far[..., None], 0, direction), np.where(is_far, size, gap)
            choices.append(Barrier(facets, direction, gap, gap - (direction * displacement).sum(axis=-1), force))
        found.append(_best_fit(choices, cells, partner))
    return found


def _best_fit(choices: list[Barrier], cells: Cells, partner: SolutionData) -> Barrier:
    """Return the linearization whose clearance is nearest to zero where the partner presses. The first wins a tie."""
    if len(choices) == 1:
        return choices[0]
    facets, rule = choices[0].facets, facet_rule(cells.dimension)
    stress = cells.sample_facets(partner.stress, facets, np.full((1, cells.dimension), 1 / cells.dimension))[:, 0]
    normal = cells.normal[facets.index]
    force = np.maximum(-np.einsum("fi,fij,fj->f", normal, stress, normal), 0) * cells.area[facets.index]
    # Facets that are open under either linearization tell nothing.
    force *= np.min(
        [choice.clearance.min(axis=1) - np.ptp(choice.clearance, axis=1) for choice in choices], axis=0
    ) <= (np.ptp([choice.clearance for choice in choices], axis=0).max(axis=1))
    first, second = (cells.total(force * (abs(choice.clearance) @ rule.weights)) for choice in choices)
    apart = cells.total(force * (abs(choices[0].clearance - choices[1].clearance) @ rule.weights))
    return choices[0] if apart > 0 and first <= second else choices[1]


class _Side:
    """A contact boundary, and its obstacle with a shift (d)."""

    def __init__(self, cells: Cells, facets: Facets, contact: Contact, shift: np.ndarray, outline: Outline) -> None:
        self._cells, self._facets, self._obstacle, self._shift = cells, facets, contact.obstacle, shift
        self._points = facet_rule(cells.dimension).points
        self._offset, self._normal = outline.at(facets, self._points)

    def _sample(self, expression: Expression) -> np.ndarray:
        return self._cells.sample_facets(expression, self._facets, self._points)

    def linearizations(self, field: Expression, values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return direction and gap at the undeformed position, and for a Shape also at the deformed one."""
        obstacle = self._obstacle
        if isinstance(obstacle, Gap):
            return [(self._normal, self._sample(scalar(obstacle.width, "gap")) + self._normal @ self._shift)]
        assert isinstance(obstacle, Shape)
        position = self._points @ self._cells.corners_of(self._facets) + self._offset - self._shift
        found = []
        for moved, travel in (0 * field, 0 * values), (field, values):
            measured = obstacle.measure((position + travel).reshape(-1, self._cells.dimension))
            if measured is None:
                distance, direction = self._from_level_set(obstacle, moved, travel)
            else:
                distance, direction = measured[0].reshape(values.shape[:2]), measured[1].reshape(values.shape)
            found.append((direction, distance + (direction * travel).sum(axis=-1)))
        return found

    def _from_level_set(self, shape: Shape, field: Expression, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = fd.SpatialCoordinate(self._cells.mesh)
        level = shape.level_set(x)
        both, rest = expand_derivatives(ufl.as_vector([level, *ufl.grad(level)])), self._offset
        if ufl.algorithms.extract_coefficients(level):
            # A Function has values on the mesh alone, so it is continued along its gradient.
            rest = rest + values - self._shift
        else:
            both = ufl.replace(both, {x: x + field - fd.Constant(self._shift)})
        sampled = self._sample(both)
        with np.errstate(invalid="ignore", divide="ignore"):
            slope = np.linalg.norm(sampled[..., 1:], axis=-1)
            direction = -sampled[..., 1:] / slope[..., None]
            return sampled[..., 0] / slope - (direction * rest).sum(axis=-1), direction
