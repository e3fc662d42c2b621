"""What a mesh file says of the true shape between its vertices: mid-edge nodes, and the entities of its drawing."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from firecontact._case.sets import edge_middles, face_corners
from firecontact._case.skeleton import Skeleton
from firecontact._readers.simplex_mesh import SimplexMesh
from firecontact._readers.simplices import find_rows, first_rows, row_numbers


@dataclass(frozen=True, eq=False)
class Entities:
    """The `number` of the curve (2D) or surface (3D) that each facet of a `skeleton` lies on, or 0.

    Unless the mesh `is_from_drawing`, a script may have made those numbers up.
    """

    skeleton: Skeleton
    number: np.ndarray
    is_from_drawing: bool

    @classmethod
    def of(cls, mesh: SimplexMesh, skeleton: Skeleton) -> "Entities":
        return cls(skeleton, _entity_numbers(mesh, skeleton), mesh.node_entities is not None)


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


def _entity_numbers(mesh: SimplexMesh, skeleton: Skeleton) -> np.ndarray:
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


def nodes_from_second_order(mesh: SimplexMesh, facets: np.ndarray) -> np.ndarray | None:
    """Pair the midpoint of each edge of some facets with the point of the second-order surface above it.

    Where all mid-edge nodes lie on their chords, they were not put on the true surface, and say nothing about it.
    """
    if not len(mesh.middles):
        return None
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
