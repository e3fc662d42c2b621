"""Turns a solution and its partners into a Bound, with a message in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from firecontact._accuracy.cells import Cells
from firecontact._accuracy.constraints import InfiniteEnergy, NoGuarantee
from firecontact._accuracy.faceting import faceting
from firecontact._accuracy.hypercircle import Ball, estimated_ball, proven_ball
from firecontact._accuracy.outline import Outline
from firecontact._accuracy.partners import Solve, find_partners
from firecontact._plugins.settings import Settings
from firecontact._problem.obstacles import Against
from firecontact._problem.origin import Departure
from firecontact._problem.problem import Problem
from firecontact._results.solution import Bound, SolutionData
from firecontact._runtime.errors import SolverError
from firecontact._runtime.parallel import extremes

# The share of the stress, and of the energy, that is allowed for rounding.
_ROUNDING = 1e-7
# Data count as resolved while the estimate of what the quadrature misses is below this share of the bound.
_RESOLVED = 0.1
# The allowance for curved sides is named from this share of the bound on.
_NOTABLE = 1e-3
# Strains below this share of the greatest displacement over the body's size are rounding.
_NO_STRAIN = 1e-9


@dataclass(frozen=True, eq=False)
class Certificate:
    """A `bound`, with the squares (c) of its cell errors on the owned `cells`.

    `hopeless` says why no finer mesh would do better, if that is known. A body that `is_unstressed` has no stress but
    for rounding, so that its relative error means nothing.
    """

    bound: Bound
    cells: Cells
    squares: np.ndarray
    is_unstressed: bool
    hopeless: str | None = None


def percent(share: float) -> str:
    """Return a share in percent, rounded up to two digits."""
    if not 0 < share < np.inf:
        return f"{100 * share:g} %"
    return f"{_rounded(100 * share, 2, np.ceil):g} %"


def _rounded(value: float, digits: int, direction: np.ufunc) -> float:
    unit = 10 ** (np.floor(np.log10(value)) + 1 - digits) if value > 0 else 1.0
    return float(direction(np.round(value / unit, 9)) * unit)


def certify(
    solution: SolutionData, problem: Problem, settings: Settings, solve: Solve, departures: Sequence[Departure] = ()
) -> Certificate:
    """Bound the error of a solution at the end of the problem's last step. Raise SolverError if a partner fails.

    The message names the `departures` of that problem from the one that the user posed.
    """
    end, cells = problem._step_ends()[-1], Cells(problem.mesh)
    has_friction = any(contact.friction for contact in end.contacts)
    # Without friction, the way to the last loads leaves no trace.
    partners = find_partners(solution, problem if has_friction else end, settings, solve)
    outline, degree = Outline.of_part(cells, problem), solution.stress.ufl_element().embedded_superdegree
    doubts = [departure.text for departure in departures if departure.voids_guarantee]
    remarks = [departure.text for departure in departures if not departure.voids_guarantee]
    hopeless = None
    try:
        _check_theorem(end)
        ball = proven_ball(end, cells, partners, degree)
    except NoGuarantee as reason:
        for partner in (partners.displacement, partners.stress):
            if not partner.converged:
                raise SolverError(f"the solve with a second method failed: {partner.message}") from None
        doubts.append(str(reason))
        hopeless = str(reason) if isinstance(reason, InfiniteEnergy) else None
        ball = estimated_ball(end, cells, partners, degree)
    certificate = _certificate(solution, cells, outline, ball, ", and since ".join(doubts) or None, remarks)
    return replace(certificate, hopeless=hopeless)


def _check_theorem(problem: Problem) -> None:
    if any(contact.friction for contact in problem.contacts):
        raise NoGuarantee("no theorem covers friction")
    if any(isinstance(contact.obstacle, Against) for contact in problem.contacts):
        raise NoGuarantee("the proof covers rigid obstacles only")
    if problem.plane == "axisymmetric":
        raise NoGuarantee("the proof does not cover bodies of revolution")


def _certificate(
    solution: SolutionData, cells: Cells, outline: Outline, ball: Ball, doubt: str | None, remarks: list[str]
) -> Certificate:
    def length(squares: np.ndarray) -> float:
        return float(np.sqrt(cells.total(squares)))

    reported = ball.norm.stress_of(solution)
    central, own = ball.norm.squared(ball.centre), ball.norm.squared(reported)
    size, centre = length(own), length(central)
    facets = faceting(cells, outline, central / cells.volume)
    curvature = [facets.disturbance, facets.slivers * cells.total(facets.slivers) / max(centre**2, 1e-300)]
    around = [*ball.parts, ball.unresolved, _ROUNDING**2 * central, *curvature]
    parts = [ball.norm.squared(reported - ball.centre), *around]
    lengths = [length(part) for part in parts]
    error, radius, unresolved = sum(lengths), sum(lengths[1:]), length(ball.unresolved)
    if not np.isfinite(error):
        raise SolverError("the fields are not finite")
    if doubt is None and unresolved > _RESOLVED * error + _ROUNDING * size:
        doubt = "a load, a support value or a modulus changes too abruptly within cells to be integrated reliably"

    # (Σ aᵢ)² = Σ aᵢ² · (Σ aⱼ)/aᵢ, which shares the squared bound out among the cells.
    squares = sum((part * error / own for part, own in zip(parts, lengths, strict=True) if own), np.zeros(len(cells)))
    # The relative error of a stress that is wrongly zero is infinite, which JSON cannot hold.
    scale = size or 1e-99 * error or 1.0
    # A stress that is off by the allowances a has an energy that is off by at most (‖σ‖ + a/2) a.
    allowances = sum(lengths[1 + len(ball.parts) :])
    spread = (centre + sum(lengths[1 : 1 + len(ball.parts)]) + allowances / 2) * allowances
    low = max(ball.energy[0] - spread, max(centre - radius, 0) ** 2 / 2)
    high = min(ball.energy[1] + spread, (centre + radius) ** 2 / 2)

    if sum(lengths[-2:]) > _NOTABLE * error:
        curves = (
            f"the curved sides lie up to {facets.rise:.2g} off their flat facets, and for that the figures include an "
            f"estimated {percent(sum(lengths[-2:]) / scale)}"
        )
        remarks = [curves, *remarks]
    message = _message(error / scale, (low, high), doubt, remarks)
    is_unstressed = max(size, 1e-3 * error) <= _NO_STRAIN * _rigid_scale(solution, cells, ball)
    if is_unstressed:
        message = "The body is free of stress, up to rounding. A relative error has no meaning here."
    cell_error = cells.function(np.sqrt(squares) / scale, "cell_error")
    bound = Bound(error / scale, (low, high), doubt is None, message, cell_error)
    return Certificate(bound, cells, squares / scale**2, is_unstressed)


def _rigid_scale(solution: SolutionData, cells: Cells, ball: Ball) -> float:
    """Return the energy norm of a strain that is the greatest displacement over the body's size."""
    greatest = extremes(cells.comm, abs(solution.displacement.dat.data_ro))[1]
    stiffness = cells.total(cells.integrals(2 * ball.norm.shear + ball.norm.lame, ball.norm.rule))
    return greatest / np.ptp(solution.problem.bounding_box, axis=0).max() * np.sqrt(stiffness)


def _message(error: float, energy: tuple[float, float], doubt: str | None, remarks: list[str]) -> str:
    low, high = energy
    digits = int(np.clip(2 - np.log10(max((high - low) / high, 1e-9) if high else 1), 3, 8))
    bracket = f"{_rounded(low, digits, np.floor):.{digits}g} and {_rounded(high, digits, np.ceil):.{digits}g}"
    if error >= 1:
        text = (
            "The error may be larger than the stress itself, so do not trust this result. Refine the mesh, or set "
            f"`accuracy`. The exact strain energy {'should lie' if doubt else 'lies'} between {bracket}."
        )
    elif doubt is None:
        text = (
            f"The stress is guaranteed to be within {percent(error)} of the exact one, in the energy norm. "
            f"The exact strain energy lies between {bracket}."
        )
    else:
        text = (
            f"The stress is estimated to be within {percent(error)} of the exact one, in the energy norm, and the "
            f"strain energy to lie between {bracket}."
        )
    sentences = [text, *[f"This is no guarantee, since {doubt}."] * bool(doubt)]
    sentences += [f"{remark[0].upper()}{remark[1:]}." for remark in remarks]
    return " ".join(sentences + ["Peak values can be further off."] * bool(error < 1))
