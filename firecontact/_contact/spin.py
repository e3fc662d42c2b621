"""Round faces, which stay where they are when they spin about their own axis.

Linear kinematics moves a point along the tangent of its circle. A bore of radius r that turns by θ would so widen by
rθ²/2, which at a few degrees is more than any interference. Gaps are therefore measured without that spin.
"""

from dataclasses import dataclass

import numpy as np

from firecontact._contact.features import Features
from firecontact._contact.motion_words import kernel
from firecontact._discrete.facets import Facets
from firecontact._discrete.rigid import rigid_modes
from firecontact._discrete.supports import Conditions
from firecontact._problem.geometry import PointSearch, unit

# A face counts as round if its mean normal is shorter than this, as on an arc of over 60°. A flatter one that turns
# about its distant axis travels, and must be paired where it arrives.
_WRAPPED = 0.95
# A motion leaves a face in place if it crosses it at less than this angle.
_GRAZING = 1e-3
# Faces wrap most of the way round if their mean normal is shorter than this.
_CLOSED = 0.5
# A support stops a spin if it holds more than this share of the spin's travel.
_STOPPED = 0.3
# Any deformation of an arc has a part that looks like a rotation. A spin counts from this multiple of the rest on, and
# in full from twice that. What is left out widens the arc by a share of its deformation that is as small as the strain.
_CLEAR_SPIN = 5


@dataclass(frozen=True, eq=False)
class RoundSurface:
    """The nodes of one `body` that lie on faces of revolution about one axis or, for a sphere, about k = 3.

    They have the `slots` (p) in a surface displacement, and the `arms` (p, d) from a `centre` (d) on the axis.
    `axes` (k, rotations) are orthonormal. `is_closed` says whether the faces wrap most of the way round.
    """

    body: int
    slots: np.ndarray
    centre: np.ndarray
    arms: np.ndarray
    axes: np.ndarray
    is_closed: bool

    def rotation(self, displacement: np.ndarray) -> np.ndarray:
        """Return the part about the axes of the rotation that fits a surface displacement best."""
        rotation, left = fit_rigid_motion(self.arms, displacement[self.slots])
        rotation = rotation @ self.axes.T @ self.axes
        travel = np.linalg.norm(rotation) * np.linalg.norm(self.arms, axis=1).max()
        least = 0 if self.is_closed else _CLEAR_SPIN * np.linalg.norm(left, axis=1).max()
        return rotation if travel >= 2 * least else rotation * max(travel / least - 1, 0)

    def spin(self, displacement: np.ndarray) -> np.ndarray:
        """Return the displacement (p, d) of the nodes in that rotation."""
        return rigid_modes(self.arms)[..., self.arms.shape[1] :] @ self.rotation(displacement)


