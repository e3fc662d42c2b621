"""Compares what each box of a case asks for with the whole cells or facets that it selects."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from firecontact._case.filling import Filling, Gather, alone
from firecontact._case.groups import Key, read_key
from firecontact._case.part import Part
from firecontact._case.sets import faces_alike, nearness
from firecontact._case.slicing import clipped, sizes
from firecontact._case.table import Table
from firecontact._runtime.errors import InputError, likewise

# A result warns of a box whose two sizes differ by the first share, or which has the second in the wrong place.
_WARNED_SIZE, _WARNED_PLACE = 0.01, 0.25
# Less than this share in the wrong place is rounding.
_EXACT = 1e-9
# A box of facets is often drawn a little too large, and then grazes sides on which it selects nothing. Up to this share
# of what it selects, that is taken for a margin.
_MARGIN = 0.1
_MEASURES = ("length", "area", "volume")


@dataclass(frozen=True, eq=False)
class BoxFit:
    """The box at `place` in the case has `asked` for a size, and has `selected` another. Their `measure` is a word.

    `misplaced` is the size of what is in only one of the two, and `bounds` (2, d) are the box's corners, but
    infinite where a face of it limits nothing. A box of facets has the `key` of its boundary. If it has a `margin`,
    only facets that face like the `normals` count.
    """

    place: str
    measure: str
    asked: float
    selected: float
    misplaced: float
    bounds: np.ndarray
    key: Key | None = None
    margin: float = 0.0
    normals: np.ndarray | None = None

    @property
    def is_exact(self) -> bool:
        return self.misplaced <= _EXACT * self.asked

    @property
    def is_notable(self) -> bool:
        return (
            abs(self.selected - self.asked) > _WARNED_SIZE * self.asked or self.misplaced > _WARNED_PLACE * self.asked
        )

    @property
    def sizes(self) -> str:
        """A clause with both sizes."""
        parts = "cells" if self.key is None else "facets"
        text = f"asks for the {self.measure} {self.asked:.4g}, and its whole {parts} have {self.selected:.4g}"
        if self.misplaced > 1.01 * abs(self.selected - self.asked) or f"{self.asked:.4g}" == f"{self.selected:.4g}":
            text += f", with {self.misplaced:.3g} in only one of the two"
        return text


def box_warnings(fits: list[BoxFit]) -> list[str]:
    """Return a warning for each of the worst few boxes. The last names the others."""
    notable = sorted(
        (fit for fit in fits if fit.is_notable), key=lambda fit: -fit.misplaced / max(fit.asked, fit.selected)
    )
    advice = "Put its edges on lines of the mesh, or set solver.accuracy, which cuts the mesh along them."
    warnings = [f"{fit.place}: the box misses the mesh lines. It {fit.sizes}. {advice}" for fit in notable[:5]]
    if warnings:
        warnings[-1] += likewise([fit.place for fit in notable[len(warnings) :]])
    return warnings


def cell_fits(filling: Filling, corners: np.ndarray, regions: np.ndarray, gather: Gather = alone) -> list[BoxFit]:
    """Measure the boxes of materials and body forces on cells with the `corners` (c, d + 1, d) and region markers.

    Where the cells are spread over ranks, `gather` is their allgather.
    """
    entries = [entry for entry in filling.entries if "box" in entry.selectors]
    if not entries:
        return []
    near, fits = nearness(filling.domain.bounds), []
    low, high, centroids, volumes = corners.min(axis=1), corners.max(axis=1), corners.mean(axis=1), sizes(corners)
    for entry in entries:
        box = entry.selectors["box"]
        cells = np.flatnonzero(((high > box[0]) & (low < box[1])).all(axis=1))
        other_selectors = replace(entry, selectors={key: own for key, own in entry.selectors.items() if key != "box"})
        cells = cells[filling.selected(other_selectors, centroids[cells], regions[cells])]
        selected = volumes[cells] * filling.selected(entry, centroids[cells], regions[cells])
        is_cut = ((low[cells] < box[0] - near) | (high[cells] > box[1] + near)).any(axis=1)
        parts, parents = clipped(corners[cells[is_cut]], box, near)
        asked = volumes[cells]
        asked[is_cut] = np.bincount(parents, sizes(parts), is_cut.sum())
        totals = np.sum(gather([asked.sum(), selected.sum(), abs(asked - selected).sum()]), axis=0)
        fits.append(BoxFit(f"{entry.place}.box", _MEASURES[box.shape[1] - 1], totals[0], totals[1], totals[2], box))
    return fits


def boundary_boxes(case: Table, dimension: int) -> dict[Key, str]:
    """Return the boxes of facets that a case has, each with the first key that holds it."""
    places: dict[Key, str] = {}
    for name in ("support", "traction", "contact"):
        for index, entry in enumerate(case.entries(name)):
            for key in ("boundary", "against"):
                values = entry.get(key, []) if isinstance(entry, dict) else []
                for value in values if isinstance(values, list) else [values]:
                    # A fault is reported when the entry is read.
                    with suppress(InputError):
                        if isinstance(box := read_key(value, dimension), tuple):
                            places.setdefault(box, f"{name}.{index}.{key}")
    return places


def facet_fits(part: Part, boxes: dict[Key, str]) -> list[BoxFit]:
    """Measure the boxes of facets, as `boundary_boxes` gives them."""
    if not boxes:
        return []
    corners, vectors, fits = part.points[part.facets], part.area_vectors(), []
    areas, near = np.linalg.norm(vectors, axis=1), nearness(part.bounds)
    normals = vectors / areas[:, None]
    for key, place in boxes.items():
        is_selected = np.isin(part.facet_markers, part.boundaries.markers.get(key, ()))
        parts, parents = clipped(corners, np.array(key), near)
        asked, selected = np.bincount(parents, sizes(parts), len(areas)), areas * is_selected
        is_margin = (asked > 0) & ~is_selected
        if is_margin.any():
            is_margin &= ~faces_alike(normals, normals[is_selected])
        margin = asked[is_margin].sum()
        if not 0 < margin <= _MARGIN * selected.sum():
            margin, is_margin = 0.0, np.zeros(len(areas), dtype=bool)
        asked[is_margin] = 0
        points = parts[~is_margin[parents]].reshape(-1, part.dimension)
        reaches = abs(points[:, None] - np.array(key)).min(axis=0, initial=np.inf) <= near
        bounds = np.where(reaches, key, [[-np.inf], [np.inf]])
        totals = asked.sum(), selected.sum(), abs(asked - selected).sum()
        measure = _MEASURES[part.dimension - 2]
        fits.append(BoxFit(place, measure, *totals, bounds, key, margin, normals[is_selected] if margin else None))
    return fits
