"""Corrects a continuous displacement so that it meets the supports and stays out of the obstacles everywhere.

The correction is a Lagrange field that is zero except at nodes of the boundary. Its tables have the size of a surface,
and every rank holds them whole.
"""

from dataclasses import dataclass

import firedrake as fd
import numpy as np

from firecontact._accuracy.cells import Cells, Facets, polynomial_degree
from firecontact._accuracy.constraints import Barrier, Hold, InfiniteEnergy, NoGuarantee
from firecontact._accuracy.loads import facet_rule
from firecontact._accuracy.simplex import bernstein, lagrange, lattice, on_facets
from firecontact._runtime.firedrake_internals import global_node_numbers, reference_nodes
from firecontact._runtime.parallel import joined
from firecontact._runtime.types import Expression, Function

# By dimension: support values that are no polynomial, or one of a higher degree, are interpolated with this degree.
_HIGHEST_DEGREE = {2: 6, 3: 4}
# The clearance is expanded in Bernstein polynomials of this degree. It is at least the least of their coefficients.
_CLEARANCE_DEGREE = 6
# The share of the remaining overlap that each pass removes. Short first steps overshoot less.
_STEPS = (0.5, 0.5, 0.5, 0.7, *[1.01] * 6, *[1.5] * 40)
_ROUNDING = 1e-12
# A gap under pressure is closed if it is below this share of the cell's `squeeze`.
_HAIRLINE = 0.1


@dataclass(frozen=True, eq=False)
class AdmissibleDisplacement:
    """The corrected `field`, and the `clearances` (f, points) that it leaves at each obstacle.

    `misfit` (c) is ∫|v − value|²/h over the supported facets of each cell. It is zero for polynomial values.
    """

    field: Expression
    clearances: list[np.ndarray]
    misfit: np.ndarray


def corrected_degree(displacement: Function, holds: list[Hold]) -> int:
    """Return the polynomial degree of the corrected displacement."""
    highest = _HIGHEST_DEGREE[displacement.ufl_shape[0]]
    degrees = [polynomial_degree(hold.value) for hold in holds]
    own = displacement.ufl_element().embedded_superdegree
    return max(2, own, *(highest if degree is None else min(degree, highest) for degree in degrees))


def admissible_displacement(
    displacement: Function, cells: Cells, holds: list[Hold], barriers: list[Barrier]
) -> AdmissibleDisplacement:
    """Correct a displacement, or raise NoGuarantee if the conditions contradict each other."""
    nodes = _BoundaryNodes(displacement, cells, corrected_degree(displacement, holds))
    nodes.meet(holds)
    for barrier in barriers:
        nodes.close(barrier)
    nodes.clear(barriers)
    misfit, rule = np.zeros(len(cells)), facet_rule(cells.dimension)
    for hold in holds:
        miss = nodes.at_points(hold.facets, nodes.base + nodes.correction)
        miss -= cells.sample_facets(hold.value, hold.facets, rule.points)
        squares = np.square(miss @ hold.directions.swapaxes(1, 2)).sum(axis=-1) @ rule.weights
        misfit += cells.per_cell(hold.facets, squares * (cells.area / cells.height)[hold.facets.index])
    clearances = [
        barrier.clearance - (barrier.direction * nodes.at_points(barrier.facets, nodes.correction)).sum(axis=-1)
        for barrier in barriers
    ]
    return AdmissibleDisplacement(displacement + nodes.function(), clearances, misfit)


@dataclass(frozen=True, eq=False)
class _Overlap:
    """The facets of all ranks that are near one obstacle: their `nodes`, and the Barrier's arrays on them."""

    nodes: np.ndarray
    direction: np.ndarray
    clearance: np.ndarray


