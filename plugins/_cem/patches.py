"""The relaxed problems on oversampled patches, posed on the rims of their coarse cells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firecontact import plugin
from firecontact_plugins._cem.cell import CoarseCell
from firecontact_plugins._cem.fronts import Dissection, Front, substitute
from firecontact_plugins._cem.grid import CoarseGrid, exchange


@dataclass(frozen=True)
class Answers:
    """The rim `values` of one coarse cell in the patches of the cells `sources`, `widths` columns for each."""

    sources: np.ndarray
    widths: np.ndarray
    values: np.ndarray

    @classmethod
    def joined(cls, parts: list["Answers"], rim: int) -> "Answers":
        none = np.zeros(0, dtype=int)
        return cls(
            np.concatenate([none, *(part.sources for part in parts)]),
            np.concatenate([none, *(part.widths for part in parts)]),
            np.hstack([np.zeros((rim, 0)), *(part.values for part in parts)]),
        )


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
        grid = self._grid
        received: dict[int, list[Answers]] = {number: [] for number in grid.mine.tolist()}
        parcels: list[list[tuple[int, Answers]]] = [[] for _ in range(grid.comm.size)]
        with plugin.together(grid.comm):
            alike: dict[bytes, list[int]] = {}
            for number in sources:
                alike.setdefault(self._members[number].tobytes(), []).append(number)
            last_use = np.full(len(grid.owner), -1)
            for turn, numbers in enumerate(alike.values()):
                last_use[self._members[numbers[0]]] = turn
            dissection = Dissection(grid.boxes, self._unknowns, self._holders, self._matrices, self._equilibrated)
            for turn, numbers in enumerate(alike.values()):
                members = self._members[numbers[0]]
                answers = self._solve_one(dissection.factor(members), members, {n: sources[n] for n in numbers})
                dissection.forget(set(members[last_use[members] == turn].tolist()))
                for member, answer in zip(members.tolist(), answers, strict=True):
                    if member in received:
                        received[member].append(answer)
                    else:
                        parcels[grid.owner[member]].append((member, answer))
                if bar is not None:
                    bar.update(len(numbers))
        for parcel in exchange(grid.comm, parcels):
            for member, answer in parcel:
                received[member].append(answer)
        return [Answers.joined(received.pop(number), len(self._unknowns[number])) for number in grid.mine.tolist()]

    def _solve_one(self, fronts: list[Front], members: np.ndarray, sources: dict[int, np.ndarray]) -> list[Answers]:
        """Return the answers of each member of one factored patch."""
        free = np.concatenate([np.zeros(0, dtype=int), *(front.inner for front in fronts)])
        row = np.full(len(self._holders), -1)
        row[free] = np.arange(len(free))
        numbers, widths = np.array(list(sources)), np.array([forces.shape[1] for forces in sources.values()])
        values = np.zeros((len(free) + 1, widths.sum()))
        for (number, forces), stop in zip(sources.items(), np.cumsum(widths), strict=True):
            values[row[self._unknowns[number]], stop - forces.shape[1] : stop] = forces
        substitute(fronts, set(sources), row, values)
        return [Answers(numbers, widths, values[row[self._unknowns[member]]]) for member in members.tolist()]
