"""Lays out the report from the top down, in inches. A layout engine would take as long as the drawing."""

from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

_WIDTH, _DPI = 9.4, 200
_LEFT, _RIGHT = 0.66, 0.17  # of each panel
_BAR = 2.2


def inches_from(x: float, y: float, frame: Any, figure: Any) -> Any:
    """Return the transform that measures inches from a point of a frame, wherever that moves."""
    return figure.dpi_scale_trans + ScaledTranslation(x, y, frame)


class Sheet:
    """A figure that grows by rows of lettered panels."""

    def __init__(self) -> None:
        self._figure = Figure(figsize=(_WIDTH, 1), dpi=_DPI)
        self._from_top = inches_from(0, 1, self._figure.transFigure, self._figure)
        self._boxes: dict[Axes, tuple[float, float, float, float]] = {}
        self._letters = iter(ascii_lowercase)
        self._depth = 0.12

    def write(self, text: str, size: float, **style: Any) -> None:
        """Add lines of text."""
        self._figure.text(0.2, -self._depth, text, transform=self._from_top, size=size, va="top", **style)
        self._depth += (1 + text.count("\n")) * 1.2 * size / 72 + 0.05

    def maps(self, titles: Sequence[str], ratio: float, graph: str | None = None) -> list[Any]:
        """Add panels of a width-to-height ratio, and return the axes and the colour bar of each.

        Wide ones get a row each. Those more slender than can be read are stretched.
        A `graph` keeps the panels in one row and, unless it is empty, ends that row with axes of this title.
        """
        stacked = ratio > 3.5 and graph is None
        room = _WIDTH / (1 if stacked else 3) - _LEFT - _RIGHT
        height = float(np.clip(room / ratio, 0.4, 1.3 if stacked else 4.2 if graph is None else 2.6))
        width = float(np.clip(height * ratio, 0.4, room))
        note = "" if np.isclose(width / height, ratio) else ", not to scale"
        panels: list[Any] = []
        for column, title in enumerate(titles):
            left = 0 if stacked else column * _WIDTH / 3
            axes = self._panel(left, title + note, (room - width) / 2, width, height)
            bar = (left + _LEFT + (room - _BAR) / 2, self._depth + height + 0.74, _BAR, 0.1)
            panels.append((axes, self._axes(*bar)))
            if stacked:
                self._depth += height + 1.2
        if graph:
            height = max(height, 1.3)
            panels.append(self._panel(len(titles) * _WIDTH / 3, graph, 0, room, height + 0.55))
        self._depth += 0.1 if stacked else height + 1.32
        return panels

    def graphs(self, titles: Sequence[str]) -> list[Axes]:
        """Add a row of graphs."""
        room, height = _WIDTH / 3 - _LEFT - _RIGHT, 1.8
        panels = [self._panel(column * _WIDTH / 3, title, 0, room, height) for column, title in enumerate(titles)]
        self._depth += height + 0.75
        return panels

    def finished(self) -> Figure:
        """Return the figure, cut to the height of its rows."""
        self._figure.set_size_inches(_WIDTH, self._depth)
        for axes, (left, top, width, height) in self._boxes.items():
            axes.set_position((left / _WIDTH, 1 - (top + height) / self._depth, width / _WIDTH, height / self._depth))
        return self._figure

    def _panel(self, left: float, title: str, indent: float, width: float, height: float) -> Axes:
        heading = f"({next(self._letters)}) {title}"
        self._figure.text(left + _LEFT - 0.3, -self._depth - 0.2, heading, transform=self._from_top, size=9.5)
        return self._axes(left + _LEFT + indent, self._depth + 0.3, width, height)

    def _axes(self, left: float, top: float, width: float, height: float) -> Axes:
        axes = self._figure.add_axes((left / _WIDTH, 0, width / _WIDTH, height))
        self._boxes[axes] = (left, top, width, height)
        return axes
