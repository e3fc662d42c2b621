"""Nested dissection on the coarse cells, which lets overlapping patches share their factorizations.

The grid is halved again and again, in the same way for all patches. A front joins the two halves of one box of that
tree, and eliminates the unknowns that no other cell holds. A box that lies wholly in a patch gives the same front in
every patch, so it is factored once. Unknowns are numbered along the rims of all coarse cells, and 0 is clamped.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from firecontact_plugins._cem.cholesky import Elimination, eliminate

# Cells with up to this many rim unknowns between them are joined in one front. More fronts would cost more in calls.
_SMALL = 512


@dataclass(frozen=True)
class Part:
    """Some `cells`, condensed to a `matrix` on their `outer` unknowns. `held` counts their cells at each of those."""

    cells: frozenset[int]
    outer: np.ndarray
    held: np.ndarray
    matrix: np.ndarray
    fronts: list["Front"] = field(default_factory=list)


@dataclass(frozen=True)
class Front:
    """The elimination of the `inner` unknowns of some `cells` in favour of the `outer` ones."""

    cells: frozenset[int]
    inner: np.ndarray
    outer: np.ndarray
    elimination: Elimination


class Dissection:
    """Solves patches one after the other.

    For each coarse cell, `boxes` gives its place in the grid, `unknowns` those of its rim and `matrices` its matrix.
    `holders` counts the cells that hold each unknown. The rim of a patch is clamped unless it is `free`.
    """

    def __init__(
        self,
        boxes: np.ndarray,
        unknowns: list[np.ndarray],
        holders: np.ndarray,
        matrices: dict[int, np.ndarray],
        free: bool,
    ) -> None:
        self._unknowns, self._holders, self._matrices, self._free = unknowns, holders, matrices, free
        self._sizes = np.array([len(own) for own in unknowns])
        # With the bits of the coordinates interleaved, the cells of a box of the tree share the leading bits.
        d, bits = boxes.shape[1], np.arange(int(boxes.max()).bit_length())
        self._codes = ((boxes[..., None] >> bits & 1) << (d * bits + np.arange(d)[:, None])).sum(axis=(1, 2))
        self._sorted = np.sort(self._codes)
        self._shared: dict[frozenset[int], Part] = {}
        self._in_patch = np.zeros_like(holders)

    def solve(self, members: np.ndarray, forces: dict[int, np.ndarray]) -> Iterator[np.ndarray]:
        """Solve a patch for columns of forces on the rims of some members. Returns the rim values of all members."""
        fronts = self._factor(members)
        # Each front's inner unknowns are one slice of the rows. All others are clamped, and share the last row.
        ends = np.cumsum([0, *(len(front.inner) for front in fronts)]).tolist()
        row = np.full(len(self._holders), -1)
        for front, start, stop in zip(fronts, ends[:-1], ends[1:], strict=True):
            row[front.inner] = np.arange(start, stop)
        widths = [own.shape[1] for own in forces.values()]
        values = np.zeros((ends[-1] + 1, sum(widths)))
        for (cell, own), stop in zip(forces.items(), np.cumsum(widths), strict=True):
            values[row[self._unknowns[cell]], stop - own.shape[1] : stop] = own

        steps = list(zip(fronts, np.split(values, ends[1:])[:-1], strict=True))
        for front, inner in steps:
            if not front.cells.isdisjoint(forces):
                values[row[front.outer]] += front.elimination.extension.T @ inner
                inner[:] = front.elimination.solve(inner)
        values[-1] = 0
        for front, inner in reversed(steps):
            inner += front.elimination.extension @ values.take(row[front.outer], axis=0)
        return (values.take(row[self._unknowns[cell]], axis=0) for cell in members.tolist())

    def forget(self, cells: set[int]) -> None:
        """Drop the shared fronts that hold any of these cells, which no later patch needs."""
        self._shared = {own: part for own, part in self._shared.items() if own.isdisjoint(cells)}

    def _factor(self, members: np.ndarray) -> list[Front]:
        """Return the fronts of a patch, in the order of elimination."""
        present, counts = np.unique(np.concatenate([self._unknowns[cell] for cell in members]), return_counts=True)
        self._in_patch[present] = counts
        whole = self._part(members[np.argsort(self._codes[members], kind="stable")])
        return (self._join([whole], in_patch=True) if len(whole.outer) else whole).fronts

    def _part(self, members: np.ndarray) -> Part:
        """Condense the members of a patch that lie in one box of the tree. They come in the order of their codes."""
        cells, codes = frozenset(members.tolist()), self._codes[members]
        if cells in self._shared:
            return self._shared[cells]
        level = int(codes[0] ^ codes[-1]).bit_length()
        low = int(codes[0]) >> level << level
        start, stop = np.searchsorted(self._sorted, [low, low + (1 << level)])
        fills_box = stop - start == len(members)
        if level == 0 or self._sizes[members].sum() <= _SMALL:
            parts = [self._cell(cell) for cell in members.tolist()]
        else:
            middle = np.searchsorted(codes, low + (1 << level - 1))
            parts = [self._part(members[:middle]), self._part(members[middle:])]
        part = self._join(parts, in_patch=not fills_box)
        if fills_box:
            self._shared[cells] = part
        return part

    def _cell(self, cell: int) -> Part:
        unknowns = self._unknowns[cell]
        return Part(frozenset([cell]), unknowns, np.ones(len(unknowns)), self._matrices[cell])

    def _join(self, parts: list[Part], in_patch: bool) -> Part:
        """Add up parts, and eliminate what they alone hold: in the bulk, or in the patch at hand."""
        present, slot = np.unique(np.concatenate([part.outer for part in parts]), return_inverse=True)
        held = np.bincount(slot, np.concatenate([part.held for part in parts]))
        holders = (self._in_patch if in_patch else self._holders)[present]
        moves = (present > 0) & (self._free | (holders == self._holders[present]))
        inner, outer = np.flatnonzero(moves & (held == holders)), np.flatnonzero(moves & (held < holders))
        # The clamped unknowns go to one spare row at the end.
        size = len(inner) + len(outer)
        row = np.full(len(present), size)
        row[np.concatenate([inner, outer])] = np.arange(size)
        matrix, start = np.zeros((size + 1, size + 1)), 0
        for part in parts:
            rows = row[slot[start : start + len(part.outer)]]
            np.add.at(matrix.ravel(), ((size + 1) * rows[:, None] + rows).ravel(), part.matrix.ravel())
            start += len(rows)
        cells = frozenset().union(*(part.cells for part in parts))
        fronts, matrix = [front for part in parts for front in part.fronts], matrix[:size, :size]
        if len(inner):
            elimination, matrix = eliminate(matrix, len(inner))
            fronts.append(Front(cells, present[inner], present[outer], elimination))
        return Part(cells, present[outer], held[outer], matrix, fronts)
