"""Estimates what the flat facets of a mesh miss of the smooth body that they stand for."""

from dataclasses import dataclass

import numpy as np

from firecontact._accuracy.cells import Cells, Facets
from firecontact._accuracy.outline import Outline
from firecontact._accuracy.simplex import gauss_rule
from firecontact._problem.geometry import PointSearch

# A surface that waves by r over facets of width h disturbs the stress by about r/h, down to a depth of about h. Per
# area, that has the squared energy norm of this factor times r²/h times the density σ:Aσ.
_RIPPLE = 10
# In a wall of thickness t, an offset r gives the membrane force a lever, and its bending has 12 r²/t likewise.
_BENDING = 12
# The other face of a wall is looked for among so many of the nearest facets.
_CANDIDATES = 32


@dataclass(frozen=True, eq=False)
class Faceting:
    """For each cell: ∫σ:Aσ over the `slivers` between its facets and the surface, and the squared energy norm of the
    `disturbance` that they cause in the stress. No facet lies further off than `rise`.
    """

    slivers: np.ndarray
    disturbance: np.ndarray
    rise: float


def faceting(cells: Cells, outline: Outline, density: np.ndarray) -> Faceting:
    """Take the mean `density` σ:Aσ of each cell. Collective."""
    if outline.is_flat:
        return Faceting(np.zeros(len(cells)), np.zeros(len(cells)), 0.0)
    facets = Facets(outline.facets.cell[outline.is_curved], outline.facets.side[outline.is_curved])
    rule, area, corners = gauss_rule(cells.dimension - 1, 4), cells.area[facets.index], cells.corners_of(facets)
    rises = np.linalg.norm(outline.at(facets, rule.points)[0], axis=-1)
    rise, is_inner = rises @ rule.weights, cells.neighbours.exists[facets.index]
    both = density[:, None] + cells.neighbours.across(np.repeat(density[:, None], cells.dimension + 1, axis=1))
    slivers = both[facets.index] * rise * area

    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    width = longest if cells.dimension == 2 else 2 * area / longest
    thickness = _wall_thickness(corners.mean(axis=1), cells.normal[facets.index], is_inner, outline)
    # Between two materials a sliver has the wrong one of them, so all of its stress is in doubt.
    disturbance = slivers * (rise * (_RIPPLE / width + _BENDING / thickness) + is_inner)
    greatest = max(cells.comm.allgather(float(rises.max(initial=0))))
    return Faceting(cells.per_cell(facets, slivers), cells.per_cell(facets, disturbance), greatest)


def _wall_thickness(points: np.ndarray, normals: np.ndarray, both_ways: np.ndarray, outline: Outline) -> np.ndarray:
    """Return how far the next facet of the outline lies behind each point, against its normal or else `both_ways`.

    It is infinite if none of the nearest facets does. The wall is then too thick to matter.
    """
    count = min(_CANDIDATES, len(outline.corners))
    corners = outline.corners[PointSearch(outline.corners.mean(axis=1)).nearest(points, count)[1].reshape(-1, count)]
    # Solve point − depth · normal = first corner + Σ weights · edges, in units of the facet's size.
    size = np.linalg.norm(corners[:, :, 1] - corners[:, :, 0], axis=2)[..., None]
    edges = (corners[:, :, 1:] - corners[:, :, :1]) / size[..., None]
    columns = np.concatenate([np.broadcast_to(normals[:, None, None], edges[:, :, :1].shape), edges], axis=2).swapaxes(
        2, 3
    )
    is_across = abs(np.linalg.det(columns)) > 1e-9
    columns[~is_across] = np.eye(points.shape[1])
    solved = np.linalg.solve(columns, ((points[:, None] - corners[:, :, 0]) / size)[..., None])[..., 0]
    depth, weights = np.where(both_ways[:, None], abs(solved[..., 0]), solved[..., 0]), solved[..., 1:]
    is_hit = is_across & (depth > 1e-9) & (weights.min(axis=2) > -1e-9) & (weights.sum(axis=2) < 1 + 1e-9)
    return np.where(is_hit, depth * size[..., 0], np.inf).min(axis=1)
