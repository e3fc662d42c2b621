"""Finds where the facets of two sides lie opposite each other, and integrates over those overlaps."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import roots_jacobi

from firecontact._problem.geometry import PointSearch

# Two facets can touch only if the cosine between their outward normals is below this.
_FACING = -0.2


@dataclass(frozen=True, eq=False)
class Placed:
    """Facets with their `corners` (f, d, d) and their outward `normal` (f, d)."""

    corners: np.ndarray
    normal: np.ndarray

    @cached_property
    def centroids(self) -> np.ndarray:
        return self.corners.mean(axis=1)

    @cached_property
    def radii(self) -> np.ndarray:
        return np.linalg.norm(self.corners - self.centroids[:, None], axis=2).max(axis=1)


@dataclass(frozen=True)
class Quadrature:
    """q points, each on a facet of either side with barycentric coordinates (q, d) there.

    A `weight` is a share of the area of the first side's facet.
    """

    facet: np.ndarray
    barycentric: np.ndarray
    other_facet: np.ndarray
    other_barycentric: np.ndarray
    weight: np.ndarray


def _cast(origins: np.ndarray, directions: np.ndarray, target: Placed) -> tuple[np.ndarray, np.ndarray]:
    """Follow lines, either way, to the plane of the nearest facet that faces them. Return that facet and the distance.

    The facet is −1 where none faces a line.
    """
    facet, distance = np.full(len(origins), -1), np.zeros(len(origins))
    axes = np.vstack([np.eye(origins.shape[1]), -np.eye(origins.shape[1])])
    main_axis = (directions @ axes.T).argmax(axis=1)
    for number in np.unique(main_axis):
        lines, facing = (
            np.flatnonzero(main_axis == number),
            np.flatnonzero(target.normal @ axes[number] < 0.1 * _FACING),
        )
        search = PointSearch(target.centroids[facing]) if len(facing) else None
        for _ in range(3):
            if search is None:
                break
            ends = origins[lines] + distance[lines, None] * directions[lines]
            near = facing[search.nearest(ends, min(6, len(facing)))[1].reshape(len(lines), -1)]
            cosines = np.einsum("pki,pi->pk", target.normal[near], directions[lines])
            first = np.arange(len(lines)), (cosines < _FACING).argmax(axis=1)
            found = cosines[first] < _FACING
            hit, nearest = lines[found], near[first][found]
            height = np.einsum("pi,pi->p", target.centroids[nearest] - origins[hit], target.normal[nearest])
            facet[hit], distance[hit] = nearest, height / cosines[first][found]
    return facet, distance


def hidden_facets(side: Placed, other: Placed) -> np.ndarray:
    """Mark the facets that face the other side only backwards, through a body: the far faces of two stacked blocks."""
    facet, distance = _cast(side.centroids, side.normal, other)
    behind, hidden = np.flatnonzero((facet >= 0) & (distance < 0)), np.zeros(len(facet), dtype=bool)
    origins, backwards = side.centroids[behind], -side.normal[behind]
    for between in (Placed(side.corners, -side.normal), other):
        crossed, depth = _cast(origins, backwards, between)
        miss = np.linalg.norm(origins + depth[:, None] * backwards - between.centroids[crossed], axis=1)
        on_the_way = (crossed >= 0) & (depth > 0) & (depth < -distance[behind])
        hidden[behind] |= on_the_way & ((miss < 2 * between.radii[crossed]) | (between is other))
    return hidden


def _candidates(side: Placed, other: Placed, skipped: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return pairs of facets that may overlap. Facets are searched by size class, so a graded mesh gives few pairs."""
    nearest, distance = _cast(side.centroids, side.normal, other)
    own = np.flatnonzero((nearest >= 0) & ~skipped)
    ends = side.centroids[own] + distance[own, None] * side.normal[own]
    reach = side.radii[own] / -np.einsum("pi,pi->p", side.normal[own], other.normal[nearest[own]])
    size_class, pairs = np.floor(np.log2(other.radii / other.radii.min())), []
    for members in (np.flatnonzero(size_class == value) for value in np.unique(size_class)):
        first, second = PointSearch(other.centroids[members]).within(ends, 1.2 * (reach + other.radii[members].max()))
        pairs.append((own[first], members[second]))
    first, second = map(np.concatenate, zip(*pairs, strict=True))
    facing = np.einsum("pi,pi->p", side.normal[first], other.normal[second]) < _FACING
    return first[facing], second[facing]


