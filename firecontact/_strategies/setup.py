"""Sets up the strategy for a model, and keeps as much of it from load to load as still holds."""

import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firecontact._algebra.options import PetscOptions
from firecontact._contact.constraints import ContactUnknowns
from firecontact._contact.geometry import ContactGeometry
from firecontact._discrete.bulk import Bulk
from firecontact._discrete.model import Model
from firecontact._discrete.strip import Interface, default_width, grow_strip
from firecontact._discrete.subdomain import Subdomain
from firecontact._plugins.discretization import Discretization
from firecontact._plugins.settings import Settings
from firecontact._problem.problem import Problem
from firecontact._runtime.progress import Progress
from firecontact._strategies.hybrid import Hybrid, Split
from firecontact._strategies.plan import Workload, make_plan
from firecontact._strategies.strategy import Strategy
from firecontact._strategies.switching import Parts, Switching


@dataclass(frozen=True)
class Request:
    """What the user has asked for. A `reference` solve checks another, so it shares as little with it as it can."""

    settings: Settings
    discretization: Discretization
    options: PetscOptions
    progress: Progress
    reference: bool = False


def _layout(problem: Problem, geometry: ContactGeometry) -> tuple[object, ...]:
    """Return what the split and the bulk's matrix depend on: where the body is held, and where it may touch."""
    supports = [(problem._markers(entry.boundary), problem._components(entry)) for entry in problem.supports]
    return supports, geometry.dofs.nodes.tobytes()


def _solves(problem: Problem, geometry: ContactGeometry) -> int:
    """Guess how many single frictionless solves the load path is worth, on the Krylov path."""
    default = 10 if geometry.has_friction else 5
    increments = sum(step.increments or default for step in problem.steps) or (default if geometry.has_friction else 1)
    return increments * (3 if geometry.has_friction else 1) * (2 if geometry.joins_nodes else 1)


class Setup:
    """The `strategy` for one layout of conditions, with the `choices` made and the `warnings` raised on the way."""

    def __init__(
        self, model: Model, problem: Problem, geometry: ContactGeometry, unknowns: ContactUnknowns, request: Request
    ) -> None:
        self._model, self._request, self._layout, self._unknowns = model, request, _layout(problem, geometry), unknowns
        self._strip_width: float | None = None
        self._offline_seconds = 0.0
        split = self._split(problem, geometry) if request.settings.strategy == "hybrid" and geometry.sides else None
        cells = split.bulk if split else Subdomain(model, np.arange(model.cell_count), unknowns.frames)
        is_shared = model.comm.size > 1
        strip = Subdomain(model, np.flatnonzero(split.in_strip), unknowns.frames) if split and is_shared else None
        work = Workload(
            contact=len(unknowns),
            interface=len(split.interface) if split else 0,
            seams=cells.seam_size() if model.comm.size > 1 else 0,
            strip_seams=strip.seam_size() if strip else 0,
            reduced=split is not None and split.reduction is not None,
            solves=_solves(problem, geometry),
        )
        plan = make_plan(cells, work, request.settings, request.options)
        if split is None or not plan.split:
            self._announce_one_piece(has_split=split is not None)
            plan = replace(plan, condense_whole=False) if request.reference and not work.repeated else plan
        parts = Parts(model, split, unknowns)
        self.strategy: Strategy = parts.strategy(plan) if plan.fallback is None else Switching(parts, plan)
        self.warnings = request.progress.take_warnings()

    @property
    def choices(self) -> dict[str, Any]:
        """What goes into the summary. It names the path that has given the latest solution."""
        choices = self.strategy.choices
        return choices if choices.get("strategy") == "monolithic" else {"strip_width": self._strip_width, **choices}

    def _split(self, problem: Problem, geometry: ContactGeometry) -> Split | None:
        model, request, frames = self._model, self._request, self._unknowns.frames
        width = request.settings.strip_width
        if width == "auto":
            width = request.discretization.strip_width(problem) or default_width(geometry.sides)
        in_strip = grow_strip(model, geometry.sides, width)
        interface = Interface(model, in_strip, frames)
        self._strip_width = width
        if not interface.splits:
            return None
        request.progress.say(f"{model.dofs:,} unknowns, {len(interface):,} of them on the interface. Setting up.")
        bulk, started = Subdomain(model, np.flatnonzero(~in_strip), frames), time.perf_counter()
        reduction = request.discretization.reduce(Bulk(bulk, interface), request.progress)
        if reduction is not None:
            self._offline_seconds = time.perf_counter() - started
        return Split(in_strip, interface, bulk, reduction)

    def _announce_one_piece(self, has_split: bool) -> None:
        settings, progress = self._request.settings, self._request.progress
        reduces = type(self._request.discretization).reduce is not Discretization.reduce
        has_own_strip = self._strip_width is not None and settings.strip_width != "auto"
        if (reduces or has_own_strip) and not (has_split or self._request.reference):
            cause = "it has no strip beside a bulk" if settings.strategy == "hybrid" else "the strategy is monolithic"
            progress.warn(f"the whole body is solved at once on the fine mesh, since {cause}")
        progress.say(f"{self._model.dofs:,} unknowns, in one piece. Setting up.")

    def take_offline_seconds(self) -> float:
        """Return what the plugin took to reduce the bulk. That counts once, so later calls give 0."""
        seconds, self._offline_seconds = self._offline_seconds, 0.0
        return seconds

    def serves(self, problem: Problem, geometry: ContactGeometry, unknowns: ContactUnknowns) -> bool:
        """Say whether this set-up serves as it is."""
        return _layout(problem, geometry) == self._layout and unknowns.matches(self._unknowns)

    def adapt(self, problem: Problem, geometry: ContactGeometry, unknowns: ContactUnknowns) -> bool:
        """Prepare for other contact unknowns, and say whether that was possible without a new set-up."""
        strategy = self.strategy.current if isinstance(self.strategy, Switching) else self.strategy
        grows = len(unknowns) > max(len(self._unknowns), 3000)
        if _layout(problem, geometry) != self._layout or not isinstance(strategy, Hybrid) or grows:
            return False
        strategy.set_up_strip(unknowns)
        if isinstance(self.strategy, Switching):
            self.strategy.follow(unknowns)
        self._unknowns = unknowns
        return True
