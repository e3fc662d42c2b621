"""A gap between two elastic sides that the user gives in place of the clearance that the mesh shows."""

import numpy as np

from firecontact._contact.sides import PointPairs, Side
from firecontact._discrete.boundary import finite
from firecontact._problem.geometry import dot
from firecontact._problem.values import in_cells, scalar
from firecontact._runtime.types import UserValue


class GivenGap:
    """A field has values of its own on each body. Those on the first side count, unless a face there has only zeros.

    Opposite such a face, those on the second side do. So the user may put the field on either body.
    """

    def __init__(self, gap: UserValue, first: Side, second: Side) -> None:
        expression = in_cells(scalar(gap, "gap"), "gap")
        self._facets = first.facets, second.facets
        self._values = [finite(facets.evaluate(expression), "the gap") for facets in self._facets]
        face = first.features.face
        self._is_unset = np.bincount(face, self._values[0].any(axis=1))[face] == 0

    def at(self, pairs: PointPairs) -> np.ndarray:
        """Return the gap (q) between pairs of points."""
        on_first, on_second = (
            dot(facets.shapes(ends.facet, ends.barycentric), values[ends.facet])
            for facets, values, ends in zip(self._facets, self._values, (pairs, pairs.swapped()), strict=True)
        )
        return np.where(self._is_unset[pairs.facet], on_second, on_first)
