"""Which points of two sides can reach each other.

A point that lies behind a facet is either inside that facet's body, or has nothing to do with the facet: the top of an
upper block lies behind the bottom of the block below it. It counts as inside if it has come in through the facet, or if
no shorter way leads out.
"""

import numpy as np

from firecontact._contact.sides import PlacedSide, PointPairs, at
from firecontact._problem.geometry import dot, unit

# An overlap is at most this share of the thickness of the bodies. A deeper one is nearer to their far sides.
_DEEPEST = 0.9
# A layer that is thin beside its facets may lie wholly in its neighbour, up to this share of the size of a facet.
_SUBMERGED = 0.25
# Points that are closer than this share of their facets' size, or of the bodies' thickness, have nothing between them.
_ADJACENT = 0.05
# A point counts as behind a facet from this share of the facet's size on.
_BEHIND = 1e-6
# A facet faces a ray head on from this cosine on.
_HEAD_ON = 0.7


class Separations:
    """How far `pairs` of points are apart along unit `normals` (q, d), which point from the first side to the second.

    `depth` (q) is how far they overlap now. They `come_from_behind` (q) if they did so at the start of the motion too.
    """

    def __init__(self, first: PlacedSide, second: PlacedSide, pairs: PointPairs, normals: np.ndarray) -> None:
        self._first, self._second, self._pairs = first, second, pairs
        self._own = at(first.corners, pairs.facet, pairs.barycentric)
        self._other = at(second.corners, pairs.other_facet, pairs.other_barycentric)
        earlier = at(second.earlier, pairs.other_facet, pairs.other_barycentric)
        earlier -= at(first.earlier, pairs.facet, pairs.barycentric)
        self._size = np.minimum(first.facets.diameter[pairs.facet], second.facets.diameter[pairs.other_facet])
        self._sagitta = first.side.sagitta[pairs.facet] + second.side.sagitta[pairs.other_facet]
        slack = self._sagitta + _BEHIND * self._size
        self.depth = np.maximum(-dot(normals, self._other - self._own) - slack, 0)
        self._lasting_depth = np.minimum(self.depth, np.maximum(-dot(normals, earlier) - slack, 0))
        self.come_from_behind = self._lasting_depth > 0

    def are_in_reach(self, is_tip: np.ndarray | bool = False) -> np.ndarray:
        """Mark the pairs (q) with no body between them. At a tip, which has no thickness, the other's counts."""
        own = self._first.side.thickness[self._pairs.facet]
        other = self._second.side.thickness[self._pairs.other_facet]
        thinner, thicker = np.minimum(own, other), np.maximum(own, other)
        submerged = np.minimum(_DEEPEST * thicker, np.where(is_tip, np.inf, _SUBMERGED * self._size))
        in_reach = self._lasting_depth <= np.maximum(_DEEPEST * thinner, submerged)
        margin = _ADJACENT * np.minimum(self._size, thinner) + self._sagitta
        # What a point has passed through on its way in does not hide it.
        has_come_in = (self.depth > 0) & ~self.come_from_behind
        is_apart = np.linalg.norm(self._other - self._own, axis=1) > 3 * margin
        tested = np.flatnonzero(in_reach & is_apart & ~has_come_in)
        if len(tested):
            ends, size = (self._own[tested], self._other[tested]), _SUBMERGED * self._size[tested]
            hidden = _is_hidden(self._second, *ends, margin[tested], np.minimum(size, own[tested] / 2))
            hidden |= _is_hidden(self._first, *ends[::-1], margin[tested], np.minimum(size, other[tested] / 2))
            in_reach[tested[hidden]] = False
        return in_reach


def _is_hidden(
    side: PlacedSide, points: np.ndarray, targets: np.ndarray, margin: np.ndarray, sunk: np.ndarray
) -> np.ndarray:
    """Mark the `targets` (q, d) on a side that another part of it hides from the `points` (q, d).

    What lies within the `margin` (q) of either end does not count, but for a nearer layer that faces the point. That
    one hides the target also if the point has `sunk` (q) into it.
    """
    direction = unit(targets - points)
    ray, facet, distance = side.hits(points - sunk[:, None] * direction, targets - margin[:, None] * direction)
    hides = (distance > (sunk + margin)[ray]) | (dot(side.normal[facet], direction[ray]) < -_HEAD_ON)
    return np.bincount(ray[hides], minlength=len(points)) > 0