def _clipped_segments(ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut segments (p, 2, 2) in barycentric coordinates to the unit one. Return each piece's segment, and it."""
    along = ends[..., 1].clip(0, 1)
    return np.arange(len(ends)), np.stack([1 - along, along], axis=-1)


def _clipped_triangles(polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Do the same for triangles (p, 3, 3), as Sutherland and Hodgman do. A polygon repeats vertices to fill up."""
    owner = np.flatnonzero((polygons.max(axis=1) > 0).all(axis=1))
    polygons = polygons[owner]
    for axis in range(3):
        following, width = np.roll(polygons, -1, axis=1), polygons.shape[1]
        here, there = polygons[..., axis], following[..., axis]
        crosses = (here < 0) != (there < 0)
        crossing = polygons + (here / np.where(crosses, here - there, 1))[..., None] * (following - polygons)
        points = np.stack([polygons, crossing], axis=2).reshape(len(owner), 2 * width, 3)
        kept = np.stack([here >= 0, crosses], axis=2).reshape(len(owner), 2 * width)
        places = np.minimum(np.arange(width + 1), np.maximum(kept.sum(axis=1, keepdims=True) - 1, 0))
        order = np.take_along_axis(np.argsort(~kept, axis=1, kind="stable"), places, axis=1)
        polygons = np.take_along_axis(points, order[..., None], axis=1)
    fan = [(0, second, second + 1) for second in range(1, polygons.shape[1] - 1)]
    return np.repeat(owner, len(fan)), polygons[:, fan].reshape(-1, 3, 3)


def _rule(d: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's barycentric points and weights on a facet, with `count` points in each direction."""
    s, weights = roots_jacobi(count, 0, 0)
    points = np.column_stack([1 - s, 1 + s]) / 2
    if d == 3:
        t, outer = roots_jacobi(count, 1, 0)
        points = np.column_stack([np.kron((1 - t[:, None]) / 2, points), np.repeat((1 + t) / 2, count)])
        weights = np.kron(outer, weights)
    return points, weights / weights.sum()


def overlaps(side: Placed, other: Placed, skipped: np.ndarray, degree: int) -> Quadrature:
    """Return a rule that is exact up to a degree on the overlaps, as they are seen along the first side's normals."""
    d, (first, second) = side.normal.shape[1], _candidates(side, other, skipped)
    frames = np.concatenate([side.corners[:, 1:] - side.corners[:, :1], side.normal[:, None]], axis=1)
    along = ((other.corners[second] - side.corners[first, :1]) @ np.linalg.inv(frames)[first])[..., :-1]
    shadows = np.concatenate([1 - along.sum(axis=2, keepdims=True), along], axis=2)
    pair, pieces = (_clipped_segments if d == 2 else _clipped_triangles)(shadows)
    shares = abs(np.linalg.det(pieces))
    pair, pieces, shares = (values[shares > 1e-13] for values in (pair, pieces, shares))
    points, weights = _rule(d, degree // 2 + 1)
    barycentric = points @ pieces
    return Quadrature(
        np.repeat(first[pair], len(weights)),
        barycentric.reshape(-1, d),
        np.repeat(second[pair], len(weights)),
        (barycentric @ np.linalg.inv(shadows[pair])).reshape(-1, d),
        np.outer(shares, weights).ravel(),
    )
