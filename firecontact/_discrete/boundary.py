"""Puts a problem's supports, obstacles and loads on the nodes of a model."""

from typing import Any

import firedrake as fd
import numpy as np

from firecontact._discrete.contact_law import ContactPoints, ContactSide, penalty_stiffness
from firecontact._discrete.facets import Facets, unit
from firecontact._discrete.frames import Frames, choose_axes
from firecontact._discrete.model import Load, Model
from firecontact._problem.obstacles import Gap
from firecontact._problem.problem import Problem
from firecontact._problem.values import scalar, vector
from firecontact._runtime.errors import InputError
from firecontact._runtime.firedrake_internals import boundary_facets, cell_tensors


class Boundary:
    """The boundary of a model. It keeps the facet tables, and evaluates the conditions anew for each load."""

    def __init__(self, model: Model, penalty: float) -> None:
        self._model = model
        self._penalty = penalty
        self._facets: dict[tuple[int, ...], Facets] = {}

    def facets(self, markers: tuple[int, ...]) -> Facets:
        if markers not in self._facets:
            self._facets[markers] = Facets(self._model, *boundary_facets(self._model.problem.mesh, markers))
            if not len(self._facets[markers].area):
                raise InputError(f"the boundary {', '.join(map(str, markers))} holds no facet of the body's surface")
        return self._facets[markers]

    def conditions(self, problem: Problem) -> tuple[Frames, ContactPoints, dict[str, np.ndarray]]:
        """Return the frames of the boundary nodes, the contact points, and the table of support conditions.

        Where conditions conflict at a node, supports beat obstacles, later supports beat earlier ones, and a nearer
        obstacle beats a farther one.
        """
        d = self._model.dimension
        held = _table(d, [row for support in problem.supports[::-1] for row in self._support(problem, support)])
        sides = [self._contact(problem, contact) for contact in problem.contacts]
        touching = _table(d, [row for _, row in sides])
        nearest = np.argsort(touching["value"], kind="stable")
        asked = {name: np.concatenate([held[name], touching[name][nearest]]) for name in held}
        nodes, basis, axis, made = choose_axes(asked["node"], asked["direction"])

        slot, is_support = np.searchsorted(nodes, asked["node"]), np.arange(len(axis)) < len(held["node"])
        fixed, values = np.zeros((len(nodes), d), dtype=bool), np.zeros((len(nodes), d))
        supports, contacts = made & is_support, made & ~is_support
        fixed[slot[supports], axis[supports]] = True
        values[slot[supports], axis[supports]] = asked["value"][supports]

        chosen = np.flatnonzero(contacts)
        chosen = chosen[np.lexsort((axis[chosen], slot[chosen]))]
        point_at = np.full((len(nodes), d + 1), -1)
        point_at[slot[chosen], axis[chosen]] = np.arange(len(chosen))
        point = np.empty(len(nearest), dtype=int)
        point[nearest] = point_at[slot, axis][~is_support]
        gap = asked["value"][chosen]
        point[abs(np.append(gap, 0)[point] - touching["value"]) > 1e-9 * self._model.size] = -1

        def total(name: str) -> np.ndarray:
            return np.bincount(point + 1, touching[name], len(chosen) + 1)[1:]

        def side(facets: Facets, row: dict[str, np.ndarray], own: np.ndarray) -> ContactSide:
            shape, supported = facets.nodes.shape, (own < 0) & np.isin(row["node"], held["node"])
            direction = row["direction"].copy()
            direction[own >= 0] = asked["direction"][chosen[own[own >= 0]]]
            direction = direction.reshape(*shape, d)
            return ContactSide(
                facets, row["value"].reshape(shape), direction, own.reshape(shape), supported.reshape(shape)
            )

        ends = np.cumsum([facets.nodes.size for facets, _ in sides], dtype=int)
        points = ContactPoints(
            axis=axis[chosen],
            **{name: asked[name][chosen] for name in ("node", "position", "direction", "body")},
            gap=gap,
            stiffness=total("stiffness"),
            support=total("support"),
            sides=[side(*entry, own) for entry, own in zip(sides, np.split(point, ends), strict=False)],
        )
        if any(side.held.all() for side in points.sides):
            raise InputError("contact.boundary: a side is both fixed by a support and in contact. Keep one of the two.")
        return Frames(nodes, basis, fixed, values), points, {name: asked[name][supports] for name in asked}

    def _support(self, problem: Problem, support: Any) -> list[dict[str, np.ndarray]]:
        facets = self.facets(problem._markers(support.boundary))
        value = _finite(facets.evaluate(vector(support.value, problem.dimension, "support.value")), "a support's value")
        rows = []
        for name in problem._components(support):
            direction = facets.smooth_normals if name == "normal" else np.eye(problem.dimension)["xyz".index(name)]
            rows.append(_rows(facets, np.broadcast_to(direction, value.shape), (value * direction).sum(axis=-1)))
        return rows

    def _contact(self, problem: Problem, contact: Any) -> tuple[Facets, dict[str, np.ndarray]]:
        facets, x = self.facets(problem._markers(contact.boundary)), fd.SpatialCoordinate(problem.mesh)
        level = None if isinstance(contact.obstacle, Gap) else contact.obstacle.level_set(x)
        towards = None if level is None else -fd.grad(level)
        distance = scalar(contact.obstacle.width, "gap") if level is None else level / fd.sqrt(fd.dot(towards, towards))
        with np.errstate(invalid="ignore", divide="ignore"):
            direction = facets.smooth_normals if towards is None else unit(facets.evaluate(towards))
        gap = _finite(facets.evaluate(distance), "the distance to an obstacle")
        row = _rows(facets, _finite(direction, "the direction to an obstacle"), gap)
        row["stiffness"] = penalty_stiffness(facets, self._penalty).ravel()
        row["support"] = (facets.shear.min() / self._model.size * facets.weights).ravel()
        return facets, row

    def load(self, problem: Problem, frames: Frames) -> Load:
        """Return the load on all owned cells."""
        model, d = self._model, problem.dimension
        cells, n = model.stiffness.shape[:2]
        body_force = vector(problem.body_force, d, "body_force")
        force = cell_tensors(fd.inner(body_force, fd.TestFunction(model.displacement_space)) * fd.dx)
        traction = prescribed = np.broadcast_to(0.0, (cells, n))
        for entry in problem.tractions:
            work = fd.inner(vector(entry.value, d, "traction.value"), fd.TestFunction(model.space)) * fd.ds
            traction = traction + cell_tensors(work, problem._markers(entry.boundary))
        if frames.values.any():
            found, rows = frames.find(model.nodes.ids)
            at_nodes = np.zeros((len(model.nodes), d))
            at_nodes[found] = np.einsum("nij,nj->ni", frames.basis[rows], frames.values[rows])
            prescribed = at_nodes[model.nodes.of_cells].reshape(cells, n)
        _finite(np.array(model.comm.allreduce(force.sum() + traction.sum())), "the body force or a traction")
        return Load(force, traction, prescribed)


def _finite(values: np.ndarray, name: str) -> np.ndarray:
    if not np.isfinite(values).all():
        raise InputError(f"{name} is not a finite number everywhere")
    return values


def _rows(facets: Facets, direction: np.ndarray, value: np.ndarray) -> dict[str, np.ndarray]:
    """Return one condition direction·u (≤ or =) value for each node of each facet."""
    d = direction.shape[-1]
    return {
        "node": facets.nodes.ravel(),
        "body": np.repeat(facets.body, facets.nodes.shape[1]),
        "position": facets.points.reshape(-1, d),
        "direction": direction.reshape(-1, d),
        "value": value.ravel(),
        "stiffness": np.zeros(value.size),
        "support": np.zeros(value.size),
    }


def _table(d: int, parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    empty = {
        **dict.fromkeys(("node", "body"), np.zeros(0, dtype=int)),
        **dict.fromkeys(("position", "direction"), np.zeros((0, d))),
        **dict.fromkeys(("value", "stiffness", "support"), np.zeros(0)),
    }
    return {name: np.concatenate([start, *(part[name] for part in parts)]) for name, start in empty.items()}
