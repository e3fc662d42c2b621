"""The smooth surfaces that the facets of a mesh stand for, seen from the owned cells."""

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients

from firecontact._accuracy.cells import Cells, Facets
from firecontact._accuracy.simplex import facet_corners, on_facets
from firecontact._problem.problem import Problem
from firecontact._problem.smooth import SmoothSurface
from firecontact._problem.values import vector
from firecontact._runtime.mesh_internals import cell_markers
from firecontact._runtime.parallel import joined

# A normal that differs from its facet's by less than this angle shows no curve.
_FLAT = 1e-7


class Outline:
    """The smooth surface over some `facets`. Those on different `sheets` (f) are never joined into one curve.

    `is_curved` (f) marks this rank's facets that lie off the surface. `corners` and `normal` list those of all ranks.
    """

    def __init__(self, cells: Cells, facets: Facets, problem: Problem, sheets: np.ndarray | None = None) -> None:
        self.facets, comm, d = facets, cells.comm, cells.dimension
        space = cells.mesh.coordinates.function_space()
        vertices = joined(comm, cells.node_numbers(space)[facets.cell[:, None], facet_corners(d)[facets.side]])
        if sheets is not None:
            sheet = np.unique(joined(comm, sheets), return_inverse=True)[1]
            vertices = vertices + space.dim() * sheet[:, None].astype(np.int64)
        self.corners, self.normal = joined(comm, cells.corners_of(facets)), joined(comm, cells.normal[facets.index])
        self._surface = SmoothSurface(self.corners, vertices, self.normal, problem.curved_nodes, problem.rounding)
        self._row = np.full(cells.area.shape, -1)
        self._row[facets.index] = (comm.exscan(len(facets.cell)) or 0) + np.arange(len(facets.cell))
        at_corners = self._surface.at(np.arange(len(self.normal))[:, None], np.eye(d))[1]
        is_curved = abs(at_corners - self.normal[:, None]).max(axis=(1, 2), initial=0) > _FLAT
        self.is_flat, self.is_curved = not is_curved.any(), is_curved[self._row[facets.index]]

    @classmethod
    def of_part(cls, cells: Cells, problem: Problem) -> "Outline":
        """Return that of the body's surface, and of the facets between regions of the mesh that differ in their data.

        Each of the latter belongs to the cell with the lower marker.
        """
        markers = np.repeat(cell_markers(cells.mesh)[:, None], cells.dimension + 1, axis=1)
        others = cells.neighbours.across(markers)
        is_between = (markers < others) & data_jumps(cells, problem)
        facets = Facets(*np.nonzero(is_between | ~cells.neighbours.exists))
        pairs = (markers.astype(np.int64) << 32) + others
        return cls(cells, facets, problem, np.where(is_between, pairs, -1)[facets.index])

    def at(self, facets: Facets, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the vectors (f, n, d) up to the surface, and its normals, from barycentric points ([f,] n, d)."""
        points = np.broadcast_to(points, (len(facets.cell), *points.shape[-2:]))
        return self._surface.at(np.broadcast_to(self._row[facets.index][:, None], points.shape[:2]), points)


def data_jumps(cells: Cells, problem: Problem) -> np.ndarray:
    """Mark the inner facets (c, d + 1) across which a Function in a material or a body force jumps. Collective."""
    d = cells.dimension
    forces = [vector(end.body_force, d, "body_force") for end in problem._step_ends()]
    expressions = problem.material.young, problem.material.poisson, *forces
    functions = {id(function): function for entry in expressions for function in extract_coefficients(entry)}
    centroids, jumps = on_facets(np.full((1, d), 1 / d))[:, 0], np.zeros(cells.area.shape, dtype=bool)
    for function in functions.values():
        if function.ufl_element() not in ufl.H1 and function.ufl_element().family() != "Real":
            values = np.array(cells.sample(function, centroids)).reshape(
                *jumps.shape, function.function_space().value_size
            )
            jumps |= ~np.isclose(values, cells.neighbours.across(values), rtol=1e-9, atol=0).all(axis=2)
    return jumps & cells.neighbours.exists
