"""Turns the benchmark's figures into tables and a plot."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

Figures = dict[str, Any]


def table(header: list[str], rows: Any) -> str:
    """Return a Markdown table."""
    return "".join(f"| {' | '.join(map(str, row))} |\n" for row in [header, ["---"] * len(header), *rows])


def _ratio(name: str, top: float, bottom: float, bound: str, limit: float, unit: str = "s") -> list[str]:
    met = top / bottom <= limit if bound == "≤" else top / bottom >= limit
    return [
        name,
        f"{top:.3g} / {bottom:.3g} {unit}".strip(),
        f"{top / bottom:.3g}",
        f"{bound} {limit:g}",
        "yes" if met else "**no**",
    ]


def _growth(name: str, runs: Figures) -> Iterator[list[str]]:
    name += f", {runs['ours, a tenth']['dofs']:,} to {runs['ours']['dofs']:,} unknowns"
    for key, what in (("seconds", "time"), ("gigabytes", "memory")):
        ours, peer = (runs[who][key] / runs[f"{who}, a tenth"][key] for who in ("ours", "linear"))
        yield _ratio(f"{name}: growth of {what}, ours / (b)", ours, peer, "≤", 1.25, "")


def _targets(figures: Figures) -> Iterator[list[str]]:
    def seconds(section: str) -> Figures:
        return {who: run["seconds"] for who, run in figures[section].items()}

    if runs := figures.get("primal"):
        ours, time = runs["ours"], seconds("primal")
        name = f"`primal`, h = 1/{ours['cells']}"
        yield _ratio(f"{name}: ours / (b)", time["ours"], time["linear"], "≤", 1.5)
        yield _ratio(f"{name}: (a) / ours", time["newton"], time["ours"], "≥", 6)
        yield _ratio(f"{name}: our `monolithic` / ours", time["monolithic"], time["ours"], "≥", 4)
        yield _ratio(f"{name}: (a) / a further load", time["newton"], ours["further"], "≥", 50)
        yield _ratio(f"{name}: 1 rank / 2 ranks", time["ours"], time["two ranks"], "≥", 1.3)
        yield _ratio(f"{name}: peak memory, ours / (b)", ours["gigabytes"], runs["linear"]["gigabytes"], "≤", 1.5, "GB")
        yield _ratio(f"{name}: writing / solving", ours["write"], time["ours"], "≤", 1)
        small = runs["ours, a tenth"]
        yield _ratio(f"`primal`, h = 1/{small['cells']}: writing / solving", small["write"], small["seconds"], "≤", 1)
        yield from _growth("2D", runs)
    if runs := figures.get("getfem"):
        time = seconds("getfem")
        yield _ratio(f"`primal`, h = 1/{runs['ours']['cells']}: (c) / ours", time["getfem"], time["ours"], "≥", 20)
    if runs := figures.get("mixed"):
        name, time = f"Johnson–Mercier, h = 1/{runs['ours']['cells']}", seconds("mixed")
        yield _ratio(f"{name}: ours / (b)", time["ours"], time["linear"], "≤", 1)
        yield _ratio(f"{name}: (a) / ours", time["newton"], time["ours"], "≥", 3)
        yield _ratio(f"{name}: 1 rank / 2 ranks", time["ours"], time["two ranks"], "≥", 1.3)
        yield _ratio("Arnold–Winther / Johnson–Mercier", time["arnold-winther"], time["ours"], "≤", 6)
    if runs := figures.get("multiscale"):
        name, time = f"`mixed-cem`, h = 1/{runs['ours']['cells']}", seconds("multiscale")
        yield _ratio(f"{name}: offline / (b)", runs["ours"]["offline"], time["linear"], "≤", 15)
        yield _ratio(f"{name}: (a) / a further load", time["newton"], runs["ours"]["further"], "≥", 30)
    if runs := figures.get("composite"):
        name, time = f"3D composite, {runs['ours']['dofs']:,} unknowns", seconds("composite")
        yield _ratio(f"{name}: ours / (b)", time["ours"], time["linear"], "≤", 4)
        yield _ratio(f"{name}: peak memory / 8 GB", runs["ours"]["gigabytes"], 8, "≤", 1, "GB")
        yield from _growth("3D", runs)
    if runs := figures.get("million"):
        yield from _growth("3D", runs)
    if runs := figures.get("cycle"):
        name, time = f"Friction cycle, P2 on {runs['ours']['cells']} × {runs['ours']['cells'] // 2}", seconds("cycle")
        yield _ratio(f"{name}: ours / one frictionless solve", time["ours"], time["frictionless"], "≤", 4)
        if "getfem" in runs:
            yield _ratio(f"{name}: (c) / ours", time["getfem"], time["ours"], "≥", 20)
    if "calculix" in (runs := figures.get("bodies", {})):
        name, time = f"Two bodies with friction, {runs['ours']['dofs']:,} unknowns", seconds("bodies")
        yield _ratio(f"{name}: CalculiX / ours", time["calculix"], time["ours"], "≥", 5)


def _friction(figures: Figures) -> str:
    rows = [
        [
            f"{case}, {who}",
            *(f"{run[key]:.3g}" for key in ("seconds", "cpu_seconds")),
            run["steps"],
            f"{run['force difference']:.2%}" if "force difference" in run else "",
        ]
        for case in ("cycle", "bodies")
        for who, run in figures.get(case, {}).items()
    ]
    return table(["with friction", "seconds", "CPU seconds", "Newton steps", "forces differ by"], rows)


def _payoff(runs: Figures) -> str:
    ours, fine = runs["ours"], runs["fine"]
    saved = fine["further"] - ours["further"]
    verdict = (
        f"pays off after {(ours['seconds'] - fine['seconds']) / saved:.0f} loads" if saved > 0 else "does not pay off"
    )
    return (
        f"`mixed-cem` takes {ours['seconds']:.3g} s for a first load and {ours['further']:.2g} s for a further one. "
        f"`mixed` takes {fine['seconds']:.3g} s and {fine['further']:.3g} s. So CEM {verdict}.\n"
    )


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


def tables(figures: Figures) -> str:
    parts = [f"{figures['machine']}\n", table(["ratio", "measured", "=", "target", "met"], _targets(figures))]
    sections = [runs for name, runs in figures.items() if name not in ("machine", "waiting")]
    if gaps := [run["disagreement"] for runs in sections for run in runs.values() if "disagreement" in run]:
        parts.append(f"The contact peers reach our strain energy within {max(gaps):.0e}.\n")
    if figures.get("cycle") or figures.get("bodies"):
        parts.append(_friction(figures))
    if runs := figures.get("multiscale"):
        parts.append(_payoff(runs))
    if runs := figures.get("waiting"):
        parts.append(table(["command", "seconds"], [[name, f"{time:.2g}"] for name, time in runs.items()]))
    if runs := figures.get("ranks"):
        parts.append(_ranks(runs))
    return "\n".join(parts)


_BARS = {
    "newton": ("(a) monolithic Newton", "0.45"),
    "getfem": ("(c) GetFEM", "0.45"),
    "calculix": ("CalculiX", "0.45"),
    "frictionless": ("firecontact, one frictionless solve", "0.75"),
    "linear": ("(b) linear, no contact", "0.75"),
    "ours": ("firecontact", "#1f68b0"),
    "two ranks": ("firecontact, 2 ranks", "#1f68b0"),
    "further": ("firecontact, a further load", "#1f68b0"),
}
_PANELS = {
    "primal": "P1, h = 1/{cells}",
    "mixed": "Johnson–Mercier, h = 1/{cells}",
    "getfem": "P1, h = 1/{cells}",
    "composite": "3D composite, P1",
    "cycle": "Friction cycle, P2",
    "bodies": "Two bodies with friction in 3D, P2",
}


def plot(figures: Figures, path: Path) -> None:
    panels = [name for name in _PANELS if figures.get(name)]
    if not panels:
        return
    figure = Figure(figsize=(11.5, 2.3 * ((len(panels) + 1) // 2)), layout="constrained")
    for number, name in enumerate(panels, 1):
        axes, ours = figure.add_subplot((len(panels) + 1) // 2, 2, number), figures[name]["ours"]
        seconds = {who: run["seconds"] for who, run in figures[name].items()} | {"further": ours.get("further")}
        shown = [who for who in _BARS if seconds.get(who)]
        bars = axes.barh(
            [_BARS[who][0] for who in shown], [seconds[who] for who in shown], color=[_BARS[who][1] for who in shown]
        )
        axes.bar_label(bars, fmt="%.3g s", padding=3)
        axes.set_title(f"{_PANELS[name].format(**ours)}, {ours['dofs']:,} unknowns", fontsize=10, loc="left")
        axes.set(xticks=[], ylim=(4.6, -0.6), xlim=(0, 1.2 * max(seconds[who] for who in shown)))
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.savefig(path, dpi=130)
