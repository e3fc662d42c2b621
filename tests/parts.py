"""Meshes of several bodies, each a mapped square or cube. Body k is the region k + 1, with sides 10(k + 1) + 1, 2, …"""

from itertools import permutations

import firedrake as fd
import numpy as np


def _grid(counts):
    d = len(counts)
    points = np.indices(np.add(counts, 1)).reshape(d, -1).T
    low = np.indices(counts).reshape(d, -1).T
    paths = [
        np.vstack([np.zeros(d, int), np.cumsum(np.eye(d, dtype=int)[list(p)], axis=0)]) for p in permutations(range(d))
    ]
    corners = (low[:, None, None] + np.array(paths)).reshape(-1, d + 1, d)
    return points / counts, np.ravel_multi_index(np.moveaxis(corners, 2, 0), np.add(counts, 1))


def bodies(*pieces, comm=fd.COMM_WORLD):
    """Each piece is (counts, mapping). Sides count as in Firedrake's boxes. Points that a mapping joins merge."""
    points, cells, units, owners = [], [], [], []
    for number, (counts, mapping) in enumerate(pieces):
        unit, own = _grid(counts)
        mapped = np.asarray(mapping(*unit.T)).T
        _, first, same = np.unique(
            (mapped / np.ptp(mapped)).round(11) + 0.0, axis=0, return_index=True, return_inverse=True
        )
        units.append(unit[own])
        cells.append(same.ravel()[own] + sum(map(len, points)))
        points.append(mapped[first])
        owners += [number + 1] * len(own)
    points, cells, units = np.vstack(points), np.vstack(cells).astype(np.int32), np.vstack(units)
    held = slice(None) if comm.rank == 0 else slice(0)
    plex = fd.PETSc.DMPlex().createFromCellList(points.shape[1], cells[held], points[held], comm=comm)
    for name in ("Face Sets", "Cell Sets"):
        plex.createLabel(name)
    for cell, (vertices, unit) in enumerate(zip(cells[held], units, strict=False)):
        plex.setLabelValue("Cell Sets", cell, owners[cell])
        for axis, end in np.ndindex(points.shape[1], 2):
            if (on_side := unit[:, axis] == end).sum() == points.shape[1]:
                (facet,) = plex.getFullJoin(vertices[on_side] + len(cells))
                if plex.getSupportSize(facet) == 1:
                    plex.setLabelValue("Face Sets", facet, 10 * owners[cell] + 2 * axis + end + 1)
    return fd.Mesh(plex, comm=comm)


def box(low, high):
    return lambda *unit: [a + (b - a) * s for a, b, s in zip(low, high, unit, strict=True)]


def ring(inner, outer, angle=np.pi / 2, length=None, turn=0.0):
    """The first axis runs outwards, and the second around."""

    def mapping(s, t, *along):
        r, phi = inner + (outer - inner) * s, angle * t + turn
        return [r * np.cos(phi), r * np.sin(phi), *(length * z for z in along)]

    return mapping


def graded(s, power=3, share=0.1):
    """Map 0…1 to itself, with cells that are `share` times the mean size at 0."""
    return share * s + (1 - share) * s**power


def by_region(mesh, *values):
    """Return a DG0 Function with a value for each body."""
    function = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    for region, value in enumerate(values, 1):
        function.interpolate(fd.Constant(value), subset=mesh.cell_subset(region))
    return function
