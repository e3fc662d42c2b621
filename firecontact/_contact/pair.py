"""A contact pair: one side with what it touches. It gives the solver rows from displacements to gaps and slips."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, replace

import numpy as np
from scipy import sparse

from firecontact._contact.spin import RoundSurface
from firecontact._discrete.facets import Facets
from firecontact._runtime.types import SparseMatrix


@dataclass(frozen=True)
class DofMap:
    """The layout of a surface displacement (slots, d), which is whole on every rank.

    It has a row, or slot, for each of the `nodes` (sorted global numbers) on any contact side, and then one for the
    shift of each entry's rigid obstacle.
    """

    nodes: np.ndarray
    entries: int

    def __len__(self) -> int:
        return len(self.nodes) + self.entries

    def of(self, facets: Facets) -> np.ndarray:
        """Return the slots (f, n) of the nodes of some facets."""
        return np.searchsorted(self.nodes, facets.nodes)

    @property
    def tools(self) -> slice:
        """The slots of the rigid obstacles."""
        return slice(len(self.nodes), None)


@dataclass(frozen=True, eq=False)
class Placement:
    """Three surface displacements. The sides are paired at `now`, which they have reached from `start`.

    Gaps are `measured` at the third. It is the first, but for the way in which a resting roller settles on its facets.
    """

    now: np.ndarray
    start: np.ndarray
    measured: np.ndarray


@dataclass(frozen=True, eq=False)
class Footprint:
    """Where the contact points act on the first side, in k parts. Every node of every facet has at least one.

    A part takes a `share` of the force of its `point`. It belongs to a `node`, counted as n·facet + the node's place
    in that facet, and lies opposite one `face` of the obstacle. It has an `area` with the barycentric `centre` (k, d).
    A part that `is_spot` is the mark of a single node or of crossed edges, and its area is only nominal. It `is_corner`
    if that node or edge is a sharp one, which stands out of its side.
    """

    point: np.ndarray
    node: np.ndarray
    face: np.ndarray
    share: np.ndarray
    area: np.ndarray
    centre: np.ndarray
    is_spot: np.ndarray
    is_corner: np.ndarray

    def followed_by(self, other: "Footprint") -> "Footprint":
        """Return the parts of both. Their points keep their numbers."""
        columns = ([getattr(part, column.name) for part in (self, other)] for column in fields(self))
        return Footprint(*map(np.concatenate, columns))


@dataclass(frozen=True, eq=False)
class Unconstrained:
    """Nodes and crossings of edges that have no contact point of their own, since the mortar means should serve.

    Each has a `key`, and a `clearance` that is negative where it is inside the other body by more than the errors of
    the smooth sides explain. One that `is_sharp` lies on an edge of its part.
    """

    key: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))
    clearance: np.ndarray = field(default_factory=lambda: np.zeros(0))
    is_sharp: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=bool))


@dataclass(frozen=True, eq=False)
class Pairing:
    """The m contact points of one pair, linearized at the surface displacement `at`.

    A point has the same `key` (m) in every pairing that has it. `rows` (m·d, slots·d) give its displacement relative to
    the obstacle, along its `axes` (m, d, d): first towards the obstacle, then along it. The first may grow up to the
    `gap` (m). `covered` (m) is false where nothing lies opposite.

    A point lies at the undeformed `position` (m, d), on facets of some `diameter` (m), and stands for an `area` (m).
    `modulus` (m) is a stiffness per area, (λ + 2μ)/h, and `uncertainty` (m) the error of the normal, in radians.
    """

    at: np.ndarray
    key: np.ndarray
    rows: SparseMatrix
    axes: np.ndarray
    gap: np.ndarray
    covered: np.ndarray
    position: np.ndarray
    diameter: np.ndarray
    area: np.ndarray
    modulus: np.ndarray
    uncertainty: np.ndarray
    footprint: Footprint
    unconstrained: Unconstrained = Unconstrained()

    def __len__(self) -> int:
        return len(self.key)

    def relative(self, displacement: np.ndarray) -> np.ndarray:
        """Return the relative displacements (m, d) along the axes, for a surface displacement."""
        return (self.rows @ displacement.ravel()).reshape(self.axes.shape[:2])

    def clearance(self, displacement: np.ndarray) -> np.ndarray:
        """Return what a surface displacement leaves of the gaps (m)."""
        return self.gap - self.relative(displacement)[:, 0]

    def followed_by(self, other: "Pairing") -> "Pairing":
        """Return the points of both. The footprint of the other must count the points of this one first."""
        arrays = "key", "axes", "gap", "covered", "position", "diameter", "area", "modulus", "uncertainty"
        return replace(
            self,
            rows=sparse.vstack([self.rows, other.rows], format="csr"),
            footprint=self.footprint.followed_by(other.footprint),
            **{name: np.concatenate([getattr(self, name), getattr(other, name)]) for name in arrays},  # type: ignore[arg-type]
        )

    def find(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return for some keys the number of a point, and whether that point has the key."""
        order = np.argsort(self.key, kind="stable")
        point = order[np.minimum(np.searchsorted(self.key, keys, sorter=order), len(order) - 1)]
        return point, self.key[point] == keys


