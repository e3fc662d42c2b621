"""Turns the benchmark's figures into tables and a plot."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

Figures = dict[str, Any]


def table(header: list[str], rows: Any) -> str:
    """Return a Markdown table."""
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [header, ["---"] * len(header), *rows])


def _figure(runs: Figures, who: str, key: str = "seconds") -> str:
    """Return a figure with three digits, or nothing if it was not measured."""
    value = runs.get(who, {}).get(key)
    return "" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:.3g}"


def _ratio(runs: Figures, top: str, bottom: str, key: str = "seconds") -> str:
    return f"{runs[top][key] / runs[bottom]['seconds']:.2f}" if top in runs and bottom in runs else ""


def _rows(title: str, rows: Figures, columns: dict[str, Callable[[Figures], Any]]) -> str:
    return table(
        [title, *columns], [[name, *(entry(runs) for entry in columns.values())] for name, runs in rows.items()]
    )


def _cost(rows: Figures) -> str:
    """Time and memory of each case. Without a job of its own, the command gives the time of the solve too."""

    def own(runs: Figures) -> str:
        return "ours" if "ours" in runs else "command"

    columns = {
        "unknowns": lambda runs: _figure(runs, own(runs), "dofs"),
        "solve": lambda runs: _figure(runs, own(runs)),
        "a further load": lambda runs: _figure(runs, "ours", "further"),
        "whole command": lambda runs: _figure(runs, "command", "total"),
        "GB": lambda runs: _figure(runs, own(runs), "gigabytes"),
        "GB of the command": lambda runs: _figure(runs, "command", "gigabytes"),
        "Krylov steps": lambda runs: _figure(runs, "ours", "krylov"),
        "one linear solve": lambda runs: _figure(runs, "linear"),
        "its GB": lambda runs: _figure(runs, "linear", "gigabytes"),
        "its steps": lambda runs: _figure(runs, "linear", "krylov"),
        "solve / linear": lambda runs: _ratio(runs, "ours", "linear"),
        "Newton": lambda runs: _figure(runs, "newton"),
        "direct path": lambda runs: _figure(runs, "direct"),
        "its memory": lambda runs: _figure(runs, "direct", "gigabytes"),
    }
    used = {
        name: entry for name, entry in columns.items() if any(entry(runs) not in ("", "0") for runs in rows.values())
    }
    return _rows("case", rows, used)


def _multiscale(rows: Figures) -> str:
    columns = {
        "offline": lambda runs: _figure(runs, "ours", "offline"),
        "offline / linear": lambda runs: _ratio(runs, "ours", "linear", "offline"),
        "first load": lambda runs: _figure(runs, "ours"),
        "further load": lambda runs: _figure(runs, "ours", "further"),
        "fine: first load": lambda runs: _figure(runs, "fine"),
        "fine: further load": lambda runs: _figure(runs, "fine", "further"),
    }
    return _rows("plugin", rows, columns)


def _paths(rows: Figures) -> str:
    columns = {path: lambda runs, path=path: _figure(runs, path) for path in ("direct", "iterative", "auto")}
    return _rows("case", rows, columns | {"chosen": lambda runs: runs["auto"]["path"]})


def _cores(rows: Figures) -> str:
    columns = {
        "unknowns": lambda runs: _figure(runs, "ours", "dofs"),
        "1 rank": lambda runs: _figure(runs, "ours"),
        "2 ranks": lambda runs: _figure(runs, "two ranks"),
        "gain": lambda runs: _ratio(runs, "ours", "two ranks"),
    }
    return _rows("case", rows, columns)


def _getfem(runs: Figures) -> str:
    return table(["unknowns", *runs], [[_figure(runs, "ours", "dofs"), *(_figure(runs, who) for who in runs)]])


def _waiting(times: Figures) -> str:
    return table(["command", "seconds"], [[name, f"{time:.2g}"] for name, time in times.items()])


def _memory(runs: Figures) -> str:
    rows = [[count, f"{run['dofs']:,}", f"{run['megabytes']:.0f}"] for count, run in runs.items()]
    return table(["ranks", "unknowns", "MB that the solve adds to the fullest rank"], rows)


def _friction(runs: Figures) -> str:
    rows = [
        [
            who,
            *(f"{run[key]:.3g}" for key in ("seconds", "cpu_seconds")),
            run["steps"],
            f"{run['force difference']:.2%}" if "force difference" in run else "",
        ]
        for who, run in runs.items()
    ]
    return table(["with friction", "seconds", "CPU seconds", "Newton steps", "forces differ by"], rows)


def _ranks(runs: Figures) -> str:
    rows = {
        "interface unknowns, on every rank": lambda run: run["interface"],
        "seam unknowns in the bulk": lambda run: run["seams"],
        "rows of a rank's dense block": lambda run: run["dense block"],
        "Gflop to factor a rank's cells": lambda run: f"{run['gigaflops']:.1f}",
        "messages from a rank": lambda run: f"{run['messages']:.0f}",
        "MB from a rank": lambda run: f"{run['bytes'] / 1e6:.2f}",
        "MB of memory that the solve adds to a rank": lambda run: f"{run['megabytes']:.0f}",
    }
    return table(["ranks", *map(str, runs)], [[name, *map(entry, runs.values())] for name, entry in rows.items()])


_TABLES: dict[str, Callable[[Figures], str]] = {
    **dict.fromkeys(("plane", "contrast", "finer", "rubber", "millions"), _cost),
    **dict.fromkeys(("cycle", "bodies"), _friction),
    "getfem": _getfem,
    "multiscale": _multiscale,
    "paths": _paths,
    "waiting": _waiting,
    "cores": _cores,
    "ranks": _ranks,
    "memory": _memory,
}


def tables(figures: Figures) -> str:
    """Return a table for each section that has been measured. Times are in seconds."""
    parts = [f"## {name}\n\n{_TABLES[name](runs)}" for name, runs in figures.items() if name in _TABLES and runs]
    return "\n".join([f"{figures['machine']}\n", *parts])


_BARS = {"ours": ("firecontact, with contact", "#1f68b0"), "linear": ("one linear solve in plain Firedrake", "0.7")}


def plot(figures: Figures, path: Path) -> None:
    """Draw the time of each solve beside that of one linear solve."""
    sections = ("plane", "contrast", "finer")
    panels = [
        {case: runs for case, runs in figures[name].items() if "linear" in runs} for name in sections if name in figures
    ]
    if not panels:
        return
    heights = [len(rows) for rows in panels]
    figure = Figure(figsize=(8, 0.6 + 0.45 * sum(heights)), layout="constrained")
    for axes, rows in zip(
        figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0], panels, strict=True
    ):
        for shift, (who, (label, colour)) in zip((-0.2, 0.2), _BARS.items(), strict=True):
            seconds = [runs[who]["seconds"] for runs in rows.values()]
            bars = axes.barh(np.arange(len(rows)) + shift, seconds, 0.38, color=colour, label=label)
            axes.bar_label(bars, fmt="%.3g s", padding=3, fontsize=9)
        axes.set(xticks=[], yticks=range(len(rows)), yticklabels=rows, ylim=(len(rows) - 0.5, -0.5), xmargin=0.1)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=130)
