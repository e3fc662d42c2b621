"""Corrects a stress so that it balances the loads, with a contact pressure that is nowhere negative."""

from dataclasses import dataclass

import numpy as np

from firecontact._accuracy.cells import Cells
from firecontact._accuracy.constraints import Barrier, Hold, NoGuarantee
from firecontact._accuracy.energy import EnergyNorm
from firecontact._accuracy.johnson_mercier import cell_stress
from firecontact._accuracy.loads import Loads, facet_rule, moments
from firecontact._accuracy.network import Network, Pressing
from firecontact._accuracy.simplex import gauss_rule, linear_mass, on_facets, regular
from firecontact._runtime.types import Function

# By dimension, on the regular simplex with edges of length 1, and with all norms as root mean squares: a displacement
# is within this multiple of its strain of a linear field, in the cell and on a facet. They are eigenvalues, rounded up.
CELL_CONSTANT = {2: 0.35, 3: 0.32}
FACET_CONSTANT = {2: 0.64, 3: 0.66}

# The forces that are left on the cells count as rounding below this share of the forces on their facets.
_BALANCED = 1e-13
_NEARLY_BALANCED = 1e-11
_SWEEPS = 6
# A balance stalls if it would turn a pressure negative. Each further network has a softer bedding, which spreads the
# change of the pressure more widely, and leaves more of it to the supports.
_BEDDINGS = (1.0, 1.0, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10)


@dataclass(frozen=True, eq=False)
class AdmissibleStress:
    """The `values` (c, points, d, d) at the points of the energy norm, and each obstacle's `pressures` (f, points).

    The stress balances the linear part of the loads on each cell and facet. The rest does at most `oscillation` (c)
    of work on a displacement whose energy norm on that cell is 1.
    """

    values: np.ndarray
    pressures: list[np.ndarray]
    oscillation: np.ndarray


def admissible_stress(
    stress: Function, cells: Cells, norm: EnergyNorm, loads: Loads, holds: list[Hold], barriers: list[Barrier]
) -> AdmissibleStress:
    """Correct any stress, or raise NoGuarantee if no balance is found."""
    d, rule, outer = cells.dimension, facet_rule(cells.dimension), cells.exterior
    held, shear = _held_directions(cells, holds), norm.shear.mean(axis=1)
    tractions = _mean_tractions(stress, cells, shear)
    free, applied = np.eye(d) - held[outer.index], moments(loads.traction, rule, cells.area[outer.index])
    beyond_load = (tractions[outer.index] - applied) @ free
    pressings = _pressings(cells, loads, barriers, beyond_load, free)
    for entry in pressings:
        applied[loads.rows(entry.facets)] += entry.moments(entry.pressure)
    tractions[outer.index] += (applied - tractions[outer.index]) @ free
    _balance(cells, shear, held, pressings, tractions, loads.force_moments)

    pressures = [entry.pressure @ rule.points.T for entry in pressings]
    linear = np.linalg.inv(linear_mass(d)) @ tractions[outer.index] / cells.area[outer.index][:, None, None]
    on_surface = loads.traction - rule.points @ linear
    for barrier, pressure in zip(barriers, pressures, strict=True):
        on_surface[loads.rows(barrier.facets)] -= pressure[..., None] * barrier.direction
    oscillation = _oscillation(cells, loads, on_surface @ free) / np.sqrt(norm.softest)
    return AdmissibleStress(cell_stress(cells, tractions, loads.force_moments, norm.rule), pressures, oscillation)


def _held_directions(cells: Cells, holds: list[Hold]) -> np.ndarray:
    """Return the projection (c, d + 1, d, d) onto the directions in which a facet may carry any traction."""
    d = cells.dimension
    held = np.zeros((*cells.area.shape, d, d))
    for hold in holds:
        held[hold.facets.index] += hold.directions.swapaxes(1, 2) @ hold.directions
    outer = held[cells.exterior.index]
    held[cells.exterior.index] = np.linalg.pinv(outer, 1e-12, hermitian=True) @ outer
    held[cells.neighbours.exists] = np.eye(d)
    return held


def _mean_tractions(stress: Function, cells: Cells, shear: np.ndarray) -> np.ndarray:
    """Return traction moments that are equal and opposite across each facet. The softer cell has the greater say."""
    d = cells.dimension
    rule = gauss_rule(d - 1, stress.ufl_element().embedded_superdegree + 1)
    values = cells.sample(stress, on_facets(rule.points).reshape(-1, d + 1))
    values = values.reshape(len(cells), d + 1, len(rule.points), d, d)
    own = (rule.points.T * rule.weights) @ np.einsum("cfqij,cfj->cfqi", values, cells.normal * cells.area[..., None])
    say = cells.height / shear[:, None]
    weighted = own * (say / (say + cells.neighbours.across(say)))[..., None, None]
    return weighted - cells.neighbours.across(weighted)


