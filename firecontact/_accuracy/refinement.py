"""Refines a problem's mesh again and again, with new boundary vertices on the smooth surface of the first mesh."""

from itertools import combinations

import numpy as np

from firecontact._accuracy.cells import Cells, Facets
from firecontact._accuracy.outline import Outline
from firecontact._accuracy.simplex import facet_corners
from firecontact._accuracy.transfer import Transfer
from firecontact._problem.creases import CREASE_COSINE
from firecontact._problem.problem import Problem
from firecontact._runtime.firedrake_internals import global_node_numbers
from firecontact._runtime.mesh_internals import refined
from firecontact._runtime.parallel import joined

# A vertex moves only so far that its cells keep this share of their volume. It moves on in later refinements.
_LEAST_VOLUME = 0.3


class Refinement:
    """The finest `cells` so far. Each knows the cell of the first mesh that it lies in, and where."""

    def __init__(self, problem: Problem, cells: Cells) -> None:
        self._problem, self._first, self.cells = problem, cells, cells
        self._outline = Outline(cells, cells.exterior, problem.curved_nodes)
        self._ancestors = np.arange(len(cells))
        self._corners = np.tile(np.eye(cells.dimension + 1), (len(cells), 1, 1))

    def refine(self, marked: np.ndarray) -> np.ndarray:
        """Split the marked cells, and as many others as keep the mesh conforming. Return each new cell's parent."""
        mesh, parents = refined(self.cells.mesh, self._spare_ears(marked))
        coarse, self.cells = self.cells, Cells(mesh)
        offsets = (self.cells.corners - coarse.corners[parents, :1]) @ coarse.inverse_jacobian[parents].swapaxes(1, 2)
        # New vertices halve edges, so rounding makes their coordinates exact.
        in_parent = np.round(np.concatenate([1 - offsets.sum(axis=2, keepdims=True), offsets], axis=2) * 16) / 16
        self._ancestors, self._corners = self._ancestors[parents], in_parent @ self._corners[parents]
        if not self._outline.is_flat:
            self._move_onto_surface()
        return parents

    def _spare_ears(self, marked: np.ndarray) -> np.ndarray:
        """Pass the mark of a cell with two facets on one curved side on to its neighbours.

        Splitting all its edges would leave a smaller such cell, which the move onto the surface flattens. The
        neighbours cut it from within instead.
        """
        if self._outline.is_flat:
            return marked
        cells = self.cells
        outer = cells.normal * ~cells.neighbours.exists[..., None]
        is_ear = (np.triu(outer @ outer.swapaxes(1, 2), 1) > CREASE_COSINE).any(axis=(1, 2))
        passed = cells.neighbours.across(np.repeat((marked & is_ear)[:, None], cells.dimension + 1, axis=1))
        return (marked & ~is_ear) | passed.any(axis=1)

    def problem(self) -> Problem:
        """Return the problem on the finest mesh."""
        curved_nodes = None
        if not self._outline.is_flat:
            d = self.cells.dimension
            middles = np.eye(d)[list(combinations(range(d), 2))].mean(axis=1)
            straight = joined(self.cells.comm, (middles @ self.cells.corners_of(self.cells.exterior)).reshape(-1, d))
            ends = self._vertices()[:, list(combinations(range(d), 2))].reshape(-1, 2)
            edges = np.unique(joined(self.cells.comm, np.sort(ends, axis=1)), axis=0, return_inverse=True)[1].ravel()
            chosen, curved = self._on_surface(middles, edges)
            curved_nodes = np.stack([straight[chosen], curved], axis=1)
        transfer = Transfer(self._first, self.cells.mesh, self._ancestors, self._corners)
        return transfer.problem(self._problem, curved_nodes)

    def _vertices(self) -> np.ndarray:
        """Return the global numbers (f, d) of the corners of the exterior facets."""
        cells, facets = self.cells, self.cells.exterior
        numbers = cells.node_numbers(cells.mesh.coordinates.function_space())
        return numbers[facets.cell[:, None], facet_corners(cells.dimension)[facets.side]]

    def _on_surface(self, points: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Place points (n, d) of each exterior facet on the surface. `labels` tell equal points, for all ranks.

        Returns one index into the labels for each distinct one, in their order, and its position. On an edge of the
        part, the side that bulges most decides.
        """
        d, facets, comm = self.cells.dimension, self.cells.exterior, self.cells.comm
        corners = self._corners[facets.cell[:, None], facet_corners(d)[facets.side]]
        origin = Facets(self._ancestors[facets.cell], corners.max(axis=1).argmin(axis=1))
        on_origin = points @ np.take_along_axis(corners, facet_corners(d)[origin.side][:, None], axis=2)
        offsets = self._outline.at(origin, on_origin)[0]
        positions = joined(comm, (on_origin @ self._first.corners_of(origin) + offsets).reshape(-1, d))
        order = np.lexsort((-joined(comm, np.linalg.norm(offsets, axis=2).ravel()), labels))
        chosen = order[np.unique(labels[order], return_index=True)[1]]
        return chosen, positions[chosen]

    def _move_onto_surface(self) -> None:
        straight, mesh, comm = self.cells, self.cells.mesh, self.cells.comm
        labels = joined(comm, self._vertices().ravel())
        chosen, targets = self._on_surface(np.eye(straight.dimension), labels)
        moves = targets - joined(comm, straight.corners_of(straight.exterior).reshape(-1, straight.dimension))[chosen]
        vertices, space = labels[chosen], mesh.coordinates.function_space()

        def move_of(numbers: np.ndarray) -> np.ndarray:
            slots = np.searchsorted(vertices, numbers).clip(max=len(vertices) - 1)
            return moves[slots] * (vertices[slots] == numbers)[..., None]

        of_cells = straight.node_numbers(space)
        while True:
            corners = straight.corners + move_of(of_cells)
            kept = np.linalg.det(straight.inverse_jacobian @ (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2))
            squeezed = joined(comm, of_cells[kept < _LEAST_VOLUME].ravel())
            if not len(squeezed):
                break
            moves[np.isin(vertices, squeezed)] /= 2
        numbers, owned = global_node_numbers(space)
        mesh.coordinates.dat.data[:] += move_of(numbers[:owned])
        self.cells = Cells(mesh)
