"""The smooth surface of triangles as CAD programs write them.

Such a program sets no vertex where the surface is straight: a cylinder is one band of slivers, a cone one fan, and a
flat a few large triangles. A fit to the vertices cannot know that, and would let them bulge. So an edge counts as
straight if nothing of its own size continues it at either end, and the fitted normals are made square to such edges.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from firecontact._problem.creases import CREASE_COSINE, Ridges
from firecontact._problem.geometry import dot, unit
from firecontact._problem.smooth import SmoothSurface, smooth_groups
from firecontact._readers.simplices import row_numbers

# The fit takes time by the square of the number of triangles at a vertex, so past this each gets a copy of it.
_MOST_AT_A_VERTEX = 40
# An edge ends at a vertex if no other goes on from there for this share of its length.
_CONTINUED = 0.25
_SAME_NORMAL = 1e-4
_HALF_CREASE_COSINE = np.sqrt((1 + CREASE_COSINE) / 2)


class Tessellation(SmoothSurface):
    """Takes the same as SmoothSurface, in 3D. `corner_normals` (f, 3, 3) are those of the surface at the corners.

    `cone_tips` are the vertices that are sharp although none of their edges is.
    """

    def __init__(self, corners: np.ndarray, vertices: np.ndarray, normal: np.ndarray) -> None:
        own = np.repeat(normal[:, None], 3, axis=1)
        # From each corner, the edges to the next corner and to the one before.
        edges = np.stack([np.roll(corners, shift, axis=1) - corners for shift in (-1, 1)], axis=2)
        crowded = np.bincount(vertices.ravel())[vertices] > _MOST_AT_A_VERTEX
        fans = smooth_groups(_with_copies(vertices, crowded).ravel(), own.reshape(-1, 3)).reshape(-1, 3)
        ends = _ends(fans, edges)
        far_ends = np.stack([np.roll(ends[..., 1], -1, axis=1), np.roll(ends[..., 0], 1, axis=1)], axis=2)

        mean = _safe_unit(_sum_by(vertices, own))
        planar = _all_by(vertices, np.linalg.norm(own - mean, axis=2) < _SAME_NORMAL)
        seeds = np.any(planar, axis=1) | Ridges(corners, vertices, normal).faces_of_prisms()
        in_a_flat = np.repeat(_flats(corners, vertices, normal, seeds)[:, None], 3, axis=1)
        # The tip of a cone is a corner of the tool, although no two of its triangles meet at a sharp edge.
        one_fan = np.bincount(fans.ravel())[fans] == np.bincount(vertices.ravel())[vertices]
        steep = (np.bincount(vertices.ravel())[vertices] >= 8) & (dot(own, mean) < _HALF_CREASE_COSINE)
        tips = (_all_by(vertices, far_ends[..., 0] & far_ends[..., 1]) | _all_by(vertices, steep)) & (one_fan | crowded)
        self.cone_tips = np.unique(vertices[tips])
        straight = (far_ends & (ends | tips[..., None])) | in_a_flat[..., None]

        super().__init__(corners, _with_copies(vertices, crowded | tips | in_a_flat), normal)
        poles = crowded & ~tips & _all_by(vertices, dot(own, mean) > _HALF_CREASE_COSINE)
        shape = _Straightness(fans, edges, straight, in_a_flat | tips | (crowded & straight.all(axis=2)))
        fitted, averaged = (
            shape.impose(np.where(poles[..., None], mean, normals), own)
            for normals in (self._normals, _averaged(fans, edges))
        )
        # A quadric can pass through a few rings of a fillet and still miss its slope. Plain averages then do better.
        better = _skew(averaged, fans, edges) < 0.5 * _skew(fitted, fans, edges)
        self._normals = self.corner_normals = np.where(better[..., None], averaged, fitted)
        self.is_flat = bool(np.abs(self._normals - own).max() <= 1e-10)

    def _fans(self, vertices: np.ndarray, normal: np.ndarray, curved_facets: np.ndarray) -> np.ndarray:
        """The flats already have vertices of their own, so only sharp edges are left to part the fans."""
        return smooth_groups(vertices.ravel(), np.repeat(normal, 3, axis=0)).reshape(-1, 3)


def _with_copies(vertices: np.ndarray, copied: np.ndarray) -> np.ndarray:
    return np.where(copied, vertices.max() + np.cumsum(copied).reshape(copied.shape), vertices)


def _sum_by(labels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Give each corner the sum of the vectors of all corners with its label."""
    return np.stack([np.bincount(labels.ravel(), vectors[..., axis].ravel())[labels] for axis in range(3)], axis=-1)


