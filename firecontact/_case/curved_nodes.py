"""What a mesh file says of the true shape between its vertices, as the `curved_nodes` of a Problem."""

from itertools import combinations

import numpy as np

from firecontact._case.sets import edge_middles, face_corners
from firecontact._case.skeleton import Skeleton
from firecontact._problem.creases import LEAST_KINK, Ridges
from firecontact._problem.smooth import SmoothSurface
from firecontact._readers.simplex_mesh import SimplexMesh
from firecontact._readers.simplices import find_rows, first_rows, row_numbers

# Gmsh gives a circle at least 6 or 7 facets. An entity with a sharper kink is no smooth curve, but a traced outline.
_MOST_KINK = np.radians(65)


def curved_nodes(mesh: SimplexMesh, skeleton: Skeleton) -> np.ndarray | None:
    """Pair midpoints of edges with the points of the true surface above them, as (n, 2, d), or return None."""
    nodes = _from_second_order(mesh, skeleton.facets) if len(mesh.middles) else None
    return (
        _from_entities(skeleton, _entities(mesh, skeleton), mesh.node_entities is not None) if nodes is None else nodes
    )


def on_edges(points: np.ndarray, facets: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return curved nodes for some facets, given the `offsets` (f, edges, d) from the midpoints of their edges.

    Where two sides meet, the one that bulges more decides. An edge gets no node if its offsets are zero or NaN, and at
    least one is NaN.
    """
    d = points.shape[1]
    ends = np.sort(facets[:, list(combinations(range(d), 2))], axis=2).reshape(-1, 2)
    offsets = offsets.reshape(-1, d)
    order = np.argsort(-np.nan_to_num(np.linalg.norm(offsets, axis=1), nan=np.finfo(float).tiny), kind="stable")
    distinct = order[first_rows(row_numbers(ends[order]))]
    distinct = distinct[~np.isnan(offsets[distinct, 0])]
    midpoints = points[ends[distinct]].mean(axis=1)
    return np.stack([midpoints, midpoints + offsets[distinct]], axis=1)


def _entities(mesh: SimplexMesh, skeleton: Skeleton) -> np.ndarray:
    """Return the number of the curve (2D) or surface (3D) of the drawing that each facet lies on, or 0."""
    facets, entity = skeleton.facets, np.zeros(len(skeleton.facets), dtype=np.int64)
    if mesh.entity_facets is not None and len(mesh.entity_facets):
        entity = np.append(abs(mesh.entity_facets[:, -1]), 0)[find_rows(facets, mesh.entity_facets[:, :-1])]
    if mesh.node_entities is not None:
        # Gmsh saves only the facets of physical groups, but it says where each node lies.
        dimension, number = np.moveaxis(mesh.node_entities[facets], 2, 0)
        entity = np.where(entity > 0, entity, (number * (dimension == mesh.dimension - 1)).max(axis=1))
        spans_a_line = (entity == 0) & (dimension == 0).all(axis=1) & (mesh.dimension == 2)
        entity[spans_a_line] = entity.max() + 1 + np.arange(spans_a_line.sum())
    return entity


def _from_entities(skeleton: Skeleton, entity: np.ndarray, is_from_drawing: bool) -> np.ndarray | None:
    """Return nodes for the facets that their kinks alone might misjudge.

    A regular polygon turns like a circle, but its sides are flat entities. An arc of two facets looks like a roof, but
    is one entity. Scripts put whole sides into one entity too, so that counts only in a mesh that `is_from_drawing`.
    """
    if not entity.any():
        return None
    face = np.unique(np.column_stack([entity, skeleton.sheet]), axis=0, return_inverse=True)[1].ravel()
    deviation = np.linalg.norm(skeleton.normal - skeleton.normal[first_rows(face)[face]], axis=1)
    is_flat = (np.bincount(face, deviation > LEAST_KINK / 2) == 0)[face] & (entity > 0)
    ridges = Ridges(skeleton.corners, skeleton.vertices_apart(skeleton.sheet), skeleton.normal)
    is_blunt_corner = is_flat[ridges.facets].all(axis=1) & ~ridges.is_sharp & (abs(ridges.kink) > LEAST_KINK)
    is_coarse = _on_coarse_curves(skeleton, face) & (entity > 0) & is_from_drawing

    needs_nodes = is_coarse.copy()
    needs_nodes[ridges.facets[is_blunt_corner]] = True
    beside_coarse = ridges.facets[is_coarse[ridges.facets].any(axis=1)]
    needs_nodes[beside_coarse[is_flat[beside_coarse]]] = True
    if not needs_nodes.any():
        return None
    vertices = skeleton.vertices_apart(face)[is_coarse]
    curves = _OneCurveEach(skeleton.corners[is_coarse], vertices, skeleton.normal[is_coarse])
    d = skeleton.points.shape[1]
    offsets = np.zeros((len(face), d * (d - 1) // 2, d))
    offsets[is_coarse] = curves.above_edges()
    # The edge between a flat and a side of unknown shape may well be curved.
    is_unknown = ~is_flat & ~is_coarse
    offsets[is_unknown] = np.nan
    return on_edges(skeleton.points, skeleton.facets[needs_nodes | is_unknown], offsets[needs_nodes | is_unknown])


def _on_coarse_curves(skeleton: Skeleton, face: np.ndarray) -> np.ndarray:
    """Mark the facets (f) of each `face` that has kinks which look like edges, and yet may be one smooth curve."""
    ridges = Ridges(skeleton.corners, skeleton.vertices_apart(face), skeleton.normal)
    angles, of_ridge = 2 * np.arcsin(np.minimum(abs(ridges.kink) / 2, 1)), face[ridges.facets[:, 0]]
    is_traced = (angles > _MOST_KINK) | (ridges.bounds_a_flat() & (angles > LEAST_KINK))
    return np.isin(face, np.setdiff1d(of_ridge[ridges.is_sharp | ridges.blunt_edges()], of_ridge[is_traced]))


class _OneCurveEach(SmoothSurface):
    """The surface through facets that are known to meet at no edge wherever they share a vertex."""

    def _fans(self, vertices: np.ndarray, normal: np.ndarray, curved_facets: np.ndarray) -> np.ndarray:
        return np.unique(vertices, return_inverse=True)[1].reshape(vertices.shape)


def _from_second_order(mesh: SimplexMesh, facets: np.ndarray) -> np.ndarray | None:
    """Pair the midpoint of each edge of some facets with the point of the second-order surface above it.

    Where all mid-edge nodes lie on their chords, they were not put on the true surface, and say nothing about it.
    """
    corners = face_corners(mesh, facets)
    middles, ahead = edge_middles(mesh, corners), np.roll(corners, -1, axis=1)
    chords = (mesh.points[corners] + mesh.points[ahead]) / 2
    bulges = np.where(middles[..., None] >= 0, mesh.points[middles] - chords, 0.0)
    edges, offsets = np.dstack([corners, ahead])[middles >= 0], bulges[middles >= 0]
    if mesh.dimension == 3:
        # The diagonal of a quadrilateral passes over its centre, which the eight-node shape functions give.
        quads = (corners[:, 2] != corners[:, 3]) & (middles >= 0).all(axis=1)
        centres = mesh.points[corners[quads]].mean(axis=1) + bulges[quads].sum(axis=1) / 2
        first = find_rows(corners[quads, ::2], facets[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)) >= 0
        diagonals = np.where(first[:, None], corners[quads, ::2], corners[quads, 1::2])
        edges = np.concatenate([edges, diagonals])
        bent = np.concatenate([offsets, np.zeros_like(centres)])
        offsets = np.concatenate([offsets, centres - mesh.points[diagonals].mean(axis=1)])
    else:
        bent = offsets
    distinct = first_rows(row_numbers(np.sort(edges, axis=1)))
    ends, offsets, bent = mesh.points[edges[distinct]], offsets[distinct], bent[distinct]
    along = ends[:, 1] - ends[:, 0]
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    across = bent - along * np.einsum("ij,ij->i", bent, along)[:, None]
    if np.abs(across).max(initial=0) <= 1e-6 * np.ptp(mesh.bounds, axis=0).max():
        return None
    return np.stack([ends.mean(axis=1), ends.mean(axis=1) + offsets], axis=1)
