"""The loads at the end of a load step, on the nodes of a model."""

from copy import copy
from dataclasses import dataclass, fields

import numpy as np

from firecontact._contact.geometry import ContactGeometry
from firecontact._discrete.boundary import Boundary
from firecontact._discrete.model import Load, Model
from firecontact._discrete.rigid import RigidModes
from firecontact._discrete.supports import Supports
from firecontact._problem.problem import Problem
from firecontact._runtime.parallel import summed


@dataclass(frozen=True)
class SurfaceLoads:
    """What the contact needs to know of a load. All of it is small, and varies linearly over a step.

    `prescribed` (slots, d) is the surface displacement of the supports and of the obstacles' `move`, and `tool_forces`
    (entries, d) their `force`. `work` is that of the bodies' loads on the rigid modes. `translations` (bodies, d) and
    `support_travel` (supports, d) are the shifts that the supports prescribe on average. `moments` (bodies, d, d) are
    Σ f xᵀ of each body's loads, which only a body that may roll needs.
    """

    prescribed: np.ndarray
    tool_forces: np.ndarray
    work: np.ndarray
    translations: np.ndarray
    support_travel: np.ndarray
    moments: np.ndarray

    def part_way(self, start: "SurfaceLoads | None", fraction: float) -> "SurfaceLoads":
        """Return the loads at a fraction of the way from an earlier load, or from zero, to this one."""
        names = [column.name for column in fields(self)]
        earlier = [0 if start is None else (1 - fraction) * getattr(start, name) for name in names]
        return SurfaceLoads(*(fraction * getattr(self, name) + part for name, part in zip(names, earlier, strict=True)))


class Loads:
    """The `load` of a `problem` on the cells, as forces `applied` to the owned nodes, and on the `surface`.

    `size` adds up the sizes of all applied forces. `scale` also counts those that prescribed displacements cause in
    the cells beside the supports.
    """

    def __init__(
        self, problem: Problem, supports: Supports, boundary: Boundary, geometry: ContactGeometry, modes: RigidModes
    ) -> None:
        model, nodes = boundary.model, boundary.model.nodes
        self.problem, self.supports = problem, supports
        self.load: Load = boundary.load(problem, supports.frames)
        self.applied = nodes.add_up(nodes.sum_cells(nodes.of_cells, model.nodal_forces(slice(None), self.load)))
        moves, forces = (
            np.array(
                [problem._constant_vector(getattr(entry, name), f"contact.{name}") for entry in problem.contacts]
            ).reshape(-1, model.dimension)
            for name in ("move", "force")
        )
        may_roll = any(pair.round_surfaces for pair in geometry.pairs)
        self.surface = SurfaceLoads(
            prescribed=np.vstack([supports.frames.prescribed(geometry.dofs.nodes), moves]),
            tool_forces=forces,
            work=modes.work(model.node_positions, model.node_bodies, self.applied),
            translations=supports.translations(model.bodies[0]),
            support_travel=supports.travel,
            moments=_first_moments(model, self.applied) if may_roll else np.zeros(0),
        )
        self.scale = self.size = model.comm.allreduce(float(abs(self.applied).sum())) + float(abs(forces).sum())
        if supports.frames.values.any():
            cells = np.flatnonzero(self.load.prescribed.any(axis=1))
            self.scale += model.comm.allreduce(
                float(abs(model.matrices.times(self.load.prescribed[cells], cells)).sum())
            )

    def scaled(self, factor: float) -> "Loads":
        """Return these loads, all multiplied by a factor. The `problem` stays as it is."""
        scaled = copy(self)
        scaled.load = Load(factor * self.load.force, factor * self.load.traction, factor * self.load.prescribed)
        scaled.applied, scaled.surface = factor * self.applied, self.surface.part_way(None, factor)
        scaled.scale, scaled.size = factor * self.scale, factor * self.size
        return scaled


def _first_moments(model: Model, forces: np.ndarray) -> np.ndarray:
    """Return Σ f xᵀ (bodies, d, d) of the forces (nodes, d) on the owned nodes. Collective."""
    count, d = model.bodies[0], model.dimension
    sums = [np.bincount(model.node_bodies, f * x, count) for f in forces.T for x in model.node_positions.T]
    return summed(model.comm, sums).T.reshape(count, d, d)
