"""A direct solver for a subdomain whose interface is held by springs, such as the strip with a diagonal Robin term."""

from dataclasses import replace

import numpy as np
from scipy.sparse import eye_array
from scipy.spatial import KDTree

from firecontact._algebra.dense import DenseSolver
from firecontact._algebra.springs import Attachment, Springs, SpringSolver
from firecontact._discrete.frames import Frames
from firecontact._discrete.model import Model
from firecontact._discrete.schur import SchurReduction
from firecontact._discrete.strip import Interface
from firecontact._discrete.subdomain import Subdomain
from firecontact._runtime.parallel import summed

# Dense work on so many unknowns costs next to nothing.
_LEAST_PATCH = 600


class OnSprings(Subdomain):
    """A subdomain that is factored with `springs` on its interface. Each is divided among the cells at its node."""

    def __init__(
        self, model: Model, cells: np.ndarray, frames: Frames, interface: Interface, springs: np.ndarray
    ) -> None:
        super().__init__(model, cells, frames)
        nodes, d = model.nodes, model.dimension
        stiffness = np.zeros(self.local_size)
        self.select(interface.node, interface.axis).add(stiffness, springs)
        at_nodes = np.zeros((nodes.owned, d))
        at_nodes[self._owned] = stiffness.reshape(-1, d) / self._touches[self._owned, None]
        self._on_cells = nodes.spread(at_nodes)[self.cell_nodes].reshape(-1, model.cell_unknowns)

    def framed_stiffness(self) -> tuple[np.ndarray, np.ndarray]:
        rows = np.union1d(self._edge, np.flatnonzero(self._on_cells.any(axis=1)))
        blocks = self.model.matrices[self.cells[rows]]
        blocks[np.searchsorted(rows, self._edge)] = super().framed_stiffness()[1]
        np.einsum("cii->ci", blocks)[:] += self._on_cells[rows]
        return rows, blocks


class PatchSolver(SpringSolver):
    """Factors a subdomain once, and solves for each set of springs on a small dense matrix.

    That matrix holds the patch of listed unknowns that springs have acted on, with a margin. If they leave it, it
    grows and the subdomain is factored again. Springs on more than `limit` unknowns go to the `sparse` solver.
    """

    is_direct = True

    def __init__(
        self, subdomain: OnSprings, listed: tuple[np.ndarray, np.ndarray], sparse: SpringSolver, limit: int
    ) -> None:
        self._subdomain, (self._nodes, self._axes), self._sparse, self._limit = subdomain, listed, sparse, limit
        self.listed, self.method, model = sparse.listed, sparse.method, subdomain.model
        positions, mine = np.zeros((len(self._nodes), model.dimension)), self.listed.mine
        positions[mine] = model.node_positions[self._nodes[mine] - model.nodes.first]
        self._positions = summed(model.comm, positions)
        self._patch: np.ndarray | None = None
        self._attachments: tuple[Attachment, Attachment] | None = None
        self._springs: tuple[Springs, Springs | None] | None = None

    def multiply(self, x: np.ndarray) -> np.ndarray:
        return self._sparse.multiply(x)

    def solve(
        self, springs: Springs, b: np.ndarray, stretch: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        if self._springs is None or self._springs[0] is not springs:
            self._springs = springs, self._on_patch(springs)
        on_patch = self._springs[1]
        self.is_direct = on_patch is not None or self._sparse.is_direct
        if on_patch is None:
            before = self._sparse.iterations
            solution = self._sparse.solve(springs, b, stretch, tolerance)
            self.iterations += self._sparse.iterations - before
            return solution
        values, forces = self._dense.solve(on_patch, self._reduction.condense_forces(b), stretch, tolerance)
        return self._reduction.expand_unknowns(values), forces

    def _on_patch(self, springs: Springs) -> Springs | None:
        """Return the springs as they act on the patch, or None if no patch can hold them."""
        used = np.union1d(springs.acting.indices, springs.measuring.indices)
        if self._patch is None or not np.isin(used, self._patch).all():
            # A loose body must have all components of a node in the patch, or the rest of it could still move.
            used = np.flatnonzero(np.isin(self._nodes, self._nodes[used]))
            if len(used) > self._limit:
                return None
            self._factor(self._around(used))
        patch, attachment = self._patch, springs.attachment
        assert patch is not None
        if self._attachments is None or self._attachments[0] is not attachment:
            identity = eye_array(len(patch), format="csr")
            self._attachments = attachment, replace(attachment, rows=identity, kernel=attachment.kernel[patch])
        right = springs.measuring[:, patch]
        left = right if springs.left is springs.right else springs.acting[:, patch]
        return Springs(self._attachments[1], left, right, springs.stiffness)

    def _around(self, used: np.ndarray) -> np.ndarray:
        """Return the used unknowns, the patch so far if there is room, and as many again of the nearest others."""
        kept = used if self._patch is None else np.union1d(used, self._patch)
        kept = kept if len(kept) <= self._limit else used
        size = min(max(2 * len(kept), _LEAST_PATCH), self._limit)
        if size >= len(self._nodes):
            return np.arange(len(self._nodes))
        if not len(kept):
            return kept
        distance = KDTree(self._positions[kept]).query(self._positions)[0]
        return np.union1d(kept, np.flatnonzero(distance < np.partition(distance, size)[size]))

    def _factor(self, patch: np.ndarray) -> None:
        self._patch, self._attachments = None, None
        self._reduction = SchurReduction(self._subdomain, self._nodes[patch], self._axes[patch], self.method)
        self._dense, self._patch = DenseSolver(self._reduction.stiffness, self.method), patch
