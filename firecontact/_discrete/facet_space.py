"""The coarse space of the stress methods, and the patches on which the rest of their facet displacements is smoothed.

The space holds continuous linear displacements, and one normal displacement for each facet. These can change the volume
of every cell as any fine displacement does, so what they leave over costs no more energy as ν → ½.

Stiff cells that meet in a vertex or an edge alone share no facet, and move apart freely. So a vertex has one copy for
each group of stiff cells around it. Each rank also has copies of its own, which only makes the space larger.

On some facets, called whole, every unknown is a coarse one: where springs or supports act, on stretched cells, which
no patch could smooth, and in a few odd places.
"""

import numpy as np
from scipy import sparse

from firecontact._discrete.hybridized import MixedModel
from firecontact._discrete.model import Model
from firecontact._discrete.nodes import linked
from firecontact._discrete.subdomain import Subdomain
from firecontact._runtime.types import SparseMatrix

# A cell is as stiff as a facet if its shear modulus is this share of the sum of those on both sides.
_AS_STIFF = 1 / 8
# The longest edge of a cell over its least height. It is 2 to 2.5 in a grid of squares or cubes.
_STRETCHED = 7


def stretched_cells(model: Model) -> np.ndarray:
    """Say which of the owned cells are long or flat."""
    corners, (first, second) = model.corners(), np.triu_indices(model.dimension + 1, 1)
    longest = np.linalg.norm(corners[:, first] - corners[:, second], axis=2).max(axis=1)
    # The slope of a barycentric coordinate is one over the height of its corner.
    slopes = np.linalg.inv(corners[:, 1:] - corners[:, :1])
    steepest = np.maximum(np.linalg.norm(slopes, axis=1).max(axis=1), np.linalg.norm(slopes.sum(axis=2), axis=1))
    return longest * steepest > _STRETCHED


class _Facets:
    """The facets of this rank's cells, each once: their local `nodes` and `vertices`, and their `normals`.

    `weights` (facets, nodes, d) interpolate from the vertices. `of_cells` has the facet opposite each corner.
    """

    def __init__(self, subdomain: Subdomain) -> None:
        model, d = subdomain.model, subdomain.model.dimension
        per_side = len(model.reference_nodes) // (d + 1)
        on_sides = subdomain.cell_nodes.reshape(-1, d + 1, per_side)
        _, first, inverse = np.unique(on_sides.min(axis=2), return_index=True, return_inverse=True)
        cell, side = np.divmod(first, d + 1)
        self.of_cells, self.nodes = inverse.reshape(-1, d + 1), on_sides[cell, side]
        self.corners_of_sides = corners = np.nonzero(~np.eye(d + 1, dtype=bool))[1].reshape(d + 1, d)
        self.vertices = model.vertices.of_cells[subdomain.cells[cell][:, None], corners[side]]
        barycentric = model.reference_nodes.reshape(d + 1, per_side, d + 1)
        self.weights = np.take_along_axis(barycentric, corners[:, None, :], axis=2)[side]
        points = model.coordinates[self.vertices]
        edges = points[:, 1:] - points[:, :1]
        across = edges[:, 0, ::-1] * [1, -1] if d == 2 else np.cross(edges[:, 0], edges[:, 1])
        self.normals = across / np.linalg.norm(across, axis=1, keepdims=True)


class FacetSpace:
    """This rank owns `size` coarse unknowns from number `first` on, and the last `spare` of them are unused.

    `prolongation` has a row for each unknown d·node + axis of the local nodes, and a column for each coarse unknown of
    any rank. `columns` lists those of each node: the first of d components for each vertex, and then the normal one.
    `patches` are arrays with a row of owned nodes for each patch: a facet, or `by_vertex` all facets at a vertex.
    """

    def __init__(self, subdomain: Subdomain, listed_nodes: np.ndarray, spare: int) -> None:
        model, facets = subdomain.model, _Facets(subdomain)
        nodes, d, comm = model.nodes, model.dimension, subdomain.comm
        self.by_vertex = by_vertex = d == 2 and isinstance(model, MixedModel) and model.has_vertex_patterns
        copies = _vertex_copies(subdomain, facets)
        lean = _lean_facets(subdomain, facets, copies, listed_nodes, by_vertex)
        used, copies = np.unique(copies[lean], return_inverse=True)
        lean_nodes = facets.nodes[lean]
        whole_nodes = np.setdiff1d(subdomain.owned_nodes, lean_nodes)
        self.size = d * (len(used) + len(whole_nodes)) + len(lean) + spare
        self.first, self.spare = comm.exscan(self.size) or 0, spare

        columns, weights, normals = np.zeros((nodes.owned, d + 1)), *np.zeros((2, nodes.owned, d))
        columns[lean_nodes, :d] = d * copies.reshape(-1, 1, d)
        columns[lean_nodes, d] = d * (len(used) + len(whole_nodes)) + np.arange(len(lean))[:, None]
        weights[lean_nodes], normals[lean_nodes] = facets.weights[lean], facets.normals[lean, None]
        columns[whole_nodes], weights[whole_nodes, 0] = d * (len(used) + np.arange(len(whole_nodes)))[:, None], 1
        self.columns = nodes.spread(columns + self.first).astype(np.int64)
        self.prolongation = _prolongation(
            self.columns, nodes.spread(weights), nodes.spread(normals), comm.allreduce(self.size)
        )
        self.patches = _vertex_patches(facets, lean) if by_vertex else [lean_nodes] * bool(len(lean))


