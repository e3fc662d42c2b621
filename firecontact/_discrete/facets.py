"""Tables of facets with their nodes. They have the size of a surface, and every rank holds them whole."""

from functools import cached_property
from itertools import combinations_with_replacement
from math import factorial, prod

import firedrake as fd
import numpy as np

from firecontact._discrete.model import Model
from firecontact._problem.smooth import SmoothSurface
from firecontact._problem.values import constant_value
from firecontact._runtime.parallel import joined
from firecontact._runtime.types import Expression


class FacetElement:
    """The shape functions of a degree that belong to the n `nodes` (n, d) of a facet, in barycentric coordinates."""

    def __init__(self, nodes: np.ndarray, degree: int) -> None:
        self.nodes, d = nodes, nodes.shape[1]
        products = combinations_with_replacement(range(d), degree)
        self._powers = np.array([np.bincount(np.array(factors, dtype=int), minlength=d) for factors in products])
        self._coefficients = np.linalg.pinv(self._monomials(nodes))
        self._nearest_power = abs(degree * nodes[:, None] - self._powers).sum(axis=2).argmin(axis=1)
        self._multinomials = np.array([factorial(degree) / prod(map(factorial, power)) for power in self._powers])

    def _monomials(self, points: np.ndarray) -> np.ndarray:
        return (points[:, None] ** self._powers).prod(axis=2)

    def shapes(self, points: np.ndarray) -> np.ndarray:
        """Return the shape functions (p, n) at points (p, d)."""
        return self._monomials(points) @ self._coefficients

    def bernstein(self, points: np.ndarray) -> np.ndarray:
        """Return another basis (p, n), which is never negative and adds up to 1. Each function peaks near its node."""
        return (self._monomials(points) * self._multinomials)[:, self._nearest_power]

    def weighted_masses(self) -> np.ndarray:
        """Return ∫λᵥφᵢφⱼ (d, n, n) on a facet of area 1, where λ are the barycentric coordinates."""
        d = self.nodes.shape[1]
        powers = np.eye(d, dtype=int)[:, None, None] + self._powers[:, None] + self._powers
        moments = (
            np.vectorize(factorial)(powers).prod(axis=-1) * factorial(d - 1) / factorial(powers[0, 0, 0].sum() + d - 1)
        )
        return self._coefficients.T @ moments @ self._coefficients


