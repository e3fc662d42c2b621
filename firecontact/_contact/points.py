"""The contact points of all entries, in one linearization."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from firecontact._contact.pair import Pairing
from firecontact._runtime.types import SparseMatrix


@dataclass(frozen=True, eq=False)
class ContactPoints:
    """The m points of all entries. Each has c components: d with friction, and otherwise 1.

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

    @cached_property
    def spans(self) -> list[slice]:
        """The points of each entry."""
        return spans_of([len(pairing) for pairing in self.pairings])

    def relative(self, displacement: np.ndarray) -> np.ndarray:
        """Return the relative displacements (m, c) for a surface displacement."""
        return (self.rows @ displacement.ravel()).reshape(self.shape)

    def cartesian(self, values: np.ndarray) -> np.ndarray:
        """Return the vectors (m, d) with the given components (m, c)."""
        return np.einsum("pa,pai->pi", values, self.axes)

    def along_axes(self, vectors: np.ndarray) -> np.ndarray:
        """Return the components (m, c) of vectors (m, d)."""
        return np.einsum("pi,pai->pa", vectors, self.axes) / np.square(self.axes).sum(axis=2) * self.usable[:, None]

    def taken_from(self, other: "ContactPoints", values: np.ndarray) -> np.ndarray:
        """Return the rows of values that belong to the points of another linearization. New points get zeros."""
        taken = np.zeros((len(self), *values.shape[1:]))
        for own, span, theirs, their_span in zip(self.pairings, self.spans, other.pairings, other.spans, strict=True):
            point, is_found = theirs.find(own.key)
            taken[span][is_found] = values[their_span][point[is_found]]
        return taken


def spans_of(counts: list[int]) -> list[slice]:
    """Return the slices of runs with the given lengths, which follow each other."""
    return [slice(start, end) for start, end in pairwise(np.cumsum([0, *counts]))]
