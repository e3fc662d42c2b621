"""The panels of the report that show curves: the contact quantities in 2D, and the convergence history."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from firecontact._report.curves import curves
from firecontact._report.lettering import label_axes, power
from firecontact._report.wording import contact_name
from firecontact._results.solution import STATUS

if TYPE_CHECKING:
    from firecontact._results.solution import SolutionData

_COLOURS = ("#b2182b", "#2166ac", "#1b7837", "#762a83", "#8c510a", "#01665e")
_DASHES = ("-", "--", "-.", ":")
STATUS_COLOURS = {"open": "#f0f0f0", "stick": "#92c5de", "slip": "#fdb863"}


@dataclass(frozen=True, eq=False)
class Profile:
    """One contact curve, with the `position` of each of its points on the abscissa that `along` names.

    `shear` and `slip` are the components along the curve, in the direction in which `position` grows. Curves of one
    `lane` are pieces of one contact entry that lie side by side, as those of a porous face do, and count as one line.
    """

    name: str
    along: str
    position: np.ndarray
    points: np.ndarray
    pressure: np.ndarray
    gap: np.ndarray
    lane: int
    friction: float
    shear: np.ndarray
    slip: np.ndarray
    status: np.ndarray

    @property
    def style(self) -> dict[str, Any]:
        """The colour and the dash pattern of the lane."""
        return line_style(self.lane)


def line_style(number: int) -> dict[str, Any]:
    """Return a colour and a dash pattern that tell one line from the others."""
    return {"color": _COLOURS[number % len(_COLOURS)], "linestyle": _DASHES[number % len(_DASHES)]}


def draw_legend(axes: Axes, entries: list[tuple[Artist, str]]) -> None:
    """Name a few artists. Labels are passed apart, since matplotlib would drop a name that starts with `_`."""
    if len(entries) <= len(_COLOURS):
        legend = axes.legend([artist for artist, _ in entries], ["?"] * len(entries), frameon=True, edgecolor="none")
        for text, (_, name) in zip(legend.get_texts(), entries, strict=True):
            text.set_text(name)


def profiles(solution: SolutionData) -> list[Profile]:
    """Return the contact curves, against x or y if all advance along it, and else against arc length."""
    contact = solution.contact
    paths = [_opened(curve, contact.pressure, contact.gap) for curve in curves(contact)]
    lengths = [
        np.linalg.norm(np.diff(contact.points[path], axis=0, prepend=contact.points[path[:1]]), axis=1)
        for path in paths
    ]
    along, positions = "arc length from ●", [np.cumsum(length) for length in lengths]
    for axis, name in enumerate("xy"):
        coordinates = [contact.points[path, axis] for path in paths]
        if all(np.all(np.diff(x) > 0) and np.ptp(x) > 0.6 * sum(s) for x, s in zip(coordinates, lengths, strict=True)):
            along, positions = name, coordinates
            break
    lanes = _lanes([contact.entry[path[0]] for path in paths], positions)
    return [
        Profile(
            contact_name(solution, contact.entry[path[0]]),
            along,
            position,
            contact.points[path],
            contact.pressure[path],
            contact.gap[path],
            lane,
            friction=solution.problem.contacts[contact.entry[path[0]]].friction,
            shear=_along(contact.shear, path, contact.points),
            slip=_along(contact.slip, path, contact.points),
            status=np.zeros(len(path), dtype=int) if contact.status is None else contact.status[path],
        )
        for path, position, lane in zip(paths, positions, lanes, strict=True)
    ]


def draw_profiles(axes: Axes, lines: list[Profile], quantity: str) -> None:
    """Draw the pressure, gap, shear or slip. A pressed zone that is small fills the panel."""
    if not lines:
        _draw_absence(axes, "no contact boundary")
        return
    low, high = _span(lines)
    entries: dict[int, tuple[Artist, str]] = {}
    for line in lines:
        shown = _widened((line.position >= low) & (line.position <= high))
        position, values = line.position[shown], getattr(line, quantity)[shown]
        (drawn,) = axes.plot(position, values, marker="o" if len(position) <= 40 else "", **line.style)
        entries[line.lane] = (drawn, line.name)
        if quantity in ("pressure", "gap"):
            axes.fill_between(position, values, color=line.style["color"], alpha=0.1, linewidth=0)
    axes.set_xlim(low, high)
    if not any(np.any(np.abs(getattr(line, quantity)) > 0) for line in lines):
        axes.set_ylim(-0.05, 1)
    label_axes(axes.xaxis, lines[0].along)
    label_axes(axes.yaxis, quantity, ticks=5)
    axes.grid(True)
    if len(entries) > 1 and quantity == "pressure":
        draw_legend(axes, list(entries.values()))


def draw_friction(shear: Axes, slip: Axes, lines: list[Profile]) -> None:
    """Draw the shear between its limits ±μp, and the slip. A band under both shows where each curve sticks or slips."""
    limit: dict[str, Any] = {"color": "0.45", "linestyle": ":", "linewidth": 0.9}
    lanes = sorted({line.lane for line in lines})
    for line in lines:
        shear.plot(line.position, np.outer(line.friction * line.pressure, [1, -1]), **limit)
    for axes, quantity in ((shear, "shear"), (slip, "slip")):
        draw_profiles(axes, lines, quantity)
        thickness = min(0.06, 0.2 / len(lanes))
        bottom, top = axes.get_ylim()
        axes.set_ylim(bottom - 1.3 * thickness * len(lanes) * (top - bottom), top + 0.15 * (top - bottom))
        for line in lines:
            row = lanes.index(line.lane)
            edges = np.concatenate(
                [line.position[:1], (line.position[1:] + line.position[:-1]) / 2, line.position[-1:]]
            )
            starts = np.flatnonzero(np.diff(line.status, prepend=-1))
            spans = np.column_stack([edges[starts], np.diff(edges[[*starts, -1]])]).tolist()
            colours = [STATUS_COLOURS[STATUS[status]] for status in line.status[starts]]
            axes.broken_barh(spans, (row * thickness, thickness), color=colours, transform=axes.get_xaxis_transform())
    handles = [*(Patch(color=STATUS_COLOURS[name]) for name in STATUS[1:]), Line2D([], [], **limit)]
    shear.legend(handles, [*STATUS[1:], "±μp"], loc="upper center", ncols=3, borderaxespad=0.1, columnspacing=1)


def mark_curves(axes: Axes, lines: list[Profile]) -> None:
    """Trace the contact curves on a picture of the body."""
    for line in lines:
        start: dict[str, Any] = {} if line.along in ("x", "y") else {"marker": "o", "markevery": [0], "markersize": 5}
        axes.plot(*line.points.T, **line.style, **start, clip_on=False, zorder=3, scalex=False, scaley=False)


def draw_history(axes: Axes, solution: SolutionData) -> None:
    """Draw the change in each iteration, with the tolerance. An exact zero is shown as rounding error."""
    if not solution.history:
        _draw_absence(axes, "no iteration")
        return
    steps, change = np.arange(1, len(solution.history) + 1), np.array([step.change for step in solution.history])
    tolerance = solution.settings.get("tolerance", 1.0)
    decades = np.log10(np.maximum(change, 1e-16))
    known = np.array([np.log10(tolerance), 0.0, *decades[np.isfinite(decades)]])
    bottom, top = known.min() - 0.7, known.max() + 0.4
    axes.plot(steps, decades, color=_COLOURS[1], marker="o" if len(steps) <= 60 else "", clip_on=False, zorder=3)
    if "tolerance" in solution.settings:
        axes.axhline(known[0], color="0.4", linestyle="--", linewidth=0.8)
        axes.annotate("tolerance", (0, known[0]), (3, 2), axes.get_yaxis_transform(), "offset points", color="0.35")
    margin = max(0.5, 0.03 * len(steps))
    axes.set(xlim=(steps[0] - margin, steps[-1] + margin), ylim=(bottom, top), ylabel="relative change")
    axes.set_xlabel("Newton step" if solution.settings.get("strategy") == "monolithic" else "iteration")
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda decade, _: power(decade)))
    axes.grid(True)


def _draw_absence(axes: Axes, text: str) -> None:
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="0.4")


def _lanes(entries: list[int], positions: list[np.ndarray]) -> list[int]:
    """Give each curve the first lane of its entry that has room for it."""
    reached: list[tuple[int, float]] = []  # the entry of each lane, and the position at which its last curve ends
    lanes = []
    for entry, position in zip(entries, positions, strict=True):
        free = [lane for lane, (owner, end) in enumerate(reached) if owner == entry and end <= position[0]]
        lanes.append(free[0] if free else len(reached))
        reached[lanes[-1] : lanes[-1] + 1] = [(entry, position[-1])]
    return lanes


def _along(vectors: np.ndarray | None, path: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the signed lengths of tangential vectors on a curve."""
    if vectors is None:
        return np.zeros(len(path))
    forwards = np.einsum("pi,pi->p", vectors[path], np.gradient(points[path], axis=0))
    return np.copysign(np.linalg.norm(vectors[path], axis=1), forwards)


def _opened(curve: np.ndarray, pressure: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Start a closed curve at its widest gap, so that the ends do not cut a pressed zone in two."""
    if curve[0] != curve[-1] or np.all(pressure[curve] > 0):
        return curve
    start = int(np.argmax(np.where(pressure[curve] > 0, -np.inf, gap[curve])))
    return np.concatenate([curve[start:-1], curve[: start + 1]])


def _span(lines: list[Profile]) -> tuple[float, float]:
    whole = np.concatenate([line.position for line in lines])
    pressed = np.concatenate([line.position[_widened(line.pressure > 0)] for line in lines])
    if not pressed.size or np.ptp(pressed) > 0.2 * np.ptp(whole):
        return whole.min(), whole.max()
    margin = 0.4 * np.ptp(pressed)
    return max(pressed.min() - margin, whole.min()), min(pressed.max() + margin, whole.max())


def _widened(mask: np.ndarray) -> np.ndarray:
    padded = np.pad(mask, 1)
    return mask | padded[2:] | padded[:-2]
