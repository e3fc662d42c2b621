"""The contact results on the vertices of the mesh, for ParaView."""

from __future__ import annotations

from typing import TYPE_CHECKING

import firedrake as fd
import numpy as np

from firecontact._problem.geometry import PointSearch

if TYPE_CHECKING:
    from firecontact._results.solution import SolutionData

# Named arrays, with a row for each mesh vertex that this rank sees.
VertexArrays = dict[str, np.ndarray]


def contact_arrays(solution: SolutionData) -> VertexArrays:
    """Return the pressure, and with friction shear, slip and status. Away from contact they are zero. Collective.

    A vertex of several contact entries shows the one that presses hardest.
    """
    problem, contact = solution.problem, solution.contact
    if not problem.contacts:
        return {}
    coordinates = problem.mesh.coordinates
    vertices = coordinates.dat.data_ro_with_halos
    # The contact point of each vertex. A spare last row of zeros serves the vertices that have none.
    source, pressure = np.full(len(vertices), -1), np.append(contact.pressure, -np.inf)
    for number, entry in enumerate(problem.contacts):
        # Two bodies may have vertices in one place, so the markers decide, and not the position alone.
        marked = fd.DirichletBC(coordinates.function_space(), 0, problem._markers(entry.boundary)).nodes
        points = np.flatnonzero(contact.entry == number)
        if len(points) and len(marked):
            found = points[PointSearch(contact.points[points]).nearest(vertices[marked])[1]]
            source[marked] = np.where(pressure[found] <= pressure[source[marked]], source[marked], found)
    status = None if contact.status is None else contact.status.astype(np.int32)
    arrays = {"pressure": contact.pressure, "shear": contact.shear, "slip": contact.slip, "status": status}
    return {
        f"contact_{name}": np.concatenate([values, np.zeros((1, *values.shape[1:]), values.dtype)])[source]
        for name, values in arrays.items()
        if values is not None
    }
