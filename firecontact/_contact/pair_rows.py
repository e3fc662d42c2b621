"""The rows that give the relative displacement at the contact points between two elastic sides."""

import numpy as np
from scipy import sparse

from firecontact._problem.geometry import local_axes
from firecontact._runtime.types import SparseMatrix

# A support holds a direction at a node if it takes more than this share of its square.
_HELD = 0.9
# A side counts as held at a contact point if its held nodes have more than this weight there.
_LEAST_HELD_WEIGHT = 0.02
# Entries of a row below this are rounding. The rows have about the length 1.
_ROUNDING = 1e-14


class RelativeRows:
    """For m points with `weights` (m, q) over pairs of points, at which `own` and `other` (q, slots) evaluate a field.

    `held` (slots, d, d) projects on the directions that supports hold at each node.
    """

    def __init__(self, weights: SparseMatrix, own: SparseMatrix, other: SparseMatrix, held: np.ndarray) -> None:
        self._weights, self._jump, self._held = weights, own - other, held
        self._own, self._other = sparse.coo_array(weights @ own), sparse.coo_array(weights @ other)

    def rows(self, normals: np.ndarray, directions: np.ndarray, slot: np.ndarray) -> tuple[SparseMatrix, np.ndarray]:
        """Return the rows (m·d, slots·d) and their axes (m, d, d).

        The first row of a point takes the `normals` (q, d) pair by pair. The others are square to its unit vector in
        `directions` (m, d). `slot` (m) is that of the node which a point belongs to, or −1.
        """
        d, axes = normals.shape[1], local_axes(directions)
        held = self._held[slot] * (slot >= 0)[:, None, None]
        shares, turns = np.linalg.eigh(axes[:, 1:] @ held @ axes[:, 1:].swapaxes(1, 2))
        at_support = shares[:, -1] > _HELD
        axes[at_support, 1:] = turns[at_support].swapaxes(1, 2) @ axes[at_support, 1:]
        blocks = [[sparse.coo_array(sparse.csr_array(self._weights.multiply(n)) @ self._jump) for n in normals.T]]
        for axis in range(1, d):
            jump = self._tangential_jump(axes[:, axis], shares[:, axis - 1] > _HELD)
            blocks.append([_scaled(jump, component[jump.row]) for component in axes[:, axis].T])
        parts = [(b.data, d * b.row + axis, d * b.col + i) for axis in range(d) for i, b in enumerate(blocks[axis])]
        values, row, column = map(np.concatenate, zip(*parts, strict=True))
        kept = abs(values) > _ROUNDING
        shape = d * len(axes), d * len(self._held)
        return sparse.csr_array((values[kept], (row[kept], column[kept])), shape=shape), axes

    def _tangential_jump(self, tangents: np.ndarray, is_held: np.ndarray) -> SparseMatrix:
        """Return the matrix (m, slots) that gives the mean jump of the displacement.

        Where supports hold both sides along the tangent, as on a plane of symmetry, the slip is what they prescribe.
        A mean that reached out to the free nodes beside them would let friction take over the supports' reaction.
        """
        sides = self._own, self._other
        on_held = [_scaled(side, self._is_held_along(side, tangents, is_held)) for side in sides]
        totals = [np.bincount(side.row, side.data, len(tangents)) for side in on_held]
        is_prescribed = np.minimum(*totals) > _LEAST_HELD_WEIGHT
        own, other = (
            _scaled(whole, ~is_prescribed[whole.row])
            + _scaled(part, (is_prescribed / np.maximum(total, _LEAST_HELD_WEIGHT))[part.row])
            for whole, part, total in zip(sides, on_held, totals, strict=True)
        )
        return sparse.coo_array(own - other)

    def _is_held_along(self, side: SparseMatrix, tangents: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Mark the entries, in the marked rows, whose node a support holds along that row's tangent."""
        marked = rows[side.row]
        along = tangents[side.row[marked]]
        marked[marked] = np.einsum("ki,kij,kj->k", along, self._held[side.col[marked]], along) > _HELD
        return marked


def _scaled(matrix: SparseMatrix, factors: np.ndarray) -> SparseMatrix:
    """Multiply each entry of a matrix in coordinate format by its own factor."""
    return sparse.coo_array((matrix.data * factors, (matrix.row, matrix.col)), shape=matrix.shape)
