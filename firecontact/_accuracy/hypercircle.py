"""The ball in the energy norm that holds the exact stress, and the bracket of the energy that goes with it."""

from dataclasses import dataclass, field

import numpy as np
import ufl

from firecontact._accuracy import constraints
from firecontact._accuracy.cells import Cells
from firecontact._accuracy.displacement import admissible_displacement, corrected_degree
from firecontact._accuracy.energy import EnergyNorm
from firecontact._accuracy.loads import Loads, facet_rule
from firecontact._accuracy.partners import Partners
from firecontact._accuracy.stress import admissible_stress
from firecontact._problem.problem import Problem

# Two solutions on one mesh can err alike, so an estimate takes a ball this much larger than the one through them.
_CAUTION = 1.5


@dataclass(frozen=True, eq=False)
class Ball:
    """The exact stress is within Σ `parts` of the `centre` (c, points, n, n), in the `norm`.

    Each part is the root of a sum over the cells, and is given by its terms (c). `unresolved` is one more, which
    estimates the effect of data that the quadrature does not resolve. The exact energy lies in `energy`.
    """

    norm: EnergyNorm
    centre: np.ndarray
    parts: list[np.ndarray]
    unresolved: np.ndarray
    energy: tuple[float, float] = field(default=(0.0, np.inf))


def estimated_ball(problem: Problem, cells: Cells, partners: Partners, degree: int) -> Ball:
    """Return the ball that the two partners would give if both were admissible."""
    norm = EnergyNorm(problem, cells, max(degree, partners.degree))
    first, second = norm.stress_of(partners.displacement), norm.stress_of(partners.stress)
    return Ball(norm, (first + second) / 2, [norm.squared(first - second) * (_CAUTION / 2) ** 2], np.zeros(len(cells)))


def proven_ball(problem: Problem, cells: Cells, partners: Partners, degree: int) -> Ball:
    """Make the partners admissible, and apply Prager and Synge's identity. Raise NoGuarantee if that fails.

    `degree` is that of the stress which is to be compared with the ball.
    """
    holds = constraints.holds(problem, cells)
    barriers = constraints.barriers(problem, cells, partners.displacement)
    own_degree = corrected_degree(partners.displacement.displacement, holds)
    loads = Loads(problem, cells, own_degree)
    norm = EnergyNorm(problem, cells, max(degree, own_degree - 1, 1 if loads.is_uniform else 2))
    displacement = admissible_displacement(partners.displacement.displacement, cells, holds, barriers)
    stress = admissible_stress(partners.stress.stress, cells, norm, loads, holds, barriers)
    strained = norm.hooke(cells.sample(ufl.grad(displacement.field), norm.rule.points))

    distance = np.square(np.sqrt(norm.squared(stress.values - strained)) + stress.oscillation)
    complementarity, weights = np.zeros(len(cells)), facet_rule(cells.dimension).weights
    for barrier, pressure, clearance in zip(barriers, stress.pressures, displacement.clearances, strict=True):
        work = (pressure * abs(clearance)) @ weights * cells.area[barrier.facets.index]
        complementarity += cells.per_cell(barrier.facets, work)

    # The least potential energy J lies between J(v) and J(v) − slack. In two cases it gives the strain energy.
    in_cells, slack = norm.squared(strained), cells.total(distance / 2 + complementarity)
    stored, energy = cells.total(in_cells) / 2, (0.0, np.inf)
    if not any(barrier.force.any() for barrier in barriers):
        if loads.vanish:
            energy = stored - slack, stored
        elif _is_homogeneous(problem, cells, holds, barriers):
            least = loads.work(displacement.field) - stored
            energy = least, least + slack

    # An error F in the force on a cell of size h has about the energy F²h²/(μ|K|).
    force_error = loads.force_error + cells.per_cell(cells.exterior, loads.traction_error)
    unresolved = np.square(force_error * cells.height.max(axis=1)) / (norm.softest * cells.volume)
    unresolved += own_degree**2 * displacement.misfit * (norm.lame + 2 * norm.shear).max(axis=1)
    unresolved += np.square(norm.quadrature_error()) * in_cells
    parts = [distance / 4 + complementarity, np.square(stress.oscillation / 2)]
    return Ball(norm, (stress.values + strained) / 2, parts, unresolved, energy)


def _is_homogeneous(
    problem: Problem, cells: Cells, holds: list[constraints.Hold], barriers: list[constraints.Barrier]
) -> bool:
    """Say whether all support values and gaps are zero, so that only the loads do work."""
    points = facet_rule(cells.dimension).points
    lengths = [barrier.gap for barrier in barriers]
    lengths += [cells.sample_facets(hold.value, hold.facets, points) @ hold.directions.swapaxes(1, 2) for hold in holds]
    rounding = 1e-14 * abs(problem.bounding_box).max()
    return not cells.total(any((abs(length) > rounding).any() for length in lengths))
