"""The overlap of the bodies of a model, from the displacements of its nodes."""

import numpy as np

from firecontact._discrete.boundary import Boundary
from firecontact._discrete.facets import Facets
from firecontact._overlap.measure import Assembly, Overlap, Sides
from firecontact._overlap.surface import area_vectors, dot, norm
from firecontact._problem.obstacles import Against
from firecontact._problem.problem import Problem
from firecontact._readers.simplices import row_numbers
from firecontact._runtime.parallel import on_root, together


class OverlapCheck:
    """Measures how deep the bodies of a `problem` overlap. Building it and measuring are both collective.

    A problem without an `Against` entry costs nothing. An entry with a given `gap` is left out, and its two bodies
    may overlap anywhere: the gap says that the mesh does not show where they are.
    """

    def __init__(self, boundary: Boundary, problem: Problem) -> None:
        self._comm = boundary.model.comm
        self._whole: Facets | None = None
        self._assembly: Assembly | None = None  # On rank 0 alone.
        contacts: dict[int, Sides] = {}
        exempt: list[Sides] = []
        for entry, contact in enumerate(problem.contacts):
            if isinstance(contact.obstacle, Against):
                self._whole = boundary.whole
                first, second = (
                    _mask(self._whole, boundary.facets(problem._markers(side)))
                    for side in (contact.boundary, contact.obstacle.boundary)
                )
                if contact.obstacle.gap is None:
                    contacts[entry] = first, second
                else:
                    exempt.append((first, second))
        with together(self._comm):
            if self._whole is not None and self._comm.rank == 0:
                self._assembly = Assembly(*_oriented(self._whole), contacts, exempt, problem.curved_nodes)

    def measure(self, nodal: np.ndarray) -> list[Overlap]:
        """Return the overlap of each entry, and then the deepest that no entry covers, if there is one.

        `nodal` holds the displacements at the nodes of this rank's cells, as `State.nodal` does.
        """
        whole = self._whole
        if whole is None:
            return []
        at_nodes = whole.gather(nodal)

        def overlaps() -> list[Overlap]:
            assert self._assembly is not None
            return self._assembly.overlaps(*_linearized(whole, at_nodes))

        return on_root(self._comm, overlaps)


def _mask(whole: Facets, side: Facets) -> np.ndarray:
    """Return which (f) of all outer facets belong to a side."""
    number = row_numbers(np.sort(np.concatenate([whole.vertices, side.vertices]), axis=1))
    return np.isin(number[: len(whole)], number[len(whole) :])


def _vertex_numbers(whole: Facets) -> np.ndarray:
    """Return the vertices (f, d) of the facets, numbered from 0 without gaps."""
    return np.unique(whole.vertices, return_inverse=True)[1].reshape(whole.vertices.shape)


def _oriented(whole: Facets) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the vertices (v, d), the facets (f, d) and their bodies (f), as an `Assembly` takes them."""
    facets = _vertex_numbers(whole)
    vertices = np.empty((facets.max() + 1, facets.shape[1]))
    vertices[facets] = whole.corners
    looks_inward = dot(area_vectors(whole.corners), whole.normal) < 0
    return vertices, np.where(looks_inward[:, None], facets[:, ::-1], facets), whole.body


def _linearized(whole: Facets, at_nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a displacement (v, d) of the vertices from that (f, n, d) of the nodes, and its uncertainty (f).

    The uncertainty is how far the displaced facet misses the displaced nodes. That counts along the facet too, since
    a knife edge is dented along its flanks.

    The stress methods have no nodes at the vertices, and single ones may move in ways that no cell feels. So their
    nodes are first replaced by the best linear fit on each facet. A vertex takes the mean of the fits around it, and
    is as uncertain as they scatter.
    """
    vertex, points = _vertex_numbers(whole), whole.barycentric
    if whole.is_continuous:
        at_corners = np.take_along_axis(at_nodes, points.argmax(axis=1)[..., None], axis=1)
    else:
        moments = points.swapaxes(1, 2) @ whole.mass
        # A facet on the axis of a body of revolution has no area to weigh its nodes with.
        on_axis = whole.area == 0
        moments[on_axis] = points[on_axis].swapaxes(1, 2)
        at_corners = np.linalg.solve(moments @ points, moments @ at_nodes)
    sums = [np.bincount(vertex.ravel(), component.ravel()) for component in np.moveaxis(at_corners, 2, 0)]
    displacement = np.column_stack(sums) / np.bincount(vertex.ravel())[:, None]
    if whole.is_continuous:
        return displacement, norm(at_nodes - points @ at_corners).max(axis=1)
    scatter = np.zeros(len(displacement))
    np.maximum.at(scatter, vertex, norm(at_corners - displacement[vertex]))
    return displacement, scatter[vertex].max(axis=1)
