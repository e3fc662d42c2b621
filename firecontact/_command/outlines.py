"""The lines by which `firecontact inspect` shows a rigid obstacle, where it stands before any `move`."""

import numpy as np

from firecontact._case.obstacles import ObstacleEntry
from firecontact._case.part import Part

_ANGLES = np.linspace(0, 2 * np.pi, 721)
_MOST_EDGES = 4000


def obstacle_outline(obstacle: ObstacleEntry, part: Part, facets: np.ndarray) -> np.ndarray | None:
    """Return segments (n, 2, d) of an obstacle, near the facets that may touch it."""
    arguments, corners = obstacle.arguments, part.points[part.facets[facets]]
    size = np.linalg.norm(part.bounds[1] - part.bounds[0])
    if obstacle.kind == "gap" and part.dimension == 2:
        normals = part.area_vectors(facets)
        return corners + arguments["width"] * (normals / np.linalg.norm(normals, axis=1, keepdims=True))[:, None]
    if obstacle.kind == "plane":
        normal, *tangents = _axes(arguments["normal"])
        along = (corners.reshape(-1, part.dimension) - arguments["point"]) @ np.transpose(tangents)
        spans = np.linspace(along.min(axis=0) - 0.1 * size, along.max(axis=0) + 0.1 * size, 7)
        grid = np.stack(np.meshgrid(*spans.T), axis=-1) @ tangents + arguments["point"]
        return _segments(grid[None]) if part.dimension == 2 else _net(grid)
    if obstacle.kind == "sphere":
        towards = corners.mean(axis=(0, 1)) - arguments["center"]
        pole, *others = _axes(towards if towards.any() else np.eye(part.dimension)[-1])
        if part.dimension == 2:
            return _segments(arguments["center"] + arguments["radius"] * _circle(pole, others[0])[None])
        meridians = [_circle(pole, side) for side in _circle(*others)[:360:60]]
        rings = [np.cos(t) * pole + np.sin(t) * _circle(*others) for t in np.pi * np.array([1, 3, 6, 9]) / 12]
        return _segments(arguments["center"] + arguments["radius"] * np.array(meridians + rings))
    if obstacle.kind == "cylinder":
        axis, *others = _axes(arguments["axis"])
        along = (corners - arguments["point"]) @ axis
        centres = arguments["point"] + np.outer(
            np.linspace(along.min() - 0.1 * size, along.max() + 0.1 * size, 5), axis
        )
        rings = centres[:, None] + arguments["radius"] * _circle(*others)
        return np.concatenate([_segments(rings), _segments(rings[:, ::45].swapaxes(0, 1))])
    if obstacle.kind == "surface":
        triangles = arguments["source"].points[arguments["source"].triangles]
        triangles = triangles[:: 3 * len(triangles) // _MOST_EDGES + 1]
        return _segments(triangles[:, [0, 1, 2, 0]])
    return None


def _axes(direction: np.ndarray) -> np.ndarray:
    """Return orthonormal rows, of which the first lies along a direction."""
    axes = np.linalg.svd(np.array([direction], dtype=float))[2]
    return axes * np.sign(axes[0] @ direction)


def _circle(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.outer(np.cos(_ANGLES), first) + np.outer(np.sin(_ANGLES), second)


def _segments(lines: np.ndarray) -> np.ndarray:
    """Cut lines (n, k, d) into segments."""
    return np.stack([lines[:, :-1], lines[:, 1:]], axis=2).reshape(-1, 2, lines.shape[2])


def _net(grid: np.ndarray) -> np.ndarray:
    return np.concatenate([_segments(grid), _segments(grid.swapaxes(0, 1))])
