"""`[[material]]` and `[[body_force]]`: which cells each entry selects, and what every cell gets."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from firecontact._case.domain import Domain
from firecontact._case.part import point_text
from firecontact._case.table import Table, Vector, between, show, vector
from firecontact._readers.phases import TIE
from firecontact._runtime.errors import InputError

_SELECTORS = ("phase", "region", "box")
# Warn when more than this share of a phase lies in cells that take another.
_MISPLACED = 0.1

Gather = Callable[[Any], list[Any]]


@dataclass(frozen=True, eq=False)
class Entry:
    """Values for the cells that meet all `selectors`: values of the phase grid, region markers, and a box."""

    place: str
    values: Vector
    selectors: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Filling:
    """The materials and body forces of a domain. A material's values are E and ν."""

    domain: Domain
    materials: list[Entry]
    forces: list[Entry]

    @property
    def entries(self) -> list[Entry]:
        return self.materials + self.forces

    def assign(
        self, centroids: np.ndarray, regions: np.ndarray, gather: Gather = lambda value: [value]
    ) -> tuple[np.ndarray, np.ndarray, list[str]]:
        """Return the material and the body force of each cell, and warnings.

        Where the cells are spread over ranks, `gather` is their allgather. Then all raise the same error.
        """
        phases = self.domain.phases.at(centroids, self.domain.shape.bounds) if self.domain.phases else None
        cells = {"phase": phases, "region": regions, "box": centroids}
        owners = np.full(len(centroids), -1)
        for index, entry in enumerate(self.materials):
            owners[self._select(entry, cells, gather)] = index
        counts = np.sum(gather(np.bincount(owners + 1, minlength=len(self.materials) + 1)), axis=0)
        if counts[0]:
            raise self._bare_error(counts, centroids[owners < 0], gather)
        forces = np.zeros(centroids.shape)
        for entry in self.forces:
            forces[self._select(entry, cells, gather)] += entry.values
        hidden = [
            f"{entry.place}: has no effect, since later entries override it everywhere. Put general entries first."
            for entry, count in zip(self.materials, counts[1:], strict=True)
            if entry.selectors and not count
        ]
        return np.array([entry.values for entry in self.materials])[owners], forces, hidden

    def map_warnings(self, corners: np.ndarray, gather: Gather) -> list[str]:
        """Return what is doubtful about the phase map on cells with the given vertices."""
        phases = self.domain.phases
        if phases is None:
            return []
        named = [value for entry in self.entries for value in entry.selectors.get("phase", ())]
        if not named:
            return ["mesh.phases: the map has no effect, since no entry has a `phase`"]
        found = []
        unnamed = np.setdiff1d(phases.present, named)
        if phases.namings and len(unnamed) > 1:
            found.append(
                f"mesh.phases: no entry names the phases {phases.describe(unnamed)}, so they are treated alike. "
                "If they come from smoothed edges, threshold the picture."
            )
        misplaced, volumes = np.sum(gather(phases.misplaced(corners, self.domain.shape.bounds)), axis=0)
        shares = np.isin(phases.present, named) * misplaced / np.maximum(volumes, 1e-300)
        rest = ~np.isin(phases.present, named)
        share = max(shares.max(), misplaced[rest].sum() / max(volumes[rest].sum(), 1e-300))
        if share > _MISPLACED:
            found.append(
                f"{self.domain.size_key}: the mesh is too coarse for the phase map of "
                f"{' × '.join(map(str, phases.grid.shape))} points: about {share:.0%} of one phase lies in cells that "
                "take another. Refine the mesh."
            )
        return found

    def _select(self, entry: Entry, cells: dict[str, Any], gather: Gather) -> np.ndarray:
        bounds = self.domain.shape.bounds
        selected = np.ones(len(cells["box"]), dtype=bool)
        for key, wanted in entry.selectors.items():
            if key == "box":
                low, high = wanted - TIE * (bounds[1] - bounds[0])
                meets = ((low <= cells[key]) & (cells[key] < high)).all(axis=1)
            else:
                meets = np.isin(cells[key], wanted)
            if not any(gather(meets.any())):
                raise InputError(
                    f"{entry.place}.{key}: selects no cell, since no cell has its centroid there. "
                    f"The mesh spans {point_text(bounds[0])} to {point_text(bounds[1])}, and may be too coarse."
                )
            selected &= meets
        if len(entry.selectors) > 1 and not any(gather(selected.any())):
            raise InputError(
                f"{entry.place}: selects no cell, since none meets {' and '.join(entry.selectors)} at once"
            )
        return selected

    def _bare_error(self, counts: np.ndarray, centroids: np.ndarray, gather: Gather) -> InputError:
        first = np.concatenate(gather(centroids[:1]))[:1]
        where = point_text(first[0])
        if self.domain.phases:
            phase = self.domain.phases.at(first, self.domain.shape.bounds)
            where += f" in phase {self.domain.phases.describe(phase)}"
        return InputError(
            f"material: {counts[0]:,} of {counts.sum():,} cells have no material, one of them at {where}. "
            "A first [[material]] without phase, region or box covers them all."
        )


def read_filling(case: Table, domain: Domain) -> Filling:
    """Read the materials and body forces."""
    materials = [
        _entry(table, (table.read("young", between, 0), table.read("poisson", between, -1, 0.5)), domain)
        for table in case.tables("material", ("young", "poisson", *_SELECTORS))
    ]
    if not materials:
        raise case.error("material", "is missing. Add a [[material]] with `young` and `poisson`.")
    return Filling(domain, materials, read_forces(case, domain))


def read_forces(case: Table, domain: Domain) -> list[Entry]:
    """Read the body forces."""
    return [
        _entry(table, table.read("value", vector, domain.shape.dimension), domain)
        for table in case.tables("body_force", ("value", *_SELECTORS))
    ]


def _entry(table: Table, values: Vector, domain: Domain) -> Entry:
    selectors: dict[str, Any] = {}
    if "phase" in table:
        if domain.phases is None:
            raise table.error("phase", "there is no phase map. Name one in mesh.phases.")
        selectors["phase"] = table.read("phase", domain.phases.find)
    if "region" in table:
        selectors["region"] = table.read("region", domain.shape.regions.find)
    if "box" in table:
        selectors["box"] = table.read("box", _corners, domain.shape.dimension)
    return Entry(table.place, values, selectors)


def _corners(value: Any, dimension: int) -> np.ndarray:
    if not isinstance(value, list) or len(value) != 2 or not all(isinstance(corner, list) for corner in value):
        raise InputError(f"must be two corners, such as {[[0] * dimension, [1] * dimension]}, not {show(value)}")
    corners = np.array([vector(corner, dimension) for corner in value])
    for axis, low, high in zip("xyz", *corners, strict=False):
        if low >= high:
            raise InputError(
                f"selects no cell, since {axis} runs from {low:g} to {high:g}. Give the low corner, then the high one."
            )
    return corners
