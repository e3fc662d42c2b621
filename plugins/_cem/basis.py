"""The multiscale basis, stored as one dense block for each coarse cell.

A block holds the cell's rim values of those functions whose patch covers it, and nothing for the others.
The functions are numbered: those of the modes, those of the pockets, then one corrector for each interface unknown.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from firecontact_plugins._cem.cell import CoarseCell
from firecontact_plugins._cem.grid import CoarseGrid, summed
from firecontact_plugins._cem.patches import Answers
from firecontact_plugins._cem.system import Block


def ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the ranges with these starts and lengths, one after the other."""
    return np.repeat(starts - np.cumsum(lengths) + lengths, lengths) + np.arange(lengths.sum())


class Basis:
    """For this rank's k-th coarse cell, the functions `columns[k]` have the values `rim[k]` and `amplitudes[k]`.

    `answers` are the patch solutions for the standard sources. The list is emptied, to save memory.
    The corrector of an interface unknown that several coarse cells hold is the sum of one column from each.

    `responses[k]` holds the rim values for the standard sources that may make up a load, which are all but those of
    the interface. Numbered cell by cell, with `loadable` for each, these are the sources `responding[k]`.
    """

    def __init__(self, grid: CoarseGrid, cells: list[CoarseCell], answers: list[Answers], interface: int) -> None:
        self.comm, self._blocks = grid.comm, grid.blocks[grid.mine]
        places = grid.collect([cell.places for cell in cells])
        counts = np.array(
            grid.collect([(c.matrices.count, c.mesh.pockets, len(c.places), c.mesh.dimension) for c in cells])
        )
        self.modes, self.interface = int(counts[:, 0].sum()), interface
        self.size = int(counts[:, :2].sum()) + interface
        self.loadable = counts.sum(axis=1) - counts[:, 2]
        mode_starts, starts = np.cumsum([0, *counts[:, 0]]), np.cumsum([0, *counts.sum(axis=1)])
        self.own_modes = [slice(*mode_starts[number : number + 2]) for number in grid.mine]

        # Sorted by kind as interface, modes, pockets, loads, both the functions and the responses are one slice.
        kind = np.repeat(np.tile([1, 2, 0, 3], len(counts)), counts.ravel())
        label = np.argsort(np.argsort(kind, kind="stable"))
        self._function = np.concatenate(
            [self.size - interface + np.concatenate(places), np.arange(self.size - interface)]
        )
        loadable = np.cumsum(kind > 0) - 1
        ends = [counts[:, 2].sum(), len(self._function)]

        self.columns, self.rim, self.amplitudes, self._labels = [], [], [], []
        self.responding, self.responses = [], []
        for number, cell in zip(grid.mine.tolist(), cells, strict=True):
            answer = answers.pop(0)
            sources = ranges(starts[answer.sources], answer.widths)
            order = np.argsort(label[sources])
            labels, values = label[sources[order]], answer.values.take(order, axis=1)
            first, last = np.searchsorted(labels, ends)
            count, own = cell.matrices.count, np.searchsorted(labels, label[starts[number] : starts[number + 1]])
            target = np.zeros((count, last))
            target[np.arange(count), own[:count]] = 1
            # Patch problems clamp the interface, so a corrector's value 1 goes into the cell's own column here.
            values[cell.touching, own[count + cell.mesh.pockets : -cell.mesh.dimension]] = 1
            self._labels.append(labels[:last])
            self.columns.append(self._function[labels[:last]])
            self.rim.append(values[:, :last])
            self.amplitudes.append(cell.matrices.amplitudes(self.rim[-1], target))
            self.responding.append(loadable[sources[order[first:]]])
            self.responses.append(values[:, first:])

    def gram(self, weights: list[tuple[np.ndarray, np.ndarray]]) -> Iterator[Block]:
        """Yield blocks that sum to the Gram matrix of |Fx|² + |Hc|², with a pair (F, H) for each coarse cell.

        Nearby cells hold nearly the same functions, so each block of the grid gives one product.
        """
        for block in np.unique(self._blocks):
            own = np.flatnonzero(self._blocks == block).tolist()
            labels = np.unique(np.concatenate([self._labels[k] for k in own]))
            rows = np.zeros((sum(len(factor) for k in own for factor in weights[k]), len(labels)))
            start = 0
            for k in own:
                has_all = len(self._labels[k]) == len(labels)
                at = slice(None) if has_all else np.searchsorted(labels, self._labels[k])
                for factor, values in zip(weights[k], (self.rim[k], self.amplitudes[k]), strict=True):
                    rows[start : start + len(factor), at] = factor @ values
                    start += len(factor)
            yield Block(self._function[labels], self._function[labels], rows.T @ rows)

    def tested(self, products: Iterable[np.ndarray]) -> np.ndarray:
        """Sum one vector on the columns of each coarse cell."""
        total = np.zeros(self.size)
        for columns, product in zip(self.columns, products, strict=True):
            np.add.at(total, columns, product)
        return summed(self.comm, total)
