"""A set of cells, with its own distributed matrices and vectors.

It lives on the one mesh, as index sets. Its unknowns are the components of its nodes in their frames.
Fixed unknowns stay in the system, decoupled and zero, so that matrices keep their blocks.
"""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from firecontact._algebra.indexing import Selection, components, empty_matrix
from firecontact._discrete.cell_matrices import Cells, apply, chunks
from firecontact._discrete.frames import Frames
from firecontact._discrete.model import Load, Model, State, VolumeTerm
from firecontact._discrete.rigid import rigid_modes
from firecontact._runtime.firedrake_internals import compiled
from firecontact._runtime.parallel import sum_in_place
from firecontact._runtime.types import Library, Mat, SparseMatrix, Vec


class Subdomain:
    """The given owned cells of each rank, in rising order. Any rank may have none.

    `owned_nodes` lists the nodes of its rows on this rank. For each local node, `numbers` has its number among all of
    the subdomain's, and `is_framed` says whether it has a frame.
    """

    def __init__(self, model: Model, cells: np.ndarray, frames: Frames) -> None:
        self.model, self.cells, self.comm = model, cells, model.comm
        nodes, d = model.nodes, model.dimension
        self.cell_nodes = nodes.of_cells if len(cells) == model.cell_count else np.take(nodes.of_cells, cells, axis=0)
        self._touches = nodes.touches(cells)
        self.owned_nodes = np.flatnonzero(self._touches)
        self.local_size = d * len(self.owned_nodes)
        self.size = self.comm.allreduce(self.local_size)
        self._first = self.comm.exscan(len(self.owned_nodes)) or 0
        numbers = np.full(nodes.owned, -1.0)
        numbers[self.owned_nodes] = self._first + np.arange(len(self.owned_nodes))
        self.numbers = nodes.spread(numbers).astype(PETSc.IntType)

        self._framed, rows = frames.find(nodes.ids)
        self._basis, self._fixed = frames.basis[rows], frames.fixed[rows]
        self._frame_of = np.full(len(nodes), -1)
        self._frame_of[self._framed] = np.arange(len(rows))
        self.is_framed = self._frame_of >= 0
        self._edge = np.flatnonzero(self.is_framed[self.cell_nodes].any(axis=1))

    def cell_frames(self, rows: Cells) -> tuple[np.ndarray, np.ndarray]:
        """For some of the cells, return the matrices T with u = Tq, and which q are fixed."""
        d = self.model.dimension
        frame = self._frame_of[self.cell_nodes[rows]]
        blocks = np.concatenate([self._basis, np.eye(d)[None]])[frame]
        fixed = np.concatenate([self._fixed, np.zeros((1, d), dtype=bool)])[frame]
        n = frame.shape[1] * d
        return np.einsum("caij,ab->caibj", blocks, np.eye(frame.shape[1])).reshape(-1, n, n), fixed.reshape(-1, n)

    def select(self, nodes: np.ndarray, axes: np.ndarray) -> Selection:
        """Return the list of the unknowns with the given global nodes and axes."""
        local = nodes - self.model.nodes.first
        mine = np.flatnonzero((local >= 0) & (local < self.model.nodes.owned))
        rows = (self.numbers[local[mine]] - self._first) * self.model.dimension + axes[mine]
        return Selection(self.comm, len(nodes), mine, rows, self._first * self.model.dimension)

    def read_nodes(self, listed: Selection, values: np.ndarray) -> np.ndarray:
        """Take a row of values for each owned node, and return that of each listed unknown, on every rank."""
        rows = np.zeros((listed.size, *values.shape[1:]))
        rows[listed.mine] = values[self.owned_nodes[listed.rows // self.model.dimension]]
        return sum_in_place(self.comm, rows)

    def divided_among_cells(self, x: np.ndarray) -> np.ndarray:
        """Return each cell's equal share of a vector of unknowns, one row a cell."""
        nodes, d = self.model.nodes, self.model.dimension
        at_nodes = np.zeros((nodes.owned, d))
        at_nodes[self.owned_nodes] = x.reshape(-1, d) / self._touches[self.owned_nodes, None]
        return nodes.spread(at_nodes)[self.cell_nodes].reshape(-1, self.model.cell_unknowns)

    def rows(self, unknowns: np.ndarray) -> np.ndarray:
        """Return the local rows of the unknowns d·node + axis of owned local nodes."""
        return (np.cumsum(np.repeat(self._touches > 0, self.model.dimension)) - 1)[unknowns]

    def matrix(self, without: VolumeTerm | None = None) -> Mat:
        """Assemble the stiffness matrix, or what is left of it without its volume term. It is stored in blocks."""
        nodes, d = self.model.nodes, self.model.dimension
        graph = self.graph()
        inside = outside = np.diff(graph.indptr).astype(float)
        foreign = graph[: nodes.owned] @ (np.arange(len(nodes)) >= nodes.owned).astype(float)
        lengths = np.column_stack([inside, outside])
        lengths[: nodes.owned] = np.column_stack([inside[: nodes.owned] - foreign, foreign])
        bounds = np.minimum(
            nodes.add_up(lengths)[self.owned_nodes], [len(self.owned_nodes), (self.size - self.local_size) // d]
        )
        return self._fill(empty_matrix(self.comm, bounds, d), without)

    @cached_property
    def sharing(self) -> tuple[np.ndarray, np.ndarray]:
        """Which local nodes this rank's cells hold, and which of those other ranks hold or own."""
        nodes = self.model.nodes
        own = np.bincount(self.cell_nodes.ravel(), minlength=len(nodes))
        return own > 0, (own > 0) & ((own != nodes.spread(self._touches)) | (np.arange(len(nodes)) >= nodes.owned))

    def seam_size(self) -> int:
        """Return the most unknowns that a rank shares with others."""
        return self.model.dimension * max(self.comm.allgather(int(self.sharing[1].sum())))

    def incidence(self, values: np.ndarray) -> SparseMatrix:
        """Return the matrix with a row for each of this rank's cells, and the given values at its local nodes."""
        cells, width = self.cell_nodes.shape
        starts = np.arange(cells + 1, dtype=self.cell_nodes.dtype) * width
        return sparse.csr_array((values, self.cell_nodes.ravel(), starts), shape=(cells, len(self.model.nodes)))

    def graph(self) -> SparseMatrix:
        """Return which local nodes share one of this rank's cells."""
        incidence = self.incidence(np.ones(self.cell_nodes.size, dtype=bool))
        return incidence.T.tocsr() @ incidence

    def matrix_sources(self, diagonal: np.ndarray | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the cells' stiffness on the unknowns, as the C kernels take it: `source`, `plain` and `framed`.

        A `diagonal` on this rank's unknowns is divided among the cells, and added.
        """
        matrices, added = self.model.matrices, None if diagonal is None else self.divided_among_cells(diagonal)
        rows = self._edge if added is None else np.union1d(self._edge, np.flatnonzero(added.any(axis=1)))
        blocks, edge = matrices[self.cells[rows]], np.searchsorted(rows, self._edge)
        blocks[edge] = self._in_frames(self._edge, blocks[edge])
        if added is not None:
            np.einsum("cii->ci", blocks)[:] += added[rows]
        source = matrices.kind[self.cells].astype(PETSc.IntType)
        source[rows] = ~np.arange(len(rows))
        return source, np.ascontiguousarray(matrices.table, float), np.ascontiguousarray(blocks, float)

    def compiled(self, source: Path) -> Library:
        """Compile a C kernel for these cells. It is told their DIMENSION, their NODES and the INDEX type."""
        sizes = f"-DDIMENSION={self.model.dimension}", f"-DNODES={self.cell_nodes.shape[1]}"
        return compiled(source, self.comm, (*sizes, f"-DINDEX={np.dtype(PETSc.IntType)}_t"))

    def _in_frames(self, rows: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        frame, fixed = self.cell_frames(rows)
        coupled = ~(fixed[:, :, None] | fixed[:, None, :]) | np.eye(blocks.shape[1], dtype=bool)
        return (frame.swapaxes(1, 2) @ blocks @ frame) * coupled

    def cell_blocks(self, without: VolumeTerm | None = None) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield runs of the cells, with their stiffness on the unknowns."""
        for run in chunks(len(self.cells), self.model.cell_unknowns**2):
            cells = self.cells[run]
            blocks = self.model.matrices[cells]
            if without is not None:
                flux = without.flux[cells]
                blocks -= without.weight[cells, None, None] * flux[:, :, None] * flux[:, None, :]
            edge = self._edge[slice(*np.searchsorted(self._edge, [run.start, run.stop]))]
            if len(edge):
                blocks[edge - run.start] = self._in_frames(edge, blocks[edge - run.start])
            yield run, blocks

    def _fill(self, matrix: Mat, without: VolumeTerm | None) -> Mat:
        for run, blocks in self.cell_blocks(without):
            rows = self.numbers[self.cell_nodes[run]]
            matrix.setValuesBlockedRCV(rows, rows, blocks.reshape(len(rows), -1), PETSc.InsertMode.ADD)
        matrix.assemble()
        return matrix

    def cell_rows(self, rows: np.ndarray) -> Mat:
        """Assemble the matrix that has one row for each cell, from that cell's row vector on its nodes."""
        d, values = self.model.dimension, rows[self.cells]
        frame, fixed = self.cell_frames(self._edge)
        values[self._edge] = apply(frame.swapaxes(1, 2), values[self._edge]) * ~fixed
        columns = components(self.numbers[self.cell_nodes], d).reshape(values.shape)
        order = np.argsort(columns, axis=1)
        starts = np.arange(len(values) + 1) * values.shape[1]
        csr = (
            starts.astype(PETSc.IntType),
            np.take_along_axis(columns, order, 1).ravel().astype(PETSc.IntType),
            np.take_along_axis(values, order, 1).ravel(),
        )
        return PETSc.Mat().createAIJ(((len(values), None), (self.local_size, None)), csr=csr, comm=self.comm)

    def _in_unknowns(self, at_nodes: np.ndarray, into_frame: np.ndarray) -> np.ndarray:
        """Sum Cartesian vectors at the local nodes over the ranks, and return their free components in the frames."""
        at_nodes[self._framed] = apply(into_frame, at_nodes[self._framed]) * ~self._fixed
        return self.model.nodes.add_up(at_nodes)[self.owned_nodes].ravel()

    def forces(self, cell_forces: np.ndarray) -> np.ndarray:
        """Assemble forces on the nodes of the cells."""
        return self._in_unknowns(self.model.nodes.sum_cells(self.cell_nodes, cell_forces), self._basis.swapaxes(1, 2))

    def right_side(self, load: Load) -> np.ndarray:
        """Assemble the load of these cells, with the forces that the prescribed displacements cause."""
        model, edge = self.model, self._edge
        forces = model.nodes.sum_cells(self.cell_nodes, model.nodal_forces(self.cells, load))
        if load.prescribed.strides[0]:
            forces -= model.nodes.sum_cells(
                self.cell_nodes[edge], model.matrices.times(load.prescribed[edge], self.cells[edge])
            )
        return self._in_unknowns(forces, self._basis.swapaxes(1, 2))

    def unknowns(self, nodal: np.ndarray) -> np.ndarray:
        """Return this rank's unknowns for displacements at the nodes of the cells."""
        sums = self._in_unknowns(self.model.nodes.sum_cells(self.cell_nodes, nodal), np.linalg.inv(self._basis))
        return sums / np.repeat(self._touches[self.owned_nodes], self.model.dimension)

    def at_nodes(self, x: np.ndarray) -> np.ndarray:
        """Return the displacements of all local nodes, without the prescribed ones."""
        nodes = self.model.nodes
        at_nodes = np.zeros((nodes.owned, self.model.dimension))
        at_nodes[self.owned_nodes] = x.reshape(-1, self.model.dimension)
        at_nodes = nodes.spread(at_nodes)
        at_nodes[self._framed] = apply(self._basis, at_nodes[self._framed])
        return at_nodes

    def nodal(self, x: np.ndarray, rows: Cells = slice(None)) -> np.ndarray:
        """Return the same for some of the cells, one row a cell."""
        return np.take(self.at_nodes(x), self.cell_nodes[rows], axis=0).reshape(-1, self.model.cell_unknowns)

    def state(self, x: np.ndarray, load: Load) -> State:
        """Return the solution on the cells that the unknowns x stand for."""
        nodal = self.nodal(x)
        nodal[self._edge] += load.prescribed[self._edge]
        return self.model.state(self.cells, nodal, load.force)

    def rigid_motions(self) -> list[Vec]:
        """Return the rigid-body modes as vectors of unknowns."""
        model, vectors = self.model, []
        modes = rigid_modes((model.node_positions - model.problem.bounding_box.mean(axis=0)) / model.size)
        for mode in np.moveaxis(modes, 2, 0):
            vectors.append(PETSc.Vec().createMPI((self.local_size, self.size), model.dimension, self.comm))
            at_nodes = np.pad(mode, ((0, len(model.nodes) - len(mode)), (0, 0)))
            vectors[-1].array[:] = self._in_unknowns(at_nodes, np.linalg.inv(self._basis))
        return vectors
