"""A mesh as arrays, reduced to vertices, simplices and one marker for each cell and outer facet."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firecontact._case.groups import Groups, Markers
from firecontact._case.sets import boundary_catalogue, edge_middles, face_corners, find_skin
from firecontact._readers.simplex_mesh import SimplexMesh
from firecontact._readers.simplices import find_rows, first_rows, row_numbers


@dataclass(frozen=True, eq=False)
class Part:
    """`cells` and the outer `facets` are rows of indices into `points`. What is in no marked group has the marker 0.

    `owners` holds the cell of each facet, and `joints` a row of two cells for each inner facet. `bounds` are the lowest
    and the highest corner of the mesh with its void cells. `curved_nodes` and `mesh_order` are as in a Problem.
    """

    points: np.ndarray
    cells: np.ndarray
    cell_markers: np.ndarray
    facets: np.ndarray
    facet_markers: np.ndarray
    owners: np.ndarray
    joints: np.ndarray
    regions: Groups
    boundaries: Groups
    bounds: np.ndarray
    curved_nodes: np.ndarray | None = None
    mesh_order: int = 1

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def cell_count(self) -> int:
        return len(self.cells)

    def facets_of(self, markers: Markers) -> np.ndarray:
        """Return the indices of the facets of a boundary."""
        return np.flatnonzero(np.isin(self.facet_markers, markers))

    def area_vectors(self, facets: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the outward normal of some facets, times their length or area."""
        corners = self.points[self.facets[facets]]
        edges = corners[:, 1:] - corners[:, :1]
        vectors = np.cross(edges[:, 0], edges[:, 1]) / 2 if self.dimension == 3 else edges[:, 0, ::-1] * (1, -1)
        outwards = corners[:, 0] - self.points[self.cells[self.owners[facets]]].mean(axis=1)
        return vectors * np.sign(np.einsum("ij,ij->i", vectors, outwards))[:, None]

    def normal_axes(self, marker: int) -> set[str]:
        """Return the axes along which the normal of a boundary has a part."""
        normals = np.abs(self.area_vectors(self.facet_markers == marker))
        return {"xyz"[axis] for axis in np.flatnonzero((normals > 1e-8 * normals.max(axis=1)[:, None]).any(axis=0))}

    def cell_data(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the centroid and the region marker of every cell."""
        return centroids(self.points, self.cells), self.cell_markers

    def hollow(self) -> "Part":
        """Return the part without its arrays, which is all that the ranks after the first need."""
        arrays = ("points", "cells", "cell_markers", "facets", "facet_markers", "owners", "joints")
        return replace(self, **{name: getattr(self, name)[:0].copy() for name in arrays})


def centroids(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the centroid of each simplex."""
    return sum(points[column] for column in cells.T) / cells.shape[1]


def make_part(mesh: SimplexMesh, solid: np.ndarray, regions: tuple[np.ndarray, Groups], used: list[Any]) -> Part:
    """Keep the cells that are `solid`, and mark their outer facets.

    `regions` holds the markers of all cells and of each region, and `used` the boundaries that the case mentions.
    """
    cells = mesh.cells[solid]
    skin = find_skin(mesh.points, cells)
    facet_markers, boundaries = boundary_catalogue(mesh, solid, skin, used).mark(used)
    # Nodes that no cell uses, such as the centres of arcs and mid-edge nodes, are dropped.
    kept = np.bincount(cells.ravel(), minlength=len(mesh.points)) > 0
    renumbered = np.cumsum(kept) - 1
    return Part(
        points=mesh.points[kept],
        cells=renumbered[cells],
        cell_markers=regions[0][solid],
        facets=renumbered[skin.facets],
        facet_markers=facet_markers,
        owners=skin.owners,
        joints=skin.joints,
        regions=regions[1],
        boundaries=boundaries,
        bounds=mesh.bounds,
        curved_nodes=_curved_nodes(mesh, skin.facets) if len(mesh.middles) else None,
        mesh_order=2 if len(mesh.middles) else 1,
    )


def _curved_nodes(mesh: SimplexMesh, facets: np.ndarray) -> np.ndarray | None:
    """Pair the midpoint of each outer edge with the point of the second-order surface above it.

    Where all mid-edge nodes lie on their chords, they were not put on the true surface, and say nothing about it.
    """
    corners = face_corners(mesh, facets)
    middles, ahead = edge_middles(mesh, corners), np.roll(corners, -1, axis=1)
    chords = (mesh.points[corners] + mesh.points[ahead]) / 2
    bulges = np.where(middles[..., None] >= 0, mesh.points[middles] - chords, 0.0)
    edges, offsets = np.dstack([corners, ahead])[middles >= 0], bulges[middles >= 0]
    if mesh.dimension == 3:
        # The diagonal of a quadrilateral passes over its centre, which the eight-node shape functions give.
        quads = (corners[:, 2] != corners[:, 3]) & (middles >= 0).all(axis=1)
        centres = mesh.points[corners[quads]].mean(axis=1) + bulges[quads].sum(axis=1) / 2
        first = find_rows(corners[quads, ::2], facets[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)) >= 0
        diagonals = np.where(first[:, None], corners[quads, ::2], corners[quads, 1::2])
        edges = np.concatenate([edges, diagonals])
        bent = np.concatenate([offsets, np.zeros_like(centres)])
        offsets = np.concatenate([offsets, centres - mesh.points[diagonals].mean(axis=1)])
    else:
        bent = offsets
    distinct = first_rows(row_numbers(np.sort(edges, axis=1)))
    ends, offsets, bent = mesh.points[edges[distinct]], offsets[distinct], bent[distinct]
    along = ends[:, 1] - ends[:, 0]
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    across = bent - along * np.einsum("ij,ij->i", bent, along)[:, None]
    if np.abs(across).max(initial=0) <= 1e-6 * np.ptp(mesh.bounds, axis=0).max():
        return None
    return np.stack([ends.mean(axis=1), ends.mean(axis=1) + offsets], axis=1)
