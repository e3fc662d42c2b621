"""The multiscale basis and the correctors, stored as one dense block for each coarse cell.

A block holds the cell's rim values of those functions whose patch covers it, and nothing for the others.
The functions are numbered: those of the modes, those of the pockets, then one corrector
 for each interface unknown.
"""

from typing import Any

import numpy as np

from firecontact_plugins._cem.cell import CellLoad, CoarseCell
from firecontact_plugins._cem.grid import CoarseGrid
from firecontact_plugins._cem.patches import Patches


def standard_sources(cell: CoarseCell) -> np.ndarray:
    """Return the rim forces of a cell's offline patch problems: modes, pockets, interface, uniform body forces."""
    uniform = [cell.source(load) for load in cell.uniform_loads()]
    return np.column_stack(
        [cell.coupling @ cell.relaxation, cell.swelling_forces, -cell.relaxed[:, cell.place >= 0], *uniform]
    )


class Basis:
    """For this rank's k-th coarse cell, the functions `columns[k]` have the values `rim[k]` and `amplitudes[k]`.

    `answers` are the patch solutions for the standard sources, as `Patches.solve` returns them.
    """

    def __init__(
        self, grid: CoarseGrid, cells: list[CoarseCell], answers: list[dict[int, np.ndarray]], interface: int
    ) -> None:
        self._comm = grid.comm
        starts = np.cumsum([0, *grid.collect([cell.count for cell in cells])])
        self.modes, self.interface = int(starts[-1]), interface
        pockets = np.cumsum([self.modes, *grid.collect([cell.pockets for cell in cells])])
        self.size = int(pockets[-1]) + interface
        places = grid.collect([cell.place[cell.place >= 0] for cell in cells])
        self.fed = [
            np.concatenate([np.arange(*starts[i : i + 2]), np.arange(*pockets[i : i + 2]), pockets[-1] + own])
            for i, own in enumerate(places)
        ]
        self.own_modes = [slice(*starts[number : number + 2]) for number in grid.mine]
        self.columns, self.rim, self.amplitudes = [], [], []
        for number, cell, answer in zip(grid.mine, cells, answers, strict=True):
            columns = np.unique(np.concatenate([self.fed[source] for source in answer]))
            rim, target = np.zeros((cell.rim, len(columns))), np.zeros((cell.count, len(columns)))
            for source, values in answer.items():
                rim[:, np.searchsorted(columns, self.fed[source])] += values[:, : len(self.fed[source])]
            own = np.searchsorted(columns, self.fed[number])
            target[np.arange(cell.count), own[: cell.count]] = 1
            rim[cell.place >= 0, own[cell.count + cell.pockets :]] = 1
            self.columns.append(columns)
            self.rim.append(rim)
            self.amplitudes.append(cell.amplitudes(rim, target))

    def summed(self, local: np.ndarray) -> np.ndarray:
        """Sum an array over the ranks."""
        if self._comm.size == 1:
            return local
        total = np.empty_like(local)
        self._comm.Allreduce(local, total)
        return total

    def gram(self, products: Any) -> np.ndarray:
        """Sum one square matrix on the columns of each coarse cell."""
        total = np.zeros((self.size, self.size))
        for columns, product in zip(self.columns, products, strict=True):
            total[np.ix_(columns, columns)] += product
        return self.summed(total)

    def tested(self, products: Any) -> np.ndarray:
        """Sum one vector on the columns of each coarse cell."""
        total = np.zeros(self.size)
        for columns, product in zip(self.columns, products, strict=True):
            total[columns] += product
        return self.summed(total)


