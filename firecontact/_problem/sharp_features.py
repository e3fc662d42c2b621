"""The tips and the knife edges of a rigid tool, which can press on a side between its nodes."""

from dataclasses import dataclass

import numpy as np

from firecontact._problem.geometry import dot, unit
from firecontact._problem.polyhedron import Polyhedron


@dataclass(frozen=True)
class SharpFeatures:
    """The `tips` (v, 3), and the convex edges by their `ends` (e, 2, 3), with unit vectors up their `flanks` (e, 2, 3).

    The triangles at tip k are the rows from `starts[k]` to `starts[k + 1]`. Each has its outward unit normal in
    `normals` (rows, 3), and the unit vectors along its two edges from the tip in `arms` (rows, 2, 3).
    """

    tips: np.ndarray
    starts: np.ndarray
    normals: np.ndarray
    arms: np.ndarray
    ends: np.ndarray
    flanks: np.ndarray


def sharp_features(solid: Polyhedron, is_sharp: np.ndarray, cone_tips: np.ndarray) -> SharpFeatures:
    """`is_sharp` (t, 3) marks the edge opposite each corner of each triangle, and `cone_tips` lists some vertices."""
    own = np.arange(len(solid.corners))[:, None]
    triangle, corner = np.nonzero(
        is_sharp & solid.proper[own] & solid.proper[solid.neighbours] & (own < solid.neighbours)
    )
    on_edge = triangle[:, None], (corner[:, None] + (1, 2)) % 3
    ends, sides = solid.corners[on_edge], np.column_stack([triangle, solid.neighbours[triangle, corner]])
    along = unit(ends[:, 1] - ends[:, 0])
    # The first triangle runs along the edge anticlockwise, and its neighbour the other way.
    flanks = np.cross(solid.normals[sides], np.stack([along, -along], axis=1))
    is_convex = dot(flanks[:, 1], solid.normals[triangle]) < 0

    is_tip = np.isin(solid.vertices, np.append(solid.vertices[on_edge][is_convex], cone_tips))
    triangle, corner = np.nonzero(is_tip & solid.proper[:, None])
    order = np.argsort(solid.vertices[triangle, corner], kind="stable")
    triangle, corner = triangle[order], corner[order]
    first = np.unique(solid.vertices[triangle, corner], return_index=True)[1]
    points = solid.corners[triangle, corner]
    arms = unit(solid.corners[triangle[:, None], (corner[:, None] + (1, 2)) % 3] - points[:, None])
    starts = np.append(first, len(triangle))
    return SharpFeatures(points[first], starts, solid.normals[triangle], arms, ends[is_convex], flanks[is_convex])
