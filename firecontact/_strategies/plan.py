"""How to solve: decided once for a model and its layout of conditions, and then only followed."""

from dataclasses import dataclass, replace

import numpy as np

from firecontact._algebra.dense import DENSE_LIMIT, worth_condensing
from firecontact._algebra.iteration import Budgeted
from firecontact._algebra.method import Method
from firecontact._algebra.options import PetscOptions
from firecontact._discrete.dissection import factor_size
from firecontact._discrete.model import Model
from firecontact._discrete.subdomain import Subdomain
from firecontact._plugins.settings import Settings
from firecontact._strategies.forecast import Forecast, forecast

# The direct path is exact and makes further loads cheap. It is taken unless it is so much slower.
_DIRECT_FACTOR, _DIRECT_SECONDS = 1.05, 0.2
# The Krylov path is never given up before so many steps.
_LEAST_BUDGET = 200
# Under more contact unknowns than this, the factor of a 3D strip takes a gigabyte and saves no time.
_LARGEST_FACTORED_STRIP = 20_000


@dataclass(frozen=True)
class Workload:
    """The unknowns of the `contact`, of the `interface` (0 without a split), and of a rank's `seams` and `strip_seams`.

    A `reduced` bulk comes from the plugin. The load path takes as long as so many single frictionless `solves`.
    """

    contact: int
    interface: int
    seams: int
    strip_seams: int
    reduced: bool
    solves: int

    @property
    def repeated(self) -> bool:
        return self.solves > 1


@dataclass(frozen=True)
class Plan:
    """Whether the body is `split` into bulk and strip, and which parts are condensed to dense matrices.

    A strip that is not condensed is still factored only once while at most `patch_limit` unknowns are in contact.
    `transmission` is the user's Robin coefficient, if any. The `simultaneous` update is the paper's plain one.
    After a `budget` of Krylov steps, or a failed Krylov solve, the `fallback` takes over, if there is one.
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
    fallback: "Plan | None" = None
    budget: int = 0

    def method(self, name: str) -> Method:
        """Return how the "bulk", the "strip" or the "monolithic" body solves its linear systems."""
        if self.fallback is not None and name != "strip":
            return Budgeted(name, self.iterative, self.options, self.budget)
        return Method(name, self.iterative, self.options)


def make_plan(cells: Subdomain, work: Workload, settings: Settings, options: PetscOptions) -> Plan:
    """`cells` are those of the bulk, or all of them if there is no split."""
    model = cells.model
    direct, krylov = (_plan(model, work, settings, options, iterative) for iterative in (False, True))
    if settings.linear_solver != "auto" or work.reduced:
        return krylov if settings.linear_solver == "iterative" else direct
    # An option for a factorization may slow the direct path down, but is no reason to leave it.
    untuned = _plan(model, work, settings, PetscOptions({}), iterative=False)
    dense, border = _dense_unknowns(untuned, work), work.interface if untuned.split else work.contact
    costs = forecast(model, factor_size(cells, border), dense, work.solves) if model.dimension == 3 else None
    if not _iterates(model, costs):
        return direct
    is_tuned = any(krylov.method(name).is_tuned for name in ("bulk", "strip", "monolithic"))
    if costs is None or not costs.fits or not dense or model.comm.allreduce(is_tuned):
        return krylov
    # By then the Krylov steps have cost as much as the direct path, so neither outcome is more than twice the best.
    return replace(krylov, fallback=direct, budget=max(int(costs.direct / costs.step), _LEAST_BUDGET))


def _dense_unknowns(direct: Plan, work: Workload) -> int:
    """Return the size of the largest dense matrix of a direct plan, or 0 if a part of it stays sparse."""
    if not direct.split:
        return max(work.contact + work.seams, 1) if direct.condense_whole else 0
    return work.interface + max(work.contact, work.seams) if direct.condense_bulk and direct.condense_strip else 0


def _plan(model: Model, work: Workload, settings: Settings, options: PetscOptions, iterative: bool) -> Plan:
    bulk, strip, whole = (Method(name, iterative, options).may_condense for name in ("bulk", "strip", "monolithic"))
    seams_fit = work.seams <= DENSE_LIMIT
    split_fits = work.interface + work.contact <= DENSE_LIMIT
    # A slender body has so many contact unknowns that it is better factored again for each active set.
    most = min(DENSE_LIMIT, worth_condensing(model.space.dim(), model.dimension))
    whole_fits = whole and seams_fit and work.contact <= most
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
    """A thin strip is cheap to factor, which spares it all Krylov steps. Return 0 if it is to iterate."""
    strip = Method("strip", False, options)
    is_tuned = model.comm.allreduce(strip.is_tuned or strip.picks_solver)
    is_free = not is_tuned if settings.linear_solver == "iterative" else strip.may_condense
    if not is_free or settings.strip_width != "auto" or work.strip_seams > DENSE_LIMIT:
        return 0
    if model.dimension == 3 and work.contact > _LARGEST_FACTORED_STRIP:
        return 0
    # Krylov solves in the strip take about as long as dense algebra of so many flops for each unknown of the body.
    flops = (2e6 if work.repeated else 2e5) * model.space.dim()
    return min(int(np.cbrt(flops)), DENSE_LIMIT)


def _iterates(model: Model, costs: Forecast | None) -> bool:
    """Say whether a factorization would cost more than Krylov solvers. In 2D it hardly ever does."""
    if costs is None:
        return model.space.dim() > 8e6 * np.sqrt(model.comm.size)
    return not costs.fits or costs.direct > _DIRECT_FACTOR * costs.iterative + _DIRECT_SECONDS
