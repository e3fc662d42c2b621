"""Refines a problem's mesh again and again, and gives it the smooth shape that the first mesh stands for.

Cells are split where they lie in the first mesh. Each mesh that is solved on is then moved from there as a whole, so
no distortion adds up from round to round.
"""

import firedrake as fd
import numpy as np

from firecontact._accuracy.cells import Cells
from firecontact._accuracy.mesh_motion import extended_motion
from firecontact._accuracy.rounding import Placement, Rounding
from firecontact._accuracy.transfer import Transfer
from firecontact._discrete.nodes import Nodes
from firecontact._problem.creases import CREASE_COSINE
from firecontact._problem.problem import Problem
from firecontact._readers.elements import point_text
from firecontact._runtime.errors import SolverError
from firecontact._runtime.firedrake_internals import reference_nodes
from firecontact._runtime.mesh_internals import refined
from firecontact._runtime.parallel import extremes, joined

# A cell that the motion would leave less than this share of its volume gets so many times as stiff, up to so often.
_GOOD_VOLUME, _STIFFENING, _MOST_STIFFENINGS = 0.5, 8, 4
# If one still keeps less than this share, all those cells are split, since shorter ones follow a curve more easily.
# That is tried so many times, or until two tries in a row bring no gain.
_LEAST_VOLUME, _MOST_TRIES = 0.2, 8
# After so many tries, facets across which a Function jumps move with the rest.
_TRIES_WITH_JUMPS = 3


