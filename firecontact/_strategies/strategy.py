"""What a strategy returns, and the choice between direct and iterative solvers."""

from dataclasses import dataclass

import numpy as np

from firecontact._controller.iteration import Outcome
from firecontact._discrete.model import Model, State
from firecontact._plugins.settings import Settings


@dataclass(frozen=True)
class Result:
    """A solution on all owned cells, with the `normal` displacements and `forces` at the contact points."""

    outcome: Outcome
    state: State
    strain_energy: float
    normal: np.ndarray
    forces: np.ndarray


def is_iterative(model: Model, settings: Settings) -> bool:
    """Say whether to use Krylov solvers: if asked for, or else where a factorization would cost more."""
    if settings.linear_solver != "auto":
        return settings.linear_solver == "iterative"
    if model.dimension == 2:
        return model.space.dim() > 8e6 * np.sqrt(model.comm.size)
    # Multigrid is at its best on a compressible displacement method. Otherwise factoring stays ahead for longer.
    stiff = model.comm.allreduce(bool((model.lame > 25 * model.shear).any()))
    return model.space.dim() > (3e5 if stiff or model.lift is not None else 1e5)
