"""The smooth surface that a mesh's boundary stands for, seen from the owned cells."""

import numpy as np

from firecontact._accuracy.cells import Cells, Facets
from firecontact._accuracy.simplex import facet_corners, gauss_rule
from firecontact._problem.smooth import SmoothSurface
from firecontact._runtime.parallel import joined


class Outline:
    """The smooth surface over some facets of the body."""

    def __init__(self, cells: Cells, facets: Facets, curved_nodes: np.ndarray | None) -> None:
        self._cells, self._facets, comm = cells, facets, cells.comm
        numbers = cells.node_numbers(cells.mesh.coordinates.function_space())
        vertices = numbers[facets.cell[:, None], facet_corners(cells.dimension)[facets.side]]
        corners, normals = joined(comm, cells.corners_of(facets)), joined(comm, cells.normal[facets.index])
        self._surface = SmoothSurface(corners, joined(comm, vertices), normals, curved_nodes)
        at_corners = self._surface.at(np.arange(len(normals))[:, None], np.eye(cells.dimension))[1]
        self._row = np.full(cells.area.shape, -1)
        self._row[facets.index] = (comm.exscan(len(facets.cell)) or 0) + np.arange(len(facets.cell))
        self.is_flat = bool(abs(at_corners - normals[:, None]).max(initial=0) < 1e-7)

    def at(self, facets: Facets, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the vectors (f, n, d) up to the surface, and its normals, from barycentric points ([f,] n, d)."""
        points = np.broadcast_to(points, (len(facets.cell), *points.shape[-2:]))
        return self._surface.at(np.broadcast_to(self._row[facets.index][:, None], points.shape[:2]), points)

    def allowance(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Estimate what the flat facets miss of the smooth body, given the mean σ:Aσ of each cell.

        Returns two numbers for each cell: ∫σ:Aσ over the slivers between its facets and the surface, and the squared
        energy norm of the ripple that the kinks between the facets cause in the stress.
        """
        cells, facets = self._cells, self._facets
        rule, area = gauss_rule(cells.dimension - 1, 4), cells.area[facets.index]
        rise = np.linalg.norm(self.at(facets, rule.points)[0], axis=-1) @ rule.weights
        ripple = 10 * rise**2 * area / area ** (1 / (cells.dimension - 1))
        return density * cells.per_cell(facets, rise * area), density * cells.per_cell(facets, ripple)
