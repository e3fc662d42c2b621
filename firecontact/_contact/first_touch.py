"""Whether a point of a side is the first of its neighbourhood to touch something that comes from a given direction."""

from functools import partial

import numpy as np

from firecontact._contact.features import Features
from firecontact._discrete.facets import Facets
from firecontact._problem.geometry import dot

# A point can be the first to touch only if its own side falls away from it, but for this slope. Small rotations, which
# the undeformed normals leave out, stay below it.
MOST_DESCENT = 0.1
# A facet must look towards what it touches by at least this cosine. A flush wall does not.
LEAST_FACING = 0.02
# Faces that meet at a smaller angle count as parallel, and so do curved ones within this share of their facets' bend.
LEAST_TILT, _BEND_SHARE = 1e-4, 0.2


def touches_first(
    facets: Facets,
    features: Features,
    point: np.ndarray,
    facet: np.ndarray,
    barycentric: np.ndarray,
    direction: np.ndarray,
) -> np.ndarray:
    """Mark the points that would touch a wall in their `direction` (c, d) before all of their facets.

    Each of those facets has a row, with its `point`, its number `facet` and the point's `barycentric` (q, d) there.
    """
    normal, descent = slope_towards(facets, facet, barycentric, direction[point])
    greatest, tilt = (
        partial(greatest_of_each, point, len(direction)),
        np.linalg.norm(normal - direction[point], axis=1),
    )
    lags = ~leads(tilt, features.bend[facet], greatest(descent)[point])
    return (greatest(lags) == 0) & (greatest(dot(normal, direction[point])) > LEAST_FACING)


def leads(tilt: np.ndarray, bend: np.ndarray, descent: np.ndarray) -> np.ndarray:
    """Say where a facet with some `bend` and `tilt` stays behind a point, from which its side has that `descent`."""
    return (tilt > LEAST_TILT + _BEND_SHARE * bend) & (descent <= MOST_DESCENT * tilt)


def greatest_of_each(group: np.ndarray, count: int, values: np.ndarray) -> np.ndarray:
    """Return the greatest of the values in each of so many groups."""
    found = np.full(count, -np.inf)
    np.maximum.at(found, group, values)
    return found


def slope_towards(
    facets: Facets, facet: np.ndarray, barycentric: np.ndarray, direction: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return a side's normals (p, d) at some points, and its steepest slope (p) from there along a direction (p, d)."""
    normal, corners = facets.smooth.at(facet, barycentric)[1], facets.corners[facet]
    arms = corners - np.einsum("pv,pvi->pi", barycentric, corners)[:, None]
    arms -= dot(arms, normal[:, None])[..., None] * normal[:, None]
    lengths = np.maximum(np.linalg.norm(arms, axis=2), 1e-3 * facets.diameter[facet, None])
    return normal, (dot(arms, direction[:, None]) / lengths).max(axis=1)
