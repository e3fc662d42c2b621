"""The calls into Firedrake's private interfaces that sampling and refinement need."""

from hashlib import sha1
from typing import Any

import FIAT
import finat.ufl
import firedrake as fd
import numpy as np
from finat.element_factory import create_element
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule
from firedrake.cython import mgimpl

from firecontact._runtime.firedrake_internals import owned_cell_nodes
from firecontact._runtime.types import FunctionSpace, Mesh


class _Points(QuadratureRule):
    """Firedrake compares elements by their text, again and again, and printing every point would take long."""

    def __repr__(self) -> str:
        return f"Points({sha1(self.point_set.points.tobytes()).hexdigest()})"


def point_element(mesh: Mesh, barycentric: np.ndarray) -> Any:
    """Return an element whose unknowns are the values at the points (n, d + 1) of each cell, in that order."""
    cell = FIAT.ufc_simplex(mesh.topological_dimension)
    rule = _Points(PointSet(np.array(barycentric[:, 1:])), np.ones(len(barycentric)), ref_el=cell)
    # Unless the element is broken, neighbouring cells share the points on their facet.
    return finat.ufl.BrokenElement(finat.ufl.FiniteElement("Quadrature", mesh.ufl_cell(), 1, quad_scheme=rule))


def facet_rule(dimension: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a rule of a degree on each facet of a cell: barycentric points (d + 1, n, d + 1), and weights of sum 1.

    Facet i lies opposite corner i. Both cells at a facet list its corners, and hence its points, in the same order.
    """
    rule = FIAT.create_quadrature(FIAT.ufc_simplex(dimension - 1), degree)
    points, weights = rule.get_points(), rule.get_weights()
    on_facet = np.column_stack([1 - points.sum(axis=1), points])
    return np.stack([np.insert(on_facet, side, 0, axis=1) for side in range(dimension + 1)]), weights / weights.sum()


def shape_values(space: FunctionSpace, barycentric: np.ndarray) -> np.ndarray:
    """Return the shape functions of one component of a Lagrange space at points (…, d + 1), as (…, nodes)."""
    element = space.ufl_element()
    scalar = create_element(element.sub_elements[0] if space.value_shape else element).fiat_equivalent
    (values,) = scalar.tabulate(0, barycentric.reshape(-1, barycentric.shape[-1])[:, 1:]).values()
    return np.ascontiguousarray(values.T).reshape(*barycentric.shape[:-1], -1)


def cell_facets(mesh: Mesh) -> np.ndarray:
    """Return the local numbers (cells, d + 1) of the facets of all local cells. Facet i lies opposite corner i."""
    return mesh.cell_closure[:, -mesh.topological_dimension - 2 : -1]


def facet_neighbours(mesh: Mesh) -> np.ndarray:
    """Return what lies across each facet of the owned cells, as (cells, d + 1): (d + 1) × cell + facet, or else −1.

    Firedrake's `interior_facets` says the same, but takes several times as long to build.
    """
    sides = mesh.topological_dimension + 1
    facets = cell_facets(mesh).ravel()
    # Number the facets of all cells from 1. The sum at a facet of the mesh, less one cell's number, is the other's.
    numbers = np.arange(1.0, len(facets) + 1)
    across = np.bincount(facets, numbers)[facets] - numbers
    return (across.astype(fd.utils.IntType) - 1).reshape(-1, sides)[: mesh.cell_set.size]


def cell_markers(mesh: Mesh) -> np.ndarray:
    """Return the region marker of each owned cell, or 0. Collective."""
    plex, markers = mesh.topology_dm, np.zeros(mesh.cell_set.total_size, dtype=int)
    own = plex.getLabelIdIS("Cell Sets").indices.tolist() if plex.hasLabel("Cell Sets") else []
    for marker in sorted(set().union(*mesh.comm.allgather(own))):
        markers[mesh.cell_subset(marker).indices] = marker
    return markers[: mesh.cell_set.size]


def refined(mesh: Mesh, positions: np.ndarray, marked: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """Split the marked owned cells of a mesh whose local vertices are taken to lie at the `positions`.

    Return the new mesh, and for each of its owned cells the parent on this rank.
    """
    marks = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    marks.dat.data_wo[owned_cell_nodes(marks.function_space())[:, 0]] = marked
    # Firedrake refines the DMPlex, which does not know of changes to `mesh.coordinates`.
    plex, coordinates = mesh.topology_dm, mesh.coordinates
    stored = plex.getCoordinatesLocal()
    present = stored.copy()
    nodes = coordinates.function_space().cell_node_list
    vertices = mesh.cell_closure[:, : nodes.shape[1]] - plex.getDepthStratum(0)[0]
    present.array.reshape(-1, mesh.geometric_dimension)[vertices] = positions[nodes]
    plex.setCoordinatesLocal(present)
    try:
        finer = mesh.refine_marked_elements(marks)
    finally:
        plex.setCoordinatesLocal(stored)
    parents = mgimpl.coarse_to_fine_cells(mesh, finer, finer._adaptive_fine_to_coarse_points)[1]
    finer._adaptive_parent = None  # It would keep every earlier mesh alive.
    return finer, parents[:, 0]
