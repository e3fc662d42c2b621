"""What every kind of obstacle gives the solver: rows from displacements to relative displacements at contact points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from firecontact._discrete.facets import Facets
from firecontact._runtime.types import SparseMatrix


@dataclass(frozen=True)
class Slots:
    """The layout of a surface displacement (slots, d), which is whole on every rank.

    It has a row for each of the `nodes` (sorted global numbers) on any contact side, and then one for the shift of each
    entry's rigid obstacle.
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
class Pairing:
    """The m contact points of one entry, linearized at the surface displacement `at`.

    `rows` (m·d, slots·d) give each point's displacement relative to the obstacle, along its `axes` (m, d, d): first
    towards the obstacle, then along it. The first may grow up to the `gap` (m). `covered` (m) is false where nothing
    lies opposite. `modulus` (m) is a stiffness per area, (λ + 2μ)/h, and `uncertainty` (m) the error of the normal.

    For the nodes (f, n) of the side's facets: the `weights` by which they share their point's force, the `areas` that
    they stand for, and the barycentric `centres` (f, n, d) of those areas.
    """

    at: np.ndarray
    rows: SparseMatrix
    axes: np.ndarray
    gap: np.ndarray
    covered: np.ndarray
    modulus: np.ndarray
    uncertainty: np.ndarray
    weights: np.ndarray
    areas: np.ndarray
    centres: np.ndarray

    def relative(self, displacement: np.ndarray) -> np.ndarray:
        """Return the relative displacements (m, d) along the axes, for a surface displacement."""
        return (self.rows @ displacement.ravel()).reshape(self.axes.shape[:2])


class Source(ABC):
    """One contact entry. `point` (f, n) is the contact point of each node of its `facets`, whatever the displacement.

    `turns` is false if the pairing never changes. Otherwise it is renewed when its gaps are off by more than the share
    `precision` of the deformation in the contact zone.
    """

    turns: bool
    precision: float

    def __init__(self, facets: Facets, point: np.ndarray) -> None:
        self.facets, self.point = facets, point.reshape(facets.nodes.shape)
        self.count = int(point.max(initial=-1)) + 1
        self.area = self.total(facets.weights)
        self.position = self.mean(facets.points)
        self.diameter = self.mean(facets.diameter[:, None])
        self.modulus = self.mean(((facets.lame + 2 * facets.shear) / facets.diameter)[:, None])

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum values (f, n) over the nodes of each point."""
        return np.bincount(self.point.ravel(), values.ravel(), self.count)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Average values (f, n) or (f, n, d) over the nodes of each point, by their areas."""
        if values.ndim == 3:
            return np.column_stack([self.mean(values[..., axis]) for axis in range(values.shape[2])])
        return self.total(values * self.facets.weights) / self.area

    @abstractmethod
    def pair(self, displacement: np.ndarray) -> Pairing:
        """Linearize at a surface displacement."""

    def deepest(self, suspects: np.ndarray, displacement: np.ndarray) -> tuple[int, np.ndarray, float] | None:
        """Search some facets between their nodes, if the gap can be narrower there than at the nodes.

        Returns the facet, the barycentric coordinates and the depth of the point that is farthest inside the obstacle.
        """
        return None

    def has_slid(self, pairing: Pairing, displacement: np.ndarray, pressed: np.ndarray) -> bool:
        """Say whether the forces of the `pressed` points now act in the wrong place, even if the gaps are right."""
        return False
