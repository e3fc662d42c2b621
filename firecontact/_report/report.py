"""report.png: materials, fields, contact quantities, the load history, convergence and error, on one sheet."""

from __future__ import annotations

import textwrap
import warnings
from typing import TYPE_CHECKING, Any, BinaryIO

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from firecontact._report import graphs, histories, maps
from firecontact._report.fonts import make_readable
from firecontact._report.lettering import number
from firecontact._report.sheet import Sheet
from firecontact._report.views import Picture, Pictures, pressed_zone
from firecontact._report.wording import contact_name, one_line, progress_of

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
    "legend.handlelength": 1.4,
    "legend.handletextpad": 0.4,
    "lines.linewidth": 1.3,
    "lines.markersize": 2.5,
    **{
        f"{axis}tick.{key}": value
        for axis in "xy"
        for key, value in {"labelsize": 8, "major.size": 2.5, "major.width": 0.6, "major.pad": 2}.items()
    },
}


def draw_report(solution: SolutionData, pictures: Pictures | None, title: str | None, file: BinaryIO) -> None:
    """Write the sheet as PNG to a binary file. The user's matplotlib settings play no part, and stay as they are."""
    with matplotlib.rc_context(), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        figure = compose(solution, pictures, title)
        make_readable(figure)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.save(file, "PNG", dpi=(figure.dpi, figure.dpi), compress_level=3)


def compose(solution: SolutionData, pictures: Pictures | None, title: str | None) -> Figure:
    """Return the sheet. Without pictures it holds the heading alone."""
    sheet = Sheet()
    _add_heading(sheet, solution, title)
    if pictures is None:
        sheet.write("The run had not ended, and drew no pictures. The fields are in the ParaView files.", size=8.5)
        return sheet.finished()
    lines = graphs.profiles(solution) if pictures.section is None else []
    _add_fields(sheet, pictures, lines)
    sheet.end_row()
    if pictures.section is None or not len(solution.contact.points):
        _add_profiles(sheet, lines)
    else:
        _add_surfaces(sheet, solution)
    for path in histories.load_paths(solution):
        histories.draw_load_path(sheet.graphs([path.title])[0], path)
    _add_convergence(sheet, solution)
    _add_further_fields(sheet, pictures)
    if solution.bound is not None and len(solution.bound.rounds) > 1:
        histories.draw_rounds(sheet.graphs(["Refinement"])[0], solution.bound, solution.settings.get("accuracy"))
    return sheet.finished()


def _add_heading(sheet: Sheet, solution: SolutionData, title: str | None) -> None:
    if title:
        sheet.write(textwrap.fill(one_line(title, 200), 85, max_lines=2, placeholder=" …"), size=12, weight="bold")
    if solution.partial:
        sheet.write(f"PARTIAL: {progress_of(solution)}", size=10, weight="bold", color=_ALARM)
    if not solution.converged:
        warning = textwrap.fill(f"NOT CONVERGED: {solution.message}", 95, max_lines=3, placeholder=" …")
        sheet.write(warning, size=10, weight="bold", color=_ALARM)
    sheet.write(textwrap.fill(_caption(solution), 145), size=8.5, color="0.25")
    if solution.bound is not None:
        sheet.write(textwrap.fill(solution.bound.message, 135, max_lines=4, placeholder=" …"), size=8.5, color="0.25")


def _caption(solution: SolutionData) -> str:
    labels = {"discretization": "{}", "element": "{}", "degree": "degree {}", "strategy": "{}", "enforcement": "{}"}
    method = [label.format(solution.settings[key]) for key, label in labels.items() if key in solution.settings]
    if solution.problem.plane == "axisymmetric":
        method.append("body of revolution")
    contact = solution.contact
    # Forces that cancel, as those of a press fit do, leave only rounding.
    noise = 1e-9 * max(np.abs(contact.force).max(), contact.max_pressure * contact.area)
    shown = np.where(np.abs(contact.force) < noise, 0, contact.force)
    return "  ·  ".join(
        [
            ", ".join(method),
            f"{solution.dofs:,} unknowns",
            f"contact force ({', '.join(map(number, shown))})",
            f"max pressure {number(contact.max_pressure)}",
        ]
    )


