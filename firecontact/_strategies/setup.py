"""Chooses the strategy for a model, and keeps as much of its set-up from load to load as still holds."""

from typing import Any

from firecontact._algebra.options import PetscOptions
from firecontact._discrete.contact_law import ContactPoints
from firecontact._discrete.frames import Frames
from firecontact._discrete.model import Model
from firecontact._discrete.strip import Interface, default_width, grow_strip
from firecontact._plugins.discretization import Discretization
from firecontact._plugins.settings import Settings
from firecontact._problem.problem import Problem
from firecontact._runtime.progress import Progress
from firecontact._strategies.hybrid import Hybrid
from firecontact._strategies.monolithic import Monolithic


def layout(problem: Problem) -> Any:
    """Return what the split and the bulk's matrix depend on: where the body is held, and where it may touch."""
    return (
        [(problem._markers(entry.boundary), problem._components(entry)) for entry in problem.supports],
        {marker for entry in problem.contacts for marker in problem._markers(entry.boundary)},
    )


class Setup:
    """The `strategy` for one `layout`, with the `choices` made and the `warnings` raised on the way."""

    def __init__(
        self,
        problem: Problem,
        model: Model,
        frames: Frames,
        points: ContactPoints,
        discretization: Discretization,
        settings: Settings,
        options: PetscOptions,
        progress: Progress,
    ) -> None:
        self._layout, self._frames, self._points = layout(problem), frames, points
        self.choices: dict[str, Any] = {}
        self.strategy: Hybrid | Monolithic
        interface, width = None, settings.strip_width
        if settings.strategy == "hybrid" and len(points):
            contact = [side.facets for side in points.sides]
            if width == "auto":
                width = discretization.strip_width(problem) or default_width(contact)
            in_strip = grow_strip(model, contact, width)
            interface = Interface(model, in_strip, frames)
        if interface is not None and interface.splits:
            progress.say(f"{model.dofs:,} unknowns, {len(interface):,} of them on the interface. Setting up.")
            self.strategy = Hybrid(
                model, frames, points, in_strip, interface, discretization, settings, options, progress
            )
            self.choices["strip_width"] = width
        else:
            reduces = type(discretization).reduce is not Discretization.reduce
            if reduces or (interface is not None and settings.strip_width != "auto"):
                cause = (
                    "it has no strip beside a bulk" if settings.strategy == "hybrid" else "the strategy is monolithic"
                )
                progress.warn(f"the whole body is solved at once on the fine mesh, since {cause}")
            progress.say(f"{model.dofs:,} unknowns, in one piece. Setting up.")
            self.strategy = Monolithic(model, frames, points, settings, options)
        self.choices |= self.strategy.choices
        self.warnings = progress.take_warnings()

    def adapt(self, problem: Problem, frames: Frames, points: ContactPoints) -> bool:
        """Prepare for new conditions, and say whether that was possible without a new set-up."""
        if layout(problem) != self._layout:
            return False
        if not (frames.matches(self._frames) and points.matches(self._points)):
            if not isinstance(self.strategy, Hybrid) or not len(points):
                return False
            self.strategy.constrain(frames, points)
            self._frames, self._points = frames, points
        return True
