"""report.png: materials, fields, pressure and gap, and the convergence history, on one sheet."""

from __future__ import annotations

import textwrap
import warnings
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from firecontact._report import graphs, maps
from firecontact._report.lettering import number
from firecontact._report.sheet import Sheet
from firecontact._report.views import Picture, Pictures, pressed_zone

if TYPE_CHECKING:
    from firecontact._results.solution import SolutionData

_ALARM = "#c00000"
_MOST_SURFACES = 4
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "text.parse_math": False,
    "axes.linewidth": 0.6,
    "axes.labelpad": 2,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "grid.linewidth": 0.6,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "legend.handlelength": 1.0,
    "legend.handletextpad": 0.4,
    "lines.linewidth": 1.3,
    "lines.markersize": 2.5,
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in {"labelsize": 8, "major.size": 2.5, "major.width": 0.6, "major.pad": 2}.items()
    },
}


def draw_report(solution: SolutionData, pictures: Pictures, title: str | None, file: Any) -> None:
    """Write the sheet as PNG to a binary file. The user's matplotlib settings play no part, and stay as they are."""
    with matplotlib.rc_context(), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        figure = compose(solution, pictures, title)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.save(file, "PNG", dpi=(figure.dpi, figure.dpi), compress_level=3)


def compose(solution: SolutionData, pictures: Pictures, title: str | None) -> Figure:
    """Return the sheet."""
    sheet = Sheet()
    if title:
        sheet.write(textwrap.fill(title, 85, max_lines=2, placeholder=" …"), size=12, weight="bold")
    if not solution.converged:
        warning = textwrap.fill(f"NOT CONVERGED: {solution.message}", 95, max_lines=3, placeholder=" …")
        sheet.write(warning, size=10, weight="bold", color=_ALARM)
    sheet.write(textwrap.fill(_caption(solution), 145), size=8.5, color="0.25")
    lines = graphs.profiles(solution) if pictures.section is None else []
    _add_fields(sheet, pictures, lines)
    if pictures.section is None:
        pressure, gap, history = sheet.graphs(["Contact pressure", "Gap", "Convergence"])
        graphs.draw_profiles(pressure, lines, "pressure")
        graphs.draw_profiles(gap, lines, "gap")
    else:
        history = _add_surfaces(sheet, solution)
    graphs.draw_history(history, solution)
    if not solution.converged:
        history.spines[:].set(color=_ALARM, linewidth=1.2)
        history.text(0.97, 0.96, "NOT CONVERGED", transform=history.transAxes, ha="right", va="top", color=_ALARM)
    return sheet.finished()


def _caption(solution: SolutionData) -> str:
    labels = {"discretization": "{}", "element": "{}", "degree": "degree {}", "strategy": "{}", "enforcement": "{}"}
    method = [label.format(solution.settings[key]) for key, label in labels.items() if key in solution.settings]
    force = solution.contact.force
    shown = np.where(np.abs(force) < 1e-9 * np.abs(force).max(), 0, force)
    return "  ·  ".join(
        [
            ", ".join(method),
            f"{solution.dofs:,} unknowns",
            f"contact force ({', '.join(map(number, shown))})",
            f"max pressure {number(solution.contact.max_pressure)}",
        ]
    )


def _ratio(picture: Picture) -> float:
    width, height = np.ptp(picture.camera.window, axis=0)
    return float(width / height)


def _add_fields(sheet: Sheet, pictures: Pictures, lines: list[graphs.Profile]) -> None:
    """Add materials, displacement and stress: for the body, and in 3D for its section too."""
    rows = [picture for picture in (pictures.body, pictures.section) if picture is not None]
    every = [*rows, *([pictures.closeup] if pictures.closeup else [])]
    displacement, stress = ({p: p.layers[name] for p in every} for name in ("displacement", "von_mises"))
    colourings = {
        "Materials": maps.materials(every),
        "Displacement": maps.magnitude("|u|", displacement, "viridis"),
        "Von Mises stress": maps.magnitude("von Mises stress", stress, "inferno", spared=0.003),
    }
    for picture in rows:
        where = ""
        if picture.cut is not None:
            axis, position = picture.cut
            precision = 3 - int(np.log10(np.ptp(picture.camera.window, axis=0).max()))
            where = f", {'xyz'[axis]} = {number(round(position, precision))}"
        panels = sheet.maps([name + where for name in colourings], _ratio(picture))
        for (axes, bar), colouring in zip(panels, colourings.values(), strict=True):
            maps.draw_map(axes, bar, picture, colouring)
        graphs.mark_curves(panels[0][0], lines)
    if pictures.closeup is not None:
        maps.draw_inset(panels[2][0], rows[-1], pictures.closeup, colourings["Von Mises stress"])


def _add_surfaces(sheet: Sheet, solution: SolutionData) -> Axes:
    """Add a row of pressure and gap for each of the most loaded contact surfaces. Return the axes of the history."""
    contact, box = solution.contact, solution.problem.bounding_box
    entries = sorted(np.unique(contact.entry), key=lambda entry: -contact.pressure[contact.entry == entry].max())
    if not entries:
        pressure, gap, history = sheet.graphs(["Contact pressure", "Gap", "Convergence"])
        graphs.draw_profiles(pressure, [], "pressure")
        graphs.draw_profiles(gap, [], "gap")
    for row, entry in enumerate(sorted(entries[:_MOST_SURFACES])):
        picture = maps.contact_picture(contact, entry, box, pressed_zone(contact, box))
        name = graphs.contact_name(solution, entry)
        panels = sheet.maps([f"Pressure on {name}", f"Gap on {name}"], _ratio(picture), "" if row else "Convergence")
        for (axes, bar), (quantity, colours) in zip(panels, (("pressure", "Reds"), ("gap", "Blues")), strict=False):
            maps.draw_map(axes, bar, picture, maps.magnitude(quantity, {picture: picture.layers[quantity]}, colours))
        if row == 0:
            history = panels[2]
    return history
