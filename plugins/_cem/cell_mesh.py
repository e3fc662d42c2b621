"""The fine mesh of one coarse cell: its unknowns, and the matrices and forces on them.

In a stress basis, pressure in nearly incompressible material costs no energy and would not decay. So each pocket of
such material may swell by a uniform strain θ, which counts as one more rim unknown. Only a soft spring resists θ, so
the patch problems see a compressible material. One more basis function, driven by a force on θ, undoes that.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from firecontact import plugin
from firecontact_plugins._cem.cholesky import Matrix
from firecontact_plugins._cem.fine import FineCells
from firecontact_plugins._cem.grid import CoarseGrid, position_key
from firecontact_plugins._cem.spectrum import WEIGHT

# The λ/μ above which pressure needs its own basis functions. It is 5 at ν = 0.417.
_INCOMPRESSIBLE = 5.0

# Up to this many unknowns, dense matrices are faster than sparse ones.
_DENSE = 300


class CellMesh:
    """Its `size` unknowns come in the order: those on the rim, the θ of its `pockets`, those inside; each by position.

    `numbers`, `fixed` and `place` describe the first two kinds, `rim` in all. `of_cells` gives the unknowns of each
    fine cell, and `pocket` its pocket or −1. `first` gives a place in the flattened `of_cells` for each unknown.
    `reference_mass` is the mass matrix of a fine cell of volume 1, and `length` the size H of the coarse cells.
    """

    def __init__(
        self,
        number: int,
        fine: FineCells,
        of_cells: np.ndarray,
        first: np.ndarray,
        outer: int,
        pocket: np.ndarray,
        reference_mass: np.ndarray,
        length: float,
    ) -> None:
        self.fine, self.pocket, self.reference_mass, self.length = fine, pocket, reference_mass, length
        self.pockets, self.dimension = int(pocket.max()) + 1, fine.points.shape[-1]
        self.rim, self.size, self.swellings = outer + self.pockets, len(first) + self.pockets, slice(outer, None)
        if self.pockets:
            of_cells = np.where(of_cells < outer, of_cells, of_cells + self.pockets)
            first = np.insert(first, outer, np.zeros(self.pockets, dtype=int))
        self.of_cells, self._first = of_cells, first
        self.numbers, self.fixed, self.place = (
            values.take(first[: self.rim]) for values in (fine.numbers, fine.fixed, fine.place)
        )
        if self.pockets:
            self.numbers[outer:] = 2**62 + (number << 24) + np.arange(self.pockets)
            self.fixed[outer:], self.place[outer:] = False, -1

    def weighted_mass(self) -> np.ndarray:
        """Return the matrix of s(u, v) on each fine cell."""
        return (WEIGHT / self.length**2 * self.fine.shear * self.fine.volume)[:, None, None] * self.reference_mass

    def assemble(self, matrices: np.ndarray, unknowns: np.ndarray | None = None) -> Matrix:
        """Sum a matrix on the unknowns of each fine cell."""
        unknowns, n = self.of_cells if unknowns is None else unknowns, self.size
        if n <= _DENSE:
            entries = n * unknowns[:, :, None] + unknowns[:, None, :]
            return np.bincount(entries.ravel(), matrices.ravel(), n * n).reshape(n, n)
        rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
        return sparse.csr_array((matrices.ravel(), (rows.ravel(), columns.ravel())), shape=(n, n))

    def summed(self, forces: np.ndarray) -> np.ndarray:
        """Sum a vector on the unknowns of each fine cell."""
        return np.bincount(self.of_cells.ravel(), forces.ravel(), self.size)

    def picked(self, values: np.ndarray) -> np.ndarray:
        """Turn columns of values on the unknowns of each fine cell into columns on the cell's unknowns."""
        return values.reshape(self.of_cells.size, -1)[self._first]

    def rigid_motions(self, origin: np.ndarray, length: float) -> np.ndarray:
        """Return the rigid-body modes on the cell's unknowns."""
        return self.picked(self.fine.rigid_motions(origin, length))

    @cached_property
    def swelling(self) -> np.ndarray:
        """The unknowns q of each fine cell under θ = 1."""
        points = self.fine.points
        arms = (points - points.mean(axis=1, keepdims=True)).reshape(*self.of_cells.shape, 1)
        return np.linalg.solve(self.fine.frame, arms)[..., 0] * (self.pocket >= 0)[:, None]

    def swelling_stiffness(self) -> Matrix:
        """Return the matrix of the energy of q − θ·swelling."""
        identity = np.broadcast_to(np.eye(self.of_cells.shape[1]), self.fine.stiffness.shape)
        strain = np.concatenate([identity, -self.swelling[..., None]], axis=2)
        unknowns = np.column_stack([self.of_cells, self.swellings.start + np.maximum(self.pocket, 0)])
        return self.assemble(strain.swapaxes(1, 2) @ self.fine.stiffness @ strain, unknowns)


def cell_meshes(model: plugin.Model, grid: CoarseGrid, fine: FineCells, equilibrated: bool) -> list[CellMesh]:
    """Number the unknowns of all of this rank's coarse cells at once, and return their meshes."""
    d, width = model.dimension, fine.numbers.shape[1]
    nodes = fine.numbers[:, ::d].astype(np.int64)
    pairs = grid.of_fine[:, None] * (nodes.max(initial=0) + 1) + nodes
    _, first, node = np.unique(pairs.ravel(), return_index=True, return_inverse=True)
    inside = np.bincount(node, fine.on_rim.ravel()) == 0
    cell, key = grid.of_fine[first // nodes.shape[1]], position_key(fine.points.reshape(-1, d)[first])
    order = np.lexsort((key, inside, cell))
    starts = np.searchsorted(cell, np.arange(len(grid.mine) + 1))
    outer = np.bincount(cell, ~inside).astype(int)

    def unknowns(of_nodes: np.ndarray) -> np.ndarray:
        return (d * of_nodes[:, None] + np.arange(d)).ravel()

    of_cells = unknowns((np.argsort(order) - starts[cell])[node]).reshape(-1, width)
    first = unknowns(first[order])
    mass, length = np.kron(model.reference_mass, np.eye(d)), grid.spacing.max()
    meshes = []
    for k, (number, own) in enumerate(zip(grid.mine.tolist(), grid.slices, strict=True)):
        part, places = fine[own], first[d * starts[k] : d * starts[k + 1]] - width * own.start
        pocket = _pockets(part) if equilibrated else np.full(len(part.shear), -1)
        meshes.append(CellMesh(number, part, of_cells[own], places, d * int(outer[k]), pocket, mass, length))
    return meshes


def _pockets(fine: FineCells) -> np.ndarray:
    """Label the connected pieces of nearly incompressible material of like stiffness. Other cells get −1."""
    tight = fine.lame > _INCOMPRESSIBLE * fine.shear
    labels = np.full(len(tight), -1)
    if not tight.any():
        return labels
    order = np.argsort(fine.numbers, axis=None, kind="stable")
    twins = np.flatnonzero(np.diff(fine.numbers.ravel()[order]) == 0)
    first, second = (order[twins + step] // fine.numbers.shape[1] for step in (0, 1))
    alike = tight[first] & tight[second] & (abs(np.log(fine.shear[first] / fine.shear[second])) < 2)
    links = sparse.coo_array((np.ones(alike.sum()), (first[alike], second[alike])), shape=(len(tight),) * 2)
    labels[tight] = np.unique(connected_components(links, directed=False)[1][tight], return_inverse=True)[1]
    return labels