class ContactPair(ABC):
    """One contact entry, whose first side has the `facets`.

    The side has `count` contact nodes, and `node` (f, n) is that of each node of each facet. A node on an edge of the
    part may count once for each face. A contact node has an `area`, a `position`, a `diameter` and a `modulus`.

    `turns` is false if the pairing never changes. Otherwise it is renewed when its gaps are off by more than the share
    `precision` of the deformation in the contact zone. `round_surfaces` are those of both sides. An obstacle
    `has_features` unless it is a plane or follows the side, so that there is nothing to pass or to slide off.
    """

    turns: bool
    precision: float
    has_features: bool
    round_surfaces: list[RoundSurface]

    def __init__(self, facets: Facets, node: np.ndarray) -> None:
        self.facets = facets
        self.node: np.ndarray = node.reshape(facets.nodes.shape)
        self.count = int(node.max(initial=-1)) + 1
        self.area = self.total(facets.weights)
        self.position = self.mean(facets.points)
        self.diameter = self.mean(facets.diameter[:, None])
        self.modulus = self.mean(facet_modulus(facets)[:, None])

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum values (f, n) for each contact node."""
        return np.bincount(self.node.ravel(), values.ravel(), self.count)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Average values (f, n) or (f, n, d) for each contact node, by area."""
        if values.ndim == 3:
            return np.column_stack([self.mean(values[..., axis]) for axis in range(values.shape[2])])
        return self.total(values * self.facets.weights) / self.area

    @abstractmethod
    def pair(self, placement: Placement, constrained: np.ndarray) -> Pairing:
        """Linearize. `constrained` holds the keys of Unconstrained points that shall be contact points."""

    @abstractmethod
    def travel(self, displacement: np.ndarray) -> np.ndarray:
        """Return the mean displacement (d) of the first side less that of its obstacle."""

    def vertex_gaps(self, vertices: np.ndarray, displacement: np.ndarray) -> np.ndarray | None:
        """Return how far some vertices of `facets.vertex_table` are from the obstacle, unless their nodes tell that."""
        return None

    def deepest(self, suspects: np.ndarray, displacement: np.ndarray) -> tuple[int, np.ndarray, float] | None:
        """Search some facets between their nodes, if the gap can be narrower there than at the nodes.

        Returns the facet, the barycentric coordinates and the depth of the point that is farthest inside the obstacle.
        """
        return None

    def has_slid(self, pairing: Pairing, displacement: np.ndarray, pressed: np.ndarray) -> bool:
        """Say whether the forces of the `pressed` points now act in the wrong place, even if the gaps are right."""
        return False


def facet_modulus(facets: Facets) -> np.ndarray:
    """Return the stiffness per area (f) of the cells behind some facets."""
    return (facets.lame + 2 * facets.shear) / facets.diameter
