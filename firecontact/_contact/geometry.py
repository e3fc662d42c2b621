"""All contact pairs of a problem together: their linearization, and when it must be renewed."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from firecontact._contact.linearization import LinearizationError, SolvedPairing
from firecontact._contact.pair import ContactPair, DofMap, Pairing, Placement
from firecontact._contact.points import ContactPoints, spans_of
from firecontact._contact.rigid_obstacle import FollowingObstacle, ShapedObstacle
from firecontact._contact.sides import PlacedFacets, Side
from firecontact._contact.spin import fit_rigid_motion
from firecontact._contact.two_bodies import TwoBodies
from firecontact._discrete.boundary import Boundary
from firecontact._discrete.facets import Facets
from firecontact._discrete.frames import Frames
from firecontact._discrete.supports import Supports
from firecontact._problem.obstacles import Against, Gap, Shape
from firecontact._problem.problem import Problem
from firecontact._runtime.errors import InputError
from firecontact._runtime.types import SparseMatrix

# A point counts as held by a support if less than this share of its normal is left free.
_FREE_SHARE = 0.3
# The linearization is renewed when the contact force of an entry would turn by more than this angle.
_TURN = 1e-3
# Between the mortar means, two sides may overlap by this share of their deformation. A node or an edge that goes deeper
# gets a contact point of its own. Such points make the pressure uneven, so the second share serves only when it must.
_HIDDEN_OVERLAP, _STRICT_HIDDEN_OVERLAP = 0.1, 0.02


class ContactGeometry:
    """The contact `pairs` of a problem, with the `positions` and `bodies` of the nodes in their `dofs`.

    `node_spans` says which of all contact nodes belong to each pair.
    """

    def __init__(self, boundary: Boundary, problem: Problem, supports: Supports) -> None:
        self._size, d = boundary.model.size, problem.dimension
        self.contacts, self._supports = problem.contacts, supports.conditions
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
        self.dofs = DofMap(nodes, len(own))
        self.positions, self.bodies = np.zeros((len(nodes), d)), np.zeros(len(nodes), dtype=int)
        for side in self.sides:
            self.positions[self.dofs.of(side)], self.bodies[self.dofs.of(side)] = side.points, side.body[:, None]
        self._entry_slots = [
            np.unique(np.append(self.dofs.of(side), self.dofs.of(opposite.get(number, side))))
            for number, side in enumerate(own)
        ]
        self.held = np.concatenate([supports.frames.of(nodes).held, np.zeros((len(own), d, d))])
        whole = PlacedFacets(boundary.whole, boundary.whole.corners) if opposite else None
        self.pairs = [self._pair(problem, number, side, opposite.get(number), whole) for number, side in enumerate(own)]
        self.node_spans = spans_of([pair.count for pair in self.pairs])
        self.has_friction, self.joins_nodes = any(entry.friction for entry in problem.contacts), bool(opposite)
        self.turns = any(pair.turns for pair in self.pairs)
        self._free = self.expansion(supports.frames)[0]
        self._constrained = [np.zeros(0, dtype=int) for _ in own]
        self._rolling: frozenset[int] = frozenset()
        self._rolls: np.ndarray = np.zeros(0)
        self._hidden_overlap = _HIDDEN_OVERLAP
        self._latest: dict[int, Pairing] = {}

    def _pair(
        self, problem: Problem, entry: int, facets: Facets, opposite: Facets | None, whole: PlacedFacets | None
    ) -> ContactPair:
        obstacle = problem.contacts[entry].obstacle
        if isinstance(obstacle, Gap):
            return FollowingObstacle(facets, obstacle, self.dofs, entry)
        if isinstance(obstacle, Shape):
            return ShapedObstacle(facets, obstacle, self.dofs, entry, problem, self._supports)
        assert isinstance(obstacle, Against) and opposite is not None and whole is not None
        first, second = (Side(side, self.dofs.of(side), whole) for side in (facets, opposite))
        pair = TwoBodies(first, second, obstacle, self.dofs, self.held, self._supports)
        if problem.plane == "axisymmetric":
            pair.round_surfaces = []  # A ring cannot spin about the centre of its section.
        return pair

    def expansion(self, frames: Frames) -> tuple[SparseMatrix, np.ndarray, np.ndarray]:
        """Return the matrix from the slots' free unknowns to a surface displacement, and their nodes and axes."""
        own, d = frames.of(self.dofs.nodes), self.positions.shape[1]
        slot, axis = np.nonzero(~own.fixed)
        entries = (
            own.basis[slot, :, axis].ravel(),
            (d * slot[:, None] + np.arange(d)).ravel(),
            d * np.arange(len(slot) + 1),
        )
        matrix = sparse.csc_array(entries, shape=(d * len(self.dofs), len(slot)))
        matrix.eliminate_zeros()
        return matrix, own.nodes[slot], axis

    def gather(self, nodal: np.ndarray, tools: np.ndarray) -> np.ndarray:
        """Return the surface displacement of a solution on all owned cells, with the shifts of the obstacles."""
        displacement = np.vstack([np.zeros(self.positions.shape), tools])
        for side in self.sides:
            displacement[self.dofs.of(side)] = side.gather(nodal)
        return displacement

    def spin(self, entry: int, displacement: np.ndarray, but: frozenset[int] = frozenset()) -> np.ndarray:
        """Return the part of a surface displacement that spins an entry's round surfaces, `but` for some bodies'."""
        spin = np.zeros(displacement.shape)
        for surface in self.pairs[entry].round_surfaces:
            if surface.body not in but:
                spin[surface.slots] = surface.spin(displacement)
        return spin

    def without_spin(self, entry: int, displacement: np.ndarray) -> np.ndarray:
        """Return the surface displacement that an entry's gaps are measured at."""
        return displacement - self.spin(entry, displacement, self._rolling)

    def let_roll(self, bodies: frozenset[int], rolls: np.ndarray) -> None:
        """Name the round bodies that rest, but that nothing keeps from the surface displacements `rolls` (k, slots, d).

        They roll a little, until they have settled on their facets. Taking that out of the gaps, or pairing them where
        they arrive, would start them rolling again without end.
        """
        if bodies != self._rolling:
            self._rolling, self._rolls, self._latest = bodies, rolls, {}

    def _paired_at(self, entry: int, displacement: np.ndarray) -> np.ndarray:
        """Return a surface displacement without any spin, and without the way that resting bodies have rolled."""
        if self._rolling:
            spins = np.array([self.spin(entry, roll).ravel() for roll in self._rolls])
            amounts = np.linalg.lstsq(spins.T, self.spin(entry, displacement).ravel(), 1e-6)[0]
            displacement = displacement - np.tensordot(amounts, self._rolls, axes=1)
        return displacement - self.spin(entry, displacement)

    def constrain(self, keys: list[np.ndarray]) -> None:
        """Make contact points of some Unconstrained points of each entry, in all later pairings."""
        for entry, own in enumerate(keys):
            if len(own):
                self._constrained[entry] = np.union1d(self._constrained[entry], own)
                self._latest.pop(entry, None)

    def allow_less_overlap(self) -> None:
        """From now on, give contact points to nodes and edges that lie less deep in the other side."""
        self._hidden_overlap = _STRICT_HIDDEN_OVERLAP

    def pairing(self, entry: int, displacement: np.ndarray, start: np.ndarray) -> Pairing:
        """Return an entry's pairing at a surface displacement, which has been reached from the displacement `start`.

        The last one serves if nothing has changed.
        """
        pair, last = self.pairs[entry], self._latest.get(entry)
        if last is not None and not (pair.turns and abs(displacement - last.at).max() > 1e-9 * abs(displacement).max()):
            return last
        if pair.turns and pair.round_surfaces:
            placed, earlier = (self._paired_at(entry, end) for end in (displacement, start))
            measured = self.without_spin(entry, displacement)
            found = pair.pair(Placement(placed, earlier, measured), self._constrained[entry])
            found = replace(found, at=displacement, gap=found.gap + found.relative(displacement - measured)[:, 0])
        else:
            found = pair.pair(Placement(displacement, start, displacement), self._constrained[entry])
        self._latest[entry] = found
        return found

    def pairings(self, displacement: np.ndarray, start: np.ndarray) -> list[Pairing]:
        """Return the `pairing` of each entry."""
        return [self.pairing(entry, displacement, start) for entry in range(len(self.pairs))]

    def linearize(self, pairings: list[Pairing]) -> ContactPoints:
        """Join the pairings of all entries."""
        d, columns = self.positions.shape[1], self._free.shape[0]
        c, counts = d if self.has_friction else 1, [len(pairing) for pairing in pairings]

        def join(parts: list[np.ndarray], *shape: int) -> np.ndarray:
            return np.concatenate([np.zeros((0, *shape)), *parts])

        rows = sparse.vstack([sparse.csr_array((0, columns)), *(pairing.rows for pairing in pairings)], format="csr")
        usable = join([pairing.covered for pairing in pairings]).astype(bool) & ~self._is_held(rows[::d])
        for span, pairing in zip(spans_of(counts), pairings, strict=True):
            if pairing.covered.any() and not usable[span].any():
                raise InputError(
                    "contact.boundary: a side is both fixed by a support and in contact. Keep one of the two."
                )
        friction = np.repeat([float(entry.friction) for entry in self.contacts], counts)
        acts = np.column_stack([usable, *[usable & (friction > 0)] * (c - 1)])
        rows = sparse.diags_array(acts.ravel().astype(float), shape=(acts.size,) * 2) @ rows[:: d // c]
        rows.eliminate_zeros()
        area = join([pairing.area for pairing in pairings])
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

    def _is_held(self, normal_rows: SparseMatrix) -> np.ndarray:
        on_nodes = normal_rows[:, : self.positions.size]
        return (normal_rows @ self._free).power(2).sum(axis=1) < _FREE_SHARE**2 * on_nodes.power(2).sum(axis=1)

    def side_deformation(self, entry: int, displacement: np.ndarray) -> float:
        """Return how far the displacements of an entry's sides differ within a body, beyond its rigid motion."""
        slots, spread = self._entry_slots[entry], 0.0
        for body in np.unique(self.bodies[slots]):
            own = slots[self.bodies[slots] == body]
            left = fit_rigid_motion(self.positions[own], displacement[own])[1]
            spread = max(spread, 2 * float(np.linalg.norm(left, axis=1).max()))
        return spread

    def errors(
        self, points: ContactPoints, displacement: np.ndarray, start: np.ndarray, pressing: np.ndarray
    ) -> list[LinearizationError]:
        """Compare a linearization with the true geometry. `pressing` (m) holds the normal forces."""
        errors = []
        for entry, (old, span) in enumerate(zip(points.pairings, points.spans, strict=True)):
            of_points = pressing[span], points.usable[span], points.stiffness[span]
            solved = SolvedPairing(old, displacement, *of_points, self._hidden_overlap)
            deformation = partial(self._dent, entry, displacement, old.gap[pressing[span] > 0])
            errors.append(
                solved.error(self.pairing(entry, displacement, start), self._is_held, deformation, self._size)
            )
        return errors

    def _dent(self, entry: int, displacement: np.ndarray, closed_gaps: np.ndarray) -> float:
        """Return the deformation that an overlap is compared with.

        A side that a tilted plane presses stays flat. It has yielded by the difference of the gaps that have closed.
        """
        is_rigid = not isinstance(self.pairs[entry], TwoBodies)
        yielded = float(np.ptp(closed_gaps)) if is_rigid and len(closed_gaps) else 0.0
        return self.side_deformation(entry, displacement) + yielded

    def outdated(
        self, points: ContactPoints, displacement: np.ndarray, pressing: np.ndarray, errors: list[LinearizationError]
    ) -> np.ndarray:
        """Return for each entry how many times its linearization is further off than it may be."""
        excess = np.zeros(len(self.pairs))
        rounding = 1e-10 * abs(displacement).max(initial=0) + 1e-13 * self._size
        for entry, (pair, error) in enumerate(zip(self.pairs, errors, strict=True)):
            if pair.turns:
                pressed = pressing[points.spans[entry]] > 0
                off = np.where(pressed, abs(error.true - error.linear), np.minimum(error.linear, 0) - error.true)
                of_gaps = off[error.comparable].max(initial=0) / (pair.precision * error.deformation + rounding)
                has_slid = error.has_slid_off or pair.has_slid(points.pairings[entry], displacement, pressed)
                excess[entry] = max(of_gaps, error.turn / _TURN, error.overlooked, 2.0 * has_slid)
        return excess
