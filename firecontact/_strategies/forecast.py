"""What the direct and the Krylov path would cost for a 3D body.

The rates are those of one core of the machine in docs/performance.md. Only their ratios matter.
"""

import socket
from dataclasses import dataclass

from firecontact._discrete.clusters import LEAST_CONTRAST
from firecontact._discrete.dissection import FactorSize
from firecontact._discrete.facet_space import stretched_cells
from firecontact._discrete.model import Model
from firecontact._runtime.limits import machine_memory
from firecontact._runtime.parallel import extremes, summed
from firecontact._runtime.types import Comm

_FLOPS_PER_SECOND = 2.2e10
# Seconds for each entry of the sparse matrix: to order it for a factorization, to set GAMG up, and for a Krylov step.
_ORDERING, _SET_UP, _STEP = 3e-7, 7e-7, 1.2e-8
# The same for the stress methods, whose step is faster where cells share their matrices.
_TWO_LEVEL_SET_UP, _SHARED_STEP = 1.5e-7, 5.5e-9
# MUMPS factors again for each active set of a solve, and is slower each time.
_REFACTORING = 12
# The direct path may plan on this share of the memory.
_MEMORY_SHARE = 0.6


@dataclass(frozen=True)
class Forecast:
    """Seconds of the `direct` path, the `iterative` one and a Krylov `step`. The direct one `fits` in memory or not."""

    direct: float
    iterative: float
    step: float
    fits: bool


def forecast(model: Model, factor: FactorSize, dense: int, solves: int) -> Forecast:
    """`dense` counts the unknowns of the dense matrices, and is 0 if the direct path has to stay sparse.

    `solves` is how many times as long the whole load path takes as a single frictionless solve.
    """
    ranks = model.comm.size
    entries = model.space.dim() * (45 if model.cell_unknowns == 12 else 70) / ranks
    factoring = factor.flops / ranks * (1 if dense else _REFACTORING * solves)
    direct = _ORDERING * entries + (factoring + (1.2 + 0.01 * solves) * float(dense) ** 3) / _FLOPS_PER_SECOND
    least, greatest = extremes(model.comm, model.shear)
    set_up, step, steps = _krylov_rates(model, has_contrast=greatest >= LEAST_CONTRAST * least)
    coarse = 0 if model.lifts is None else _coarse_share(model) * factor.flops / ranks / _FLOPS_PER_SECOND
    iterative = coarse + entries * (set_up + step * steps * solves)
    # The cells' own matrices and the assembled one take about four numbers for each entry.
    numbers = 4 * entries + factor.entries / ranks * (1.2 if dense else 2.5) + 4 * float(dense) ** 2
    return Forecast(direct, iterative, step * entries, 8 * numbers <= _MEMORY_SHARE * memory_per_rank(model.comm))


def _coarse_share(model: Model) -> float:
    """Return the flops of a stress method's coarse factorization over those of the direct path."""
    stretched, cells = summed(model.comm, [stretched_cells(model).sum(), model.cell_count])
    # A separator keeps a third of its unknowns, and all of those on stretched cells.
    return float((0.34 + 0.66 * min(2 * stretched / cells, 1)) ** 3)


def _krylov_rates(model: Model, has_contrast: bool) -> tuple[float, float, float]:
    """Return the seconds of the set-up and of a step, for each matrix entry, and the steps of a frictionless solve."""
    if model.lifts is not None:
        is_shared = model.comm.allreduce(model.matrices.are_few) == model.comm.size
        return _TWO_LEVEL_SET_UP, _SHARED_STEP if is_shared else _STEP, 130 if has_contrast else 45
    incompressibility = max(extremes(model.comm, model.lame / model.shear)[1] / 1.5, 1)
    steps = (20 if model.cell_unknowns == 12 else 30) * incompressibility**0.5
    return (1.3 * _SET_UP, _STEP, 3 * steps) if has_contrast else (_SET_UP, _STEP, steps)


def memory_per_rank(comm: Comm) -> float:
    """Return the bytes that each rank may count on: those of its machine or container, shared with its neighbours."""
    neighbours = comm.allgather(socket.gethostname()).count(socket.gethostname())
    return min(comm.allgather(machine_memory() / neighbours))
