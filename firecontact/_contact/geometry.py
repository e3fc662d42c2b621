"""All contact entries of a problem together, and when their linearization must be renewed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from firecontact._contact.rigid_obstacle import FollowingObstacle, ShapedObstacle
from firecontact._contact.second_body import SecondBody
from firecontact._contact.source import Pairing, Slots, Source
from firecontact._discrete.boundary import Boundary
from firecontact._discrete.facets import Facets
from firecontact._discrete.frames import Frames
from firecontact._problem.obstacles import Against, Gap, Shape
from firecontact._problem.problem import Problem
from firecontact._runtime.errors import InputError
from firecontact._runtime.types import SparseMatrix

# A point counts as held by a support if less than this share of its normal is left free.
_FREE_SHARE = 0.3
# The linearization is renewed when the contact force of an entry would turn by more than this angle.
_TURN = 1e-3


@dataclass(frozen=True, eq=False)
class ContactPoints:
    """The m points of all entries, in one linearization. Each has c components: d with friction, and otherwise 1.

    `rows` (m·c, slots·d), `axes` (m, c, d), `gap` and `uncertainty` are those of the `pairings`. A point that is not
    `usable`, because a support holds it or nothing lies opposite, has empty rows and a wide gap. `stiffness` is about
    that of the cells at a point, and `bedding` the far softer spring with which the whole body resists it.
    """

    pairings: list[Pairing]
    rows: SparseMatrix
    axes: np.ndarray
    gap: np.ndarray
    usable: np.ndarray
    area: np.ndarray
    stiffness: np.ndarray
    bedding: np.ndarray
    friction: np.ndarray
    uncertainty: np.ndarray

    def __len__(self) -> int:
        return len(self.gap)

    @property
    def shape(self) -> tuple[int, int]:
        """(m, c)"""
        return len(self.axes), self.axes.shape[1]

    def relative(self, displacement: np.ndarray) -> np.ndarray:
        """Return the relative displacements (m, c) for a surface displacement."""
        return (self.rows @ displacement.ravel()).reshape(self.shape)

    def cartesian(self, values: np.ndarray) -> np.ndarray:
        """Return the vectors (m, d) with the given components (m, c)."""
        return np.einsum("pa,pai->pi", values, self.axes)

    def along_axes(self, vectors: np.ndarray) -> np.ndarray:
        """Return the components (m, c) of vectors (m, d)."""
        return np.einsum("pi,pai->pa", vectors, self.axes) / np.square(self.axes).sum(axis=2) * self.usable[:, None]


@dataclass(frozen=True)
class Drift:
    """How far one entry's linearization is from the true geometry, at some displacement.

    For each point: its `linear` and its `true` clearance, and whether the two are `comparable`. `turn` is the angle by
    which the contact force should turn, and `deformation` the length that an error of the gap is compared with.
    """

    linear: np.ndarray
    true: np.ndarray
    comparable: np.ndarray
    turn: float
    deformation: float


class ContactGeometry:
    """The `sources` of a problem's contact entries, with the `positions` and `bodies` of the nodes in their `slots`."""

    def __init__(self, boundary: Boundary, problem: Problem, supported: Frames) -> None:
        self._size, d = boundary.model.size, problem.dimension
        self.contacts = problem.contacts
        own = [boundary.facets(problem._markers(entry.boundary)) for entry in problem.contacts]
        opposite = {
            number: boundary.facets(problem._markers(entry.obstacle.boundary))
            for number, entry in enumerate(problem.contacts)
            if isinstance(entry.obstacle, Against)
        }
        self.sides = [*own, *opposite.values()]
        if not all(map(len, self.sides)):
            raise InputError("contact.boundary: the axis of a body of revolution cannot touch anything")
        nodes = np.unique(np.concatenate([np.zeros(0, dtype=int), *(side.nodes.ravel() for side in self.sides)]))
        self.slots = Slots(nodes, len(own))
        self.positions, self.bodies = np.zeros((len(nodes), d)), np.zeros(len(nodes), dtype=int)
        for side in self.sides:
            self.positions[self.slots.of(side)], self.bodies[self.slots.of(side)] = side.points, side.body[:, None]
        self.sources = [self._source(problem, number, side, opposite.get(number)) for number, side in enumerate(own)]
        ends = np.cumsum([0, *(source.count for source in self.sources)])
        self.spans = [slice(start, end) for start, end in zip(ends, ends[1:], strict=False)]
        self.has_friction, self.joins_nodes = any(entry.friction for entry in problem.contacts), bool(opposite)
        self.turns = any(source.turns for source in self.sources)
        self._free = self.expansion(supported)[0]
        self._latest: list[Pairing] = []

    def _source(self, problem: Problem, entry: int, side: Facets, opposite: Facets | None) -> Source:
        obstacle = problem.contacts[entry].obstacle
        if isinstance(obstacle, Gap):
            return FollowingObstacle(side, obstacle, self.slots, entry)
        if isinstance(obstacle, Shape):
            return ShapedObstacle(side, obstacle, self.slots, entry, problem.mesh)
        assert isinstance(obstacle, Against) and opposite is not None
        return SecondBody(side, opposite, obstacle, self.slots)

    def expansion(self, frames: Frames) -> tuple[SparseMatrix, np.ndarray, np.ndarray]:
        """Return the matrix from the slots' free unknowns to a surface displacement, and their nodes and axes."""
        own, d = frames.of(self.slots.nodes), self.positions.shape[1]
        slot, axis = np.nonzero(~own.fixed)
        entries = (
            own.basis[slot, :, axis].ravel(),
            (d * slot[:, None] + np.arange(d)).ravel(),
            d * np.arange(len(slot) + 1),
        )
        matrix = sparse.csc_array(entries, shape=(d * len(self.slots), len(slot)))
        matrix.eliminate_zeros()
        return matrix, own.nodes[slot], axis

    def gather(self, nodal: np.ndarray, tools: np.ndarray) -> np.ndarray:
        """Return the surface displacement of a solution on all owned cells, with the shifts of the obstacles."""
        displacement = np.vstack([np.zeros(self.positions.shape), tools])
        for side in self.sides:
            displacement[self.slots.of(side)] = side.gather(nodal)
        return displacement

    def pairings(self, displacement: np.ndarray) -> list[Pairing]:
        """Return each entry's pairing at a surface displacement. The last ones serve if nothing has changed."""
        found = []
        for number, source in enumerate(self.sources):
            last = self._latest[number] if self._latest else None
            moved = last is None or abs(displacement - last.at).max() > 1e-9 * abs(displacement).max()
            found.append(source.pair(displacement) if last is None or (source.turns and moved) else last)
        self._latest = found
        return found

    def linearize(self, pairings: list[Pairing]) -> ContactPoints:
        """Join the pairings of all entries."""
        d, columns = self.positions.shape[1], self._free.shape[0]
        c, sources = d if self.has_friction else 1, self.sources

        def join(parts: list[np.ndarray], *shape: int) -> np.ndarray:
            return np.concatenate([np.zeros((0, *shape)), *parts])

        rows = sparse.vstack([sparse.csr_array((0, columns)), *(pairing.rows for pairing in pairings)], format="csr")
        usable = join([pairing.covered for pairing in pairings]).astype(bool) & ~self._held(rows[::d])
        for span, pairing in zip(self.spans, pairings, strict=True):
            if pairing.covered.any() and not usable[span].any():
                raise InputError(
                    "contact.boundary: a side is both fixed by a support and in contact. Keep one of the two."
                )
        friction = join(
            [np.full(source.count, entry.friction) for source, entry in zip(sources, self.contacts, strict=True)]
        )
        acts = np.column_stack([usable, *[usable & (friction > 0)] * (c - 1)])
        rows = sparse.diags_array(acts.ravel().astype(float), shape=(acts.size,) * 2) @ rows[:: d // c]
        rows.eliminate_zeros()
        area = join([np.maximum(s.total(p.weights), 1e-9 * s.area) for s, p in zip(sources, pairings, strict=True)])
        return ContactPoints(
            pairings=pairings,
            rows=rows,
            axes=join([pairing.axes[:, :c] for pairing in pairings], c, d),
            gap=np.where(usable, join([pairing.gap for pairing in pairings]), self._size),
            usable=usable,
            area=area,
            stiffness=area * join([pairing.modulus for pairing in pairings]),
            bedding=area * self._softest / self._size,
            friction=friction,
            uncertainty=join([pairing.uncertainty for pairing in pairings]),
        )

    @cached_property
    def _softest(self) -> float:
        return min((float(side.shear.min()) for side in self.sides), default=1.0)

    def _held(self, normal_rows: SparseMatrix) -> np.ndarray:
        on_nodes = normal_rows[:, : self.positions.size]
        return (normal_rows @ self._free).power(2).sum(axis=1) < _FREE_SHARE**2 * on_nodes.power(2).sum(axis=1)

    def drifts(self, points: ContactPoints, displacement: np.ndarray, pressing: np.ndarray) -> list[Drift]:
        """Compare a linearization with the true geometry. `pressing` (m) holds the normal forces."""
        drifts, d = [], self.positions.shape[1]
        for source, span, old, new in zip(
            self.sources, self.spans, points.pairings, self.pairings(displacement), strict=True
        ):
            force, pressed = pressing[span], pressing[span] > 0
            comparable = points.usable[span] & new.covered
            if new is not old:
                arrived = ~points.usable[span] & (source.total(new.weights) > 0.25 * source.area)
                comparable = (comparable | arrived) & ~self._held(new.rows[::d])
            linear, true = (pairing.gap - pairing.relative(displacement)[:, 0] for pairing in (old, new))
            turn = np.linalg.norm((force * comparable) @ (new.axes[:, 0] - old.axes[:, 0])) / (force.sum() or 1)
            deformation = np.ptp(old.gap[pressed]) + (force / points.stiffness[span]).max() if pressed.any() else 0.0
            drifts.append(Drift(linear, true, comparable, float(turn), float(deformation)))
        return drifts

    def outdated(self, points: ContactPoints, displacement: np.ndarray, pressing: np.ndarray) -> np.ndarray:
        """Return for each entry how many times its linearization is further off than it may be."""
        excess = np.zeros(len(self.sources))
        rounding = 1e-10 * abs(displacement).max(initial=0) + 1e-13 * self._size
        for number, drift in enumerate(self.drifts(points, displacement, pressing) if self.turns else ()):
            source, pressed = self.sources[number], pressing[self.spans[number]] > 0
            error = np.where(pressed, abs(drift.true - drift.linear), np.minimum(drift.linear, 0) - drift.true)
            allowed = source.precision * drift.deformation + rounding
            slid = source.has_slid(points.pairings[number], displacement, pressed)
            if source.turns:
                excess[number] = max(error[drift.comparable].max(initial=0) / allowed, drift.turn / _TURN, 2.0 * slid)
        return excess
