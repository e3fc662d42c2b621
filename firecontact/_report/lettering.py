"""Numbers and labels on the report. They avoid mathtext, which takes longer to load than the sheet takes to draw."""

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def power(exponent: float) -> str:
    """10⁻⁶"""
    return "10" + str(round(exponent)).translate(_RAISED)


def number(value: float, digits: int = 4) -> str:
    """0.35, 1000 or 2.1×10¹¹"""
    mantissa, _, exponent = f"{value + 0.0:.{digits}g}".partition("e")
    text = mantissa.replace("-", "−")
    return f"{text}×{power(int(exponent))}".removeprefix("1×") if exponent else text


def scale(axis: Axis, label: str, ticks: int = 4) -> str:
    """Number an axis in a power of 1000 that suits its limits, and return `label` with that unit."""
    largest = max(np.abs(axis.get_view_interval()))
    exponent = 0 if 0.1 <= largest < 1e4 or largest < 1e-300 else 3 * int(np.floor(np.log10(largest) / 3))
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10], min_n_ticks=2))
    axis.set_major_formatter(FuncFormatter(lambda value, _: number(round(value / 10.0**exponent, 10), 7)))
    return f"{label} / {power(exponent)}" if exponent else label


def label_axes(axis: Axis, label: str, ticks: int = 4) -> None:
    """Number an axis and name it."""
    axis.set_label_text(scale(axis, label, ticks))
