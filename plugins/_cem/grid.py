"""Groups the bulk's fine cells into coarse cells, and divides those among the ranks."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from firecontact import plugin

# Sorting points along a direction that lines up with no mesh gives an order that does not depend on the partition.
_SKEW = np.array([1, np.sqrt(2) * np.pi, np.e**3])

# The boxes along the side of a block, in 2D and in 3D. Powers of two make a block one box of the nested dissection.
_BLOCK = {2: 4, 3: 2}


def position_key(points: np.ndarray) -> np.ndarray:
    """Return a number that tells points apart, and sorts them the same way on any number of ranks."""
    return points @ _SKEW[: points.shape[-1]]


def summed(comm: Any, local: np.ndarray) -> np.ndarray:
    """Sum an array over the ranks."""
    if comm.size == 1:
        return local
    total = np.empty(local.shape)
    comm.Allreduce(np.ascontiguousarray(local), total)
    return total


def exchange(comm: Any, parcels: list[Any]) -> list[Any]:
    """Send one parcel to each rank, and return what each rank sent here."""
    return parcels if comm.size == 1 else comm.alltoall(parcels)


class CoarseGrid:
    """A coarse cell is a connected group of the fine cells whose centroids share a box of the grid.

    Coarse cells are numbered across the ranks. This rank has those in `mine`, and `owner` gives the rank of each.
    `fetch` brings data on fine cells to the owners of their coarse cells, where `slices` divides it, and
    `of_fine` gives the index in `mine` for each row. `boxes` holds the place in the grid of every coarse cell, and
    `blocks` the number of its block: a square of 4 × 4 boxes, or a cube of 2 × 2 × 2.
    `rim` says which sides of the fetched cells lie on the boundary of their coarse cell.
    """

    def __init__(self, bulk: plugin.Bulk, counts: list[int]) -> None:
        model = bulk.model
        self.comm = comm = model.comm
        low, high = model.problem.bounding_box
        self.spacing = (high - low) / counts
        centroids = model.centroids[bulk.cells]
        box = np.ravel_multi_index(np.floor((centroids - low) / self.spacing + 1e-9).astype(int).T, counts, mode="clip")
        boxes = np.unique(np.concatenate(comm.allgather(np.unique(box))))
        rank = np.searchsorted(boxes, box) * comm.size // len(boxes)
        self._outgoing = [np.flatnonzero(rank == other) for other in range(comm.size)]
        self._incoming = np.cumsum(exchange(comm, [len(cells) for cells in self._outgoing]))[:-1]
        self._order: Any = slice(None)

        box, key = self.fetch(box), self.fetch(position_key(centroids))
        vertices = self.fetch(model.cell_vertices[bulk.cells])
        piece, rim = _connected_pieces(box, vertices)
        first = np.full(piece.max(initial=-1) + 1, np.inf)
        np.minimum.at(first, piece, key)
        self._order = np.lexsort((key, first[piece], box))
        self.rim, piece = rim[self._order], piece[self._order]
        ends = np.flatnonzero(np.diff(piece, prepend=-1, append=-1))
        self.slices = [slice(start, stop) for start, stop in zip(ends[:-1], ends[1:], strict=True)]
        self.owner = np.repeat(np.arange(comm.size), comm.allgather(len(self.slices)))
        self.mine = np.flatnonzero(self.owner == comm.rank)
        self.of_fine = np.repeat(np.arange(len(self.slices)), np.diff(ends))
        box = np.concatenate(comm.allgather(box[self._order[ends[:-1]]]))
        self.boxes = np.column_stack(np.unravel_index(box, counts))
        corner = np.ravel_multi_index((self.boxes // _BLOCK[model.dimension]).T, counts)
        self.blocks = np.unique(corner, return_inverse=True)[1]

        on_rim = self.rim.sum(axis=1, keepdims=True) > self.rim
        corners = self.collect([np.unique(vertices[self._order[cells]][on_rim[cells]]) for cells in self.slices])
        rows = np.repeat(np.arange(len(corners)), [len(own) for own in corners])
        incidence = sparse.csr_array((np.ones(len(rows), dtype=bool), (rows, np.concatenate(corners))))
        self._neighbours = incidence @ incidence.T

    def collect(self, values: list[Any]) -> list[Any]:
        """Join a list with one entry for each of this rank's coarse cells into the list for all, on every rank."""
        return values if self.comm.size == 1 else [value for part in self.comm.allgather(values) for value in part]

    def fetch(self, values: np.ndarray) -> np.ndarray:
        """Bring one row for each fine cell of the bulk to the rank of its coarse cell."""
        if self.comm.size > 1:
            values = np.concatenate(self.comm.alltoall([values[cells] for cells in self._outgoing]))
        return values[self._order]

    def send_back(self, values: np.ndarray) -> np.ndarray:
        """Undo `fetch`."""
        arrived = np.empty_like(values)
        arrived[self._order] = values
        if self.comm.size == 1:
            return arrived
        returned = np.concatenate(self.comm.alltoall(np.split(arrived, self._incoming)))
        return returned[np.argsort(np.concatenate(self._outgoing))]

    def patches(self, layers: int, shared: bool) -> list[np.ndarray]:
        """Return, for each coarse cell, those within some layers around it, or around its block if that is `shared`."""
        cells = np.arange(len(self.owner))
        centre = self.blocks if shared else cells
        reach = sparse.csr_array((np.ones(len(cells), dtype=bool), (centre, cells)))
        for _ in range(layers):
            size, reach = reach.nnz, reach @ self._neighbours
            if reach.nnz == size:
                break
        reach.sort_indices()
        members = np.split(reach.indices, reach.indptr[1:-1])
        return [members[own] for own in centre]

    def transposed(self, lists: list[np.ndarray]) -> list[np.ndarray]:
        """Take a list of coarse cells for each of this rank's. Return, for every cell, those whose list holds it."""
        lists = self.collect(lists)
        starts, listed = np.cumsum([0, *map(len, lists)]), np.concatenate(lists)
        table = sparse.csr_array((np.ones(len(listed), dtype=bool), listed, starts), shape=(len(lists),) * 2).tocsc()
        return np.split(table.indices, table.indptr[1:-1])


def _connected_pieces(box: np.ndarray, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Label the cells by the facet-connected piece of their box, and mark their sides that join no cell of it."""
    cells, sides = vertices.shape
    facets = np.sort(np.stack([np.delete(vertices, side, axis=1) for side in range(sides)], axis=1), axis=2)
    keys = np.column_stack([np.repeat(box, sides), facets.reshape(cells * sides, sides - 1)])
    order = np.lexsort(keys.T)
    twin = np.flatnonzero((keys[order[1:]] == keys[order[:-1]]).all(axis=1))
    first, second = order[twin], order[twin + 1]
    links = sparse.coo_array((np.ones(len(twin), dtype=bool), (first // sides, second // sides)), shape=(cells, cells))
    rim = np.ones(cells * sides, dtype=bool)
    rim[first] = rim[second] = False
    return connected_components(links, directed=False)[1], rim.reshape(cells, sides)
