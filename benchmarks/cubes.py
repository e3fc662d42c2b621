"""The 3D bodies: unit cubes of six tetrahedra to a voxel, clamped at the bottom and indented at the top by a ball."""

from collections.abc import Callable
from itertools import permutations
from pathlib import Path

import numpy as np

# The ball's radius, and how far it reaches into the top face.
RADIUS, DEPTH = 2.0, 0.01

_CASE = """
mesh = {{ size = [1, 1, 1], cells = [{cells}, {cells}, {cells}], phases = "phases.npy" }}
material = [{{ young = 1, poisson = {poisson} }}, {{ phase = 1, young = {contrast}, poisson = {poisson} }}]
support = [{{ boundary = "zmin" }}]
contact = [{{ boundary = "zmax", sphere = {{ center = [0.5, 0.5, {height}], radius = {radius} }} }}]
"""


def balls(points: np.ndarray) -> np.ndarray:
    """90 stiff balls of radius 0.08, which may overlap."""
    stiff = np.zeros(len(points))
    for centre in np.random.default_rng(0).random((90, 3)):
        stiff[np.square(points - centre).sum(axis=1) < 0.08**2] = 1
    return stiff


def fibres(points: np.ndarray) -> np.ndarray:
    """60 stiff fibres of radius 0.035 and length 0.7, in all directions."""
    random, stiff = np.random.default_rng(1), np.zeros(len(points))
    for centre, direction in zip(random.random((60, 3)), random.standard_normal((60, 3)), strict=True):
        along = (points - centre) @ direction / np.linalg.norm(direction)
        stiff[(np.square(points - centre).sum(axis=1) - along**2 < 0.035**2) & (abs(along) < 0.35)] = 1
    return stiff


def phases(points: np.ndarray) -> np.ndarray:
    """150 balls of radius 0.08, each of another stiffness."""
    random, stiff = np.random.default_rng(2), np.zeros(len(points))
    for centre, level in zip(random.random((150, 3)), np.linspace(0, 1, 150), strict=True):
        stiff[np.square(points - centre).sum(axis=1) < 0.08**2] = level
    return stiff


def _random_field(points: np.ndarray) -> np.ndarray:
    """Return a smooth field of unit variance, with waves about a quarter of the cube long."""
    random = np.random.default_rng(3)
    waves = zip(14 * random.standard_normal((40, 3)), 2 * np.pi * random.random(40), strict=True)
    return sum((np.cos(points @ wave + phase) for wave, phase in waves), np.zeros(len(points))) / np.sqrt(20)


def graded(points: np.ndarray) -> np.ndarray:
    """A stiffness whose logarithm is a smooth random field."""
    return np.clip(0.5 + _random_field(points) / 4, 0, 1)


def skeleton(points: np.ndarray) -> np.ndarray:
    """A random stiff network that fills 30 % of the cube, with loose pieces."""
    return (_random_field(points) > 0.52).astype(float)


def pores(points: np.ndarray) -> np.ndarray:
    """A stiff solid with 30 % of soft pores."""
    return 1 - skeleton(points)


# Each gives log(E) / log(contrast) at the centroids.
BODIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    body.__name__: body for body in (balls, fibres, phases, graded, skeleton, pores)
}


def write_case(folder: Path, body: str, cells: int, contrast: float, poisson: float) -> Path:
    """Write the case file of a body with two phases. Its map has a pixel round the centroid of each tetrahedron."""
    phases, corners = np.zeros((3 * cells,) * 3, dtype=np.uint8), np.indices((cells,) * 3).reshape(3, -1).T
    for pixel in map(np.array, permutations(range(3))):
        phases[tuple((3 * corners + pixel).T)] = BODIES[body]((corners + (pixel + 1) / 4) / cells)
    np.save(folder / "phases.npy", phases)
    numbers = {"cells": cells, "contrast": contrast, "poisson": poisson, "height": 1 + RADIUS - DEPTH, "radius": RADIUS}
    (folder / "cube.toml").write_text(_CASE.format(**numbers))
    return folder / "cube.toml"
