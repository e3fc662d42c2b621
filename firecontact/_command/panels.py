"""The picture of `firecontact inspect`: a row for each panel, with its views and its legend."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Patch

from firecontact._report.fonts import make_readable
from firecontact._report.raster import Camera
from firecontact._report.wording import one_line

SOFTWARE = "firecontact inspect"
_PAIRS = np.array(colormaps["tab20"](np.arange(20)))[:, :3]
# The strong colours come first. Grey is kept for what is in no set.
_COLOURS = np.delete(np.concatenate([_PAIRS[::2], _PAIRS[1::2]]), [7, 17], axis=0)
_PLAIN = np.array([0.87, 0.87, 0.87])
_PIXELS = 600 * 600
_EYE = np.array([0.5, -0.72, 0.48])
_MOST_EDGES = 6000
_ARROWS = 14


@dataclass(frozen=True, eq=False)
class Mark:
    """One entry of a legend, with the indices of its `cells` or outer `facets`.

    `lines` are segments (n, 2, d), and `arrows` (n, 2, d) pairs of a place and a direction.
    """

    label: str
    cells: np.ndarray | None = None
    facets: np.ndarray | None = None
    lines: np.ndarray | None = None
    arrows: np.ndarray | None = None
    point: Sequence[float] | None = None

    @property
    def size(self) -> int:
        return sum(len(members) for members in (self.cells, self.facets) if members is not None)


@dataclass(frozen=True, eq=False)
class MeshPanel:
    """A mesh with its outer `facets`, the cell that `owns` each, and what is marked on it."""

    title: str
    points: np.ndarray
    cells: np.ndarray
    facets: np.ndarray
    owners: np.ndarray
    marks: list[Mark] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class MapPanel:
    """A phase map, and the names of its commonest values."""

    grid: np.ndarray
    names: dict[int, str]


def draw(title: str, panels: list[MeshPanel | MapPanel], file: BinaryIO) -> None:
    """Write the panels as a PNG."""
    figure = Figure(figsize=(11, 0.4 + 3.9 * len(panels)), dpi=130, layout="constrained")
    figure.suptitle(one_line(title, 100), parse_math=False, weight="bold")
    for row, panel in zip(figure.subfigures(len(panels), squeeze=False).ravel(), panels, strict=True):
        if isinstance(panel, MapPanel):
            _draw_map(row, panel)
        else:
            _draw_mesh(row, panel)
    make_readable(figure)
    with warnings.catch_warnings(action="ignore"):  # Matplotlib warns of scripts that it cannot shape.
        figure.savefig(file, format="png", metadata={"Software": SOFTWARE})


def _row(row: SubFigure, title: str, views: int, labels: list[str]) -> list[Axes]:
    """Return the axes of a row's views, beside its legend."""
    *axes, key = row.subplots(1, views + 1, width_ratios=[2.6 / views] * views + [1])
    key.set_axis_off()
    handles = [Patch(facecolor=colour) for colour in _COLOURS[: len(labels)]]
    texts = [one_line(label, 42) for label in labels[: len(_COLOURS)]]
    if len(labels) > len(texts):
        handles.append(Patch(facecolor="none"))
        texts.append(f"and {len(labels) - len(texts):,} more, not drawn")
    if not labels:
        handles, texts = [Patch(facecolor="0.87")], ["no sets"]
    legend = key.legend(handles, ["label"] * len(texts), loc="upper left", title=title, frameon=False, fontsize=8.5)
    legend.set(alignment="left", in_layout=False)
    legend.get_title().set_weight("bold")
    for shown, text in zip(legend.get_texts(), texts, strict=True):
        shown.set(text=text, parse_math=False)
    return axes


