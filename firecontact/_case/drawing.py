"""Reads the true shape of a part from the curves and surfaces of the drawing that it was meshed from."""

import numpy as np

from firecontact._case.curved_nodes import Entities, on_edges
from firecontact._case.skeleton import Skeleton
from firecontact._problem.creases import LEAST_KINK, Ridges
from firecontact._problem.smooth import SmoothSurface
from firecontact._readers.simplices import first_rows

# Gmsh gives a circle at least 6 or 7 facets. An entity with a sharper kink is no smooth curve, but a traced outline.
_MOST_KINK = np.radians(65)


def nodes_from_entities(entities: Entities) -> np.ndarray | None:
    """Return curved nodes for the facets that their kinks alone might misjudge.

    A regular polygon turns like a circle, but its sides are flat entities. An arc of two facets looks like a roof, but
    is one entity. Scripts put whole sides into one entity too, so that counts only in a mesh that `is_from_drawing`.
    """
    skeleton, entity = entities.skeleton, entities.number
    if not entity.any():
        return None
    face = np.unique(np.column_stack([entity, skeleton.sheet]), axis=0, return_inverse=True)[1].ravel()
    deviation = np.linalg.norm(skeleton.normal - skeleton.normal[first_rows(face)[face]], axis=1)
    is_flat = (np.bincount(face, deviation > LEAST_KINK / 2) == 0)[face] & (entity > 0)
    ridges = Ridges(skeleton.corners, skeleton.vertices_apart(skeleton.sheet), skeleton.normal)
    is_blunt_corner = is_flat[ridges.facets].all(axis=1) & ~ridges.is_sharp & (abs(ridges.kink) > LEAST_KINK)
    is_coarse = _on_coarse_curves(skeleton, face) & (entity > 0) & entities.is_from_drawing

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
