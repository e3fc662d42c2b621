"""The relaxed problems on oversampled patches, posed on the rims of their coarse cells."""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

import firecontact
from firecontact import plugin
from firecontact_plugins._cem.cell import CoarseCell
from firecontact_plugins._cem.grid import CoarseGrid, exchange

# The most matrix entries of one patch problem. Each takes about 50 bytes once it is factored.
MAX_PATCH_ENTRIES = 2e8


class Patches:
    """Each rank solves on the patches of its own coarse cells. `members` lists the coarse cells of every patch.

    Supports and the interface are clamped in all patch problems. The rim of a patch is free if the basis is
    `equilibrated`, and clamped otherwise.
    """

    def __init__(
        self, grid: CoarseGrid, cells: list[CoarseCell], members: list[np.ndarray], equilibrated: bool
    ) -> None:
        self._grid, self._equilibrated = grid, equilibrated
        self.members = members
        numbers = grid.collect([np.where(cell.fixed | (cell.place >= 0), -1, cell.numbers) for cell in cells])
        sizes = np.array([len(own) for own in numbers])
        # Index 0 stands for all clamped unknowns.
        _, index, self._holders = np.unique(np.concatenate([[-1], *numbers]), return_inverse=True, return_counts=True)
        self._index = np.split(index[1:], np.cumsum(sizes)[:-1])

        parcels: list[dict[int, np.ndarray]] = [{} for _ in range(grid.comm.size)]
        for number, cell in zip(grid.mine, cells, strict=True):
            for rank in np.unique(grid.owner[self.members[number]]):
                parcels[rank][number] = cell.relaxed
        self._matrices = {number: block for parcel in exchange(grid.comm, parcels) for number, block in parcel.items()}

    def solve(self, sources: dict[int, np.ndarray], bar: Any = None) -> list[dict[int, np.ndarray]]:
        """Solve for columns of rim forces on some of this rank's coarse cells, each on that cell's patch.

        Returns, for each of this rank's coarse cells, its rim values in each patch that was solved and holds it.
        """
        grid = self._grid
        alike: dict[bytes, list[int]] = {}
        for number in sources:
            alike.setdefault(self.members[number].tobytes(), []).append(number)
        parcels: list[list[tuple[int, int, np.ndarray]]] = [[] for _ in range(grid.comm.size)]
        with plugin.together(grid.comm):
            for numbers in alike.values():
                members = self.members[numbers[0]]
                rows, factor = self._factorize(members)
                for number in numbers:
                    values = _solve(factor, rows[number], sources[number])
                    for member in members:
                        parcels[grid.owner[member]].append((member, number, values[rows[member]]))
                    if bar is not None:
                        bar.update()
                factor.destroy()
        answers: dict[int, dict[int, np.ndarray]] = {number: {} for number in grid.mine}
        for parcel in exchange(grid.comm, parcels):
            for member, number, values in parcel:
                answers[member][number] = values
        return list(answers.values())

    def _factorize(self, members: np.ndarray) -> tuple[dict[int, np.ndarray], Any]:
        """Return the row of each rim unknown of each member, or −1 if it is clamped, and the patch's factorization."""
        index = [self._index[member] for member in members]
        sizes = [len(own) for own in index]
        present, slot, holders = np.unique(np.concatenate(index), return_inverse=True, return_counts=True)
        free = (present > 0) & (self._equilibrated | (holders == self._holders[present]))
        row = np.where(free, np.cumsum(free) - 1, -1).astype(PETSc.IntType)
        rows = dict(zip(members, np.split(row[slot], np.cumsum(sizes)[:-1]), strict=True))
        # One spare row keeps the matrix from being empty, and takes the −1 of clamped unknowns in a solution.
        size = int(free.sum()) + 1
        lengths = np.minimum(np.append(np.bincount(slot, np.repeat(sizes, sizes))[free], 1), size)
        matrix = PETSc.Mat().createAIJ(size, nnz=lengths.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        for member, own in rows.items():
            matrix.setValues(own, own, self._matrices[member], PETSc.InsertMode.ADD)
        matrix.setValue(size - 1, size - 1, 1, PETSc.InsertMode.ADD)
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        factor = PETSc.PC().create(PETSc.COMM_SELF)
        factor.setOperators(matrix)
        factor.setType("cholesky")
        # Through PETSc, some versions of CHOLMOD start threads of their own, and are then the slower.
        factor.setFactorSolverType("mumps")
        factor.setUp()
        matrix.destroy()
        if factor.getFailedReason():
            raise firecontact.SolverError(
                f"a patch solve failed: PETSc's factorization reports {factor.getFailedReason()}"
            )
        return rows, factor


def _solve(factor: Any, rows: np.ndarray, sources: np.ndarray) -> np.ndarray:
    forces = np.zeros((factor.getOperators()[0].size[0], sources.shape[1]), order="F")
    forces[rows[rows >= 0]] = sources[rows >= 0]
    values = np.empty_like(forces)
    dense = [PETSc.Mat().createDense(forces.shape, array=array, comm=PETSc.COMM_SELF) for array in (forces, values)]
    factor.matApply(*dense)
    for matrix in dense:
        matrix.destroy()
    return values


def check_patch_size(entries: float) -> None:
    """Refuse patch problems that would not fit."""
    if entries > MAX_PATCH_ENTRIES:
        raise firecontact.InputError(
            f"solver.oversampling: the largest patch has {entries:.1e} matrix entries and needs about "
            f"{entries * 5e-8:.0f} GB; the limit is {MAX_PATCH_ENTRIES:.0e}. Use fewer layers or more coarse_cells, "
            "or the fine discretization."
        )
