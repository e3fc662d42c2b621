"""Lays out the report from the top down, in inches. A layout engine would take as long as the drawing."""

from collections.abc import Sequence
from itertools import product
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

_WIDTH, _DPI = 9.4, 200
_LEFT, _RIGHT = 0.66, 0.17  # of each panel
_BAR = 2.2
_COLUMNS = 3


def inches_from(x: float, y: float, frame: Any, figure: Any) -> Any:
    """Return the transform that measures inches from a point of a frame, wherever that moves."""
    return figure.dpi_scale_trans + ScaledTranslation(x, y, frame)


class Sheet:
    """A figure that grows by lettered panels, which fill each row from the left."""

    def __init__(self) -> None:
        self._figure = Figure(figsize=(_WIDTH, 1), dpi=_DPI)
        self._from_top = inches_from(0, 1, self._figure.transFigure, self._figure)
        self._boxes: dict[Axes, tuple[float, float, float, float]] = {}
        self._letters = map("".join, product(["", *ascii_lowercase], ascii_lowercase))
        self._depth = 0.12  # of the top of the present row
        self._column, self._row_height = 0, 0.0

    def write(self, text: str, size: float, **style: Any) -> None:
        """Add lines of text."""
        self.end_row()
        self._figure.text(0.2, -self._depth, text, transform=self._from_top, size=size, va="top", **style)
        self._depth += (1 + text.count("\n")) * 1.2 * size / 72 + 0.05

    def maps(self, titles: Sequence[str], ratio: float, compact: bool = False) -> list[tuple[Axes, Axes]]:
        """Add panels of a width-to-height ratio, and return the axes and the colour bar of each.

        Wide ones get a row each, unless they are to be `compact`. Those more slender than can be read are stretched.
        """
        columns = _COLUMNS if ratio > 3.5 and not compact else 1
        room = columns * _WIDTH / _COLUMNS - _LEFT - _RIGHT
        height = float(np.clip(room / ratio, 0.4, 1.3 if columns > 1 else 2.6 if compact else 4.2))
        width = float(np.clip(height * ratio, 0.4, room))
        note = "" if np.isclose(width / height, ratio) else ", not to scale"
        panels = []
        for title in titles:
            left = self._reserve(columns, height + (1.23 if columns > 1 else 1.32))
            axes = self._panel(left, title + note, (room - width) / 2, width, height)
            panels.append((axes, self._axes(left + _LEFT + (room - _BAR) / 2, self._depth + height + 0.74, _BAR, 0.1)))
        return panels

    def graphs(self, titles: Sequence[str]) -> list[Axes]:
        """Add graphs."""
        room, height = _WIDTH / _COLUMNS - _LEFT - _RIGHT, 1.8
        return [self._panel(self._reserve(1, height + 0.75), title, 0, room, height) for title in titles]

    def end_row(self) -> None:
        """Let the next panel start a new row."""
        self._depth += self._row_height
        self._column, self._row_height = 0, 0.0

    def finished(self) -> Figure:
        """Return the figure, cut to the height of its rows."""
        self.end_row()
        self._figure.set_size_inches(_WIDTH, self._depth)
        for axes, (left, top, width, height) in self._boxes.items():
            axes.set_position((left / _WIDTH, 1 - (top + height) / self._depth, width / _WIDTH, height / self._depth))
        return self._figure

    def _reserve(self, columns: int, height: float) -> float:
        """Make room for a panel, in a new row if need be, and return its left edge."""
        if self._column + columns > _COLUMNS:
            self.end_row()
        left = self._column * _WIDTH / _COLUMNS
        self._column, self._row_height = self._column + columns, max(self._row_height, height)
        return left

    def _panel(self, left: float, title: str, indent: float, width: float, height: float) -> Axes:
        heading = f"({next(self._letters)}) {title}"
        self._figure.text(left + _LEFT - 0.3, -self._depth - 0.2, heading, transform=self._from_top, size=9.5)
        return self._axes(left + _LEFT + indent, self._depth + 0.3, width, height)

    def _axes(self, left: float, top: float, width: float, height: float) -> Axes:
        axes = self._figure.add_axes((left / _WIDTH, 0, width / _WIDTH, height))
        self._boxes[axes] = (left, top, width, height)
        return axes
