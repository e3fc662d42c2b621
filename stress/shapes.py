"""Tiny polygons and polyhedra. A shape is drawn in the plane of the first and last axes, and in 3D has a width too."""

import numpy as np

from stress.dice import Dice
from stress.grids import RIGHT, Grid, box


def vector(dimension: int, across: float, up: float) -> np.ndarray:
    """Return a vector in the plane of the first and last axes."""
    return np.array([across, *[0.0] * (dimension - 2), up])


def shifted(grid: Grid, shift: np.ndarray) -> Grid:
    return grid.mapped(lambda points: points + shift)


def turned(grid: Grid, angle: float, axes: tuple[int, int] = (0, -1)) -> Grid:
    """Return a grid that is turned about the origin, from the first of the `axes` towards the second."""
    rotation = np.eye(grid.dimension)
    rotation[np.ix_(axes, axes)] = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
    return grid.mapped(lambda points: points @ rotation.T)


def slab(dice: Dice, length: float, height: float, width: float, counts: tuple[int, int] | None = None) -> Grid:
    """Return a box with the middle of its bottom at the origin, and `counts` cells along its length and height."""
    if dice.dimension == 2:
        grid = box(counts or (dice.pick(4, 5, 7, 9), dice.pick(2, 3)), (length, height), dice.random)
        return shifted(grid, np.array([-length / 2, 0]))
    along, up = counts or (dice.pick(2, 3), dice.pick(1, 2))
    grid = box((along, 2, up), (length, width, height), dice.random)
    return shifted(grid, np.array([-length / 2, -width / 2, 0]))


def wedge(dice: Dice, angle: float, size: float, width: float) -> Grid:
    """Return a rhombus that stands on a corner of this included `angle` at the origin. In 3D it is a prism.

    The sides LEFT and bottom meet in that corner.
    """
    d, count = dice.dimension, dice.pick(2, 3, 4) if dice.dimension == 2 else 2
    edges = np.eye(d)
    edges[[0, -1]] = [vector(d, way * np.sin(angle / 2), np.cos(angle / 2)) for way in (1, -1)]
    square = shifted(slab(dice, size, size, width, (count, count)), vector(d, size / 2, 0))
    return square.mapped(lambda points: points @ edges)


def pyramid(dice: Dice, angle: float, size: float) -> Grid:
    """Return a sheared cube that stands on a corner at the origin. Its edges there lie on a cone of this `angle`.

    The sides with odd markers meet in that corner.
    """
    around = dice.between(0, 2 * np.pi) + 2 * np.pi * np.arange(3) / 3
    radius, height = np.sin(angle / 2), np.cos(angle / 2)
    edges = np.column_stack([radius * np.cos(around), radius * np.sin(around), np.full(3, height)])
    return box((2, 2, 2), size, dice.random).mapped(lambda points: points @ edges)


def tube(dimension: int, facets: int, layers: int, radii: tuple[float, float], width: float = 1.0) -> Grid:
    """Return a ring about the origin, in 3D a tube. Its bottom marker has the first radius, and its top the second."""
    grid = box((facets, *[1] * (dimension - 2), layers), 1)
    size = len(grid.points) // (facets + 1) * facets  # The points past these repeat the first ones.
    flat, kept = grid.points[:size], grid.markers > RIGHT
    angle, radius = 2 * np.pi * flat[:, 0], radii[0] + (radii[1] - radii[0]) * flat[:, -1]
    points = np.column_stack([radius * np.sin(angle), (flat[:, 1:-1] - 0.5) * width, -radius * np.cos(angle)])
    return Grid(points, grid.cells % size, grid.facets[kept] % size, grid.markers[kept])


def sagitta(radius: float, facets: int) -> float:
    """Return how far the facets of a regular polygon lie inside its circle."""
    return float(radius * (1 - np.cos(np.pi / facets)))
