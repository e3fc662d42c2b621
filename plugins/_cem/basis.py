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
    return np.column_stack([cell.coupling @ cell.relaxation, cell.swelling_forces, -cell.relaxed[:, cell.place >= 0], *uniform])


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

    Each coarse cell remembers the sources that it has solved for. A load that those span, such as a multiple of an
    earlier one or a body force that is uniform on the cell, needs no patch solve.
    """

    # The most sources that a cell remembers beyond the standard ones.
    _MEMORY = 8

    def __init__(
        self, grid: CoarseGrid, cells: list[CoarseCell], patches: Patches, basis: Basis, answers: list[dict[int, Any]]
    ) -> None:
        self._grid, self._cells, self._patches = grid, cells, patches
        counts = grid.collect([cell.count + cell.pockets for cell in cells])

        def useful(number: int, columns: np.ndarray) -> np.ndarray:
            return np.delete(columns, slice(counts[number], len(basis.fed[number])), axis=1)

        self._sources = [useful(number, standard_sources(cell)) for number, cell in zip(grid.mine, cells, strict=True)]
        self._standard = grid.collect([sources.shape[1] for sources in self._sources])
        self._answers = [{source: useful(source, values) for source, values in answer.items()} for answer in answers]

    def _fit(self, k: int, source: np.ndarray) -> np.ndarray | None:
        cell = self._cells[k]
        weight = (~cell.fixed & (cell.place < 0)) / np.sqrt(cell.relaxed.diagonal())
        known, wanted = self._sources[k] * weight[:, None], source * weight
        lengths = np.maximum(np.linalg.norm(known, axis=0), 1e-300)
        amounts = np.linalg.lstsq(known / lengths, wanted, rcond=1e-7)[0] / lengths
        return amounts if np.linalg.norm(known @ amounts - wanted) <= 1e-10 * np.linalg.norm(wanted) else None

    def _remember(self, number: int, known: np.ndarray, new: np.ndarray) -> np.ndarray:
        standard = self._standard[number]
        return np.hstack([known[:, :standard], known[:, standard:][:, 1 - self._MEMORY :], new])

    def solve(self, loads: list[CellLoad | None]) -> list[np.ndarray]:
        """Return the rim values of the sum of all correctors, on each of this rank's coarse cells."""
        grid, amounts, unknown = self._grid, {}, {}
        for k, (number, cell, load) in enumerate(zip(grid.mine, self._cells, loads, strict=True)):
            if load is not None:
                source = cell.source(load)
                amounts[number] = self._fit(k, source)
                if amounts[number] is None:
                    unknown[number] = source[:, None]
                    self._sources[k] = self._remember(number, self._sources[k], unknown[number])
                    amounts[number] = np.eye(self._sources[k].shape[1])[-1]
        if grid.comm.allreduce(len(unknown)):
            for known, new in zip(self._answers, self._patches.solve(unknown), strict=True):
                known.update({number: self._remember(number, known[number], values) for number, values in new.items()})
        amounts = dict(grid.collect(list(amounts.items())))
        return [
            sum(
                (known[number] @ amounts[number] for number in sorted(known.keys() & amounts.keys())),
                np.zeros(cell.rim) if load is None else load.prescribed,
            )
            for cell, known, load in zip(self._cells, self._answers, loads, strict=True)
        ]