class Facets:
    """The f facets that the ranks name by owned cell and local facet number. Each has d vertices and n nodes.

    Per facet: `vertices` (f, d) and `nodes` (f, n) by global number, `corners` (f, d, d), the outward `normal` (f, d),
    `area` and `diameter`, and its cell's `body`, `shear` and `lame`. In a body of revolution the area is the ring's.
    Per node: `barycentric` (f, n, d), the `share` ∫φ/area of its shape function, and the `mass` ∫φφ/area (f, n, n).
    """

    def __init__(self, model: Model, cells: np.ndarray, sides: np.ndarray) -> None:
        self._model = model
        comm, d = model.comm, model.dimension
        self.degree = degree = model.space.ufl_element().degree()
        vertices_of = np.array([np.delete(np.arange(d + 1), side) for side in range(d + 1)])
        nodes_of = np.array([np.flatnonzero(abs(column) < 1e-12) for column in model.reference_nodes.T])
        self._elements = [
            FacetElement(model.reference_nodes[np.ix_(*side)], degree)
            for side in zip(nodes_of, vertices_of, strict=True)
        ]
        self._sides = joined(comm, sides)
        vertices = model.vertices.of_cells[cells[:, None], vertices_of[sides]]
        self._cell_nodes = cells[:, None], nodes_of[sides]
        self._local_nodes = model.nodes.of_cells[self._cell_nodes]
        self.vertices = joined(comm, model.vertices.ids[vertices])
        self.corners = joined(comm, model.coordinates[vertices])
        self.nodes = joined(comm, model.nodes.ids[self._local_nodes])
        self.barycentric = np.array([element.nodes for element in self._elements])[self._sides]
        self.is_continuous = bool(self._elements[0].nodes.max() > 1 - 1e-9)
        self.body, self.shear, self.lame = (
            joined(comm, of[cells]) for of in (model.bodies[1], model.shear, model.lame)
        )
        self._measure(joined(comm, model.coordinates[model.vertices.of_cells[cells, sides]]))

    def _measure(self, opposite_vertices: np.ndarray) -> None:
        d, edges = self._model.dimension, self.corners[:, 1:] - self.corners[:, :1]
        normal = edges[:, 0, ::-1] * [1, -1] if d == 2 else np.cross(edges[:, 0], edges[:, 1]) / 2
        flat_area, inward = np.linalg.norm(normal, axis=1), opposite_vertices - self.corners[:, 0]
        self.normal = -normal * (np.sign(np.einsum("fi,fi->f", normal, inward)) / flat_area)[:, None]
        self.diameter = (factorial(d - 1) * flat_area) ** (1 / (d - 1))
        self.girth = self._model.girth(self.corners)
        self.area = flat_area * self.girth.mean(axis=1)
        self.girth = self.girth / np.maximum(self.girth.mean(axis=1, keepdims=True), 1e-300)
        masses = np.array([element.weighted_masses() for element in self._elements])
        self.mass = np.einsum("fv,fvij->fij", self.girth, masses[self._sides])
        self.share = self.mass.sum(axis=2).round(14)

    def __len__(self) -> int:
        return len(self.area)

    @cached_property
    def points(self) -> np.ndarray:
        """The coordinates (f, n, d) of the nodes."""
        return self.barycentric @ self.corners

    @cached_property
    def weights(self) -> np.ndarray:
        """The area (f, n) that each node stands for. It is positive even where the share is not."""
        return np.maximum(self.share, 0.2 / self.share.shape[1]) * self.area[:, None]

    @cached_property
    def smooth(self) -> SmoothSurface:
        """The smooth side that the facets sample."""
        problem = self._model.problem
        return SmoothSurface(self.corners, self.vertices, self.normal, problem.curved_nodes, problem.rounding)

    @cached_property
    def smooth_at_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The vectors (f, n, d) from the nodes up to the smooth side, and its normals (f, n, d) there."""
        return self.smooth.at(np.broadcast_to(np.arange(len(self))[:, None], self.nodes.shape), self.barycentric)

    @cached_property
    def vertex_table(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct vertices (v, d) in the order of their coordinates, and which of them each facet has (f, d)."""
        corners = self.corners.reshape(-1, self.corners.shape[-1])
        _, first, vertex = np.unique(self.vertices.ravel(), return_index=True, return_inverse=True)
        order = np.lexsort(corners[first].T[::-1])
        return corners[first[order]], np.argsort(order)[vertex].reshape(self.vertices.shape)

    def shapes(self, facets: np.ndarray, barycentric: np.ndarray, bernstein: bool = False) -> np.ndarray:
        """Return the shape functions (p, n) of the given facets (p) at points (p, d), or else Bernstein's basis."""
        values = np.empty((len(facets), self.nodes.shape[1]))
        for side, element in enumerate(self._elements):
            own = self._sides[facets] == side
            values[own] = (element.bernstein if bernstein else element.shapes)(barycentric[own])
        return values

    def nearest_nodes(self, facets: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        """Return the node nearest to each point (p, d) of the given facets (p), as n·facet + its place there."""
        nearest = abs(self.barycentric[facets] - barycentric[:, None]).sum(axis=2).argmin(axis=1)
        return self.nodes.shape[1] * facets + nearest

    def at_corners(self, displacement: np.ndarray) -> np.ndarray:
        """Return a continuous displacement (f, d, d) of the corners, from one (f, n, d) of the nodes.

        Where the nodes lie inside the facets, their means are used: single nodes may move in ways that no cell feels.
        """
        if self.is_continuous:
            return np.take_along_axis(displacement, self.barycentric.argmax(axis=1)[..., None], axis=1)
        vertex, means = self.vertex_table[1], np.einsum("fn,fni->fi", self.share, displacement)
        sums = np.zeros((vertex.max() + 1, means.shape[1]))
        np.add.at(sums, vertex, means[:, None])
        return (sums / np.bincount(vertex.ravel())[:, None])[vertex]

    def gather(self, nodal: np.ndarray) -> np.ndarray:
        """Return the displacements (f, n, d) at the nodes, from those at the nodes of all owned cells."""
        model = self._model
        return joined(model.comm, nodal.reshape(*model.nodes.of_cells.shape, model.dimension)[self._cell_nodes])

    def evaluate(self, expression: Expression) -> np.ndarray:
        """Return a scalar or vector expression at the nodes, as (f, n) or (f, n, d)."""
        if (value := constant_value(expression)) is not None:
            return np.broadcast_to(value, self.nodes.shape + expression.ufl_shape)
        space = self._model.space
        if not expression.ufl_shape:
            space = fd.FunctionSpace(space.mesh(), space.ufl_element().sub_elements[0])
        values = fd.Function(space).interpolate(expression).dat.data_ro_with_halos
        return joined(self._model.comm, values[self._local_nodes])
