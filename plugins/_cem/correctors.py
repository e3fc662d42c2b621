"""The patch solutions for loads."""

import numpy as np

from firecontact_plugins._cem.basis import Basis
from firecontact_plugins._cem.cell import CoarseCell
from firecontact_plugins._cem.condensed import CellLoad
from firecontact_plugins._cem.grid import CoarseGrid, summed
from firecontact_plugins._cem.patches import Patches

_SPARE = 8


class Correctors:
    """Each coarse cell remembers the sources that it has solved for, each in a slot of one long list of amounts.

    A load that they span, such as a multiple of an earlier one or a body force that is uniform on the cell, needs no
    patch solve. The list has the standard sources of all cells first. New sources take turns in a cell's spare slots.
    """

    def __init__(self, grid: CoarseGrid, cells: list[CoarseCell], patches: Patches, basis: Basis) -> None:
        self._grid, self._cells, self._patches, self._basis = grid, cells, patches, basis
        self._starts = np.cumsum([0, *basis.loadable])
        self._spare = self._starts[-1] + _SPARE * np.arange(len(grid.owner) + 1)
        self._turns = np.zeros(len(grid.owner), dtype=int)
        self._spans: dict[int, _Span] = {}
        self._slots = [np.zeros(0, dtype=int) for _ in cells]
        self._values = [np.zeros((cell.mesh.rim, 0)) for cell in cells]

    def solve(self, loads: list[CellLoad | None]) -> list[np.ndarray]:
        """Return the rim values of the sum of all correctors, on each of this rank's coarse cells."""
        grid, basis, amounts, unknown = self._grid, self._basis, np.zeros(self._spare[-1]), {}
        for number, cell, load in zip(grid.mine.tolist(), self._cells, loads, strict=True):
            if load is None:
                continue
            if number not in self._spans:
                self._spans[number] = _Span(cell)
            source = cell.matrices.source(load)
            fitted = self._spans[number].fit(source)
            if fitted is None:
                unknown[number] = source[:, None]
            else:
                slots = np.r_[slice(*self._starts[number : number + 2]), slice(*self._spare[number : number + 2])]
                amounts[slots[: len(fitted)]] = fitted
        amounts = summed(grid.comm, amounts)
        if new := grid.collect(list(unknown)):
            amounts[self._learn(unknown)[new]] = 1
            self._turns[new] += 1
        return [
            basis.responses[k] @ amounts[basis.responding[k]]
            + self._values[k] @ amounts[self._slots[k]]
            + (0 if load is None else load.prescribed)
            for k, load in enumerate(loads)
        ]

    def _learn(self, sources: dict[int, np.ndarray]) -> np.ndarray:
        """Solve for new sources and remember them. Returns the slot whose turn it is, for every coarse cell."""
        turn = self._turns % _SPARE
        slots = self._spare[:-1] + turn
        for number, source in sources.items():
            self._spans[number].put(self._basis.loadable[number] + turn[number], source)
        for k, answers in enumerate(self._patches.solve(sources)):
            kept = ~np.isin(self._slots[k], slots[answers.sources])
            self._slots[k] = np.append(self._slots[k][kept], slots[answers.sources])
            self._values[k] = np.hstack([self._values[k][:, kept], answers.values])
        return slots


class _Span:
    """The sources that one coarse cell has solved for, on its unknowns that are not clamped."""

    def __init__(self, cell: CoarseCell) -> None:
        mesh, own = cell.mesh, cell.matrices
        self._weight = (~mesh.fixed & (mesh.place < 0)) / np.sqrt(own.relaxed.diagonal())
        self._sources = np.zeros((mesh.rim, 0))
        self.put(0, np.delete(cell.standard_sources(), own.count + mesh.pockets + np.arange(len(cell.places)), axis=1))

    def put(self, column: int, sources: np.ndarray) -> None:
        parts = self._sources[:, :column], sources * self._weight[:, None], self._sources[:, column + 1 :]
        self._sources = np.hstack(parts)
        lengths = np.linalg.norm(self._sources, axis=0)
        lengths[lengths == 0] = 1
        self._inverse = np.linalg.pinv(self._sources / lengths, 1e-7) / lengths[:, None]

    def fit(self, source: np.ndarray) -> np.ndarray | None:
        """Return the amounts of the known sources that make up this one, or None if none do."""
        wanted = source * self._weight
        amounts = self._inverse @ wanted
        rest = wanted - self._sources @ amounts
        return amounts if rest @ rest <= 1e-18 * (wanted @ wanted) else None
