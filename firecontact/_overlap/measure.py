"""The overlap of deformed bodies, on plain arrays."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from firecontact._overlap.allowances import sagittas, swellings
from firecontact._overlap.penetration import Suspects, TargetSide, deepest_confirmed
from firecontact._overlap.surface import Surface

# A depth below this share of the largest coordinate is rounding, with some room for that of the steps on the way.
_ROUNDING = 100 * np.finfo(float).eps

Sides = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Overlap:
    """The deepest overlap of a contact `entry`, or for None, of two bodies at a place where no entry joins them.

    `depth` is a length of at least 0, beyond what facets and linearized rotations explain. It is infinite if the
    displacement is not finite. `place` (d) is the undeformed point that lies so deep, and means nothing at depth 0.
    """

    entry: int | None
    depth: float
    place: np.ndarray


class Assembly:
    """Bodies with contact entries between them, before they deform.

    `vertices` (v, d) and `facets` (f, d) enclose each body: in 2D a facet has its body on the left, and in 3D its
    corners run anticlockwise, seen from outside. `body` (f) labels the body of each facet. `contacts` holds the masks
    (f) of the two sides of each entry, by its number. Those in `exempt` are sides whose bodies may overlap at will.
    `curved_nodes` (n, 2, d) pairs midpoints of edges with the points of the true surface above them.
    """

    def __init__(
        self,
        vertices: np.ndarray,
        facets: np.ndarray,
        body: np.ndarray,
        contacts: dict[int, Sides],
        exempt: Sequence[Sides] = (),
        curved_nodes: np.ndarray | None = None,
    ) -> None:
        self._centre = (vertices.min(axis=0) + vertices.max(axis=0)) / 2
        self._largest_coordinate = abs(vertices).max()
        body = np.unique(body, return_inverse=True)[1]
        self._surface = surface = Surface(vertices - self._centre, facets, body)
        self._sagitta = sagittas(surface, None if curved_nodes is None else curved_nodes - self._centre)
        self._contacts = contacts
        # What touches a side counts to its entry, so that the wall next to a sunken corner is not reported again.
        self._near_contacts = [
            [surface.vertices_of(side)[facets].any(axis=1) for side in sides] for sides in contacts.values()
        ]
        self._is_exempt = np.eye(body.max() + 1, dtype=bool)
        for first, second in exempt:
            self._is_exempt[np.ix_(np.unique(body[first]), np.unique(body[second]))] = True
        self._is_exempt |= self._is_exempt.T

    def overlaps(self, displacement: np.ndarray, uncertainty: np.ndarray | float = 0.0) -> list[Overlap]:
        """Return the overlap of each entry, and then the deepest that no entry covers, if there is one.

        `displacement` (v, d) moves the vertices. `uncertainty` (f) says by how much each displaced facet may miss the
        displaced boundary, as it does where the displacement is not linear.
        """
        surface = self._surface
        if not np.isfinite(displacement).all():
            return [Overlap(entry, np.inf, self._some_point(sides)) for entry, sides in self._contacts.items()]
        deformed = _DeformedAssembly(
            surface,
            displacement,
            self._sagitta,
            np.broadcast_to(uncertainty, len(surface.facets)),
            _ROUNDING * (self._largest_coordinate + abs(displacement).max()),
        )
        found = []
        for entry, sides in self._contacts.items():
            depth, place = deformed.deepest(deformed.between_sides(*sides))
            found.append(Overlap(entry, depth, self._some_point(sides) if place is None else place + self._centre))
        depth, place = deformed.deepest(deformed.between_bodies(self._is_exempt, self._is_covered))
        return found if place is None else [*found, Overlap(None, depth, place + self._centre)]

    def _some_point(self, sides: Sides) -> np.ndarray:
        return self._surface.corners[sides[0].argmax(), 0] + self._centre

    def _is_covered(self, facet: np.ndarray, other_facet: np.ndarray) -> np.ndarray:
        """Say for pairs of facets (p) whether a contact entry joins them."""
        covered = np.zeros(len(facet), dtype=bool)
        for first, second in self._near_contacts:
            covered |= first[facet] & second[other_facet] | second[facet] & first[other_facet]
        return covered


class _DeformedAssembly:
    """The `undeformed` surface under one `displacement` (v, d), with the allowances (f) of its facets.

    Its searches yield groups of suspects, each with the depths (p) that would count if they are confirmed.
    """

    def __init__(
        self,
        undeformed: Surface,
        displacement: np.ndarray,
        sagitta: np.ndarray,
        uncertainty: np.ndarray,
        rounding: float,
    ) -> None:
        self._undeformed, self._sagitta, self._uncertainty, self._rounding = undeformed, sagitta, uncertainty, rounding
        self._surface = Surface(undeformed.vertices + displacement, undeformed.facets, undeformed.body)
        self._swelling = swellings(undeformed, displacement)
        self._low = np.array([vertices.min(axis=0) for vertices in self._surface.body_vertices])
        self._high = np.array([vertices.max(axis=0) for vertices in self._surface.body_vertices])

    def deepest(self, groups: Iterator[tuple[Suspects, np.ndarray]]) -> tuple[float, np.ndarray | None]:
        """Return the greatest confirmed depth and its undeformed point (d), or 0 and None."""
        greatest, place = 0.0, None
        for suspects, depth in groups:
            best = deepest_confirmed(self._surface, suspects, depth, max(greatest, self._rounding))
            if best is not None:
                greatest, place = float(depth[best]), suspects.samples[np.array([best])].on(self._undeformed)[0]
        return greatest, place

    def between_sides(self, first: np.ndarray, second: np.ndarray) -> Iterator[tuple[Suspects, np.ndarray]]:
        """Search each of two sides (f) behind the other. Body by body, so that no layer hides the next one."""
        body = self._surface.body
        for side, opposite in ((first, second), (second, first)):
            for target_body in np.unique(body[opposite]):
                target = TargetSide(self._surface, np.flatnonzero(opposite & (body == target_body)))
                for own_body in np.unique(body[side & self._meets(target_body, self._low, self._high)[body]]):
                    groups = target.suspects(np.flatnonzero(side & (body == own_body)))
                    points = [group.point for group in groups]
                    to_rim = target.distance_to_rim(np.concatenate(points), own_body, self._undeformed)
                    for group, limit in zip(groups, np.split(to_rim, np.cumsum(list(map(len, points)))), strict=False):
                        yield group, np.minimum(group.depth, limit) - self._allowance(group)

    def between_bodies(
        self, is_exempt: np.ndarray, is_covered: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> Iterator[tuple[Suspects, np.ndarray]]:
        """Search all bodies for overlap that the undeformed ones did not have.

        It leaves out the pairs of bodies in `is_exempt` (bodies, bodies), and the pairs of facets that `is_covered`.
        """
        surface, body = self._surface, self._surface.body
        low, high = surface.corners.min(axis=1), surface.corners.max(axis=1)
        for target_body, exempt in enumerate(is_exempt):
            near = np.flatnonzero((self._meets(target_body, self._low, self._high) & ~exempt)[body])
            near = near[self._meets(target_body, low[near], high[near])]
            if not len(near):
                continue
            facets = np.flatnonzero(body == target_body)
            undeformed_target = TargetSide(self._undeformed, facets)
            for group in TargetSide(surface, facets).suspects(near):
                group = group[~is_covered(group.samples.facet, group.facet) & (group.depth > self._rounding)]
                if len(group.depth):
                    yield group, group.depth - undeformed_target.behind(group.samples).depth - self._allowance(group)

    def _meets(self, body: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Say which of the boxes from `low` (n, d) to `high` (n, d) meet the bounding box of a body."""
        return ((low <= self._high[body]) & (high >= self._low[body])).all(axis=1)

    def _allowance(self, suspects: Suspects) -> np.ndarray:
        """Return the depth (p) that is no fault."""
        own, other, body = suspects.samples.facet, suspects.facet, self._surface.body
        # A vertex lies on the smooth surface, so the sagitta of its own facet does not apply.
        is_vertex = suspects.samples.barycentric.max(axis=1) == 1
        sagitta = self._sagitta[own] * ~is_vertex + self._sagitta[other]
        swelling = self._swelling[body[own]] + self._swelling[body[other]] * (body[own] != body[other])
        return sagitta + swelling + self._uncertainty[own] + self._uncertainty[other]