def _draw_map(row: SubFigure, panel: MapPanel) -> None:
    grid = panel.grid
    cuts = [None] if grid.ndim == 2 else [2, 1, 0]
    views = _row(row, "Phases", len(cuts), [f"phase {name}" for name in panel.names.values()])
    for axes, cut in zip(views, cuts, strict=True):
        section = grid if cut is None else np.moveaxis(grid, cut, 0)[grid.shape[cut] // 2]
        shown = section[:: section.shape[0] // 1500 + 1, :: section.shape[1] // 1500 + 1].T
        image = np.tile(_PLAIN, (*shown.shape, 1))
        for value, colour in zip(panel.names, _COLOURS, strict=False):
            image[shown == value] = colour
        axes.imshow(image, origin="lower", extent=(0, section.shape[0], 0, section.shape[1]), interpolation="nearest")
        across, up = (name for axis, name in enumerate("xyz"[: grid.ndim]) if axis != cut)
        axes.set(xlabel=f"{across} index", ylabel=f"{up} index")
        if cut is not None:
            axes.set_title(f"{'xyz'[cut]} index {grid.shape[cut] // 2}", size=9)


def _draw_mesh(row: SubFigure, panel: MeshPanel) -> None:
    flat = panel.points.shape[1] == 2
    views = _row(row, panel.title, 1 if flat else 2, [mark.label for mark in panel.marks])
    marks = list(zip(panel.marks, _COLOURS, strict=False))
    # Small sets are drawn last, so that large ones do not hide them.
    marks.sort(key=lambda pair: -pair[0].size)
    for axes, eye in zip(views, (_EYE, -_EYE), strict=False):
        right = np.cross([0, 0, 1], eye)
        frame = np.eye(2) if flat else np.array([right, np.cross(eye, right), eye])
        frame /= np.linalg.norm(frame, axis=1, keepdims=True)
        _draw_body(axes, panel, marks, frame)
        _draw_marks(axes, panel, marks, frame[:2])
        if flat:
            axes.set(xlabel="x", ylabel="y")
        else:
            _draw_triad(axes, frame[:2])


def _draw_body(axes: Axes, panel: MeshPanel, marks: list[tuple[Mark, np.ndarray]], frame: np.ndarray) -> None:
    """Paint the cells of a 2D mesh, or the outer facets of a 3D one as they are seen along the frame's last axis."""
    flat = len(frame) == 2
    triangles = panel.cells if flat else panel.facets
    colours = np.tile(_PLAIN, (len(triangles), 1))
    for mark, colour in marks:
        if mark.cells is not None:
            colours[mark.cells if flat else np.isin(panel.owners, mark.cells)] = colour
        elif mark.facets is not None and not flat:
            colours[mark.facets] = colour
    camera = Camera.framing(frame, panel.points[np.unique(panel.facets)], _PIXELS)
    pixels, hit, weights = camera.cover(panel.points, triangles)
    if not flat:
        seen = camera.nearest(pixels, np.einsum("pk,pk->p", weights, (panel.points @ frame[2])[triangles[hit]]))
        pixels, hit = pixels[seen], hit[seen]
        corners = panel.points[triangles] @ frame.T
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        normals *= (np.copysign(1, normals[:, 2]) / np.maximum(np.linalg.norm(normals, axis=1), 1e-300))[:, None]
        colours *= np.clip(0.72 + 0.32 * normals @ (-0.4, 0.6, 0.69), 0.55, 1)[:, None]
    shown = np.full(camera.size[::-1], -1)
    shown.flat[pixels] = hit
    image = np.where(shown[..., None] < 0, 1.0, colours[shown])
    if len(triangles) <= _MOST_EDGES:
        edges = (shown != np.roll(shown, 1, axis=0)) | (shown != np.roll(shown, 1, axis=1))
        image[edges & (shown >= 0)] *= 0.8
    (left, bottom), (right, top) = camera.window
    axes.imshow(image, origin="lower", extent=(left, right, bottom, top))


def _draw_marks(axes: Axes, panel: MeshPanel, marks: list[tuple[Mark, np.ndarray]], frame: np.ndarray) -> None:
    """Add what is drawn as lines, and set the window: about the body, and as much of the obstacles as lies near."""
    body = panel.points[np.unique(panel.facets)] @ frame.T
    low, high = body.min(axis=0), body.max(axis=0)
    size, shown = (high - low).max(), [body]
    for order, (mark, colour) in enumerate(marks):
        if mark.facets is not None and frame.shape[1] == 2:
            # Where boundaries overlap, the later and thinner lies on the wider.
            width = 2.5 + 2.5 * any(_overlap(mark, later) for later, _ in marks[order + 1 :])
            axes.add_collection(
                LineCollection(list(panel.points[panel.facets[mark.facets]]), colors=[colour], lw=width)
            )
        if mark.lines is not None:
            lines = mark.lines @ frame.T
            axes.add_collection(LineCollection(list(lines), colors=[colour], lw=1.2 if frame.shape[1] == 2 else 0.5))
            ends = lines.reshape(-1, 2)
            outside = np.abs(ends - np.clip(ends, low, high)).max(axis=1)
            shown.append(ends[outside <= outside.min(initial=np.inf) + 0.3 * size])
        if mark.arrows is not None and (arrows := mark.arrows[mark.arrows[:, 1].any(axis=1)]).size:
            tips, directions = arrows[_spread(arrows[:, 0])].swapaxes(0, 1)
            steps = 0.07 * size * (directions / np.linalg.norm(directions, axis=1, keepdims=True)) @ frame.T
            tails = tips @ frame.T - steps
            style: dict[str, Any] = {
                "angles": "xy",
                "scale_units": "xy",
                "scale": 1,
                "units": "inches",
                "width": 0.02,
                "zorder": 3,
            }
            axes.quiver(*tails.T, *steps.T, color=colour, edgecolor="0.2", linewidth=0.3, **style)
            shown.append(tails)
        if mark.point is not None:
            axes.plot(*(frame @ mark.point), "o", color=colour, markeredgecolor="black", zorder=4)
    everything = np.concatenate(shown)
    low, high = everything.min(axis=0) - 0.03 * size, everything.max(axis=0) + 0.03 * size
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def _overlap(mark: Mark, other: Mark) -> bool:
    return mark.facets is not None and other.facets is not None and bool(np.isin(other.facets, mark.facets).any())


def _spread(places: np.ndarray) -> list[int]:
    """Pick a few places that lie far apart."""
    chosen, distances = [0], np.linalg.norm(places - places[0], axis=1)
    while len(chosen) < _ARROWS and distances.any():
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(places - places[chosen[-1]], axis=1))
    return chosen


def _draw_triad(axes: Axes, frame: np.ndarray) -> None:
    axes.set_axis_off()
    for name, direction in zip("xyz", frame.T, strict=True):
        style: dict[str, Any] = {
            "xycoords": "axes fraction",
            "textcoords": "offset points",
            "ha": "center",
            "va": "center",
            "size": 8,
        }
        line = {"arrowstyle": "-", "color": "0.3", "shrinkA": 0, "shrinkB": 0}
        axes.annotate(name, (0.02, 0.02), tuple(22 * direction), arrowprops=line, **style)
