"""How to solve: decided once for a model and its layout of conditions, and then only followed."""

from dataclasses import dataclass

import numpy as np

from firecontact._algebra.method import Method
from firecontact._algebra.options import PetscOptions
from firecontact._discrete.model import Model
from firecontact._plugins.settings import Settings

# The largest dense matrix, in unknowns. Each rank keeps a few of them, of 8 n² bytes each.
DENSE_LIMIT = 9000


@dataclass(frozen=True)
class Workload:
    """The unknowns of the `contact`, of the `interface` (0 without a split), and of a rank's `seams` and `strip_seams`.

    A `reduced` bulk comes from the plugin. `repeated` says that one matrix must serve many solves, or joins two sides.
    """

    contact: int
    interface: int
    seams: int
    strip_seams: int
    reduced: bool
    repeated: bool


@dataclass(frozen=True)
class Plan:
    """Whether the body is `split` into bulk and strip, and which parts are condensed to dense matrices.

    A strip that is not condensed is still factored only once while at most `patch_limit` unknowns are in contact.
    `transmission` is the user's Robin coefficient, if any. The `simultaneous` update is the paper's plain one.
    """

    split: bool
    iterative: bool
    condense_bulk: bool
    condense_strip: bool
    condense_whole: bool
    patch_limit: int
    transmission: float | None
    simultaneous: bool
    options: PetscOptions

    def method(self, name: str) -> Method:
        """Return how the "bulk", the "strip" or the "monolithic" body solves its linear systems."""
        return Method(name, self.iterative, self.options)


def make_plan(model: Model, work: Workload, settings: Settings, options: PetscOptions) -> Plan:
    iterative = _iterates(model, work, settings)
    bulk, strip, whole = (Method(name, iterative, options).may_condense for name in ("bulk", "strip", "monolithic"))
    seams_fit = work.seams <= DENSE_LIMIT
    split_fits = work.interface + work.contact <= DENSE_LIMIT
    whole_fits = whole and seams_fit and work.contact <= DENSE_LIMIT and _condensing_pays(model, work)
    is_default = settings.transmission == "auto" and settings.strip_width == "auto" and bulk and strip
    # Where only the interface is too large, one factorization of the whole body beats one in each iteration.
    prefers_whole = is_default and whole_fits and not split_fits and not work.reduced
    condense_bulk = bulk and split_fits and seams_fit
    return Plan(
        split=work.interface > 0 and not prefers_whole,
        iterative=iterative,
        condense_bulk=condense_bulk,
        condense_strip=strip and split_fits,
        condense_whole=whole_fits,
        patch_limit=0 if condense_bulk or work.reduced else _patch_limit(model, work, settings, options),
        transmission=None if settings.transmission == "auto" else settings.transmission,
        simultaneous=settings.acceleration == "none",
        options=options,
    )


def _patch_limit(model: Model, work: Workload, settings: Settings, options: PetscOptions) -> int:
    """A thin strip is cheap to factor, which spares it all Krylov steps. Return 0 if the user wants it otherwise."""
    is_free = settings.linear_solver != "iterative" and Method("strip", False, options).may_condense
    if not is_free or settings.strip_width != "auto" or work.strip_seams > DENSE_LIMIT:
        return 0
    # Krylov solves in the strip take about as long as dense algebra of so many flops for each unknown of the body.
    flops = (2e6 if work.repeated else 2e5) * model.space.dim()
    return min(int(np.cbrt(flops)), DENSE_LIMIT)


def _iterates(model: Model, work: Workload, settings: Settings) -> bool:
    """Say whether to use Krylov solvers: if asked for, or else where a factorization would cost more."""
    if settings.linear_solver != "auto" or work.reduced:
        return settings.linear_solver == "iterative"
    if model.dimension == 2:
        return model.space.dim() > 8e6 * np.sqrt(model.comm.size)
    # Multigrid is at its best on a compressible displacement method. Otherwise factoring stays ahead for longer.
    stiff = model.comm.allreduce(bool((model.lame > 25 * model.shear).any()))
    return model.space.dim() > (3e5 if stiff or work.repeated or model.lift is not None else 1e5)


def _condensing_pays(model: Model, work: Workload) -> bool:
    """A slender body has so many contact unknowns that dense algebra on them costs more than factoring it again."""
    size = model.space.dim()
    sparse_flops = 400 * size**1.5 if model.dimension == 2 else 200 * size**2
    return work.contact <= 500 or work.contact**3 <= sparse_flops
