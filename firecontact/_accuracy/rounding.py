"""Where the nodes of a refined mesh belong, so that it has the smooth shape that the first mesh stands for."""

from dataclasses import dataclass

import numpy as np

from firecontact._accuracy.cells import Cells, Facets
from firecontact._accuracy.outline import Outline, data_jumps
from firecontact._accuracy.simplex import facet_corners
from firecontact._discrete.nodes import Nodes
from firecontact._problem.geometry import dot
from firecontact._problem.problem import Problem
from firecontact._runtime.firedrake_internals import reference_nodes
from firecontact._runtime.parallel import joined
from firecontact._runtime.types import FunctionSpace

# Unit normals n that meet at a node hold a direction if Σ n nᵀ has an eigenvalue above a share of its greatest. Flats
# are exact. Beside a curved side, normals within about 20° count as one, since coarse fits differ that much.
_HELD_BY_FLATS, _HELD_BESIDE_CURVES = 1e-10, 0.03
# A node is pulled apart if it misses its surfaces by more than this share of its way.
_MISS = 0.05


@dataclass(frozen=True, eq=False)
class Placement:
    """For the owned nodes: their `motion` (n, d), and the projections (n, d, d) on the directions that stay `free`.

    A node that `is_on_curve` has none. It `is_pulled_apart` if no motion keeps it on all of its surfaces.
    """

    motion: np.ndarray
    free: np.ndarray
    is_on_curve: np.ndarray
    is_pulled_apart: np.ndarray


class Rounding:
    """The shape of the `first` mesh: its `outline`, and the facets across which the data of the problem jump."""

    def __init__(self, problem: Problem, first: Cells) -> None:
        self._first, self.outline = first, Outline.of_part(first, problem)
        self.is_on_outline, self._is_curved = np.zeros((2, *first.area.shape), dtype=bool)
        self.is_on_outline[self.outline.facets.index] = True
        self._is_curved[self.outline.facets.index] = self.outline.is_curved
        is_on_either_side = self.is_on_outline | first.neighbours.across(self.is_on_outline)
        self._is_jump = data_jumps(first, problem) & ~is_on_either_side
        self.has_jumps = bool(first.total(self._is_jump))
        self._marker = np.zeros(first.area.shape, dtype=int)
        for marker in sorted(map(int, first.mesh.exterior_facets.unique_markers)):
            self._marker[first.boundary((marker,)).index] = marker

    def descendants(self, ancestors: np.ndarray, corners: np.ndarray, chosen: np.ndarray) -> tuple[Facets, Facets]:
        """Return the fine facets that lie on the `chosen` (c, d + 1) first ones, and those that they lie on.

        `ancestors` names the first cell of each fine one, and `corners` holds its barycentric coordinates there.
        """
        lies_on = corners[:, facet_corners(self._first.dimension)].max(axis=2) == 0
        cell, side, first_side = np.nonzero(lies_on & chosen[ancestors][:, None])
        return Facets(cell, side), Facets(ancestors[cell], first_side)

    def place(self, space: FunctionSpace, ancestors: np.ndarray, corners: np.ndarray, holds_jumps: bool) -> Placement:
        """Place the nodes of a Lagrange space on the fine mesh. Collective.

        A node on a curved side goes up to the smooth surface. One on a flat may slide along it, and so may one on a
        facet with a jump, if it `holds_jumps`.
        """
        nodes, d = Nodes(space), self._first.dimension
        fine, first = self.descendants(ancestors, corners, self.is_on_outline | (self._is_jump & holds_jumps))
        barycentric = reference_nodes(space)
        on_side = np.array([np.flatnonzero(abs(column) < 1e-12) for column in barycentric.T])[fine.side]
        local, is_curved = nodes.of_cells[fine.cell[:, None], on_side], self._is_curved[first.index]
        normals = np.repeat(self._first.normal[first.index][:, None], local.shape[1], axis=1)
        offsets = np.zeros(normals.shape)
        points = np.take_along_axis(
            barycentric[on_side] @ corners[fine.cell], facet_corners(d)[first.side, None], axis=2
        )
        curved = Facets(first.cell[is_curved], first.side[is_curved])
        offsets[is_curved], normals[is_curved] = self.outline.at(curved, points[is_curved])

        def summed(values: np.ndarray) -> np.ndarray:
            sums = np.zeros((len(nodes), *values.shape[2:]))
            np.add.at(sums, local, values)
            return nodes.add_up(sums)

        # Each facet asks for n · motion = n · offset. Solve that by least squares, starting from the mean offset.
        heights, curves = dot(normals, offsets), summed(np.broadcast_to(is_curved[:, None], local.shape))
        gram, asked = summed(normals[..., None] * normals[..., None, :]), summed(normals * heights[..., None])
        mean, is_on_curve = summed(offsets) / np.maximum(curves, 1)[:, None], curves > 0
        strengths, axes = np.linalg.eigh(gram)
        is_held = strengths > np.where(is_on_curve, _HELD_BESIDE_CURVES, _HELD_BY_FLATS)[:, None] * strengths[:, -1:]
        wanted = np.einsum("nia,ni->na", axes, asked - np.einsum("nij,nj->ni", gram, mean))
        motion = mean + np.einsum("nia,na->ni", axes, wanted * is_held / np.where(is_held, strengths, 1))
        # Whatever that leaves open, no node may leave a flat of the outline.
        is_flat = self.is_on_outline[first.index] & ~is_curved
        of_flats = summed(normals[..., None] * normals[..., None, :] * is_flat[:, None, None, None])[is_on_curve]
        across_flats = np.linalg.pinv(of_flats, _HELD_BY_FLATS, hermitian=True) @ of_flats
        motion[is_on_curve] -= np.einsum("nij,nj->ni", across_flats, motion[is_on_curve])
        squared_way = summed(heights**2)
        squared_miss = np.einsum("ni,nij,nj->n", motion, gram, motion) - 2 * dot(asked, motion) + squared_way

        is_fixed = is_on_curve | (self._faces_at(nodes, local, first) > is_held.sum(axis=1))
        free = np.einsum("nia,na,nja->nij", axes, ~is_held & ~is_fixed[:, None], axes)
        longest_way = max(nodes.comm.allgather(squared_way.max(initial=0)))
        return Placement(motion, free, is_on_curve, squared_miss > _MISS**2 * longest_way)

    def _faces_at(self, nodes: Nodes, local: np.ndarray, first: Facets) -> np.ndarray:
        """Count the planes and markers of the body's surface at each owned node.

        A node with more of them than held directions lies on the border of a load or a support, and must not slide.
        """
        is_outer = ~self._first.neighbours.exists[first.index]
        face = np.column_stack([self._marker[first.index], np.rint(1e6 * self._first.normal[first.index])])[is_outer]
        rows = np.column_stack([nodes.ids[local[is_outer]].ravel(), np.repeat(face, local.shape[1], axis=0)])
        own = np.unique(joined(nodes.comm, rows.astype(np.int64)), axis=0)[:, 0] - nodes.first
        return np.bincount(own[(own >= 0) & (own < nodes.owned)], minlength=nodes.owned)
