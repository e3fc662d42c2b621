"""`[[material]]` and `[[body_force]]`: which cells each entry selects, and what every cell gets."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from firecontact._case.domain import Domain
from firecontact._case.table import Table, Vector, between, boolean, corners, label, several, vector
from firecontact._readers.elements import point_text
from firecontact._readers.phases import TIE, PhaseMap
from firecontact._runtime.errors import InputError, likewise

_SELECTORS = ("phase", "region", "box")
# Warn when more than this share of a phase lies in cells that take another.
_MISPLACED = 0.1

Gather = Callable[[Any], list[Any]]


def alone(value: Any) -> list[Any]:
    """The gather of a rank that holds all cells."""
    return [value]


@dataclass(frozen=True, eq=False)
class Entry:
    """Values for the cells that meet all `selectors`: values of the phase grid, region markers, and a box."""

    place: str
    values: Vector
    selectors: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Filling:
    """The materials and body forces of a domain. A material's values are E and ν, or NaN if it is void.

    `warnings` is None until the entries have been checked on all cells.
    """

    domain: Domain
    materials: list[Entry]
    forces: list[Entry]
    warnings: list[str] | None = None

    @property
    def has_void(self) -> bool:
        return any(np.isnan(entry.values[0]) for entry in self.materials)

    @property
    def entries(self) -> list[Entry]:
        return self.materials + self.forces

    def phase_kinds(self) -> np.ndarray:
        """Number the phases that the map has, in rising order, so that those which no entry tells apart are equal."""
        assert self.domain.phases is not None
        present = self.domain.phases.present
        named = np.array([np.isin(present, entry.selectors.get("phase", ())) for entry in self.entries])
        kinds = np.unique(named, axis=1, return_inverse=True)[1].ravel()
        return kinds.astype(np.min_scalar_type(len(kinds)))

    def values(self, centroids: np.ndarray, regions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the material and the body force of each of some cells, given their centroids and region markers."""
        cells = self._cells(centroids, regions)
        materials, forces = np.full((len(centroids), 2), np.nan), np.zeros(centroids.shape)
        for entry in self.materials:
            materials[self._select(entry, cells)] = entry.values
        for entry in self.forces:
            forces[self._select(entry, cells)] += entry.values
        return materials, forces

    def selected(self, entry: Entry, centroids: np.ndarray, regions: np.ndarray) -> np.ndarray:
        """Mark those of some cells that an entry selects."""
        return self._select(entry, self._cells(centroids, regions))

    def owners(self, centroids: np.ndarray, regions: np.ndarray, gather: Gather | None = None) -> np.ndarray:
        """Return the index of each cell's material, or -1. With `gather`, every entry must select some cell."""
        cells, owners = self._cells(centroids, regions), np.full(len(centroids), -1)
        for index, entry in enumerate(self.materials):
            owners[self._select(entry, cells, gather)] = index
        return owners

    def check(self, centroids: np.ndarray, regions: np.ndarray, gather: Gather = alone) -> list[str]:
        """Refuse entries that select no cell, and cells without a material. Return warnings.

        Where the cells are spread over ranks, `gather` is their allgather. Then all raise the same error.
        """
        owners = self.owners(centroids, regions, gather)
        counts = np.sum(gather(np.bincount(owners + 1, minlength=len(self.materials) + 1)), axis=0)
        if counts[0]:
            raise self._bare_error(counts, centroids[owners < 0], gather)
        for entry in self.forces:
            self._select(entry, self._cells(centroids, regions), gather)
        hidden = [
            entry.place
            for entry, count in zip(self.materials, counts[1:], strict=True)
            if entry.selectors and not count
        ]
        if not hidden:
            return []
        fault = "has no effect, since later entries override it everywhere. Put general entries first."
        return [f"{hidden[0]}: {fault}{likewise(hidden[1:])}"]

    def map_warnings(self, vertices: np.ndarray, gather: Gather = alone) -> list[str]:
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
        misplaced, volumes = np.sum(gather(phases.misplaced(vertices, self.domain.bounds)), axis=0)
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

    def _cells(self, centroids: np.ndarray, regions: np.ndarray) -> dict[str, Any]:
        """Return what each selector is compared with."""
        phases = self.domain.phases.at(centroids, self.domain.bounds) if self.domain.phases else None
        return {"phase": phases, "region": regions, "box": centroids}

    def _select(self, entry: Entry, cells: dict[str, Any], gather: Gather | None = None) -> np.ndarray:
        """Mark the cells of an entry. With `gather`, it is an error if no rank has any."""
        bounds = self.domain.bounds
        selected = np.ones(len(cells["box"]), dtype=bool)
        for key, wanted in entry.selectors.items():
            if key == "box":
                low, high = wanted - TIE * (bounds[1] - bounds[0])
                meets = ((low <= cells[key]) & (cells[key] < high)).all(axis=1)
            else:
                meets = np.isin(cells[key], wanted)
            if gather and not any(gather(meets.any())):
                raise InputError(
                    f"{entry.place}.{key}: selects no cell, since no cell has its centroid there. "
                    f"The mesh spans {point_text(bounds[0])} to {point_text(bounds[1])}, and may be too coarse."
                )
            selected &= meets
        if gather and len(entry.selectors) > 1 and not any(gather(selected.any())):
            raise InputError(
                f"{entry.place}: selects no cell, since none meets {' and '.join(entry.selectors)} at once"
            )
        return selected

    def _bare_error(self, counts: np.ndarray, centroids: np.ndarray, gather: Gather) -> InputError:
        first = np.concatenate(gather(centroids[:1]))[:1]
        where = point_text(first[0])
        if self.domain.phases:
            phase = self.domain.phases.at(first, self.domain.bounds)
            where += f" in phase {self.domain.phases.describe(phase)}"
        return InputError(
            f"material: {counts[0]:,} of {counts.sum():,} cells have no material, one of them at {where}. "
            "A first [[material]] without phase, region or box covers them all."
        )


def read_filling(case: Table, domain: Domain) -> Filling:
    """Read the materials and body forces."""
    materials = [
        _entry(table, _material(table), domain)
        for table in case.tables("material", ("young", "poisson", "void", *_SELECTORS))
    ]
    if not materials:
        raise case.error("material", "is missing. Add a [[material]] with `young` and `poisson`.")
    return Filling(domain, materials, read_forces(case, domain))


def _material(table: Table) -> Vector:
    if not table.optional("void", boolean):
        return table.read("young", between, 0), table.read("poisson", between, -1, 0.5)
    if "young" in table or "poisson" in table:
        raise table.error("void", "stands in place of young and poisson. Remove those, or set it to false.")
    return np.nan, np.nan


def read_forces(case: Table, domain: Domain) -> list[Entry]:
    """Read the body forces."""
    return [
        _entry(table, table.read("value", vector, domain.dimension), domain)
        for table in case.tables("body_force", ("value", *_SELECTORS))
    ]


def _entry(table: Table, values: Vector, domain: Domain) -> Entry:
    selectors: dict[str, Any] = {}
    if "phase" in table:
        if domain.phases is None:
            raise table.error("phase", "there is no phase map. Name one in mesh.phases.")
        selectors["phase"] = table.read("phase", _phases, domain.phases)
    if "region" in table:
        selectors["region"] = table.read("region", domain.regions.find)
    if "box" in table:
        selectors["box"] = table.read("box", corners, domain.dimension)
    return Entry(table.place, values, selectors)


def _phases(value: Any, phases: PhaseMap) -> tuple[int, ...]:
    return tuple(sorted({found for name in several(value, label) for found in phases.find(name)}))
