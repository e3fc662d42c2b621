"""A direct solver for springs that act on a small part of the listed unknowns, as contact mostly does."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.sparse import eye_array

from firecontact._algebra.condensation import Condensation, Unassembled
from firecontact._algebra.dense import DenseSolver
from firecontact._algebra.method import Method
from firecontact._algebra.springs import Attachment, Springs, SpringSolver
from firecontact._problem.geometry import PointSearch

# Dense work on so many unknowns costs next to nothing.
_LEAST_PATCH = 600


@dataclass(frozen=True)
class Candidates:
    """The unknowns that springs may act on: their global `numbers`, their `nodes`, and the `positions` of those.

    A patch holds `limit` of them at most.
    """

    numbers: np.ndarray
    nodes: np.ndarray
    positions: np.ndarray
    limit: int


class PatchSolver(SpringSolver):
    """Factors a matrix once, and solves for each set of springs on a small dense matrix.

    That matrix holds the patch of listed unknowns that springs have acted on, with a margin. If they leave it, it
    grows and the matrix is factored again. Springs that no patch can hold go to the solver that `sparse` makes.
    """

    is_direct = True

    def __init__(
        self, matrix: Unassembled, candidates: Candidates, method: Method, sparse: Callable[[], SpringSolver]
    ) -> None:
        self._matrix, self._candidates, self._sparse = matrix, candidates, cache(sparse)
        self.listed, self.method = matrix.select(candidates.numbers), method
        self.prefers_few_springs = len(candidates.numbers) > _LEAST_PATCH
        self._patch: np.ndarray | None = None
        self._attachments: tuple[Attachment, Attachment] | None = None
        self._springs: tuple[Springs, Springs | None] | None = None

    def multiply(self, x: np.ndarray) -> np.ndarray:
        return self._sparse().multiply(x)

    def solve(
        self, springs: Springs, b: np.ndarray, stretch: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        if self._springs is None or self._springs[0] is not springs:
            self._springs = springs, self._on_patch(springs)
        on_patch = self._springs[1]
        self.is_direct = on_patch is not None or self._sparse().is_direct
        if on_patch is None:
            before = self._sparse().iterations
            solution = self._sparse().solve(springs, b, stretch, tolerance)
            self.iterations += self._sparse().iterations - before
            return solution
        values, forces = self._dense.solve(on_patch, self._condensation.condense_forces(b), stretch, tolerance)
        return self._condensation.expand_unknowns(values), forces

    def _on_patch(self, springs: Springs) -> Springs | None:
        """Return the springs as they act on the patch, or None if no patch can hold them."""
        used, nodes = np.union1d(springs.acting.indices, springs.measuring.indices), self._candidates.nodes
        if self._patch is None or not np.isin(used, self._patch).all():
            # A loose body must have all components of a node in the patch, or the rest of it could still move.
            used = np.flatnonzero(np.isin(nodes, nodes[used]))
            if len(used) > self._candidates.limit:
                return None
            self._factor(self._around(used))
        patch, attachment = self._patch, springs.attachment
        assert patch is not None
        if self._attachments is None or self._attachments[0] is not attachment:
            identity = eye_array(len(patch), format="csr")
            self._attachments = attachment, replace(attachment, rows=identity, kernel=attachment.kernel[patch])
        right = springs.measuring[:, patch]
        left = right if springs.left is springs.right else springs.acting[:, patch]
        return Springs(self._attachments[1], left, right, springs.stiffness)

    def _around(self, used: np.ndarray) -> np.ndarray:
        """Return the used unknowns, the patch so far if there is room, and a margin of the nearest others.

        The first springs come from the overlap of undeformed parts, which as a rule is larger than their contact.
        """
        positions, limit = self._candidates.positions, self._candidates.limit
        kept = used if self._patch is None else np.union1d(used, self._patch)
        kept = kept if len(kept) <= limit else used
        size = min(max(int((1.15 if self._patch is None else 2) * len(kept)), _LEAST_PATCH), limit)
        if size >= len(positions):
            return np.arange(len(positions))
        if not len(kept):
            return kept
        distance = PointSearch(positions[kept]).nearest(positions)[0]
        return np.union1d(kept, np.flatnonzero(distance < np.partition(distance, size)[size]))

    def _factor(self, patch: np.ndarray) -> None:
        self._patch, self._attachments = None, None
        # The old factor must not take memory beside the new one.
        vars(self).pop("_condensation", None)
        self._condensation = Condensation(self._matrix, self._candidates.numbers[patch], self.method)
        self._dense, self._patch = DenseSolver(self._matrix.comm, self._condensation.stiffness, self.method), patch
