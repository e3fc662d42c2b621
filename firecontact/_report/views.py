"""Pictures of the body. Each rank samples its own cells, and only pixels travel to rank 0."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations, product
from typing import TYPE_CHECKING, Any

import numpy as np

from firecontact._report.raster import Camera
from firecontact._results.fields import Fields, shapes, von_mises, whole_stress
from firecontact._runtime.parallel import together

if TYPE_CHECKING:
    from firecontact._results.solution import ContactSurface, SolutionData

PIXELS = 480 * 480
_LAYERS = ("young", "poisson", "strip", "displacement", "von_mises", "light", "hoop_stress", "cell_error")


@dataclass(frozen=True, eq=False)
class Picture:
    """An image of each quantity, as one camera sees them. `cut` is the axis and the position of a section."""

    camera: Camera
    layers: dict[str, np.ndarray]
    cut: tuple[int, float] | None = None


@dataclass(frozen=True, eq=False)
class Pictures:
    """The whole body (in 3D, its surface), a section in 3D, and a closer look at a contact zone that is small."""

    body: Picture
    section: Picture | None
    closeup: Picture | None


def photograph(solution: SolutionData, fields: Fields) -> Any:
    """Return the Pictures on rank 0, and None elsewhere. Collective."""
    comm, box, contact = solution.problem.mesh.comm, solution.problem.bounding_box, solution.contact
    corners = np.array(list(product(*box.T)))
    zone = pressed_zone(contact, box)
    shots: dict[str, tuple[Camera, tuple[int, float] | None]]
    if fields.dimension == 2:
        axes, cut = np.eye(2), None
        shots = {"body": (Camera.framing(axes, corners, PIXELS), cut)}
    else:
        cut = _section_plane(contact, box)
        axes = along_axis(cut[0])
        shots = {
            "body": (Camera.framing(oblique(contact.points, box), corners, PIXELS), None),
            "section": (Camera.framing(axes, corners, PIXELS), cut),
        }
    if zone is not None:
        shots["closeup"] = (Camera.framing(axes, zone, PIXELS // 4), cut)
    with together(comm), np.errstate(all="ignore"):
        samples = {name: _samples(fields, camera, cut) for name, (camera, cut) in shots.items()}
    gathered = [samples] if comm.size == 1 else comm.gather(samples)
    if comm.rank:
        return None
    pictures = {}
    for name, (camera, cut) in shots.items():
        layers = {key: np.concatenate([part[name][key] for part in gathered]) for key in samples[name]}
        pixels = layers.pop("pixel")
        seen = camera.nearest(pixels, layers.pop("height"))
        images = {key: camera.image(pixels[seen], layer[seen]) for key, layer in layers.items()}
        pictures[name] = Picture(camera, images, cut)
    return Pictures(pictures["body"], pictures.get("section"), pictures.get("closeup"))


def pressed_zone(contact: ContactSurface, box: np.ndarray) -> np.ndarray | None:
    """Return the corners of a cube about the facets under pressure, if they are too small to see in the whole."""
    if not np.any(contact.pressure > 0):
        return None
    points = contact.points[contact.facets[(contact.pressure[contact.facets] > 0).any(axis=1)].ravel()]
    low, high = points.min(axis=0), points.max(axis=0)
    side = 2 * np.max(high - low)
    if side > 0.16 * np.max(box[1] - box[0]):
        return None
    start = np.maximum(np.minimum((low + high - side) / 2, box[1] - side), box[0])
    return np.array([start, np.minimum(start + side, box[1])])


def along_axis(axis: int) -> np.ndarray:
    """Return the axes of a camera that looks along x, y or z."""
    return np.eye(3)[[*(other for other in range(3) if other != axis), axis]]


def oblique(points: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Return the axes of a camera, with z up, that sees three sides of a box: among them those near `points`."""
    offset = points.mean(axis=0) - box.mean(axis=0) if len(points) else np.zeros(3)
    usual = np.array([0.5, -0.72, 0.48])
    eye = np.where(np.abs(offset) > 0.2 * (box[1] - box[0]), np.copysign(usual, offset), usual)
    right = np.cross([0, 0, 1], eye)
    axes = np.array([right, np.cross(eye, right), eye])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _hot_spot(contact: ContactSurface, box: np.ndarray) -> np.ndarray:
    """Return the most central point of (nearly) the highest pressure or, with no pressure, the smallest gap."""
    if not len(contact.points):
        return box.mean(axis=0)
    score = np.nan_to_num(contact.pressure if np.any(contact.pressure > 0) else -contact.gap)
    candidates = contact.points[score >= score.max() - 1e-3 * abs(score.max())]
    candidates = candidates[np.lexsort(candidates.T)]
    return candidates[np.argmin(np.linalg.norm(candidates - candidates.mean(axis=0), axis=1))]