def _pressings(
    cells: Cells, loads: Loads, barriers: list[Barrier], tractions: np.ndarray, free: np.ndarray
) -> list[Pressing]:
    """Return pressures ≥ 0 that come close to the traction moments of the exterior facets."""
    rule, pressings = facet_rule(cells.dimension), []
    nearest, least = np.full(len(free), -1), np.full(len(free), np.inf)
    for number, barrier in enumerate(barriers):
        rows, clearance = loads.rows(barrier.facets), barrier.clearance.min(axis=1)
        nearest[rows] = np.where(clearance < least[rows], number, nearest[rows])
        least[rows] = np.minimum(least[rows], clearance)
    for number, barrier in enumerate(barriers):
        rows, area = loads.rows(barrier.facets), cells.area[barrier.facets.index]
        pairs = np.einsum("q,qv,qw->vwq", rule.weights, rule.points, rule.points)
        pattern = area[:, None, None, None] * np.einsum("vwq,fqi->fvwi", pairs, barrier.direction, optimize=True)
        columns = (pattern @ free[rows, None]).reshape(len(rows), cells.dimension, cells.dimension**2)
        targets = tractions[rows].reshape(len(rows), cells.dimension**2)
        fitted = -np.einsum("fkv,fk->fv", np.linalg.pinv(columns, 1e-8), targets)
        fitted *= ((nearest[rows] == number) & (np.linalg.norm(columns, axis=(1, 2)) > 1e-3 * area))[:, None]
        # Where the linear pressure dips below zero, the other corners keep the force of the facet.
        pressure, total = np.maximum(fitted, 0), np.maximum(fitted.sum(axis=1), 0)
        pressure *= (total / np.maximum(pressure.sum(axis=1), 1e-300))[:, None]
        pressings.append(Pressing(barrier.facets, pattern, pressure, barrier.force))
    return pressings


def _balance(
    cells: Cells,
    shear: np.ndarray,
    held: np.ndarray,
    pressings: list[Pressing],
    tractions: np.ndarray,
    forces: np.ndarray,
) -> None:
    """Change tractions and pressures in place, until the cells and the driven obstacles are in balance."""
    d, reach = cells.dimension, cells.height.max(axis=1)
    scale = cells.total(abs(tractions).sum() + abs(forces).sum() + sum(abs(entry.force).sum() for entry in pressings))
    left = np.inf
    for bedding in _BEDDINGS:
        network, before = Network(cells, shear, held, pressings, bedding), np.inf
        for sweep in range(_SWEEPS + 1):
            imbalance = network.imbalance(tractions, forces)
            left = cells.total(abs(imbalance[:, :d]).sum() + (abs(imbalance[:, d:]) / reach[:, None]).sum())
            left += sum(abs(network.tool_imbalance(entry)).sum() for entry in pressings)
            if left <= _BALANCED * scale or left > 0.5 * before or sweep == _SWEEPS:
                break
            network.relax(tractions, imbalance)
            before = left
        if left <= _NEARLY_BALANCED * scale:
            return
    raise NoGuarantee("no stress was found that balances the loads on the faceted body")


def _oscillation(cells: Cells, loads: Loads, on_surface: np.ndarray) -> np.ndarray:
    """Bound the work of the unbalanced loads on each cell, for a strain whose L² norm there is 1."""
    d, outer = cells.dimension, cells.exterior
    chosen = np.unique(outer.cell) if loads.is_uniform else np.arange(len(cells))
    # B maps the regular simplex onto the cell. A displacement e becomes Bᵀe there, and its strain BᵀεB.
    stretch = np.zeros(len(cells))
    stretch[chosen] = np.linalg.norm(cells.jacobian[chosen] @ np.linalg.inv(regular(d)), 2, axis=(1, 2)) ** 2
    pull_back = (regular(d) @ cells.inverse_jacobian).swapaxes(1, 2)

    mean_square = np.square(on_surface @ pull_back[outer.cell]).sum(axis=-1) @ facet_rule(d).weights
    work = FACET_CONSTANT[d] * cells.per_cell(outer, cells.area[outer.index] * np.sqrt(mean_square))
    if not loads.is_uniform:
        linear = np.linalg.inv(linear_mass(d + 1)) @ loads.force_moments / cells.volume[:, None, None]
        mean_square = (
            np.square((loads.force - loads.rule.points @ linear) @ pull_back).sum(axis=-1) @ loads.rule.weights
        )
        work = work + CELL_CONSTANT[d] * cells.volume * np.sqrt(mean_square)
    return work * stretch / np.sqrt(cells.volume)
