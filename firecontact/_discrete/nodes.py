"""The nodes of a function space across the ranks."""

from functools import cached_property, reduce
from operator import iadd

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from firecontact._runtime.firedrake_internals import global_node_numbers, owned_cell_nodes
from firecontact._runtime.parallel import joined
from firecontact._runtime.types import FunctionSpace

# Sums over cells run over at least so many of their nodes at a time.
_LEAST_RUN = 1 << 21


class Nodes:
    """Local nodes, the owned ones first, and the exchange of values between their copies.

    `of_cells` lists the local nodes of each owned cell, and `ids` gives their global numbers.
    """

    def __init__(self, space: FunctionSpace) -> None:
        self.comm = space.mesh().comm
        self.of_cells = owned_cell_nodes(space)
        self.ids, self.owned = global_node_numbers(space)
        self.first = self.comm.exscan(self.owned) or 0

    def __len__(self) -> int:
        return len(self.ids)

    def add_up(self, values: np.ndarray) -> np.ndarray:
        """Sum the rows of all copies of each node, and return those of the owned nodes."""
        return self._exchange(values, PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)[: self.owned]

    def spread(self, owned: np.ndarray) -> np.ndarray:
        """Extend the rows of the owned nodes to all local nodes."""
        values = np.concatenate([owned, np.zeros((len(self) - self.owned, *owned.shape[1:]))])
        return self._exchange(values, PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)

    def _exchange(self, values: np.ndarray, mode: int, direction: int) -> np.ndarray:
        if self.comm.size == 1:
            return values
        values = np.array(values, dtype=float, order="C")
        width = int(np.prod(values.shape[1:]))
        ghosted = PETSc.Vec().createGhostWithArray(
            self.ids[self.owned :], values.reshape(-1), (self.owned * width, None), width, self.comm
        )
        ghosted.ghostUpdate(mode, direction)
        ghosted.destroy()
        return values

    @cached_property
    def _one_per_column(self) -> tuple[np.ndarray, np.ndarray]:
        """The entries and column starts of a sparse matrix that has a single 1 in each column."""
        count = min(self.of_cells.size, max(_LEAST_RUN, len(self)))
        return np.ones(count), np.arange(count + 1, dtype=self.of_cells.dtype)

    def sum_cells(self, cell_nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return this rank's sums (local nodes, components) of values at some cells' nodes, one row a cell."""
        (ones, starts), nodes = self._one_per_column, cell_nodes.ravel()
        values = values.reshape(len(nodes), values.shape[1] // cell_nodes.shape[1])

        def of_run(start: int) -> np.ndarray:
            run = nodes[start : start + len(ones)]
            scatter = sparse.csc_array((len(self), len(run)))
            # The constructor would check and copy the arrays.
            scatter.data, scatter.indices, scatter.indptr = ones[: len(run)], run, starts[: len(run) + 1]
            return scatter @ values[start : start + len(run)]

        return reduce(iadd, map(of_run, range(0, len(nodes) or 1, len(ones) or 1)))

    def touches(self, cells: np.ndarray) -> np.ndarray:
        """Count, for each owned node, how many of the given cells of all ranks hold it."""
        return self.add_up(np.bincount(self.of_cells[cells].ravel(), minlength=len(self)).astype(float))

    def bodies(self) -> tuple[int, np.ndarray]:
        """Return the number of connected bodies, and the body of each owned cell."""
        count, label = linked(len(self), self.of_cells[:, :1], self.of_cells[:, 1:])
        label = label + (self.comm.exscan(count) or 0)
        owners = self.spread(label[: self.owned].astype(float)).astype(int)
        links = joined(self.comm, np.column_stack([label, owners])[self.owned :])
        count, body = linked(self.comm.allreduce(count), links[:, 0], links[:, 1])
        return count, body[label[self.of_cells[:, 0]]]


def linked(size: int, first: np.ndarray, second: np.ndarray) -> tuple[int, np.ndarray]:
    """Return the number of connected groups in a graph with the given links, and the group of each of its points."""
    first, second = (ends.ravel() for ends in np.broadcast_arrays(first, second))
    graph = sparse.coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)
