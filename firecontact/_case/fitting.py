"""Makes a mesh whose lines follow the boxes of a case, and the pixels of its phase map."""

import math

import numpy as np

from firecontact._case.box import Box
from firecontact._case.domain import Whole
from firecontact._case.filling import Filling
from firecontact._case.sets import nearness
from firecontact._case.table import Table
from firecontact._runtime.errors import InputError

# A line of a box gives way to a new one that is nearer than this share of a cell.
_CROWDED = 0.3
# The cut mesh may have so many times the cells of the given one, or else so many.
_MOST_GROWTH, _MOST_CELLS = 8, 300_000
# A mesh from a file is cut along so many planes at most. Each leaves thinner cells.
_MOST_PLANES = 100


def fitted_mesh(shape: Box | Whole, filling: Filling, boxes: list[np.ndarray], case: Table) -> Whole:
    """Return the mesh in which no cell crosses one of the boxes, nor in a Box a border between two phases.

    Raise InputError, with a clause, if that would take too many cells.
    """
    faces = np.concatenate([np.zeros((0, shape.dimension)), *boxes])
    planes = [
        _within(levels, *limits) for levels, *limits in zip(faces.T, *shape.bounds, nearness(shape.bounds), strict=True)
    ]
    if isinstance(shape, Box):
        return Whole.marked(shape.mesh(_fitted_lines(shape, planes, filling)), case)
    if (count := sum(map(len, planes))) > _MOST_PLANES:
        raise InputError(f"the boxes have {count:,} planes, and the limit is {_MOST_PLANES}")
    from firecontact._case.mesh_cutting import cut_mesh  # It loads SciPy, which most cases are read without.

    return cut_mesh(shape, planes, filling.domain.rounding)


def phase_borders(filling: Filling) -> list[np.ndarray]:
    """Return the coordinates, along each axis, of the planes between pixels that the entries treat differently."""
    phases, bounds = filling.domain.phases, filling.domain.bounds
    if phases is None:
        return [np.zeros(0)] * bounds.shape[1]
    kinds, borders = filling.phase_kinds()[np.searchsorted(phases.present, phases.grid)], []
    for axis, (low, high) in enumerate(bounds.T):
        slices = np.moveaxis(kinds, axis, 0)
        changes = np.flatnonzero((slices[1:] != slices[:-1]).any(axis=tuple(range(1, kinds.ndim))))
        borders.append(low + (high - low) * (changes + 1) / len(slices))
    return borders


def misses_phase_borders(box: Box, filling: Filling) -> bool:
    """Say whether a border between two phases lies on no line of a box."""
    axes = zip(phase_borders(filling), box.lines, nearness(box.bounds), strict=True)
    return any((_distances(borders, lines) > near).any() for borders, lines, near in axes)


def _within(levels: np.ndarray, low: float, high: float, near: float) -> np.ndarray:
    """Return the distinct levels that lie between two others, in rising order."""
    levels = np.sort(levels[(levels > low + near) & (levels < high - near)])
    return levels[np.diff(levels, prepend=-np.inf) > near]


def _distances(levels: np.ndarray, rising: np.ndarray) -> np.ndarray:
    """Return how far each level is from the nearest of some others, of which there are at least two."""
    above = np.searchsorted(rising, levels).clip(1, len(rising) - 1)
    return np.minimum(abs(rising[above] - levels), abs(levels - rising[above - 1]))


def _fitted_lines(box: Box, planes: list[np.ndarray], filling: Filling) -> list[np.ndarray]:
    lines = []
    for own, levels, borders, near in zip(box.lines, planes, phase_borders(filling), nearness(box.bounds), strict=True):
        needed = np.concatenate([own[:1], _within(np.append(levels, borders), own[0], own[-1], near), own[-1:]])
        lines.append(np.union1d(needed, own[_distances(own, needed) > _CROWDED * own[1]]))
    cells = math.prod(len(own) - 1 for own in lines) * math.factorial(box.dimension)
    if cells > max(_MOST_GROWTH * box.cell_count, _MOST_CELLS):
        raise InputError(f"that would take {cells:,} cells")
    return lines
