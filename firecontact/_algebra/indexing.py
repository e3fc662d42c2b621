"""Lists of unknowns in distributed vectors and matrices."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from firecontact._runtime.parallel import sum_in_place
from firecontact._runtime.types import Comm, Mat, SparseMatrix, Vec


def components(nodes: np.ndarray, dimension: int) -> np.ndarray:
    """Return the unknowns d·node + axis of the nodes (…), with the shape (…, d)."""
    return dimension * nodes.astype(np.int64)[..., None] + np.arange(dimension)


def as_vector(values: np.ndarray, comm: Comm) -> Vec:
    """Return a PETSc vector that shares its entries on this rank with an array."""
    return PETSc.Vec().createWithArray(values, comm=comm)


def free_dropped(comm: Comm) -> None:
    """Free the PETSc objects that all ranks have dropped. On several ranks, petsc4py only puts them aside."""
    if comm.size > 1:
        if comm.size == PETSc.COMM_WORLD.size:
            _keep_some_garbage()
        PETSc.garbage_cleanup(comm)


@cache
def _keep_some_garbage() -> None:
    """Leave each rank one object in the garbage of COMM_WORLD that no clean-up can free. Collective on that.

    When PETSc 3.26 ends, only the ranks that have such garbage enter a last collective clean-up, and they would wait
    for the others for ever. Here no two neighbouring ranks drop the same object.
    """
    pair = [PETSc.IS().create(PETSc.COMM_WORLD) for _ in range(2)]
    pair[PETSc.COMM_WORLD.rank % 2].incRef()


def product(matrix: Mat, x: np.ndarray, transposed: bool = False) -> np.ndarray:
    """Multiply a matrix, or its transpose, by this rank's entries of a vector."""
    result = np.empty(matrix.local_size[transposed])
    (matrix.multTranspose if transposed else matrix.mult)(as_vector(x, matrix.comm), as_vector(result, matrix.comm))
    return result


def from_local_rows(rows: SparseMatrix, comm: Comm, own_columns: int | None = None, block: int = 1) -> Mat:
    """Return a matrix from this rank's rows. It owns as many columns as rows, unless `own_columns` says otherwise."""
    rows.sort_indices()
    sizes = (rows.shape[0], None), (rows.shape[0] if own_columns is None else own_columns, None)
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data.astype(float, copy=False)
    return PETSc.Mat().createAIJ(sizes, block, csr=csr, comm=comm)


def empty_matrix(comm: Comm, lengths: np.ndarray, block: int = 1) -> Mat:
    """Return a square matrix with room, in each local row, for so many entries in its own and in other columns.

    With a `block` size above 1 the matrix is stored in blocks, and rows and entries are those of blocks.
    """
    # With empty arrays, a rank that has no rows would skip the preallocation, and hang the others in the assembly.
    room = tuple(lengths.T.astype(PETSc.IntType, order="C")) if len(lengths) else (1, 1)
    create = PETSc.Mat().createAIJ if block == 1 else PETSc.Mat().createBAIJ
    return create(((block * len(lengths), None),) * 2, block, room, comm=comm)


def by_rows(matrix: Mat) -> Mat:
    """Return a copy that is stored row by row, as multigrid and sums of matrices need it."""
    return matrix.convert("aij", PETSc.Mat())


def owned_rows(entries: SparseMatrix, like: Mat) -> Mat:
    """Return a matrix with the layout of another, from its entries in global numbers, which every rank has whole."""
    first, end = like.getOwnershipRange()
    entries = sparse.coo_array(entries)
    mine = (entries.row >= first) & (entries.row < end)
    rows = sparse.csr_array(
        (entries.data[mine], (entries.row[mine] - first, entries.col[mine])), shape=(end - first, like.size[1])
    )
    return from_local_rows(rows, like.comm, block=like.getBlockSize())


@dataclass(frozen=True)
class Selection:
    """A short list of unknowns. This rank owns the entries `mine` of the list, at its local `rows`.

    `first_row` is the global number of this rank's first unknown.
    """

    comm: Comm
    size: int
    mine: np.ndarray
    rows: np.ndarray
    first_row: int = 0

    def read(self, local: np.ndarray) -> np.ndarray:
        """Return the listed entries of a vector, on every rank."""
        values = np.zeros(self.size)
        values[self.mine] = local[self.rows]
        return sum_in_place(self.comm, values)

    def add(self, local: np.ndarray, values: np.ndarray) -> None:
        """Add to the listed entries of a vector."""
        local[self.rows] += values[self.mine]

    @cached_property
    def global_rows(self) -> np.ndarray:
        """The global number of each listed unknown."""
        numbers = np.zeros(self.size, dtype=np.int64)
        numbers[self.mine] = self.rows + self.first_row
        return sum_in_place(self.comm, numbers)

    def embedded(self, entries: SparseMatrix, like: Mat) -> Mat:
        """Return a matrix on the listed unknowns as one on all unknowns, with the layout of another."""
        entries, rows = sparse.coo_array(entries), self.global_rows
        return owned_rows(sparse.coo_array((entries.data, (rows[entries.row], rows[entries.col])), like.size), like)