def _all_by(labels: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Mark the corners whose label has only marked corners."""
    return np.bincount(labels.ravel(), ~marks.ravel())[labels] == 0


def _flats(corners: np.ndarray, vertices: np.ndarray, normal: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Mark the triangles of the flat faces.

    Triangles in one plane may also be a strip of a cylinder. They are a flat face if one of them is among the `seeds`,
    which are known to be flat, or if they are far larger than each such patch that they meet smoothly.
    """
    numbers = row_numbers(np.sort(vertices[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1))
    order = np.argsort(numbers, kind="stable")
    shared = np.flatnonzero(np.diff(numbers[order]) == 0)
    one, other = order[shared] // 3, order[shared + 1] // 3
    same = np.linalg.norm(normal[one] - normal[other], axis=1) < _SAME_NORMAL
    graph = sparse.coo_array((np.ones(same.sum()), (one[same], other[same])), shape=(len(normal),) * 2)
    patches = connected_components(graph, directed=False)[1]
    areas = np.bincount(patches, dot(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), normal))
    bent = ~same & (dot(normal[one], normal[other]) > CREASE_COSINE)
    beside = np.zeros(len(areas))
    np.maximum.at(beside, patches[np.append(one[bent], other[bent])], areas[patches[np.append(other[bent], one[bent])]])
    large = (np.bincount(patches) > 1) & (_CONTINUED * areas > beside)
    return (large | (np.bincount(patches, seeds) > 0))[patches]


def _ends(fans: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Mark the edges (f, 3, 2) that no other edge of their fan continues backwards."""
    incidence = sparse.csr_array((np.ones(fans.size), (np.arange(fans.size), fans.ravel())))
    pairs = incidence @ incidence.T
    corner, other = np.repeat(np.arange(fans.size), np.diff(pairs.indptr)), pairs.indices
    edges, ends = edges.reshape(-1, 2, 3), []
    for side in (0, 1):
        backwards = -np.einsum("pi,pki->kp", edges[corner, side], edges[other]).min(axis=0)
        ends.append(
            np.maximum.reduceat(backwards, pairs.indptr[:-1]) < _CONTINUED * dot(edges[:, side], edges[:, side])
        )
    return np.stack(ends, axis=1).reshape(*fans.shape, 2)


def _averaged(fans: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Average the normals of each fan, with the weights that are exact for vertices on a sphere."""
    squares = dot(edges, edges)
    return _safe_unit(_sum_by(fans, np.cross(edges[:, :, 0], edges[:, :, 1]) / squares.prod(axis=2)[..., None]))


def _skew(normals: np.ndarray, fans: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Sum over each fan how far its edges are from arcs, whose slopes at the two ends are equal and opposite."""
    ahead = np.abs(dot(normals + np.roll(normals, -1, axis=1), unit(edges[:, :, 0])))
    return np.bincount(fans.ravel(), (ahead + np.roll(ahead, 1, axis=1)).ravel())[fans]


def _safe_unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


class _Straightness:
    """What the `straight` edges (f, 3, 2) demand of the normals. Corners that are `flat` keep their triangle's."""

    def __init__(self, fans: np.ndarray, edges: np.ndarray, straight: np.ndarray, flat: np.ndarray) -> None:
        self._fans, self._flat, self._on_straight = fans, flat, straight.any(axis=2)
        # The diagonal of a sliver seems straight too. It is longer than the side and nearly parallel to it, so of such
        # edges the shortest counts, which is the last one written here.
        owners, edges = np.repeat(fans[..., None], 2, axis=2)[straight], edges[straight]
        order = np.argsort(dot(edges, edges))[::-1]
        owners, directions = owners[order], unit(edges[order])
        first, second = np.zeros((2, fans.max() + 1, 3))
        first[owners] = directions
        cosines = dot(directions, first[owners])
        across = np.abs(cosines) < np.sqrt(0.5)
        second[owners[across]] = unit((directions - cosines[:, None] * first[owners])[across])
        self._axes = first[fans], second[fans]

    def impose(self, normals: np.ndarray, own: np.ndarray) -> np.ndarray:
        """Turn the normals at the corners square to the straight edges. `own` holds those of their triangles."""
        squared = _sum_by(self._fans, normals)
        for axis in self._axes:
            squared -= dot(squared, axis)[..., None] * axis
        squared = _safe_unit(squared)
        # Where such a normal does not suit a triangle, that lies beyond a blunt edge.
        suits = self._axes[0].any(axis=2) & (dot(squared, own) > _HALF_CREASE_COSINE)
        flat = self._flat | (self._on_straight & ~suits)
        return np.select([flat[..., None], suits[..., None]], [own, squared], normals)
