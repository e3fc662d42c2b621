"""Contact points with a rigid obstacle that lie at no node. The stress methods have none at the corners of a side."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from firecontact._contact.broad_phase import members
from firecontact._contact.features import Features
from firecontact._contact.first_touch import touches_first
from firecontact._contact.level_set import Measure
from firecontact._contact.mortar import by_rows
from firecontact._contact.pair import DofMap, Footprint, Pairing, facet_modulus
from firecontact._contact.sides import at
from firecontact._discrete.facets import Facets
from firecontact._problem.geometry import dot, local_axes
from firecontact._runtime.types import SparseMatrix


@dataclass(frozen=True)
class Spots:
    """c single points of a side, with a `key`, the unit `direction` (c, d) to the obstacle, and the undeformed `gap`.

    A point lies on one or more facets. Each of those has a row, with its `point`, `facet` and `barycentric` (q, d).
    """

    key: np.ndarray
    direction: np.ndarray
    gap: np.ndarray
    point: np.ndarray
    facet: np.ndarray
    barycentric: np.ndarray

    def __getitem__(self, kept: np.ndarray) -> "Spots":
        """Return the points that a mask (c) marks."""
        rows = np.flatnonzero(kept[self.point])
        of_rows = (np.cumsum(kept) - 1)[self.point[rows]], self.facet[rows], self.barycentric[rows]
        return Spots(self.key[kept], self.direction[kept], self.gap[kept], *of_rows)

    @property
    def mean(self) -> SparseMatrix:
        """The matrix (c, q) that averages over the rows of each point."""
        share = 1 / np.bincount(self.point)[self.point]
        return sparse.csr_array(by_rows(share[:, None], self.point[:, None], len(self.key)).T)

    def relative(self, facets: Facets, dofs: DofMap, tool: int) -> SparseMatrix:
        """Return the matrix (c, slots) that gives their displacement less that of the obstacle in the slot `tool`."""
        of_side = by_rows(facets.shapes(self.facet, self.barycentric), dofs.of(facets)[self.facet], len(dofs))
        return self.mean @ of_side - by_rows(np.ones((len(self.key), 1)), np.full((len(self.key), 1), tool), len(dofs))


def leading_corners(facets: Facets, features: Features, measure: Measure, shifts: np.ndarray) -> Spots:
    """Return the sharp vertices that would touch an obstacle before their facets, which have moved by `shifts`."""
    nodes = features.nodes
    sharp = np.flatnonzero(nodes.is_sharp)
    ends = nodes.facet[nodes.first[sharp]], nodes.barycentric[nodes.first[sharp]]
    shift = at(shifts, *ends)
    distance, direction = measure(at(facets.corners, *ends) + facets.smooth.at(*ends)[0] + shift)
    point, row = members(nodes.starts, sharp)
    rows = point, nodes.facet[row], nodes.barycentric[row]
    spots = Spots(-1 - sharp, direction, distance + dot(direction, shift), *rows)
    return spots[touches_first(facets, features, *rows, direction)]


def with_spots(pairing: Pairing, spots: Spots, facets: Facets, dofs: DofMap, tool: int) -> Pairing:
    """Add a point for each spot to the pairing of a side with the obstacle that has the slot `tool`."""
    count, d = spots.direction.shape
    if not count:
        return pairing
    share, mean, axes = 1 / np.bincount(spots.point)[spots.point], spots.mean, local_axes(spots.direction)
    along_axes = sparse.bsr_array((axes, np.arange(count), np.arange(count + 1)))
    rows = sparse.csr_array(along_axes @ sparse.kron(spots.relative(facets, dofs, tool), np.eye(d)))
    rows.eliminate_zeros()
    area = share * facets.area[spots.facet] / facets.nodes.shape[1]
    marks = Footprint(
        point=len(pairing) + spots.point,
        node=facets.nearest_nodes(spots.facet, spots.barycentric),
        face=np.zeros(len(area), dtype=int),
        share=share,
        area=area,
        centre=spots.barycentric,
        is_spot=np.ones(len(area), dtype=bool),
        is_corner=np.ones(len(area), dtype=bool),
    )
    points = Pairing(
        at=pairing.at,
        key=spots.key,
        rows=rows,
        axes=axes,
        gap=np.where(abs(spots.gap) < 8 * np.spacing(abs(facets.corners).max()), 0, spots.gap),
        covered=np.ones(count, dtype=bool),
        position=mean @ at(facets.corners, spots.facet, spots.barycentric),
        diameter=mean @ facets.diameter[spots.facet],
        area=np.bincount(spots.point, area),
        modulus=mean @ facet_modulus(facets)[spots.facet],
        uncertainty=np.zeros(count),
        footprint=marks,
    )
    return pairing.followed_by(points)