def _ratio(picture: Picture) -> float:
    width, height = np.ptp(picture.camera.window, axis=0)
    return float(width / height)


def _place_of(picture: Picture) -> str:
    """Return the end of a panel's title, which says where a section lies."""
    if picture.cut is None:
        return ""
    axis, position = picture.cut
    precision = 3 - int(np.log10(np.ptp(picture.camera.window, axis=0).max()))
    return f", {'xyz'[axis]} = {number(round(position, precision))}"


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
        panels = sheet.maps([name + _place_of(picture) for name in colourings], _ratio(picture))
        for (axes, bar), colouring in zip(panels, colourings.values(), strict=True):
            maps.draw_map(axes, bar, picture, colouring)
        graphs.mark_curves(panels[0][0], lines)
    if pictures.closeup is not None:
        maps.draw_inset(panels[2][0], rows[-1], pictures.closeup, colourings["Von Mises stress"])


def _add_further_fields(sheet: Sheet, pictures: Pictures) -> None:
    """Add the hoop stress of a body of revolution, and the error of a certified solution."""
    views = [picture for picture in (pictures.body, pictures.section) if picture is not None]
    colourings = {}
    if "hoop_stress" in pictures.body.layers:
        colourings["Hoop stress"] = maps.signed("hoop stress", {p: p.layers["hoop_stress"] for p in views})
    if "cell_error" in pictures.body.layers:
        errors = {p: p.layers["cell_error"] for p in views}
        colourings["Error of each cell"] = maps.magnitude("relative error", errors, "magma_r", spared=0.003)
    for title, colouring in colourings.items():
        for picture in views:
            (panel,) = sheet.maps([title + _place_of(picture)], _ratio(picture))
            maps.draw_map(*panel, picture, colouring)


def _add_profiles(sheet: Sheet, lines: list[graphs.Profile]) -> None:
    """Add pressure and gap along the contact curves of a 2D body, and shear and slip along those with friction."""
    pressure, gap = sheet.graphs(["Contact pressure", "Gap"])
    graphs.draw_profiles(pressure, lines, "pressure")
    graphs.draw_profiles(gap, lines, "gap")
    if rough := [line for line in lines if line.friction > 0]:
        shear, slip = sheet.graphs(["Shear traction", "Slip"])
        graphs.draw_friction(shear, slip, rough)


def _add_surfaces(sheet: Sheet, solution: SolutionData) -> None:
    """Add maps of the contact quantities for each of the most loaded contact surfaces of a 3D body."""
    contact, box = solution.contact, solution.problem.bounding_box
    entries = sorted(np.unique(contact.entry), key=lambda entry: -contact.pressure[contact.entry == entry].max())
    for entry in sorted(entries[:_MOST_SURFACES]):
        picture = maps.contact_picture(contact, entry, box, pressed_zone(contact, box))
        rough = solution.problem.contacts[entry].friction > 0 and contact.status is not None
        shown = {"pressure": "Reds", "gap": "Blues"} | ({"shear": "Purples", "slip": "Oranges"} if rough else {})
        colourings = {name: maps.magnitude(name, {picture: picture.layers[name]}, c) for name, c in shown.items()}
        if rough:
            colourings["status"] = maps.statuses(picture)
        titles = [f"{quantity.title()} on {contact_name(solution, entry)}" for quantity in colourings]
        panels = sheet.maps(titles, _ratio(picture), compact=True)
        for (axes, bar), colouring in zip(panels, colourings.values(), strict=True):
            maps.draw_map(axes, bar, picture, colouring)


def _add_convergence(sheet: Sheet, solution: SolutionData) -> None:
    (axes,) = sheet.graphs(["Convergence"])
    # Where an increment has failed, its iterations tell more than the increments before it.
    if len(solution.increments) > 1 and (solution.converged or solution.partial):
        histories.draw_effort(axes, solution.increments)
    else:
        graphs.draw_history(axes, solution)
    if not solution.converged:
        axes.spines[:].set(color=_ALARM, linewidth=1.2)
        axes.text(0.97, 0.96, "NOT CONVERGED", transform=axes.transAxes, ha="right", va="top", color=_ALARM)