class Correctors:
    """Patch solutions for loads.

    Each coarse cell remembers the sources that it has solved for, each in a slot of one long list of amounts.
    A load that they span, such as a multiple of an earlier one or a body force that is uniform on the cell, needs no
    patch solve. New sources take turns in the cell's spare slots.
    """

    _SPARE = 8

    def __init__(
        self, grid: CoarseGrid, cells: list[CoarseCell], patches: Patches, basis: Basis, answers: list[dict[int, Any]]
    ) -> None:
        self._grid, self._cells, self._patches, self._summed = grid, cells, patches, basis.summed
        counts = grid.collect([cell.count + cell.pockets for cell in cells])

        def useful(number: int, columns: np.ndarray) -> np.ndarray:
            return np.delete(columns, slice(counts[number], len(basis.fed[number])), axis=1)

        self._spans = [_Span(cell, useful(n, standard_sources(cell))) for n, cell in zip(grid.mine, cells, strict=True)]
        self._standard = np.array(grid.collect([span.size for span in self._spans]))
        self._starts = np.cumsum([0, *(self._standard + self._SPARE)])
        self._turns = np.zeros(len(self._standard), dtype=int)
        self._slots = [np.concatenate([self._starts[n] + np.arange(self._standard[n]) for n in own]) for own in answers]
        self._values = [np.hstack([useful(number, values) for number, values in own.items()]) for own in answers]

    def solve(self, loads: list[CellLoad | None]) -> list[np.ndarray]:
        """Return the rim values of the sum of all correctors, on each of this rank's coarse cells."""
        grid, amounts, unknown = self._grid, np.zeros(self._starts[-1]), {}
        for number, cell, span, load in zip(grid.mine.tolist(), self._cells, self._spans, loads, strict=True):
            if load is not None:
                source = cell.source(load)
                fitted = span.fit(source)
                if fitted is None:
                    unknown[number] = source[:, None]
                else:
                    amounts[self._starts[number] : self._starts[number] + len(fitted)] = fitted
        amounts = self._summed(amounts)
        if new := grid.collect(list(unknown)):
            amounts[self._learn(unknown)[new]] = 1
            self._turns[new] += 1
        return [
            values @ amounts[slots] + (0 if load is None else load.prescribed)
            for values, slots, load in zip(self._values, self._slots, loads, strict=True)
        ]

    def _learn(self, sources: dict[int, np.ndarray]) -> np.ndarray:
        """Solve for new sources and remember them. Returns the slot whose turn it is, for every coarse cell."""
        turn = self._standard + self._turns % self._SPARE
        slots = self._starts[:-1] + turn
        for k, (number, answers) in enumerate(zip(self._grid.mine, self._patches.solve(sources), strict=True)):
            if number in sources:
                self._spans[k].put(turn[number], sources[number])
            kept = ~np.isin(self._slots[k], slots[list(answers)])
            self._slots[k] = np.append(self._slots[k][kept], slots[list(answers)])
            self._values[k] = np.hstack([self._values[k][:, kept], *answers.values()])
        return slots


class _Span:
    """The sources that one coarse cell has solved for, on its unknowns that are not clamped."""

    def __init__(self, cell: CoarseCell, sources: np.ndarray) -> None:
        self._weight = (~cell.fixed & (cell.place < 0)) / np.sqrt(cell.relaxed.diagonal())
        self._sources = np.zeros((cell.rim, 0))
        self.put(0, sources)

    def put(self, column: int, sources: np.ndarray) -> None:
        parts = self._sources[:, :column], sources * self._weight[:, None], self._sources[:, column + 1 :]
        self._sources = np.hstack(parts)
        self.size = self._sources.shape[1]
        lengths = np.linalg.norm(self._sources, axis=0)
        lengths[lengths == 0] = 1
        self._inverse = np.linalg.pinv(self._sources / lengths, 1e-7) / lengths[:, None]

    def fit(self, source: np.ndarray) -> np.ndarray | None:
        """Return the amounts of the known sources that make up this one, or None if none do."""
        wanted = source * self._weight
        amounts = self._inverse @ wanted
        rest = wanted - self._sources @ amounts
        return amounts if rest @ rest <= 1e-18 * (wanted @ wanted) else None
