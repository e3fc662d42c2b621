"""The panels of the report that show curves: pressure and gap in 2D, and the convergence history."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from firecontact._output.contact_table import curves
from firecontact._report.lettering import label_axes, power

if TYPE_CHECKING:
    from firecontact._results.solution import SolutionData

_COLOURS = ("#b2182b", "#2166ac", "#1b7837", "#762a83", "#8c510a", "#01665e")
_DASHES = ("-", "--", "-.", ":")


@dataclass(frozen=True, eq=False)
class Profile:
    """One contact curve, with the `position` of each of its points on the abscissa that `along` names."""

    name: str
    along: str
    position: np.ndarray
    points: np.ndarray
    pressure: np.ndarray
    gap: np.ndarray
    style: dict[str, Any]


def contact_name(solution: SolutionData, entry: int) -> str:
    """Return the boundaries of a contact entry, as the user named them."""
    boundary = solution.problem.contacts[entry].boundary
    known: dict[Any, str] = {marker: name for name, marker in solution.problem.boundary_names.items()}
    sides = np.atleast_1d(np.array(boundary, dtype=object))
    names = ", ".join(side if isinstance(side, str) else known.get(side, f"side {side}") for side in sides)
    return names if len(names) <= 24 else f"{names[:23]}…"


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
    return [
        Profile(
            contact_name(solution, contact.entry[path[0]]),
            along,
            position,
            contact.points[path],
            contact.pressure[path],
            contact.gap[path],
            {"color": _COLOURS[i % len(_COLOURS)], "linestyle": _DASHES[i % len(_DASHES)]},
        )
        for i, (path, position) in enumerate(zip(paths, positions, strict=True))
    ]


def draw_profiles(axes: Axes, lines: list[Profile], quantity: str) -> None:
    """Draw the pressure or the gap. A pressed zone that is small fills the panel."""
    if not lines:
        _draw_absence(axes, "no contact boundary")
        return
    low, high = _span(lines)
    for line in lines:
        shown = _widened((line.position >= low) & (line.position <= high))
        position, values = line.position[shown], getattr(line, quantity)[shown]
        axes.plot(position, values, label=line.name, marker="o" if len(position) <= 40 else "", **line.style)
        axes.fill_between(position, values, color=line.style["color"], alpha=0.1, linewidth=0)
    axes.set_xlim(low, high)
    if not any(np.any(np.abs(getattr(line, quantity)) > 0) for line in lines):
        axes.set_ylim(-0.05, 1)
    label_axes(axes.xaxis, lines[0].along)
    label_axes(axes.yaxis, quantity, ticks=5)
    axes.grid(True)
    if 1 < len(lines) <= len(_COLOURS) and quantity == "pressure":
        axes.legend(handlelength=2, frameon=True, edgecolor="none")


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
    steps, change = np.array([(step.iteration, step.change) for step in solution.history]).T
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