def _prolongation(columns: np.ndarray, weights: np.ndarray, normals: np.ndarray, size: int) -> SparseMatrix:
    count, d = weights.shape
    indices = columns[:, None, :] + np.arange(d)[:, None] * (np.arange(d + 1) < d)
    values = np.concatenate([np.broadcast_to(weights[:, None, :], (count, d, d)), normals[:, :, None]], axis=2)
    matrix = sparse.csr_array((values.ravel(), indices.ravel(), (d + 1) * np.arange(count * d + 1)), (count * d, size))
    matrix.eliminate_zeros()
    return matrix


def _vertex_copies(subdomain: Subdomain, facets: _Facets) -> np.ndarray:
    """Return which copy of each of its vertices a facet follows.

    Around a vertex, a cell joins the facets that are no stiffer than itself. A group that borders on a stiffer facet
    then joins one such group, so that no two stiff groups are tied together.
    """
    model, nodes, d = subdomain.model, subdomain.model.nodes, subdomain.model.dimension
    shear, slots = model.shear[subdomain.cells], facets.vertices.size
    on_nodes = nodes.sum_cells(subdomain.cell_nodes, np.broadcast_to(shear[:, None], subdomain.cell_nodes.shape))
    of_facets = nodes.spread(nodes.add_up(on_nodes))[facets.nodes[:, 0], 0]
    # Each link joins a corner of a cell to the same vertex of one of its facets.
    slot = (d * facets.of_cells[:, :, None] + np.arange(d)).ravel()
    corner = slots + ((d + 1) * np.arange(len(shear))[:, None, None] + facets.corners_of_sides).ravel()
    own, across = np.repeat(shear, (d + 1) * d), of_facets[slot // d]
    is_firm = own >= _AS_STIFF * across
    count, group = linked(slots + (d + 1) * len(shear), corner[is_firm], slot[is_firm])

    stiffest, follows = np.zeros(count), np.arange(count)
    np.maximum.at(stiffest, group[corner], own)
    upward = np.flatnonzero(_AS_STIFF * across > stiffest[group[corner]])
    follows[group[corner[upward]]] = group[slot[upward]]
    return linked(count, np.arange(count), follows)[1][group[:slots]].reshape(-1, d)


def _lean_facets(
    subdomain: Subdomain, facets: _Facets, copies: np.ndarray, listed_nodes: np.ndarray, by_vertex: bool
) -> np.ndarray:
    """Return the facets that this rank owns, and that need not be whole."""
    model, nodes, vertices = subdomain.model, subdomain.model.nodes, subdomain.model.vertices
    is_listed = np.isin(nodes.ids, listed_nodes)[facets.nodes].any(axis=1)
    is_lean = ~is_listed & ~subdomain.is_framed[facets.nodes].any(axis=1) & (facets.nodes[:, 0] < nodes.owned)
    stretched = subdomain.cells[stretched_cells(model)[subdomain.cells]]
    is_lean &= nodes.spread(nodes.touches(stretched))[facets.nodes[:, 0]] == 0
    if by_vertex:
        # No patch reaches over a spring or a seam. The coarse space must hold the patterns at those vertices.
        own = np.bincount(vertices.of_cells[subdomain.cells].ravel(), minlength=len(vertices))
        is_cut = own != vertices.spread(vertices.touches(subdomain.cells))
        is_cut[facets.vertices[is_listed | (facets.nodes[:, 0] >= nodes.owned)]] = True
        is_lean &= ~is_cut[facets.vertices].any(axis=1)
    # Where the facets at each of its vertices lie in one plane, a facet's normal displacement may be redundant.
    lean, some_normal = np.flatnonzero(is_lean), np.zeros((copies.max(initial=-1) + 1, model.dimension))
    some_normal[copies[lean]] = facets.normals[lean, None]
    is_slanted = abs(np.einsum("fvi,fi->fv", some_normal[copies[lean]], facets.normals[lean])) < 0.999
    is_held = np.bincount(copies[lean][is_slanted], minlength=len(some_normal)) > 0
    return lean[is_held[copies[lean]].any(axis=1)]


def _vertex_patches(facets: _Facets, lean: np.ndarray) -> list[np.ndarray]:
    """Return the nodes of all facets around each vertex of a lean facet, in one array for each size of patch."""
    vertex = facets.vertices.ravel()
    order, counts = np.argsort(vertex, kind="stable"), np.bincount(vertex)
    wanted, starts, patches = np.unique(facets.vertices[lean]), np.cumsum(counts) - counts, []
    for count in np.unique(counts[wanted]):
        slots = order[starts[wanted[counts[wanted] == count], None] + np.arange(count)]
        patches.append(facets.nodes[slots // facets.vertices.shape[1]].reshape(len(slots), -1))
    return patches
