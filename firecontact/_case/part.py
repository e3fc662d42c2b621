"""A mesh as arrays, reduced to vertices, simplices and one marker for each cell and outer facet."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firecontact._case.curved_nodes import Entities, nodes_from_second_order
from firecontact._case.groups import Groups, Key, Markers
from firecontact._case.sets import area_vectors, boundary_catalogue, find_skin
from firecontact._case.skeleton import Skeleton
from firecontact._readers.simplex_mesh import SimplexMesh


@dataclass(frozen=True, eq=False)
class Part:
    """`cells` and the outer `facets` are rows of indices into `points`. What is in no marked group has the marker 0.

    `owners` holds the cell of each facet, and `joints` a row of two cells for each inner facet. `bounds` are the lowest
    and the highest corner of the mesh with its void cells. `curved_nodes` and `mesh_order` are as in a Problem.
    Without such nodes, the `entities` of the file may yield some.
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
    entities: Entities | None = None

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
        return area_vectors(self.points[self.facets[facets]], self.points[self.cells[self.owners[facets]]].mean(axis=1))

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
        return replace(self, entities=None, **{name: getattr(self, name)[:0].copy() for name in arrays})


def centroids(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the centroid of each simplex."""
    return sum(points[column] for column in cells.T) / cells.shape[1]


def make_part(
    mesh: SimplexMesh,
    solid: np.ndarray,
    regions: tuple[np.ndarray, Groups],
    used: list[Any],
    facing: Mapping[Key, np.ndarray] | None = None,
) -> Part:
    """Keep the cells that are `solid`, and mark their outer facets.

    `regions` holds the markers of all cells and of each region, and `used` the boundaries that the case mentions.
    `facing` is as for `boundary_catalogue`.
    """
    cells = mesh.cells[solid]
    skin = find_skin(mesh.points, cells)
    facet_markers, boundaries = boundary_catalogue(mesh, solid, skin, used, facing).mark(used)
    nodes, entities = None, None
    if len(mesh.middles) or mesh.entity_facets is not None:
        skeleton = Skeleton.of(mesh.points, cells, regions[0][solid], skin)
        nodes = nodes_from_second_order(mesh, skeleton.facets)
        entities = Entities.of(mesh, skeleton) if nodes is None else None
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
        curved_nodes=nodes,
        entities=entities,
        mesh_order=2 if len(mesh.middles) else 1,
    )
