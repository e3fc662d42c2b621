"""Tiny meshes as arrays. The last axis points up, and the low side of a box on axis i has the marker 2i + 1."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations, permutations
from math import factorial
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

LEFT, RIGHT = 1, 2
HOLE = 9
# The markers of each further body are greater by this much.
SECOND = 10


def bottom(dimension: int) -> int:
    """Return the marker of a box's lowest side. That of its top is the next one."""
    return 2 * dimension - 1


def top(dimension: int) -> int:
    """Return the marker of a box's highest side."""
    return 2 * dimension


def bodies_of(markers: int | tuple[int, ...]) -> list[int]:
    """Return the numbers of the bodies that bear one or several markers."""
    return sorted(set((np.atleast_1d(markers) // SECOND).tolist()))


@dataclass(frozen=True, eq=False)
class Grid:
    """`points`, the `cells` and boundary `facets` on them, and the `markers` of those facets."""

    points: np.ndarray
    cells: np.ndarray
    facets: np.ndarray
    markers: np.ndarray

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def volumes(self) -> np.ndarray:
        """The volume of each cell."""
        corners = self.points[self.cells]
        return abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / factorial(self.dimension)

    @property
    def bodies(self) -> np.ndarray:
        """The number of each cell's body. Bodies count from 0, in the order in which they were added."""
        first, others = np.repeat(self.cells[:, 0], self.dimension), self.cells[:, 1:].ravel()
        edges = coo_array((np.ones(len(first)), (first, others)), shape=(len(self.points),) * 2)
        return connected_components(edges, directed=False)[1][self.cells[:, 0]]

    def without(self, removed: np.ndarray) -> "Grid":
        """Return the grid less the cells of a mask. The facets that this lays bare have the marker HOLE."""
        known = dict(zip(map(tuple, np.sort(self.facets, axis=1)), self.markers, strict=True))
        cells = self.cells[~removed]
        facets, used = _outer_facets(cells), np.unique(cells)
        markers = np.array([known.get(tuple(facet), HOLE) for facet in facets])
        return Grid(self.points[used], np.searchsorted(used, cells), np.searchsorted(used, facets), markers)

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> "Grid":
        """Return the grid with its points moved."""
        return replace(self, points=function(self.points))

    def __add__(self, other: "Grid") -> "Grid":
        count = len(self.points)
        return Grid(
            np.vstack([self.points, other.points]),
            np.vstack([self.cells, other.cells + count]),
            np.vstack([self.facets, other.facets + count]),
            np.append(self.markers, other.markers + SECOND),
        )

    def mesh(self, comm: Any) -> Any:
        """Return the Firedrake mesh."""
        own = slice(None) if comm.rank == 0 else slice(0)
        cells = self.cells[own].astype(PETSc.IntType)
        plex = PETSc.DMPlex().createFromCellList(self.dimension, cells, self.points[own], comm=comm)
        plex.createLabel("Face Sets")
        for vertices, marker in zip(self.facets[own] + len(cells), self.markers[own], strict=True):
            plex.setLabelValue("Face Sets", plex.getFullJoin(vertices.tolist())[0], marker)
        return fd.Mesh(plex, comm=comm)


def box(counts: tuple[int, ...], size: Any, random: np.random.Generator | None = None, hole: bool = False) -> Grid:
    """Return a box with a corner at the origin. `random` jiggles inner points, and a `hole` takes out the middle."""
    d, shape = len(counts), np.array(counts) + 1
    points = np.indices(shape).reshape(d, -1).T
    origins = np.indices(counts).reshape(d, -1).T
    if hole:
        origins = origins[(abs((origins + 0.5) / counts - 0.5) > 0.2)[:, [0, -1]].any(axis=1)]
    paths = np.array([np.cumsum([np.zeros(d, int), *np.eye(d, dtype=int)[list(p)]], 0) for p in permutations(range(d))])
    cells = np.ravel_multi_index(tuple((origins[:, None, None] + paths).reshape(-1, d).T), tuple(shape))
    used, cells = np.unique(cells, return_inverse=True)
    points, cells = points[used], cells.reshape(-1, d + 1)

    facets = _outer_facets(cells)
    markers = np.full(len(facets), HOLE)
    for axis, count in enumerate(counts):
        markers[(points[facets, axis] == 0).all(axis=1)] = 2 * axis + 1
        markers[(points[facets, axis] == count).all(axis=1)] = 2 * axis + 2
    jiggle = np.zeros(points.shape) if random is None else random.uniform(-0.15, 0.15, points.shape)
    jiggle[facets] = 0
    return Grid((points + jiggle) / counts * np.asarray(size), cells, facets, markers)


def _outer_facets(cells: np.ndarray) -> np.ndarray:
    d = cells.shape[1] - 1
    facets = np.sort(cells[:, list(combinations(range(d + 1), d))].reshape(-1, d), axis=1)
    facets, counts = np.unique(facets, axis=0, return_counts=True)
    return facets[counts == 1]


def sector(counts: tuple[int, int], radii: tuple[float, float], angle: float) -> Grid:
    """Return part of a ring about the origin, which hangs down. Its bottom has the first radius."""

    def bend(points: np.ndarray) -> np.ndarray:
        turn, radius = (points[:, 0] - 0.5) * angle, radii[0] + (radii[1] - radii[0]) * points[:, 1]
        return radius[:, None] * np.column_stack([np.sin(turn), -np.cos(turn)])

    return box(counts, (1, 1)).mapped(bend)


def ring(counts: tuple[int, int], radii: tuple[float, float]) -> Grid:
    """Return a whole ring: a `sector` whose ends are joined."""
    grid, size = sector(counts, radii, 2 * np.pi), counts[0] * (counts[1] + 1)
    kept = grid.markers > RIGHT
    return Grid(grid.points[:size], grid.cells % size, grid.facets[kept] % size, grid.markers[kept])
