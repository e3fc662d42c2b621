"""The boundary of a model, and the loads on its cells."""

from functools import cached_property

import firedrake as fd
import numpy as np

from firecontact._discrete.facets import Facets
from firecontact._discrete.frames import Frames
from firecontact._discrete.model import Load, Model
from firecontact._problem.conditions import Pressure
from firecontact._problem.problem import Problem
from firecontact._problem.values import scalar, vector
from firecontact._runtime.errors import InputError
from firecontact._runtime.firedrake_internals import boundary_facets, cell_tensors


class Boundary:
    """Keeps the facet tables of a `model` from load to load."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._facets: dict[tuple[int, ...], Facets] = {}

    def facets(self, markers: tuple[int, ...]) -> Facets:
        """Return the facets with these markers. Those on the axis of a body of revolution are left out."""
        if markers not in self._facets:
            model = self.model
            cells, sides = boundary_facets(model.problem.mesh, markers)
            if not model.comm.allreduce(len(cells)):
                raise InputError(f"the boundary {', '.join(map(str, markers))} holds no facet of the body's surface")
            off_axis = ~model.on_axis(model.corners(cells)) & (np.arange(model.dimension + 1) != sides[:, None])
            self._facets[markers] = Facets(model, cells[off_axis.any(axis=1)], sides[off_axis.any(axis=1)])
        return self._facets[markers]

    @cached_property
    def whole(self) -> Facets:
        """All outer facets of all bodies, marked or not. They enclose each body. Collective on first use."""
        return Facets(self.model, *boundary_facets(self.model.problem.mesh, None))

    def load(self, problem: Problem, frames: Frames) -> Load:
        """Return the load on all owned cells."""
        model, d, x = self.model, problem.dimension, fd.SpatialCoordinate(problem.mesh)
        cells, n = model.cell_count, model.cell_unknowns
        body_force = problem.girth * vector(problem.body_force, d, "body_force", x)
        force = cell_tensors(fd.inner(body_force, fd.TestFunction(model.displacement_space)) * fd.dx)
        force = force if force.any() else np.broadcast_to(0.0, force.shape)
        traction = prescribed = np.broadcast_to(0.0, (cells, n))
        for entry in problem.tractions:
            if isinstance(entry, Pressure):
                value = -scalar(entry.value, "traction.pressure", x) * fd.FacetNormal(problem.mesh)
            else:
                value = vector(entry.value, d, "traction.value", x)
            work = fd.inner(problem.girth * value, fd.TestFunction(model.space)) * fd.ds
            traction = traction + cell_tensors(work, problem._markers(entry.boundary))
        if frames.values.any():
            prescribed = frames.prescribed(model.nodes.ids)[model.nodes.of_cells].reshape(cells, n)
        finite(np.array(model.comm.allreduce(force.sum() + traction.sum())), "the body force or a traction")
        return Load(force, traction, prescribed)


def finite(values: np.ndarray, name: str) -> np.ndarray:
    """Return values that all ranks share, or raise InputError if any is not finite."""
    if not np.isfinite(values).all():
        raise InputError(f"{name} is not a finite number everywhere")
    return values
