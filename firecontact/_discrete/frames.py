"""Local axes at boundary nodes, so that every condition of a support bears on a single unknown."""

from dataclasses import dataclass

import numpy as np

# A direction counts as new at a node if this much of it lies outside the span of the earlier ones.
_INDEPENDENT = 0.3
# So two unit directions are one if they agree by this cosine, which is that of 17°.
SAME_DIRECTION = np.sqrt(1 - _INDEPENDENT**2)

# Vectors that line up with no mesh. They complete the axes in a way that depends on the constrained span alone.
_GENERIC = np.array([[0.5773, 0.7071, 0.4082], [-0.7236, 0.1618, 0.6710]])


@dataclass(frozen=True)
class Frames:
    """For the `nodes` (global numbers, sorted) that have conditions, u = basis·q. The `fixed` q take `values`."""

    nodes: np.ndarray
    basis: np.ndarray
    fixed: np.ndarray
    values: np.ndarray

    def find(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return which of the given nodes have a frame, and the rows of those frames."""
        found = np.flatnonzero(np.isin(nodes, self.nodes))
        return found, np.searchsorted(self.nodes, nodes[found])

    def of(self, nodes: np.ndarray) -> "Frames":
        """Return the frames of the given nodes. Those that have none get the Cartesian axes, all free."""
        (found, rows), d = self.find(nodes), self.fixed.shape[1]
        basis, values = np.tile(np.eye(d), (len(nodes), 1, 1)), np.zeros((len(nodes), d))
        fixed = np.zeros(values.shape, dtype=bool)
        basis[found], fixed[found], values[found] = self.basis[rows], self.fixed[rows], self.values[rows]
        return Frames(nodes, basis, fixed, values)

    @property
    def held(self) -> np.ndarray:
        """The projections (nodes, d, d) on what is square to the free axes, which are orthonormal."""
        free = self.basis * ~self.fixed[:, None]
        return np.eye(free.shape[1]) - free @ free.swapaxes(1, 2)

    def prescribed(self, nodes: np.ndarray) -> np.ndarray:
        """Return the displacements (nodes, d) that the given nodes have while their free unknowns are zero."""
        (found, rows), values = self.find(nodes), np.zeros((len(nodes), self.fixed.shape[1]))
        values[found] = np.einsum("nij,nj->ni", self.basis[rows], self.values[rows])
        return values

    def pinned(self, nodes: np.ndarray, axes: np.ndarray) -> "Frames":
        """Return these frames with some more unknowns fixed, at zero."""
        frames = self.of(np.union1d(self.nodes, nodes))
        frames.fixed[np.searchsorted(frames.nodes, nodes), axes] = True
        return frames

    def matches(self, other: "Frames") -> bool:
        """Say whether both give the same matrices. The prescribed values may differ."""
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in ("nodes", "basis", "fixed"))


def choose_axes(nodes: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Give each node one axis for each independent direction that is asked of it, in the order of asking.

    Returns the sorted nodes, their bases, and for each request its axis and whether it made that axis.
    A request that repeats an earlier direction shares its axis. One that is otherwise dependent gets the axis −1.
    """
    distinct, slot = np.unique(nodes, return_inverse=True)
    order = np.argsort(slot, kind="stable")
    turn = np.empty(len(nodes), dtype=int)
    turn[order] = np.arange(len(nodes)) - np.searchsorted(slot[order], slot[order])

    d = directions.shape[1]
    rows, orthonormal = np.zeros((2, len(distinct), d, d))
    count = np.zeros(len(distinct), dtype=int)

    def extend(at: np.ndarray, vectors: np.ndarray, threshold: float, keep: bool) -> np.ndarray:
        rest = vectors
        for _ in range(2):
            rest = rest - np.einsum("nki,nk->ni", orthonormal[at], np.einsum("nki,ni->nk", orthonormal[at], rest))
        length = np.linalg.norm(rest, axis=1)
        new = (length > threshold) & (count[at] < d)
        at = at[new]
        orthonormal[at, count[at]] = rest[new] / length[new, None]
        rows[at, count[at]] = vectors[new] if keep else orthonormal[at, count[at]]
        count[at] += 1
        return new

    axis, made = np.full(len(nodes), -1), np.zeros(len(nodes), dtype=bool)
    for number in range(turn.max(initial=-1) + 1):
        asked = np.flatnonzero(turn == number)
        made[asked] = extend(slot[asked], directions[asked], _INDEPENDENT, keep=True)
        alignment = np.einsum("nki,ni->nk", rows[slot[asked]], directions[asked])
        axis[asked] = np.where(alignment.max(axis=1) ** 2 >= 1 - _INDEPENDENT**2, alignment.argmax(axis=1), -1)
        axis[asked[alignment.max(axis=1) <= 0]] = -1
    for vector in (*_GENERIC[:, :d], *np.eye(d)):
        extend(np.arange(len(distinct)), np.tile(vector, (len(distinct), 1)), 1e-3, keep=False)
    return distinct, np.linalg.inv(rows), axis, made
