"""A linear system with contact on some of its unknowns, and one Newton step for it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from firecontact._algebra.springs import Springs, SpringSolver
from firecontact._contact.constraints import ContactProblem
from firecontact._contact.law import Response
from firecontact._contact.motion_words import kernel
from firecontact._runtime.types import SparseMatrix


@dataclass(frozen=True)
class Iterate:
    """This rank's unknowns `x` and the `tools`' free axes, with the contact points' `displacement` and `force` (m, c).

    It also serves as the difference of two iterates.
    """

    x: np.ndarray
    tools: np.ndarray
    displacement: np.ndarray
    force: np.ndarray


@dataclass(eq=False)
class Tangent:
    """A law's tangent as `springs`. The first `count` are its own, and the others pin the `unheld` motions (r, k)."""

    springs: Springs
    count: int
    unheld: np.ndarray
    tool_responses: list[tuple[np.ndarray, np.ndarray]] | None = None


class ContactSystem:
    """A x + (rows)ᵀ force = b, where `current` is the latest iterate. The `grounded` bodies are held by A itself."""

    def __init__(self, solver: SpringSolver, size: int, grounded: np.ndarray | None = None) -> None:
        self.solver, self._size, self._grounded = solver, size, grounded
        self.restart(None)

    def restart(self, x: np.ndarray | None) -> None:
        """Take an initial guess, or zero."""
        empty = np.zeros((0, 1))
        self.current = Iterate(np.zeros(self._size) if x is None else x, np.zeros(0), empty, empty)

    def pose(self, problem: ContactProblem, tools: np.ndarray, force: np.ndarray) -> None:
        """Take the contact of an increment, with initial guesses of the obstacles' free axes and of the forces."""
        self.problem, constraints = problem, problem.constraints
        self._loose = np.eye(constraints.motion_rows.shape[1])
        if self._grounded is not None and self._loose.size:
            self._loose = kernel(constraints.motion_bodies[self._grounded].reshape(-1, len(self._loose)))
        self._loose_rows = constraints.motion_rows @ self._loose
        self._latest: tuple[np.ndarray, Tangent] | None = None
        self.current = self._iterate(self.current.x, tools, force)

    @property
    def pressed_points(self) -> int:
        return int(np.count_nonzero(self.current.force[:, 0] > 0))

    def _relative(self, x: np.ndarray, tools: np.ndarray) -> np.ndarray:
        constraints = self.problem.constraints
        flat = constraints.attachment.rows @ self.solver.listed.read(x) + constraints.tool_rows @ tools
        return flat.reshape(self.problem.offset.shape)

    def _iterate(self, x: np.ndarray, tools: np.ndarray, force: np.ndarray) -> Iterate:
        return Iterate(x, tools, self._relative(x, tools) + self.problem.offset, force)

    def advance(self, step: Iterate, length: float = 1.0) -> float:
        """Move along a step. Return its size relative to the new iterate, in the energy of A."""
        old = self.current
        self.current = self._iterate(
            old.x + length * step.x, old.tools + length * step.tools, old.force + length * step.force
        )
        moved = length**2 * self.solver.energy(step.x)
        return float(np.sqrt(moved / max(self.solver.energy(self.current.x), moved))) if moved else 0.0

    def tangent(self, blocks: np.ndarray) -> Tangent:
        """Turn the blocks (m, c, c) of a law's tangent into springs. The same blocks give the same object."""
        if self._latest is None or not np.array_equal(blocks, self._latest[0]):
            left, right, stiffness = _as_springs(blocks)
            count, unheld = len(stiffness), kernel(right @ self._loose_rows)
            if unheld.size:
                pins, firmness = self._pins(unheld)
                symmetric, right = left is right, sparse.vstack([right, pins], format="csr")
                left = right if symmetric else sparse.vstack([left, pins], format="csr")
                stiffness = np.append(stiffness, firmness)
            springs = Springs(self.problem.constraints.attachment, left, right, stiffness)
            self._latest = blocks, Tangent(springs, count, unheld)
        return self._latest[1]

    def _pins(self, unheld: np.ndarray) -> tuple[SparseMatrix, np.ndarray]:
        """Return a spring for each motion that the law does not hold. They act on a step alone, not on the solution."""
        points = self.problem.constraints.points
        chosen = qr((self._loose_rows @ unheld).T, mode="r", pivoting=True)[1][: unheld.shape[1]]
        rows = sparse.eye_array(len(self._loose_rows), format="csr")[chosen]
        return rows, points.stiffness[chosen // points.shape[1]]

    def is_driven(self, tangent: Tangent, force: np.ndarray) -> bool:
        """Say whether the loads and some contact forces drive a motion that the tangent leaves free."""
        work = (self.problem.drive @ self._loose - force.ravel() @ self._loose_rows) @ tangent.unheld
        return bool(np.linalg.norm(work) > 1e-7 * (self.problem.force_scale + abs(force).sum()))

    def step(self, b: np.ndarray, response: Response, tangent: Tangent, tolerance: float) -> Iterate:
        """Return the step to the solution with a linearized law."""
        solver, springs, constraints = self.solver, tangent.springs, self.problem.constraints
        residual = b - solver.multiply(self.current.x)
        solver.listed.add(residual, -(response.force.ravel() @ constraints.attachment.rows))
        stretch = springs.right @ response.stretch.ravel()
        stretch[tangent.count :] = 0
        x, tension = solver.solve(springs, residual, stretch, tolerance)
        tools = np.zeros(constraints.tool_rows.shape[1])
        if len(tools):
            # The obstacles' few unknowns border the system: each takes one more solve.
            if tangent.tool_responses is None:
                stretches = (springs.right @ constraints.tool_rows).T
                tangent.tool_responses = [solver.solve(springs, 0 * b, own, 1e-4 * tolerance) for own in stretches]
            moves, tensions = map(np.array, zip(*tangent.tool_responses, strict=True))
            acting = springs.left @ constraints.tool_rows
            missing = self.problem.tool_forces - response.force.ravel() @ constraints.tool_rows - tension @ acting
            tools = np.linalg.solve((tensions @ acting).T, missing)
            x, tension = x + tools @ moves, tension + tools @ tensions
        tension[tangent.count :] = 0
        force = response.force + (tension @ springs.left).reshape(response.force.shape)
        return Iterate(x, tools, self._relative(x, tools), force - self.current.force)


def _as_springs(blocks: np.ndarray) -> tuple[SparseMatrix, SparseMatrix, np.ndarray]:
    """Write each block as a sum of stiffness · left · rightᵀ, and return the terms that are not zero."""
    m, c = blocks.shape[:2]
    diagonals = np.einsum("paa->pa", blocks)
    left, right, stiffness = np.tile(np.eye(c), (m, 1, 1)), np.tile(np.eye(c), (m, 1, 1)), diagonals.copy()
    full = np.flatnonzero((blocks != diagonals[:, :, None] * np.eye(c)).any(axis=(1, 2)))
    if len(full):
        columns, stiffness[full], right[full] = np.linalg.svd(blocks[full])
        left[full] = columns.swapaxes(1, 2)
        stiffness[full] *= stiffness[full] > 1e-15 * stiffness[full, :1]
    point, term = np.nonzero(stiffness > 0)

    def as_rows(vectors: np.ndarray) -> SparseMatrix:
        entries = (
            vectors[point, term].ravel(),
            (c * point[:, None] + np.arange(c)).ravel(),
            c * np.arange(len(point) + 1),
        )
        rows = sparse.csr_array(entries, shape=(len(point), m * c))
        rows.eliminate_zeros()
        return rows

    measuring = as_rows(right)
    return as_rows(left) if len(full) else measuring, measuring, stiffness[point, term]