class Refinement:
    """The finest `cells` so far, before they are moved. Each knows where it lies in a cell of the first mesh.

    `moved` is the greatest distance by which the latest problem's boundary lies off the first one's, and
    `jumps_moved` says whether facets between two materials that are no regions of the mesh had to move with it.
    """

    def __init__(self, problem: Problem, cells: Cells) -> None:
        self._problem, self._first, self.cells = problem, cells, cells
        self._rounding = Rounding(problem, cells)
        self._ancestors = np.arange(len(cells))
        self._corners = np.tile(np.eye(cells.dimension + 1), (len(cells), 1, 1))
        self._vertices = cells.mesh.coordinates.dat.data_ro_with_halos.copy()
        self.moved, self.jumps_moved = 0.0, False

    def refine(self, marked: np.ndarray) -> np.ndarray:
        """Split the marked cells, and as many others as keep the mesh conforming. Return each new cell's parent."""
        mesh, parents = refined(self.cells.mesh, self._vertices, self._spare_ears(marked))
        coarse, self.cells = self.cells, Cells(mesh)
        self._vertices = mesh.coordinates.dat.data_ro_with_halos.copy()
        offsets = (self.cells.corners - coarse.corners[parents, :1]) @ coarse.inverse_jacobian[parents].swapaxes(1, 2)
        # New vertices halve edges, so rounding makes their coordinates exact.
        in_parent = np.round(np.concatenate([1 - offsets.sum(axis=2, keepdims=True), offsets], axis=2) * 16) / 16
        self._ancestors, self._corners = self._ancestors[parents], in_parent @ self._corners[parents]
        return parents

    def _spare_ears(self, marked: np.ndarray) -> np.ndarray:
        """Pass the mark of a cell with two facets on one curved side on to its neighbours.

        Splitting all its edges would leave a smaller such cell, which the move onto the surface flattens. The
        neighbours cut it from within instead.
        """
        if self._rounding.outline.is_flat:
            return marked
        cells, is_on_outline = self.cells, np.zeros(self.cells.area.shape, dtype=bool)
        is_on_outline[self._on_outline()] = True
        is_on_outline |= cells.neighbours.across(is_on_outline)
        outer = cells.normal * is_on_outline[..., None]
        is_ear = (np.triu(outer @ outer.swapaxes(1, 2), 1) > CREASE_COSINE).any(axis=(1, 2))
        passed = cells.neighbours.across((marked & is_ear)[:, None] & ~is_on_outline)
        return (marked & ~is_ear) | passed.any(axis=1)

    def _on_outline(self) -> tuple[np.ndarray, np.ndarray]:
        return self._rounding.descendants(self._ancestors, self._corners, self._rounding.is_on_outline)[0].index

    def problem(self) -> Problem:
        """Return the problem on the finest mesh. That may split more cells. Raise SolverError if some would fold."""
        if self._rounding.outline.is_flat:
            transfer = Transfer(self._first, self.cells.mesh, self._ancestors, self._corners)
            return transfer.problem(self._problem, curved_nodes=None, rounding=False)
        motion = self._motion()
        self.cells.mesh.coordinates.dat.data[:] += motion[: len(self.cells.mesh.coordinates.dat.data_ro)]
        of_corners = motion[Nodes(self.cells.mesh.coordinates.function_space()).of_cells]
        # A Function is read where the cells have gone, by the polynomial of the cell that they came from.
        shifts = of_corners @ self._first.inverse_jacobian[self._ancestors].swapaxes(1, 2)
        corners = self._corners + np.concatenate([-shifts.sum(axis=2, keepdims=True), shifts], axis=2)
        transfer = Transfer(self._first, self.cells.mesh, self._ancestors, corners)
        return transfer.problem(self._problem, curved_nodes=self._curved_nodes(of_corners))

    def _motion(self) -> np.ndarray:
        """Split cells until they can follow the curved sides, and return the motion (v, d) of all local vertices."""
        worst: list[float] = []
        for tries in range(1, _MOST_TRIES + 1):
            cells, space = self.cells, self.cells.mesh.coordinates.function_space()
            placement = self._rounding.place(space, self._ancestors, self._corners, not self.jumps_moved)
            motion, kept = _gentlest_motion(cells, placement)
            is_spoiled = ~(kept >= _LEAST_VOLUME)
            is_stuck = cells.total(placement.is_pulled_apart) + cells.total(is_spoiled) * (tries >= _TRIES_WITH_JUMPS)
            if is_stuck and self._rounding.has_jumps and not self.jumps_moved:
                self.jumps_moved = True
            elif not cells.total(is_spoiled):
                self.moved = max(cells.comm.allgather(float(np.linalg.norm(placement.motion, axis=1).max(initial=0))))
                return motion
            else:
                worst.append(extremes(cells.comm, kept)[0])
                if tries == _MOST_TRIES or (len(worst) > 2 and max(worst[-2:]) <= max(worst[:-2])):
                    break
                self.refine(kept < _GOOD_VOLUME)
        places = joined(cells.comm, cells.corners[is_spoiled][:1].mean(axis=1)).tolist()
        raise SolverError(f"the cells near {point_text(min(places))} cannot follow the curved side without folding")

    def _curved_nodes(self, of_corners: np.ndarray) -> np.ndarray:
        """Return a node (n, 2, d) for every edge of the outline, given the motion (c, d + 1, d) of all corners."""
        space = fd.VectorFunctionSpace(self.cells.mesh, "CG", 2)
        nodes, barycentric = Nodes(space), reference_nodes(space)
        placement = self._rounding.place(space, self._ancestors, self._corners, not self.jumps_moved)
        cell, side = self._on_outline()
        row, local = np.nonzero((abs(barycentric.T[side]) < 1e-12) & (barycentric.max(axis=1) < 0.75))
        node, weights = nodes.of_cells[cell[row], local], barycentric[local, None]
        straight = (weights @ self.cells.corners[cell[row]])[:, 0]
        midpoints = straight + (weights @ of_corners[cell[row]])[:, 0]
        is_on_curve = nodes.spread(placement.is_on_curve.astype(float))[node] > 0
        above = np.where(is_on_curve[:, None], straight + nodes.spread(placement.motion)[node], midpoints)
        distinct = np.unique(joined(nodes.comm, nodes.ids[node]), return_index=True)[1]
        return joined(nodes.comm, np.stack([midpoints, above], axis=1))[distinct]


def _gentlest_motion(cells: Cells, placement: Placement) -> tuple[np.ndarray, np.ndarray]:
    """Return the motion (v, d) of all local vertices, and the share (c) of its volume that each cell keeps in it."""
    nodes, weights = Nodes(cells.mesh.coordinates.function_space()), np.ones(len(cells))
    for _ in range(_MOST_STIFFENINGS):
        motion = nodes.spread(extended_motion(cells.function(weights), placement.motion, placement.free))
        corners = cells.corners + motion[nodes.of_cells]
        kept = np.linalg.det(cells.inverse_jacobian @ (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2))
        if not cells.total(kept < _GOOD_VOLUME):
            break
        weights[kept < _GOOD_VOLUME] *= _STIFFENING
    return motion, kept