class _BoundaryNodes:
    """The `base` displacement (n, d) at the nodes of the body's surface, and its `correction`."""

    def __init__(self, displacement: Function, cells: Cells, degree: int) -> None:
        self._cells, self._degree, d = cells, degree, cells.dimension
        self._space = fd.VectorFunctionSpace(cells.mesh, "CG", degree, variant="equispaced")
        self._lattice, self._rule = lattice(d, degree), facet_rule(d)
        apart = on_facets(self._lattice)[:, :, None] - reference_nodes(self._space)
        self._of_side = np.linalg.norm(apart, axis=-1).argmin(axis=-1)
        self._of_cell = cells.node_numbers(self._space)
        numbers = joined(cells.comm, self._numbers_of(cells.exterior))
        self._numbers, slots = np.unique(numbers, return_inverse=True)
        self.base, self.correction = np.zeros((2, len(self._numbers), d))
        values = cells.sample_facets(displacement, cells.exterior, self._lattice)
        self.base[slots.reshape(numbers.shape)] = joined(cells.comm, values)
        self._free = np.tile(np.eye(d), (len(self._numbers), 1, 1))
        size = np.ptp(joined(cells.comm, cells.corners_of(cells.exterior)), axis=(0, 1)).max()
        self._rounding = _ROUNDING * (abs(self.base).max() + 0.1 * size)

    def _numbers_of(self, facets: Facets) -> np.ndarray:
        return self._of_cell[facets.cell[:, None], self._of_side[facets.side]]

    def _slots(self, facets: Facets) -> np.ndarray:
        return np.searchsorted(self._numbers, self._numbers_of(facets))

    def at_points(self, facets: Facets, values: np.ndarray) -> np.ndarray:
        """Interpolate values at the nodes to the quadrature points of some facets."""
        return lagrange(self._rule.points, self._degree) @ values[self._slots(facets)]

    def function(self) -> Function:
        """Return the correction on the whole mesh."""
        function, (numbers, owned) = fd.Function(self._space), global_node_numbers(self._space)
        _, own, slots = np.intersect1d(numbers[:owned], self._numbers, assume_unique=True, return_indices=True)
        function.dat.data[own] = self.correction[slots]
        return function

    def meet(self, holds: list[Hold]) -> None:
        """Give each supported node the least correction that all its supports ask for."""
        comm, asked = self._cells.comm, []
        matrix, right = np.zeros(self._free.shape), np.zeros(self.base.shape)
        for hold in holds:
            slots, directions = joined(comm, self._slots(hold.facets)), joined(comm, hold.directions)
            miss = joined(comm, self._cells.sample_facets(hold.value, hold.facets, self._lattice)) - self.base[slots]
            along = directions.swapaxes(1, 2) @ directions
            np.add.at(matrix, slots, along[:, None])
            np.add.at(right, slots, miss @ along)
            asked.append((slots, miss, along))
        held = matrix.any(axis=(1, 2))
        inverse = np.linalg.pinv(matrix[held], 1e-12, hermitian=True)
        self.correction[held] = np.einsum("nij,nj->ni", inverse, right[held])
        self._free[held] -= inverse @ matrix[held]
        for slots, miss, along in asked:
            if not abs((miss - self.correction[slots]) @ along).max(initial=0) <= 100 * self._rounding:
                raise InfiniteEnergy("the supports ask for a jump in the displacement, which takes infinite energy")

    def close(self, barrier: Barrier) -> None:
        """Close the hairline gaps that a solver's tolerance leaves under pressure.

        A gap adds to the squared bound in proportion to its width, and closing it only with the square of that.
        """
        comm, fine = self._cells.comm, max(_CLEARANCE_DEGREE, self._degree)
        to_nodes = bernstein(self._lattice, fine) @ np.linalg.pinv(bernstein(self._rule.points, fine))
        slots = joined(comm, self._slots(barrier.facets))
        direction, width = joined(comm, to_nodes @ barrier.direction), joined(comm, barrier.clearance @ to_nodes.T)
        width -= (direction * self.correction[slots]).sum(axis=-1)
        way = np.einsum("fnij,fnj->fni", self._free[slots], direction)
        effect = (way * direction).sum(axis=-1)
        chosen = (abs(width) < _HAIRLINE * joined(comm, barrier.squeeze)[:, None]) & (effect > 0.25)
        change, count = np.zeros(self.base.shape), np.bincount(slots[chosen], minlength=len(self.base))
        np.add.at(change, slots[chosen], way[chosen] * (width[chosen] / effect[chosen])[:, None])
        self.correction += change / np.maximum(count, 1)[:, None]

    def clear(self, barriers: list[Barrier]) -> None:
        """Push the free nodes back until no facet enters an obstacle."""
        overlaps = []
        for barrier in barriers:
            parts = (self._slots(barrier.facets), barrier.direction, barrier.clearance)
            overlaps.append(_Overlap(*(joined(self._cells.comm, part) for part in parts)))
        for step in _STEPS:
            if all([self._push(overlap, step) for overlap in overlaps]):  # noqa: C419 (each obstacle gets its push)
                return
        raise NoGuarantee("no displacement was found that meets the supports and stays out of the obstacles")

    def _push(self, overlap: _Overlap, step: float) -> bool:
        """Remove a share of the overlap with one obstacle. Return True if there is none."""
        points, fine = self._rule.points, max(_CLEARANCE_DEGREE, self._degree)
        moved = lagrange(points, self._degree) @ self.correction[overlap.nodes]
        depth = (overlap.direction * moved).sum(axis=-1) - overlap.clearance
        near = -depth.max(axis=1) <= 3 * np.ptp(depth, axis=1)
        nodes, depth, direction = overlap.nodes[near], depth[near], overlap.direction[near]

        basis = bernstein(points, fine)
        fit = np.linalg.pinv(basis)
        coefficients = depth @ fit.T
        remainder = 3 * abs(coefficients @ basis.T - depth).max(axis=1, keepdims=True, initial=0)

        # Each node backs away from the obstacle as directly as its supports allow.
        away = np.zeros(self.base.shape)
        np.add.at(away, nodes, -direction.mean(axis=1, keepdims=True))
        length = np.linalg.norm(away, axis=1, keepdims=True)
        away = np.einsum("nij,nj->ni", self._free, away / np.maximum(length, 1e-300))
        away *= np.linalg.norm(away, axis=1, keepdims=True) > 1e-3
        # effect[f, a, j] is how much a unit of node j's Bernstein polynomial lowers coefficient a of facet f.
        shapes = bernstein(points, self._degree)
        effect = -fit @ (shapes * (direction @ away[nodes].swapaxes(1, 2)))
        effect *= (effect > 1e-9) & (fit @ shapes > 1e-9)
        strength = np.square(effect).sum(axis=2)
        # Where the supports hold every node that matters, the remainder counts in favour of the fit.
        excess = coefficients + np.where(strength > 0, remainder, -remainder)
        if not (excess > self._rounding).any():
            return True
        needed = np.maximum(excess, 0)[..., None] * effect / np.maximum(strength, 1e-300)[..., None]
        amounts = np.zeros(len(away))
        np.maximum.at(amounts, nodes, needed.max(axis=1))
        change = np.zeros(away.shape)
        change[overlap.nodes] = bernstein(self._lattice, self._degree) @ (step * amounts[:, None] * away)[overlap.nodes]
        self.correction += change
        return False
