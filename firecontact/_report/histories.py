"""The panels of the report that follow a solve: force against travel, its effort, and the bound on each mesh."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from firecontact._report.graphs import draw_legend, line_style
from firecontact._report.lettering import label_axes, number
from firecontact._report.wording import contact_name, one_line

if TYPE_CHECKING:
    from firecontact._results.solution import Bound, Increment, SolutionData

# A force or a travel below this share of the largest one gets no line.
_NEGLIGIBLE = 1e-3
# Nor does a contact's own travel below this share of the prescribed one, which it then merely follows.
_INCIDENTAL = 0.05


@dataclass(frozen=True, eq=False)
class LoadPath:
    """The `forces` on some contact entries, by their `names`, against one `travel`. Both start unloaded, at zero.

    `travel` has a value for each increment, and `forces` a row. `step_ends` marks those that end a load step.
    """

    title: str
    travel_label: str
    force_label: str
    travel: np.ndarray
    forces: np.ndarray
    names: list[str]
    step_ends: np.ndarray


def load_paths(solution: SolutionData) -> list[LoadPath]:
    """Return a path for each axis along which a contact force meets a travel. With none, return force against time."""
    increments = solution.increments
    if len(increments) < 2 or not increments[0].contacts:
        return []
    forces = _from_zero([[contact.force for contact in increment.contacts] for increment in increments])
    peaks = np.abs(forces).max(axis=0)
    # The forces all round a press fit cancel, and leave rounding.
    pressing = max(contact.area * contact.max_pressure for increment in increments for contact in increment.contacts)
    loaded = peaks > max(_NEGLIGIBLE * peaks.max(), 1e-6 * pressing)
    steps = np.array([-1, *(increment.step for increment in increments)])

    def path(title: str, label: str, travel: np.ndarray, axis: int) -> LoadPath:
        entries = np.flatnonzero(loaded[:, axis])
        shown = forces[:, entries, axis]
        # The force that does the work is drawn, so that a hysteresis loop runs clockwise.
        works = np.diff(travel) @ (shown[1:] + shown[:-1])
        sign = -1 if works.sum() < -_NEGLIGIBLE * np.abs(works).sum() else 1
        names = [contact_name(solution, entry) for entry in entries.tolist()]
        force_label = f"{'− ' * (sign < 0)}contact force in {'xyz'[axis]}"
        return LoadPath(title, label, force_label, travel, sign * shown, names, np.diff(steps, append=-1) != 0)

    travels = _travels(solution)
    paths = [
        path(f"Force against travel in {'xyz'[axis]}", label, travel, axis)
        for axis, (label, travel) in travels.items()
        if loaded[:, axis].any()
    ]
    if paths or not loaded.any():
        return paths
    times = _from_zero([increment.time for increment in increments])
    return [path("Force over the load steps", "load steps", times, int(peaks.max(axis=0).argmax()))]


def _travels(solution: SolutionData) -> dict[int, tuple[str, np.ndarray]]:
    """Return, by axis, the name and the course of the longest prescribed travel, or else of a contact's own."""
    problem, increments = solution.problem, solution.increments
    supports = [one_line(entry.name or f"support {i}", 24) for i, entry in enumerate(problem.supports)]
    contacts = [contact_name(solution, entry) for entry in range(len(problem.contacts))]
    prescribed = _from_zero([[*increment.support_travel, *increment.tool_travel] for increment in increments])
    own = _from_zero([[contact.travel for contact in increment.contacts] for increment in increments])
    kinds = [
        (prescribed, [*(f"travel of {name}" for name in supports), *(f"travel of tool at {c}" for c in contacts)]),
        (own, [f"mean travel of {name}" for name in contacts]),
    ]
    found: dict[int, tuple[str, np.ndarray]] = {}
    floor = 1e-13 * np.ptp(problem.bounding_box, axis=0).max()
    for courses, labels in kinds:
        lengths = np.abs(np.diff(courses, axis=0)).sum(axis=0)
        for axis, longest in enumerate(lengths.argmax(axis=0)):
            if lengths[longest, axis] > max(floor, _NEGLIGIBLE * lengths.max()):
                found.setdefault(axis, (labels[longest], courses[:, longest, axis]))
        floor = max(floor, _INCIDENTAL * lengths.max())
    return dict(sorted(found.items()))


def _from_zero(rows: ArrayLike) -> np.ndarray:
    values = np.array(rows, dtype=float)
    return np.concatenate([np.zeros_like(values[:1]), values])


def draw_load_path(axes: Axes, path: LoadPath) -> None:
    """Draw a dot for each increment, and a ring for the end of each step."""
    entries: list[tuple[Artist, str]] = []
    for index, (name, force) in enumerate(zip(path.names, path.forces.T, strict=True)):
        style = line_style(index)
        (line,) = axes.plot(path.travel, force, marker="o" if len(force) <= 100 else "", markersize=2, **style)
        ends = path.travel[path.step_ends][1:], force[path.step_ends][1:]
        axes.plot(*ends, "o", color=style["color"], markersize=5, markerfacecolor="white", markeredgewidth=0.9)
        entries.append((line, name))
    label_axes(axes.xaxis, path.travel_label)
    label_axes(axes.yaxis, path.force_label, ticks=5)
    axes.grid(True)
    if len(entries) > 1:
        draw_legend(axes, entries)


def draw_effort(axes: Axes, increments: Sequence[Increment]) -> None:
    """Draw the Newton steps of each increment, as a bar over its share of the load step."""
    times = _from_zero([increment.time for increment in increments])
    counts, colour = [increment.newton for increment in increments], line_style(1)["color"]
    axes.stairs(counts, times, fill=True, color=colour, alpha=0.75)
    if len(counts) <= 60:
        axes.vlines(times[1:], 0, counts, color="white", linewidth=0.6)
    axes.set(xlim=(0, times[-1]), xlabel="increments, over the load steps", ylabel="Newton steps")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True))
    axes.grid(True, axis="y")


def draw_rounds(axes: Axes, bound: Bound, target: float | None) -> None:
    """Draw the bound on each mesh of an adaptive solve, in per cent, with the accuracy that was asked for."""
    cells, percent = np.array([(entry.cells, 100 * entry.bound) for entry in bound.rounds]).T
    axes.loglog(cells, np.maximum(percent, 1e-14), marker="o", color=line_style(1)["color"])
    if target is not None:
        axes.axhline(100 * target, color="0.4", linestyle="--", linewidth=0.8)
        axes.annotate("target", (0, 100 * target), (3, 2), axes.get_yaxis_transform(), "offset points", color="0.35")
    axes.set(xlabel="cells", ylabel=f"{'bound on' if bound.guaranteed else 'estimate of'} the error / %")
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        decades = LogLocator(subs=(1,) if high > 50 * low else (1, 2, 5))
        axis.set_major_locator(decades if high > 5 * low else MaxNLocator(4, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: number(value, 6)))
        axis.set_minor_formatter(NullFormatter())
    axes.grid(True)