def fit_rigid_motion(points: np.ndarray, displacement: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit a small rigid motion to the displacements of points (p, d). Return its rotation, and what is left (p, d)."""
    d, left = points.shape[1], displacement - displacement.mean(axis=0)
    turns = rigid_modes(points - points.mean(axis=0))[..., d:].reshape(left.size, -1)
    rotation = np.linalg.lstsq(turns.T @ turns, left.ravel() @ turns, 1e-12)[0]
    return rotation, left - (turns @ rotation).reshape(left.shape)


def round_surfaces(sides: list[tuple[Facets, Features, np.ndarray]], supports: Conditions) -> list[RoundSurface]:
    """Find the round surfaces of the sides of one contact entry, which come with the slots (f, n) of their nodes.

    Faces of either side that share the axis of a round one, such as the lands of a hub, spin with their own body.
    """
    found: list[RoundSurface] = []
    taken = [np.zeros(len(facets), dtype=bool) for facets, _, _ in sides]
    for (facets, features, _), is_taken in zip(sides, taken, strict=True):
        for chosen in _candidates(facets, features):
            if is_taken[chosen].any() or (axis := _axis_of(facets, features, chosen)) is None:
                continue
            for side, done in zip(sides, taken, strict=True):
                coaxial = _coaxial(*side[:2], *axis) & ~done
                found += _by_body(side[0], side[2], coaxial, axis, supports)
                done |= coaxial
    return found


def _candidates(facets: Facets, features: Features) -> list[np.ndarray]:
    """Return masks (f) of what may be round: each curved face, and then all curved faces of each body together."""
    is_curved = features.flat_area[features.face] == 0
    masks = [features.face == face for face in np.unique(features.face[is_curved])]
    return masks + [is_curved & (facets.body == body) for body in np.unique(facets.body[is_curved])]


def _mean_normal_length(facets: Facets, chosen: np.ndarray) -> float:
    return float(np.linalg.norm(facets.area[chosen] @ facets.normal[chosen]) / facets.area[chosen].sum())


def _axis_of(facets: Facets, features: Features, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a centre (d), and the axes (k, rotations) about which some facets can spin in place, if there are any."""
    if _mean_normal_length(facets, chosen) > _WRAPPED:
        return None
    d = facets.normal.shape[1]
    points, normals = facets.corners[chosen].reshape(-1, d), features.corner_normals[chosen].reshape(-1, d)
    middle = points.mean(axis=0)
    size = np.linalg.norm(points - middle, axis=1).max()
    crossing = np.einsum("pi,pim->pm", normals, rigid_modes((points - middle) / size))
    squares, motions = np.linalg.eigh(crossing.T @ crossing / len(points))
    in_place = motions[:, squares < _GRAZING**2 / 10]
    if not in_place.size:
        return None
    axes, amounts, combinations = np.linalg.svd(in_place[d:], full_matrices=False)
    turns = amounts > _GRAZING**0.5  # The others slide along a cylinder.
    if not turns.any():
        return None
    spins = in_place @ combinations[turns].T
    # The centre is the point that no spin moves. A spin's rotation moves it linearly in its coordinates.
    per_coordinate = rigid_modes(np.eye(d))[..., d:] @ spins[d:]
    centre = np.linalg.lstsq(per_coordinate.reshape(d, -1).T, -spins[:d].ravel(), 1e-6)[0]
    return middle + size * centre, axes[:, turns].T


def _coaxial(facets: Facets, features: Features, centre: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Mark the facets (f) of the faces that a spin about the axes leaves in place."""
    arms = facets.corners - centre
    spins = rigid_modes(arms)[..., len(centre) :] @ axes.T
    crossing = abs(np.einsum("fvi,fvik->fvk", features.corner_normals, spins)).max(axis=2)
    is_moved = (crossing > 3 * _GRAZING * np.linalg.norm(arms, axis=2)).any(axis=1)
    return np.bincount(features.face, is_moved)[features.face] == 0


def _by_body(
    facets: Facets, slots: np.ndarray, chosen: np.ndarray, axis: tuple[np.ndarray, np.ndarray], supports: Conditions
) -> list[RoundSurface]:
    """Return a surface for each body that has `chosen` facets (f), and can spin about the `axis` from `_axis_of`."""
    surfaces, (centre, axes) = [], axis
    for body in np.unique(facets.body[chosen]):
        own = chosen & (facets.body == body)
        distinct, first = np.unique(slots[own], return_index=True)
        arms = facets.points[own].reshape(-1, len(centre))[first] - centre
        is_closed = _mean_normal_length(facets, own) < _CLOSED
        free = axes if is_closed else _free_axes(facets, own, axis, supports[supports.body == body])
        if len(free):
            surfaces.append(RoundSurface(int(body), distinct, centre, arms, free, is_closed))
    return surfaces


def _free_axes(
    facets: Facets, chosen: np.ndarray, axis: tuple[np.ndarray, np.ndarray], supports: Conditions
) -> np.ndarray:
    """Return the axes about which no support right beside an arc stops it, as one on a plane of symmetry does."""
    centre, axes = axis
    if not len(supports.node):
        return axes
    distance, nearest = PointSearch(facets.corners[chosen].mean(axis=1)).nearest(supports.position)
    beside = supports[distance < facets.diameter[chosen][nearest]]
    spins = rigid_modes(unit(beside.position - centre))[..., len(centre) :] @ axes.T
    return kernel(np.einsum("pi,pik->pk", beside.direction, spins), _STOPPED).T @ axes