def _section_plane(contact: ContactSurface, box: np.ndarray) -> tuple[int, float]:
    """Return a coordinate plane through the hot spot that cuts across the contact surface."""
    spot, size = _hot_spot(contact, box), box[1] - box[0]
    normal = np.zeros(3)
    if len(contact.facets):
        corners = contact.points[contact.facets]
        first, second, third = corners[np.argmin(np.linalg.norm(corners.mean(axis=1) - spot, axis=1))]
        normal = np.abs(np.cross(second - first, third - first))
    axis = min(
        (1, 0, 2), key=lambda axis: (normal[axis] > 0.6 * np.linalg.norm(normal), round(size[axis] / max(size), 1))
    )
    inwards = np.copysign(1e-9 * size[axis], box[:, axis].mean() - spot[axis])  # Off the faces of cells.
    return axis, float(spot[axis] + inwards)


def _samples(fields: Fields, camera: Camera, cut: tuple[int, float] | None) -> dict[str, np.ndarray]:
    """Return each `pixel` that this rank's cells cover, its `height` towards the viewer, and the `_LAYERS` there."""
    if fields.dimension == 2:
        pixels, cells, barycentric = camera.cover(fields.points, fields.cells)
        height, light = np.zeros(len(pixels)), np.ones(len(pixels))
    else:
        owners, patches = _surface(fields) if cut is None else _section(fields, *cut)
        corners = patches @ fields.points[fields.cells[owners]]
        pixels, patch, weights = camera.cover(corners.reshape(-1, 3), np.arange(3 * len(owners)).reshape(-1, 3))
        height = np.einsum("pi,pi->p", weights, (corners @ camera.axes[2])[patch])
        seen = camera.nearest(pixels, height)
        pixels, patch, weights, height = pixels[seen], patch[seen], weights[seen], height[seen]
        cells, barycentric = owners[patch], np.einsum("pi,pij->pj", weights, patches[patch])
        light = _light(corners, camera)[patch] if cut is None else np.ones(len(pixels))

    def sample(values: np.ndarray) -> np.ndarray:
        return np.einsum("pn,pn...->p...", shapes(barycentric, values.shape[1]), values[cells])

    poisson = fields.poisson[cells]
    displacement = np.linalg.norm(sample(fields.displacement), axis=1)
    hoop = None if fields.hoop_stress is None else sample(fields.hoop_stress)
    stress = von_mises(whole_stress(sample(fields.stress), fields.plane, poisson, hoop))
    layers = [fields.young[cells], poisson, fields.subdomain[cells], displacement, stress, light, hoop]
    layers.append(None if fields.cell_error is None else fields.cell_error[cells])
    present = {name: layer for name, layer in zip(_LAYERS, layers, strict=True) if layer is not None}
    return {"pixel": pixels, "height": height, **present}


def _surface(fields: Fields) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell and the barycentric corners of each face whose points all lie on the body's surface."""
    faces = np.array(list(combinations(range(4), 3)))
    cells, face = np.nonzero(fields.on_boundary[fields.cells][:, faces].all(axis=2))
    return cells, np.eye(4)[faces[face]]


def _section(fields: Fields, axis: int, position: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the cell and the barycentric corners of the triangles in which a plane cuts the cells."""
    level = fields.points[fields.cells, axis] - position
    below = level <= 0
    count = below.sum(axis=1)
    cells, patches = [], []
    for number, edges in _CUT_EDGES:
        chosen = np.flatnonzero(count == number)
        ends = np.argsort(~below[chosen], axis=1, kind="stable")[:, edges]
        levels = level[chosen[:, None, None], ends]
        share = (levels[..., 0] / (levels[..., 0] - levels[..., 1]))[..., None]
        cells.append(chosen)
        patches.append((1 - share) * np.eye(4)[ends[..., 0]] + share * np.eye(4)[ends[..., 1]])
    return np.concatenate(cells), np.concatenate(patches)


# For a cell whose first 1, 2 or 3 corners lie below a plane, the edges that hold the corners of a triangle of the cut.
_CUT_EDGES = [
    (1, [(0, 1), (0, 2), (0, 3)]),
    (2, [(0, 2), (0, 3), (1, 3)]),
    (2, [(0, 2), (1, 3), (1, 2)]),
    (3, [(0, 3), (1, 3), (2, 3)]),
]


def _light(corners: np.ndarray, camera: Camera) -> np.ndarray:
    """Return a brightness up to 1 for each triangle, from a lamp above and beside the camera."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) @ camera.axes.T
    normals *= (np.copysign(1, normals[:, 2]) / np.linalg.norm(normals, axis=1))[:, None]
    return np.clip(0.74 + 0.3 * normals @ [-0.4, 0.6, 0.69], 0.6, 1)
