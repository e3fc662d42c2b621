"""Builds the Firedrake mesh of a box or a part."""

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc

from firecontact._case.box import Box
from firecontact._case.part import Part
from firecontact._readers.elements import by_value
from firecontact._runtime.parallel import together
from firecontact._runtime.types import Comm, Mesh

# For each corner of a cell, the rank among the cell's facets that PETSc gives the facet opposite.
_OPPOSITE = {2: (1, 2, 0), 3: (3, 2, 1, 0)}
_SAMPLES = 200


def build_mesh(shape: Box | Part, comm: Comm) -> Mesh:
    """A part is built whole on the first rank, from where Firedrake distributes it."""
    if isinstance(shape, Box):
        return (fd.RectangleMesh if shape.dimension == 2 else fd.BoxMesh)(*shape.cells, *shape.size, comm=comm)
    part = shape if comm.rank == 0 else shape.hollow()
    plex = PETSc.DMPlex().createFromCellList(part.dimension, part.cells.astype(PETSc.IntType), part.points, comm=comm)
    plex.markBoundaryFaces("outer")
    with together(comm):
        facets = _facet_points(plex, part)
    plex.removeLabel("outer")
    _label(plex, "Face Sets", facets, part.facet_markers)
    _label(plex, "Cell Sets", np.arange(part.cell_count), part.cell_markers)
    return fd.Mesh(plex, comm=comm)


def _facet_points(plex: PETSc.DMPlex, part: Part) -> np.ndarray:
    """Return PETSc's number of each outer facet.

    PETSc numbers facets as it meets them, cell by cell, and an outer one is met once. It does not promise this order,
    so a sample is checked, and if that fails each facet is looked up by its vertices.
    """
    if not len(part.facets):
        return np.empty(0, dtype=np.int64)
    first_vertex = plex.getDepthStratum(0)[0]

    def looked_up(facets: np.ndarray) -> np.ndarray:
        return np.array([plex.getFullJoin(vertices)[0] for vertices in (facets + first_vertex).tolist()])

    opposite = (part.cells[part.owners][:, :, None] != part.facets[:, None, :]).all(axis=2).argmax(axis=1)
    points = np.empty(len(part.facets), dtype=np.int64)
    order = np.lexsort([np.take(_OPPOSITE[part.dimension], opposite), part.owners])
    points[order] = np.sort(plex.getStratumIS("outer", 1).indices)
    # Cells with several outer facets test the order within a cell.
    crowded = np.flatnonzero(np.bincount(part.owners)[part.owners] > 1)
    sample = np.concatenate([some[:: len(some) // _SAMPLES + 1] for some in (order, crowded)])
    return points if np.array_equal(points[sample], looked_up(part.facets[sample])) else looked_up(part.facets)


def _label(plex: PETSc.DMPlex, name: str, points: np.ndarray, markers: np.ndarray) -> None:
    plex.createLabel(name)
    for marker, places in by_value(markers):
        if marker > 0:
            members = np.sort(points[places]).astype(PETSc.IntType)
            plex.getLabel(name).setStratumIS(marker, PETSc.IS().createGeneral(members, comm=PETSc.COMM_SELF))
