"""The relaxed problems on oversampled patches, posed on the rims of their coarse cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from firecontact import plugin
from firecontact_plugins._cem.cell import CoarseCell
from firecontact_plugins._cem.fronts import Dissection
from firecontact_plugins._cem.grid import CoarseGrid, exchange


@dataclass(frozen=True)
class Answers:
    """The rim `values` of one coarse cell in the patches of the cells `sources`, `widths` columns for each."""

    sources: np.ndarray
    widths: np.ndarray
    values: np.ndarray


class _Inbox:
    """Gathers the answers of one coarse cell, in an array that has its final size from the start."""

    def __init__(self, rim: int, columns: int) -> None:
        self._values, self._filled = np.empty((rim, columns)), 0
        self._sources = [np.zeros(0, dtype=int)]

    def put(self, sources: np.ndarray, values: np.ndarray) -> None:
        self._sources.append(sources)
        self._values[:, self._filled : self._filled + values.shape[1]] = values
        self._filled += values.shape[1]

    def answers(self, widths: np.ndarray) -> Answers:
        sources = np.concatenate(self._sources)
        return Answers(sources, widths[sources], self._values)


class Patches:
    """Each rank solves on the patches of its own coarse cells. `members` lists the coarse cells of every patch.

    Supports and the interface are clamped in all patch problems. The rim of a patch is free if the basis is
    `equilibrated`, and clamped otherwise.
    """

    def __init__(
        self, grid: CoarseGrid, cells: list[CoarseCell], members: list[np.ndarray], equilibrated: bool
    ) -> None:
        self._grid, self._members, self._equilibrated = grid, members, equilibrated
        meshes = [cell.mesh for cell in cells]
        numbers = grid.collect([np.where(mesh.fixed | (mesh.place >= 0), -1, mesh.numbers) for mesh in meshes])
        # Index 0 stands for all clamped unknowns.
        _, index, self._holders = np.unique(np.concatenate([[-1], *numbers]), return_inverse=True, return_counts=True)
        self._unknowns = np.split(index[1:], np.cumsum([len(own) for own in numbers])[:-1])

        needed = np.zeros(len(grid.owner), dtype=bool)
        for number in grid.mine:
            needed[members[number]] = True
        mine = dict(zip(grid.mine.tolist(), (cell.matrices.relaxed for cell in cells), strict=True))
        requests = exchange(
            grid.comm, [np.flatnonzero(needed & (grid.owner == rank)) for rank in range(grid.comm.size)]
        )
        parcels = exchange(grid.comm, [{number: mine[number] for number in own.tolist()} for own in requests])
        self._matrices = {number: matrix for parcel in parcels for number, matrix in parcel.items()}

    def solve(self, sources: dict[int, np.ndarray], bar: Any = None) -> list[Answers]:
        """Solve for columns of rim forces on some of this rank's coarse cells, each on that cell's patch.

        Returns, for each of this rank's coarse cells, its rim values in each patch that was solved and holds it.
        """
        grid, mine = self._grid, self._grid.mine.tolist()
        widths = np.array(grid.collect([sources[number].shape[1] if number in sources else 0 for number in mine]))
        columns = np.zeros_like(widths)
        for number in np.flatnonzero(widths):
            columns[self._members[number]] += widths[number]
        parcels: list[list[tuple[int, np.ndarray, np.ndarray]]] = [[] for _ in range(grid.comm.size)]
        with plugin.together(grid.comm):
            inboxes = {number: _Inbox(len(self._unknowns[number]), columns[number]) for number in mine}
            for numbers, members, solved in self._solutions(sources):
                for member, values in zip(members.tolist(), solved, strict=True):
                    if member in inboxes:
                        inboxes[member].put(numbers, values)
                    else:
                        parcels[grid.owner[member]].append((member, numbers, values))
                if bar is not None:
                    bar.update(len(numbers))
        for parcel in exchange(grid.comm, parcels):
            for member, numbers, values in parcel:
                inboxes[member].put(numbers, values)
        return [inbox.answers(widths) for inbox in inboxes.values()]

    def _solutions(
        self, sources: dict[int, np.ndarray]
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Iterator[np.ndarray]]]:
        """Yield, for each distinct patch, the cells whose sources it serves, its members and their rim values."""
        alike: dict[bytes, list[int]] = {}
        for number in sources:
            alike.setdefault(self._members[number].tobytes(), []).append(number)
        last_use = np.full(len(self._members), -1)
        for turn, numbers in enumerate(alike.values()):
            last_use[self._members[numbers[0]]] = turn
        dissection = Dissection(self._grid.boxes, self._unknowns, self._holders, self._matrices, self._equilibrated)
        for turn, numbers in enumerate(alike.values()):
            members = self._members[numbers[0]]
            yield np.array(numbers), members, dissection.solve(members, {n: sources[n] for n in numbers})
            dissection.forget(set(members[last_use[members] == turn].tolist()))
