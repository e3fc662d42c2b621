"""Tables of facets with their nodes. They have the size of a surface, and every rank holds them whole."""

from functools import cached_property
from itertools import combinations_with_replacement
from math import factorial, prod
from typing import Any

import firedrake as fd
import numpy as np
from scipy import sparse

from firecontact._discrete.model import Model
from firecontact._runtime.parallel import joined

# Neighbouring facets whose normals differ by more than this meet at an edge of the part. Others sample a smooth side.
_CREASE = np.cos(np.radians(35))


class Facets:
    """The facets that the ranks name by owned cell and local facet number.

    For each: its `vertices` and `nodes` by global number, `corners`, outward `normal`, `area`, and its cell's `body`,
    `shear` and `lame`. For each of its nodes: `barycentric` coordinates, the `share` ∫φ/area of its shape function,
    and its row of the `mass` matrix, likewise per area.
    """

    def __init__(self, model: Model, cells: np.ndarray, sides: np.ndarray) -> None:
        self._model = model
        comm, d = model.comm, model.dimension
        vertices_of = np.array([np.delete(np.arange(d + 1), side) for side in range(d + 1)])
        nodes_of = np.array([np.flatnonzero(abs(column) < 1e-12) for column in model.reference_nodes.T])
        barycentric = np.array(
            [model.reference_nodes[np.ix_(*side)] for side in zip(nodes_of, vertices_of, strict=True)]
        )
        masses = np.array([_mass(points, model.space.ufl_element().degree()) for points in barycentric])

        vertices = model.vertices.of_cells[cells[:, None], vertices_of[sides]]
        self._cell_nodes = cells[:, None], nodes_of[sides]
        self._local_nodes = model.nodes.of_cells[self._cell_nodes]
        self.vertices = joined(comm, model.vertices.ids[vertices])
        self.corners = joined(comm, model.coordinates[vertices])
        self.nodes = joined(comm, model.nodes.ids[self._local_nodes])
        self.barycentric, self.mass = barycentric[joined(comm, sides)], masses[joined(comm, sides)]
        self.share = self.mass.sum(axis=2).round(14)
        self.body, self.shear, self.lame = (
            joined(comm, of[cells]) for of in (model.bodies[1], model.shear, model.lame)
        )

        edges = self.corners[:, 1:] - self.corners[:, :1]
        normal = edges[:, 0, ::-1] * [1, -1] if d == 2 else np.cross(edges[:, 0], edges[:, 1]) / 2
        inward = joined(comm, model.coordinates[model.vertices.of_cells[cells, sides]]) - self.corners[:, 0]
        self.area = np.linalg.norm(normal, axis=1)
        self.normal = -normal * (np.sign(np.einsum("fi,fi->f", normal, inward)) / self.area)[:, None]
        self.diameter = (factorial(d - 1) * self.area) ** (1 / (d - 1))

    @property
    def points(self) -> np.ndarray:
        """The coordinates of each facet's nodes."""
        return self.barycentric @ self.corners

    @property
    def weights(self) -> np.ndarray:
        """The area that each node of each facet stands for. It is positive even where the share is not."""
        return np.maximum(self.share, 0.2 / self.share.shape[1]) * self.area[:, None]

    @cached_property
    def smooth_normals(self) -> np.ndarray:
        """At each facet's nodes, the normal of the smooth side that the facets sample."""
        facet, vertex = np.repeat(np.arange(len(self.area)), self.vertices.shape[1]), self.vertices.ravel()
        incidence = sparse.csr_array((np.ones(len(vertex)), (np.arange(len(vertex)), vertex)))
        here, there = (incidence @ incidence.T).nonzero()
        neighbour = self.normal[facet[there]]
        smooth = np.einsum("pi,pi->p", self.normal[facet[here]], neighbour) > _CREASE
        # Weights of 1/length give the exact normal of a circle through uneven vertices.
        at_vertices = np.zeros((len(vertex), self.normal.shape[1]))
        np.add.at(at_vertices, here, neighbour * (smooth / self.diameter[facet[there]])[:, None])
        return unit(self.barycentric @ unit(at_vertices).reshape(self.corners.shape))

    def gather(self, nodal: np.ndarray) -> np.ndarray:
        """Return the displacement at each facet's nodes, from those at the nodes of all owned cells."""
        model = self._model
        return joined(model.comm, nodal.reshape(*model.nodes.of_cells.shape, model.dimension)[self._cell_nodes])

    def evaluate(self, expression: Any) -> np.ndarray:
        """Return a scalar or vector expression at each facet's nodes."""
        if isinstance(expression, fd.Constant):
            value = expression.values().reshape(expression.ufl_shape)
            return np.broadcast_to(value, self.nodes.shape + expression.ufl_shape)
        space = self._model.space
        if not expression.ufl_shape:
            space = fd.FunctionSpace(space.mesh(), space.ufl_element().sub_elements[0])
        values = fd.Function(space).interpolate(expression).dat.data_ro_with_halos
        return joined(self._model.comm, values[self._local_nodes])


def unit(vectors: np.ndarray) -> np.ndarray:
    """Scale the vectors along the last axis to length 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _mass(barycentric: np.ndarray, degree: int) -> np.ndarray:
    """Return ∫φᵢφⱼ on a simplex of area 1, for the shape functions of the degree that belong to the given nodes."""
    powers = list(combinations_with_replacement(range(barycentric.shape[1]), degree))
    shapes = np.linalg.pinv(np.array([barycentric[:, list(power)].prod(axis=1) for power in powers]))
    moments = [[prod(factorial((a + b).count(i)) for i in set(a + b)) for b in powers] for a in powers]
    mass = shapes @ np.array(moments) @ shapes.T
    return mass / mass.sum()
