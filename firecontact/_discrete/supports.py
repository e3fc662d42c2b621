"""Puts a problem's supports on the nodes of a model."""

from dataclasses import dataclass, fields

import numpy as np

from firecontact._discrete.boundary import Boundary, finite
from firecontact._discrete.frames import Frames, choose_axes
from firecontact._discrete.model import Model
from firecontact._problem.problem import Problem
from firecontact._problem.values import vector
from firecontact._runtime.parallel import joined


@dataclass(frozen=True)
class Conditions:
    """k conditions `direction`·u = `value`, each at a `node` with its `position` (k, d) and its `body`.

    `entry` is the index in `Problem.supports`, or −1 for the axis of a body of revolution. `area` is what the node
    stands for, and `uncertainty` the angle by which the normal of a curved side may be off.
    """

    node: np.ndarray
    body: np.ndarray
    entry: np.ndarray
    position: np.ndarray
    direction: np.ndarray
    value: np.ndarray
    area: np.ndarray
    uncertainty: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Conditions":
        return Conditions(*(getattr(self, column.name)[rows] for column in fields(self)))


class Supports:
    """The `frames` of the supported nodes, and the independent `conditions` that they hold.

    Where conditions conflict at a node, later supports beat earlier ones. `travel` (supports, d) is the mean
    displacement that each support prescribes.
    """

    def __init__(self, boundary: Boundary, problem: Problem) -> None:
        d = problem.dimension
        self.travel = np.zeros((len(problem.supports), d))
        parts = [_on_axis(boundary.model)]
        for entry in reversed(range(len(problem.supports))):
            for part in _of_support(boundary, problem, entry):
                self.travel[entry] += (part.area * part.value) @ part.direction / (part.area.sum() or 1)
                parts.append(part)
        asked = Conditions(
            *(np.concatenate([getattr(part, column.name) for part in parts]) for column in fields(Conditions))
        )
        nodes, basis, axis, made = choose_axes(asked.node, asked.direction)
        slot = np.searchsorted(nodes, asked.node)
        fixed, values = np.zeros((len(nodes), d), dtype=bool), np.zeros((len(nodes), d))
        fixed[slot[made], axis[made]] = True
        values[slot[made], axis[made]] = asked.value[made]
        self.frames, self.conditions = Frames(nodes, basis, fixed, values), asked[made]
        shared = (axis >= 0) & (asked.entry >= 0)
        self._sharing, self._unknown = asked[shared], (d * slot + axis)[shared]

    def reactions(self, nodal_forces: np.ndarray) -> np.ndarray:
        """Return the force (supports, d) of each support, from the forces (nodes, d) that hold the framed nodes.

        Supports that hold the same direction of a node share its force by their areas.
        """
        along_axes = np.einsum("nij,ni->nj", self.frames.basis, nodal_forces).ravel()
        directions = np.linalg.inv(self.frames.basis).reshape(-1, nodal_forces.shape[1])
        share = self._sharing.area / np.bincount(self._unknown, self._sharing.area)[self._unknown]
        totals = np.zeros(self.travel.shape)
        np.add.at(totals, self._sharing.entry, (share * along_axes[self._unknown])[:, None] * directions[self._unknown])
        return totals

    def translations(self, bodies: int) -> np.ndarray:
        """Return the shift (bodies, d) of each body that comes closest to what its supports prescribe."""
        held, d = self.conditions, self.travel.shape[1]
        gram, moments = np.zeros((bodies, d, d)), np.zeros((bodies, d))
        weighted = held.area[:, None] * held.direction
        np.add.at(gram, held.body, weighted[:, :, None] * held.direction[:, None])
        np.add.at(moments, held.body, weighted * held.value[:, None])
        return np.einsum("bij,bj->bi", np.linalg.pinv(gram, 1e-4), moments)


def _of_support(boundary: Boundary, problem: Problem, entry: int) -> list[Conditions]:
    """Return a condition for each node of each facet, for each direction that a support holds."""
    support, d = problem.supports[entry], problem.dimension
    facets = boundary.facets(problem._markers(support.boundary))
    value = finite(facets.evaluate(vector(support.value, d, "support.value")), "a support's value").reshape(-1, d)
    width, parts = facets.nodes.shape[1], []
    for name in problem._components(support):
        if name == "normal":
            direction, uncertainty = facets.smooth_at_nodes[1].reshape(-1, d), facets.smooth.uncertainty
        else:
            direction, uncertainty = np.tile(np.eye(d)["xyz".index(name)], (len(value), 1)), np.zeros(len(facets))
        part = Conditions(
            node=facets.nodes.ravel(),
            body=np.repeat(facets.body, width),
            entry=np.full(len(value), entry),
            position=facets.points.reshape(-1, d),
            direction=direction,
            value=(value * direction).sum(axis=1),
            area=facets.weights.ravel(),
            uncertainty=np.repeat(uncertainty, width),
        )
        parts.append(part)
    return parts


def _on_axis(model: Model) -> Conditions:
    """Return the conditions that keep the axis of a body of revolution where it is."""
    own = np.flatnonzero(model.on_axis(model.node_positions)) if model.is_axisymmetric else np.zeros(0, dtype=int)
    position = model.node_positions[own] if model.is_axisymmetric else np.zeros((0, model.dimension))
    node, position = joined(model.comm, model.nodes.ids[own]), joined(model.comm, position)
    zeros, radial = np.zeros(len(node)), np.tile(np.eye(model.dimension)[0], (len(node), 1))
    return Conditions(node, zeros.astype(int), zeros.astype(int) - 1, position, radial, zeros, zeros, zeros)
