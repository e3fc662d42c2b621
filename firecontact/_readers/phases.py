"""A grid of phases, stretched over the bounding box of the mesh."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from firecontact._readers.files import fold
from firecontact._runtime.errors import InputError

# A point this near to an edge, as a share of the bounding box, counts as past it. So rounding decides no tie.
TIE = 1e-9

# Maps the names of phases to values of the grid.
Naming = dict[int | str, tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class PhaseMap:
    """`grid` is indexed [x, y(, z)].

    The phases of a picture can be named in several ways. These are its `namings`.
    """

    grid: np.ndarray
    namings: list[Naming] = field(default_factory=list)

    @cached_property
    def present(self) -> np.ndarray:
        """The values that occur, in rising order."""
        return distinct(self.grid)

    def find(self, entry: int | str) -> tuple[int, ...]:
        """Return the grid values of one phase."""
        if isinstance(entry, str):
            entry = int(entry) if entry.strip().isdecimal() else fold(entry)
        if not self.namings and isinstance(entry, int) and entry in self.present.tolist():
            return (entry,)
        meanings = {naming[entry] for naming in self.namings if entry in naming}
        if len(meanings) == 1:
            return meanings.pop()
        if meanings:
            raise InputError(
                f"{entry!r} is the palette index of one colour and the grey level of another. "
                f"Name the phase by its colour: {self.describe(np.unique(np.concatenate(list(meanings))))}"
            )
        raise InputError(f"the map has no phase {entry!r}. It has the phases {self.describe(self.present)}")

    def describe(self, values: np.ndarray) -> str:
        """Return the names of a few grid values, for a message."""
        names = []
        for value in values[:12].tolist():
            spellings = [name for naming in self.namings[:2] for name, found in naming.items() if value in found]
            names.append(" = ".join(f'"{name}"' if isinstance(name, str) else str(name) for name in spellings))
            names[-1] = names[-1] or str(value)
        return ", ".join(names) + (f" and {len(values) - 12} more" if len(values) > 12 else "")

    def at(self, points: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """Return the grid value at each point. On an edge between pixels it is that of the higher coordinate."""
        shape = np.array(self.grid.shape)
        indices = (((points - bounds[0]) / (bounds[1] - bounds[0]) + TIE) * shape).astype(np.int64)
        return self.grid[tuple(np.clip(indices, 0, shape - 1).T)]

    def misplaced(self, corners: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """Sample the map inside cells, which are given by their vertices.

        Return two rows: the volume of each phase that lies in cells that are wider than a pixel and take another
        phase, and its whole volume. Both have the same arbitrary unit.
        """
        totals = np.zeros((2, len(self.present)))
        pixel = (bounds[1] - bounds[0]) / self.grid.shape
        wide = (np.ptp(corners, axis=1) > pixel * (1 + 1e-6)).any(axis=1)
        centroids = corners.mean(axis=1)
        volumes = np.abs(np.linalg.det((corners[:, 1:] - corners[:, :1]) / pixel))
        taken = np.searchsorted(self.present, self.at(centroids, bounds))
        totals[1] = np.bincount(taken[~wide], volumes[~wide], len(self.present))
        corners, centroids, taken = corners[wide], centroids[wide], taken[wide]
        reaches = (0.31, 0.77)
        weights = volumes[wide] / (len(reaches) * corners.shape[1])
        for reach in reaches:
            for corner in corners.swapaxes(0, 1):
                seen = np.searchsorted(self.present, self.at(centroids + reach * (corner - centroids), bounds))
                totals[0] += np.bincount(seen, weights * (seen != taken), len(self.present))
                totals[1] += np.bincount(seen, weights, len(self.present))
        return totals


def distinct(grid: np.ndarray) -> np.ndarray:
    """Return the sorted values of a grid. Skipping repeats first is much faster than sorting a whole scan."""
    flat = grid.ravel(order="K")
    return np.union1d(flat[:1], flat[1:][flat[1:] != flat[:-1]])


def whole_numbers(values: np.ndarray) -> np.ndarray:
    """Return an array of phases with an integer type."""
    if values.dtype.kind in "biu":
        return values.astype(np.uint8) if values.dtype.kind == "b" else values
    if values.dtype.kind != "f":
        raise InputError(f"phases must be whole numbers, but the array has the type {values.dtype}")
    wrong = not_whole(values)
    if wrong.any():
        raise InputError(f"phases must be whole numbers, but the map holds {values[wrong][0]}. Threshold it first.")
    return values.astype(np.int64)


def not_whole(values: np.ndarray) -> np.ndarray:
    """Return where floating-point values are not whole numbers."""
    return ~(np.abs(values) < np.float64(2**53)) | (values != np.rint(values))
