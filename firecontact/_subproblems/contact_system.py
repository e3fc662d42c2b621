"""A linear system with contact conditions on some of its unknowns, and one Newton step for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firecontact._algebra.linear import LinearSolver, sparse_solver
from firecontact._algebra.options import PetscOptions
from firecontact._discrete.contact_law import ContactPoints, best_step
from firecontact._discrete.model import Load
from firecontact._discrete.rigid import FreeMotions
from firecontact._discrete.subdomain import Selection, Subdomain
from firecontact._runtime.errors import SolverError

# While contact does not hold the body, springs of this share of the body's stiffness keep the matrix regular.
# They act on the step alone, so they do not change the solution.
_TETHER = 1e-6


@dataclass(frozen=True)
class Obstruction:
    """The contact conditions of one solve, and the rigid motions that only they can stop."""

    points: ContactPoints
    motions: FreeMotions


class ContactSystem:
    """Ax + contact forces = b. `contact` selects the normal displacements, in the order of the contact points.

    A system is `grounded` if A is regular even where the body has free motions.
    """

    def __init__(self, matrix: Any, solver: LinearSolver, contact: Selection, grounded: bool) -> None:
        self.matrix, self.solver, self.contact, self._grounded = matrix, solver, contact, grounded
        self.x, self.b = matrix.createVecs()
        self._diagonal = matrix.getDiagonal().array.copy()

    def obstruct(self, obstruction: Obstruction) -> None:
        self.points, self._motions = obstruction.points, obstruction.motions

    def holds(self, active: np.ndarray) -> bool:
        return self._grounded or self._motions.holds(active)

    def imbalance(self, x: Any) -> Any:
        """Ax − b"""
        result = self.matrix * x
        result.axpy(-1, self.b)
        return result

    def energy(self, x: Any) -> float:
        """Return the size of a solution that steps are compared with: xᵀAx, with the energy of the penalty."""
        forces = self.points.penalty_force(self.contact.read(x))
        return abs(x.dot(self.matrix * x)) + float(forces @ (forces / self.points.stiffness))

    def step(self, residual: Any, active: np.ndarray, exact: bool, tolerance: float) -> Any:
        """Solve with the tangent of an active set: penalty springs there, or fixed unknowns if contact is exact."""
        at_points = np.where(active, np.inf if exact else self.points.stiffness, 0)
        if not self.holds(active):
            at_points = at_points + _TETHER * self.points.support
        springs = np.zeros(residual.local_size)
        springs[self.contact.rows] = at_points[self.contact.mine]
        if self.solver.is_direct:
            return self.solver.solve(springs, residual, tolerance)
        # A fresh penetration fills the residual with penalty forces, and a relative tolerance would end the solve
        # once those are gone. So the active points move first.
        jacobi, finite = residual.duplicate(), np.where(np.isinf(springs), 0, springs)
        jacobi.array[:] = residual.array_r / (springs + self._diagonal)
        first = residual.duplicate()
        first.array[:] = jacobi.array_r * finite / (finite + self._diagonal)
        rest = residual - self.matrix * first
        rest.array[:] -= finite * first.array_r
        step = first + self.solver.solve(springs, rest, tolerance)
        # A true step gains about as much energy as a Jacobi step, or more. A tiny one would pass for convergence.
        if step.dot(residual) < 1e-6 * jacobi.dot(residual):
            raise SolverError(
                f"the {self.solver.prefix[:-1]} solve failed: PETSc reports convergence, but the residual stays. "
                'The preconditioner does not suit this problem. Try linear_solver = "direct".'
            )
        return step

    def step_length(self, x: Any, step: Any) -> float:
        """Return the t at which x − t·step has the least penalized energy."""
        overlap = self.contact.read(x) - self.points.gap
        slope, curvature = -step.dot(self.imbalance(x)), step.dot(self.matrix * step)
        return best_step(slope, curvature, self.points.stiffness, overlap, -self.contact.read(step))


class WholeBodySystem(ContactSystem):
    """The contact system of all cells, with no Robin term."""

    def __init__(
        self, whole: Subdomain, points: ContactPoints, iterative: bool, prefix: str, options: PetscOptions
    ) -> None:
        self._whole = whole
        matrix, solver = sparse_solver(whole, lambda matrix: matrix, iterative, prefix, options)
        super().__init__(matrix, solver, whole.select(points.node, points.axis), grounded=False)

    def start(self, load: Load, obstruction: Obstruction, guess: np.ndarray | None) -> None:
        """Take a load on all owned cells, and a first guess of their nodal displacements."""
        self.obstruct(obstruction)
        self.b = self._whole.right_side(load)
        self.x = self.b.duplicate() if guess is None else self._whole.unknowns(guess)


def krylov_tolerance(settled: bool, change: float, tolerance: float) -> float:
    """Return how well to solve for the next step: roughly while the active set moves, then just well enough."""
    return float(np.clip(tolerance / max(change, tolerance), 1e-5, 1e-2)) if settled else 1e-2
