"""The panels of the report that show a field in colour."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap, ListedColormap, Normalize, to_rgb
from matplotlib.patches import Patch, Rectangle

from firecontact._report.graphs import STATUS_COLOURS
from firecontact._report.lettering import label_axes, number, scale
from firecontact._report.raster import Camera
from firecontact._report.sheet import inches_from
from firecontact._report.views import PIXELS, Picture, along_axis, oblique
from firecontact._results.solution import STATUS

if TYPE_CHECKING:
    from firecontact._results.solution import ContactSurface

STRIP = "#f28e2b"
_QUARTER_TURN = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
_MATERIALS = LinearSegmentedColormap.from_list("materials", ["#e3ebf3", "#7f9fbf", "#24405e"])
# Grey in the middle, so that an unstressed part stands out from the paper.
_SIGNED = LinearSegmentedColormap.from_list("signed", ["#053061", "#4393c3", "#e4e4e4", "#d6604d", "#67001f"])


@dataclass(frozen=True, eq=False)
class Colouring:
    """One quantity: an image of it for each picture, and the colour scale that they share."""

    label: str
    images: dict[Picture, np.ndarray]
    colours: Colormap
    limits: tuple[float, float]
    clipped: bool = False
    ticks: dict[float, str] = field(default_factory=dict)
    marks_strip: bool = False


def magnitude(label: str, images: dict[Picture, np.ndarray], colours: str, spared: float = 0.0) -> Colouring:
    """Colour a quantity from zero up. The highest share `spared` of each image may lie off the scale."""
    values = [seen for image in images.values() if (seen := image[np.isfinite(image)]).size]
    largest = max((seen.max() for seen in values), default=0.0)
    usual = max((np.quantile(seen, 1 - spared) for seen in values), default=0.0) if spared else largest
    top = usual if 0 < 2 * usual < largest else max(largest, 0.0)
    low = min([0.0, *(seen.min() for seen in values)])
    if top == low:
        return Colouring(label, images, colormaps[colours], (low, low + 1), ticks={low: number(low)})
    return Colouring(label, images, colormaps[colours], (low, top), clipped=top < largest)


def signed(label: str, images: dict[Picture, np.ndarray]) -> Colouring:
    """Colour a quantity red above zero and blue below."""
    sizes = magnitude(label, {picture: np.abs(image) for picture, image in images.items()}, "RdBu_r", spared=0.003)
    top = sizes.limits[1]
    return Colouring(label, images, _SIGNED, (-top, top), clipped=sizes.clipped)


def statuses(picture: Picture) -> Colouring:
    """Colour the open, sticking and slipping parts of a contact surface."""
    colours, ticks = ListedColormap([STATUS_COLOURS[name] for name in STATUS]), dict(enumerate(STATUS))
    images = {picture: picture.layers["status"]}
    return Colouring("", images, colours, (-0.5, len(STATUS) - 0.5), ticks={float(i): t for i, t in ticks.items()})


def materials(pictures: list[Picture]) -> Colouring:
    """Colour a few materials one by one, and many by Young's modulus or, if that is uniform, by Poisson's ratio."""
    young, poisson = ({picture: picture.layers[name] for picture in pictures} for name in ("young", "poisson"))
    pairs = {picture: young[picture] + 1j * poisson[picture] for picture in pictures}
    runs = np.concatenate([pair.ravel()[np.diff(pair.ravel(), prepend=0) != 0] for pair in pairs.values()])
    kinds = np.unique(runs[np.isfinite(runs)])
    if len(kinds) <= 4:
        images = {p: np.where(np.isnan(pair), np.nan, np.searchsorted(kinds, pair)) for p, pair in pairs.items()}
        ticks = {float(i): f"{number(kind.real, 4)}\n{number(kind.imag, 6)}" for i, kind in enumerate(kinds)}
        if len(kinds) <= 2:
            ticks = {place: "E = " + text.replace("\n", "\nν = ") for place, text in ticks.items()}
        colours = ListedColormap(_MATERIALS(np.linspace(0, 0.9, max(len(kinds), 1))))
        label = "" if len(kinds) <= 2 else "E (upper) and ν (lower)"
        return Colouring(label, images, colours, (-0.5, colours.N - 0.5), ticks=ticks, marks_strip=True)
    label, images, values = "Young's modulus", young, kinds.real
    if np.ptp(values) <= 1e-9 * values.max():
        label, images, values = "Poisson's ratio", poisson, kinds.imag
    elif values.max() > 20 * values.min():
        label, images, values = "log₁₀ of Young's modulus", {p: np.log10(young[p]) for p in young}, np.log10(values)
    return Colouring(label, images, _MATERIALS, (values.min(), values.max()), marks_strip=True)


def draw_map(axes: Axes, bar: Axes, picture: Picture, colouring: Colouring) -> None:
    """Draw a picture with its axes, and the colour scale in `bar`."""
    _paint(axes, picture, colouring)
    directions = picture.camera.axes[:2]
    if np.count_nonzero(directions) == 2:
        box = axes.get_position().transformed(axes.figure.transFigure)
        for axis, direction, length in zip((axes.xaxis, axes.yaxis), directions, box.size, strict=True):
            label_axes(axis, "xyz"[np.argmax(direction)], ticks=int(np.clip(length / axes.figure.dpi / 0.45, 1, 5)))
    else:
        axes.set_axis_off()
        _draw_triad(axes, directions)
    scalar = ScalarMappable(Normalize(*colouring.limits), colouring.colours)
    extend = "neither" if not colouring.clipped else "both" if colouring.colours is _SIGNED else "max"
    key = axes.figure.colorbar(scalar, cax=bar, orientation="horizontal", extend=extend)
    if colouring.ticks:
        key.set_ticks(list(colouring.ticks), labels=list(colouring.ticks.values()))
    bar.set_xlabel(colouring.label if colouring.ticks else scale(bar.xaxis, colouring.label))
    if colouring.marks_strip and np.any(picture.layers["strip"] == 1):
        patch = Patch(facecolor=(*to_rgb(STRIP), 0.55), edgecolor=STRIP, label="strip")
        bar.legend(handles=[patch], loc="center left", bbox_to_anchor=(1.03, 0.5), borderaxespad=0, borderpad=0)


def draw_inset(axes: Axes, picture: Picture, closeup: Picture, colouring: Colouring) -> None:
    """Draw a close-up in the corner that lies farthest from it, and frame what it shows."""
    (low, high), (start, end) = picture.camera.window, closeup.camera.window
    box = axes.get_position().transformed(axes.figure.transFigure)
    size = 0.52 * min(1.4 * min(box.size), max(box.size)) * (end - start) / np.max(end - start) / box.size
    corner = np.where((start + end) - (low + high) > 1e-3 * (high - low), 0.02, 0.98 - size)
    inset = axes.inset_axes((corner[0], corner[1], size[0], size[1]), xticks=[], yticks=[])
    _paint(inset, closeup, colouring)
    inset.spines[:].set(color="#00c0d0", linewidth=1)
    axes.add_patch(Rectangle(start, *(end - start), fill=False, edgecolor="#00c0d0", linewidth=0.8))


def contact_picture(contact: ContactSurface, entry: int, box: np.ndarray, zone: np.ndarray | None) -> Picture:
    """Return the contact quantities on one contact surface of a 3D body, or on its part in `zone`.

    A surface that is nearly flat is seen along an axis. Where it hides itself, the higher pressure shows.
    """
    facets = contact.facets[contact.entry[contact.facets[:, 0]] == entry]
    corners = contact.points[facets]
    framed = corners.reshape(-1, 3)
    if zone is not None and np.any(contact.pressure[facets] > 0):
        corners = corners[((corners >= zone[0]) & (corners <= zone[1])).all(axis=2).any(axis=1)]
        framed = np.clip(corners.reshape(-1, 3), *zone)
    areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    facing = np.abs(areas).sum(axis=0) / np.linalg.norm(areas, axis=1).sum()
    if facing.max() > 0.8:
        axes = along_axis(int(np.argmax(facing)))
    else:
        # Turn the usual view by right angles about z, if that shows clearly more of the surface.
        views = [oblique(framed, box) @ np.linalg.matrix_power(_QUARTER_TURN, turns) for turns in range(4)]
        shown = [np.abs(areas @ view[2]).sum() for view in views]
        axes = next(view for view, area in zip(views, shown, strict=True) if area >= 0.9 * max(shown))
    camera = Camera.framing(axes, framed, PIXELS)
    pixels, facet, weights = camera.cover(contact.points, facets)
    pressure, gap = (np.einsum("pi,pi->p", weights, v[facets[facet]]) for v in (contact.pressure, contact.gap))
    seen = camera.nearest(pixels, np.where(pressure > 0, pressure, -np.abs(gap)))
    vertices, weights = facets[facet[seen]], weights[seen]
    layers = {"pressure": pressure[seen], "gap": gap[seen], "light": np.ones(len(vertices))}
    for name, vectors in (("shear", contact.shear), ("slip", contact.slip)):
        if vectors is not None:
            layers[name] = np.linalg.norm(np.einsum("pv,pvi->pi", weights, vectors[vertices]), axis=1)
    if contact.status is not None:
        layers["status"] = contact.status[vertices[np.arange(len(vertices)), weights.argmax(axis=1)]]
    return Picture(camera, {name: camera.image(pixels[seen], values) for name, values in layers.items()})


def _paint(axes: Axes, picture: Picture, colouring: Colouring) -> None:
    image, (low, high) = colouring.images[picture], colouring.limits
    colours: Any = colouring.colours((image - low) / (high - low), bytes=True)
    if colouring.marks_strip:
        strip = picture.layers["strip"] == 1
        colours[strip, :3] = 0.5 * colours[strip, :3] + 127 * np.array(to_rgb(STRIP))
        colours[strip & _beside(picture.layers["strip"] == 0), :3] = 215 * np.array(to_rgb(STRIP))
    if "light" in picture.layers:
        light = picture.layers["light"]
        shaded, outline = light < 1, np.isfinite(light) & _beside(np.isnan(light))
        colours[shaded, :3] = colours[shaded, :3] * light[shaded, None]
        colours[outline] = (70, 70, 70, 255)
    colours[colours[..., 3] == 0] = 255
    left, right, bottom, top = picture.camera.window.T.ravel()
    extent = (left, right, bottom, top)
    axes.imshow(colours, origin="lower", extent=extent, aspect="auto", interpolation="bilinear", resample=False)


def _beside(mask: np.ndarray) -> np.ndarray:
    padded = np.pad(mask, 1)
    return padded[2:, 1:-1] | padded[:-2, 1:-1] | padded[1:-1, 2:] | padded[1:-1, :-2]


def _draw_triad(axes: Axes, directions: np.ndarray) -> None:
    """Show x, y and z in the margin, left of the lower corner."""
    inches = inches_from(0, 0, axes.transAxes, axes.figure)
    origin = np.array([-0.15, -0.05])
    for name, direction in zip("xyz", directions.T, strict=True):
        line = np.array([origin, origin + 0.2 * direction]).T
        axes.plot(*line, transform=inches, color="0.25", linewidth=0.8, clip_on=False, scalex=False, scaley=False)
        x, y = origin + 0.29 * direction
        axes.text(x, y, name, transform=inches, ha="center", va="center")
