"""Refuses a mesh that cannot be solved on."""

import firedrake as fd
import numpy as np

from firecontact._readers.elements import point_text
from firecontact._readers.simplices import signed_sizes
from firecontact._runtime.errors import InputError
from firecontact._runtime.mesh_internals import cell_facets
from firecontact._runtime.types import Mesh


def check_kind_of_mesh(mesh: Mesh) -> None:
    """Refuse all but straight triangles in 2D and tetrahedra in 3D."""
    if not isinstance(mesh, fd.MeshGeometry):
        raise InputError(f"mesh must be a Firedrake mesh, not {mesh!r}")
    cell = mesh.ufl_cell()
    if cell.cellname not in ("triangle", "tetrahedron") or mesh.geometric_dimension != cell.topological_dimension:
        raise InputError(
            f"the mesh has {cell.cellname} cells in {mesh.geometric_dimension}D. "
            "It needs triangles in 2D or tetrahedra in 3D."
        )
    element = mesh.coordinates.ufl_element()
    if element.degree() != 1 or element.family() != "Lagrange":
        raise InputError(
            "the mesh is curved (second-order) or periodic. It needs straight cells: mesh it with order 1."
        )


def check_cell_shapes(mesh: Mesh) -> None:
    """Refuse cells that are flat or turned inside out, and say where. Collective.

    Firedrake lists a cell's vertices in no fixed sense of rotation, so the sign of one cell's volume tells nothing.
    But two cells list their common facet alike, and must lie on opposite sides of it.
    """
    points, cells = mesh.coordinates.dat.data_ro_with_halos, mesh.coordinates.function_space().cell_node_list
    _refuse(mesh, points[~np.isfinite(points).all(axis=1)], "a vertex of the mesh is not at a finite place, but at")
    sense, facets = np.sign(signed_sizes(points, cells)), cell_facets(mesh)
    _refuse(mesh, points[cells[sense == 0]].mean(axis=1), "the mesh has flat cells, with no volume, as at")
    side = sense[:, None] * (-1) ** np.arange(cells.shape[1])
    is_fold = abs(np.bincount(facets.ravel(), side.ravel())) > 1
    folds_of_cell = is_fold[facets].sum(axis=1) if is_fold.any() else np.zeros(0, dtype=int)
    # An inverted cell has a fold to each of its sound neighbours, and each of those has only that one.
    most = max(mesh.comm.allgather(int(folds_of_cell.max(initial=1))))
    inverted = points[cells[np.flatnonzero(folds_of_cell == most)]].mean(axis=1)
    _refuse(mesh, inverted, "the mesh has inverted cells, which fold over their neighbours, as at")


def _refuse(mesh: Mesh, places: np.ndarray, fault: str) -> None:
    """Raise the same error on all ranks, if any has such places (n, d)."""
    first_of_each_rank = mesh.comm.allgather(places[np.lexsort(places.T[::-1])[:1]].tolist())
    if found := [place for own in first_of_each_rank for place in own]:
        raise InputError(f"{fault} {point_text(min(found))}. Check the coordinates of the vertices there.")
