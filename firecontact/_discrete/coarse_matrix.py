"""The stiffness of a subdomain on the coarse space of the stress methods, as one piece for each rank."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from firecontact._algebra.condensation import Unassembled
from firecontact._algebra.indexing import Selection, components
from firecontact._algebra.ordering import bisection_order, metis_order
from firecontact._algebra.partial import Orderable, Triangle
from firecontact._discrete.facet_space import FacetSpace
from firecontact._discrete.subdomain import Subdomain
from firecontact._runtime.parallel import joined
from firecontact._runtime.types import SparseMatrix


class CoarseMatrix(Unassembled):
    """PᵀAP, where A is the subdomain's stiffness plus the `diagonal` on this rank's unknowns, if that is given."""

    def __init__(self, subdomain: Subdomain, space: FacetSpace, diagonal: np.ndarray | None) -> None:
        self.comm, self.local_size, self._first = subdomain.comm, space.size, space.first
        self._subdomain, self._space, model = subdomain, space, subdomain.model
        rows = space.prolongation
        is_present = np.repeat(np.repeat(subdomain.sharing[0], model.dimension), np.diff(rows.indptr))
        self._numbers = np.flatnonzero(np.bincount(rows.indices[is_present]))
        local = np.searchsorted(self._numbers, rows.indices) * is_present
        rows = sparse.csr_array((rows.data, local, rows.indptr), shape=(rows.shape[0], max(len(self._numbers), 1)))
        self._lower = _galerkin(subdomain, rows, diagonal)[: len(self._numbers), : len(self._numbers)]

    def seams(self) -> np.ndarray:
        rows = self._numbers - self._first
        return joined(self.comm, self._numbers[(rows < 0) | (rows >= self.local_size)])

    def seam_size(self) -> int:
        """Return the most unknowns that a rank shares with others."""
        return max(self.comm.allgather(int(np.isin(self._numbers, self.seams()).sum())))

    def select(self, numbers: np.ndarray) -> Selection:
        rows = numbers - self._first
        mine = np.flatnonzero((rows >= 0) & (rows < self.local_size))
        return Selection(self.comm, len(numbers), mine, rows[mine], self._first)

    def near(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.arange(len(self._numbers)), self._numbers

    def rows(self, local: np.ndarray) -> np.ndarray:
        return self._numbers[local] - self._first

    def piece(self, border: np.ndarray) -> Orderable:
        return _Piece(self._lower, border, self._by_bisection())

    def _by_bisection(self) -> np.ndarray:
        """Order the unknowns by the first one of their vertex, node or facet, so that its components stay together."""
        subdomain, model = self._subdomain, self._subdomain.model
        of_nodes = np.searchsorted(self._numbers, self._space.columns)
        of_cells = of_nodes[subdomain.cell_nodes].reshape(-1, subdomain.cell_nodes.shape[1] * of_nodes.shape[1])
        is_leader = np.bincount(of_cells.ravel(), minlength=len(self._numbers)) > 0
        vertices = model.vertices.of_cells[subdomain.cells]
        rank = np.argsort(bisection_order(model.coordinates, vertices, of_cells, len(self._numbers)))
        return np.argsort(rank[is_leader][np.cumsum(is_leader) - 1], kind="stable")


def _galerkin(subdomain: Subdomain, prolongation: SparseMatrix, diagonal: np.ndarray | None) -> SparseMatrix:
    """Return the lower triangle of the sum of PᵀKP over this rank's cells."""
    model, size = subdomain.model, prolongation.shape[1]
    on_cells = None if diagonal is None else subdomain.divided_among_cells(diagonal)
    parts = [sparse.coo_array((size, size))]
    for run, blocks in subdomain.cell_blocks():
        if on_cells is not None:
            np.einsum("cii->ci", blocks)[:] += on_cells[run]
        rows = prolongation[components(subdomain.cell_nodes[run], model.dimension).ravel()]
        stiffness = sparse.bsr_array((blocks, np.arange(len(blocks)), np.arange(len(blocks) + 1))).tocsr()
        parts.append(sparse.tril((stiffness @ rows).T @ rows))
    values, down, across = (np.concatenate([getattr(part, name) for part in parts]) for name in ("data", "row", "col"))
    return sparse.csr_array((values, (down, across)), shape=(size, size))


@dataclass(frozen=True)
class _Piece:
    """A rank's `lower` triangle, with the unknowns of its `border` and an `order` of all from nested dissection."""

    lower: SparseMatrix
    border: np.ndarray
    order: np.ndarray

    def by_bisection(self) -> Triangle:
        return self._triangle(self.order[~np.isin(self.order, self.border)])

    def by_metis(self) -> Triangle:
        inner = np.setdiff1d(self.order, self.border)
        return self._triangle(inner[metis_order((self.lower + self.lower.T)[inner][:, inner])])

    def _triangle(self, inner: np.ndarray) -> Triangle:
        order, entries = np.append(inner, self.border), self.lower.tocoo()
        place = np.argsort(order)
        down, across = place[entries.row], place[entries.col]
        matrix = sparse.csc_array((entries.data, (np.maximum(down, across), np.minimum(down, across))), entries.shape)
        matrix.indptr, matrix.indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        return Triangle(matrix, order, len(self.border))
