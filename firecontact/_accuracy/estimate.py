"""A cheap estimate of the error that the mesh causes, and the warnings about a mesh that is too coarse.

The estimate is an explicit residual estimator that keeps only the jumps between cells. For displacement methods that is
the indicator of Kelly, Gago, Zienkiewicz and Babuška (1983). For stress methods it is the jump of the tangential
strain, as in Carstensen and Dolzmann (1998).
"""

from dataclasses import dataclass

import numpy as np

from firecontact._discrete.facet_jumps import FacetJumps
from firecontact._discrete.model import DisplacementModel, Model
from firecontact._runtime.parallel import extremes, summed
from firecontact._runtime.types import Function

# The true error over the jumps, both in the energy norm, as fitted to closed forms and fine solutions. Triangles of
# constant stress show nearly all of their error in the jumps, and other elements about two thirds.
_ERROR_PER_JUMP_OF_P1_TRIANGLES, _ERROR_PER_JUMP = 1.1, 1.4
# From this relative error on, the stiffness is wrong by about a tenth, since that goes with the square.
_LARGE_ERROR = 1 / 3
# Rounding leaves a force on each node: up to this share of its stiffness times the largest displacement.
_ROUNDING = 10 * np.finfo(float).eps
# An iteration leaves a deformation of up to this share of the largest displacement in a body that has none.
_UNRESOLVED = 1e-6
# So many cells of a rank are enough to find the size of the displacements.
_SAMPLED_CELLS = 2_000


@dataclass(frozen=True)
class ErrorEstimate:
    """The `relative` error of a stress in the energy norm, and whether the mesh `is_too_coarse` for it."""

    relative: float
    is_too_coarse: bool = False


class ErrorEstimator:
    """Estimates the errors of a model's solutions, whose stresses lie in the spaces of the given ones. Collective."""

    def __init__(self, model: Model, stress: Function, hoop_stress: Function | None) -> None:
        self._jumps = FacetJumps(model, stress, hoop_stress)
        has_p1_triangles = self._jumps.degree == 0 and model.dimension == 2
        self._error_per_jump = _ERROR_PER_JUMP_OF_P1_TRIANGLES if has_p1_triangles else _ERROR_PER_JUMP
        self._noise_stiffness = _noise_stiffness(model)

    def estimate(self, stress: Function, hoop_stress: Function | None, travel: float) -> ErrorEstimate:
        """Estimate the error of a stress. `travel` is the largest displacement on the way to it, which sets its noise.

        The error is 0 for a stress that is only noise, and NaN for one that is not finite.
        """
        jump_square, stress_square = self._jumps.squares(stress, hoop_stress)
        if not np.isfinite(stress_square):
            return ErrorEstimate(np.nan)
        if stress_square <= self._noise_stiffness * travel * travel:
            return ErrorEstimate(0.0)
        relative = self._relative(np.sqrt(jump_square), np.sqrt(stress_square))
        if relative <= _LARGE_ERROR:
            return ErrorEstimate(relative)
        # A singular point can hold much of the energy and of its error, while the mesh suits the rest of the body.
        mean = self._relative(*self._jumps.sizes(stress, hoop_stress))
        return ErrorEstimate(relative, is_too_coarse=mean > _LARGE_ERROR)

    def _relative(self, jump: float, stress: float) -> float:
        """Return the error over the exact stress, taking the error to be orthogonal to the computed one."""
        error = self._error_per_jump * jump
        return float(error / np.hypot(error, stress))


def _noise_stiffness(model: Model) -> float:
    """Return the ∫σ:Aσ that noise alone can have, over the square of the largest displacement. Collective."""
    volume, node_squares = summed(model.comm, [model.volumes.sum(), np.square(model.node_stiffness).sum()])
    # Noise deforms the body where it yields most, so this is its stiffness if it were all of its softest material.
    body_stiffness = extremes(model.comm, model.shear)[0] * volume / model.size**2
    return float(_ROUNDING**2 * node_squares / body_stiffness + _UNRESOLVED**2 * body_stiffness)


def largest_displacement(model: Model, nodal: np.ndarray) -> float:
    """Return about the largest of the `nodal` displacements (cells, unknowns) of all ranks. Collective."""
    sample = nodal[:: len(nodal) // _SAMPLED_CELLS + 1]
    return extremes(model.comm, abs(sample))[1]


def coarse_mesh_warning(model: Model, error: float, is_multiscale: bool) -> str:
    """Return what to do about a large relative `error`."""
    sentences = [f"the mesh is too coarse: the error in stress is estimated at {error:.0%}."]
    if _has_linear_displacements(model):
        sentences += [
            "Elements of degree 1 are too stiff, most of all in bending.",
            "Set solver.degree = 2, refine the mesh, or set solver.accuracy to have it refined.",
        ]
    else:
        sentences.append("Refine the mesh, or set solver.accuracy to have it refined.")
    if is_multiscale:
        sentences.append("The multiscale bulk may add to the estimate: also try more `modes` and `oversampling`.")
    return " ".join(sentences)


def mesh_order_warning(model: Model) -> str | None:
    """Return a warning if the mesh was made for elements of a higher degree than the model has."""
    if model.problem.mesh_order == 1 or not _has_linear_displacements(model):
        return None
    return (
        "the mesh has second-order elements, but is solved with degree 1, which has no unknowns at their mid-side "
        "nodes and is much stiffer. Set solver.degree = 2."
    )


def _has_linear_displacements(model: Model) -> bool:
    return isinstance(model, DisplacementModel) and model.space.ufl_element().embedded_superdegree == 1
