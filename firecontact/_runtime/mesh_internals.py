"""The calls into Firedrake's private interfaces that sampling and refinement need."""

from hashlib import sha1
from typing import Any

import FIAT
import finat.ufl
import firedrake as fd
import numpy as np
from finat.point_set import PointSet
from finat.quadrature import QuadratureRule
from firedrake.cython import mgimpl

from firecontact._runtime.firedrake_internals import owned_cell_nodes
from firecontact._runtime.types import Mesh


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


def refined(mesh: Mesh, marked: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """Split the marked owned cells. Return the new mesh, and for each of its owned cells the parent on this rank."""
    marks = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    marks.dat.data_wo[owned_cell_nodes(marks.function_space())[:, 0]] = marked
    # Firedrake refines the DMPlex, which does not know of changes to `mesh.coordinates`.
    plex, coordinates = mesh.topology_dm, mesh.coordinates
    stored = plex.getCoordinatesLocal()
    present = stored.copy()
    nodes = coordinates.function_space().cell_node_list
    vertices = mesh.cell_closure[:, : nodes.shape[1]] - plex.getDepthStratum(0)[0]
    present.array.reshape(-1, mesh.geometric_dimension)[vertices] = coordinates.dat.data_ro_with_halos[nodes]
    plex.setCoordinatesLocal(present)
    try:
        finer = mesh.refine_marked_elements(marks)
    finally:
        plex.setCoordinatesLocal(stored)
    parents = mgimpl.coarse_to_fine_cells(mesh, finer, finer._adaptive_fine_to_coarse_points)[1]
    finer._adaptive_parent = None  # It would keep every earlier mesh alive.
    return finer, parents[:, 0]
