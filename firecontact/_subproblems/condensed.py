"""Subproblems that are factored once, and then live on interface and contact unknowns alone.

Their dense matrices are whole on every rank, so an iteration sends no messages.
"""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from firecontact._algebra.linear import dense_solver
from firecontact._algebra.options import PetscOptions
from firecontact._controller.subproblem import Trace
from firecontact._discrete.contact_law import ContactPoints
from firecontact._discrete.model import Load, State
from firecontact._discrete.reduction import Reduction
from firecontact._discrete.schur import SchurReduction
from firecontact._discrete.strip import Interface
from firecontact._discrete.subdomain import Selection, Subdomain
from firecontact._plugins.settings import Settings
from firecontact._runtime.errors import SolverError
from firecontact._subproblems.contact_system import ContactSystem, Obstruction
from firecontact._subproblems.newton import solve_contact
from firecontact._subproblems.side import Side


def _cholesky(matrix: np.ndarray) -> Any:
    try:
        return cho_factor(matrix, lower=True, overwrite_a=True)
    except ValueError as error:
        raise SolverError(
            "the interface matrix is not positive definite. A part of the body may hang on a single point or edge."
        ) from error


def robin_times(robin: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Apply a Robin operator that is given as a matrix or as its diagonal."""
    return robin @ x if robin.ndim == 2 else robin * x


def grounds(robin: np.ndarray) -> bool:
    """Say whether a Robin operator stops every rigid motion. A diagonal does. The bulk's Schur complement need not."""
    return robin.ndim == 1


class _Condensed(Side):
    def __init__(self, subdomain: Subdomain, reduction: Reduction) -> None:
        super().__init__(subdomain)
        self.reduction = reduction

    def _start(self, load: Load, obstruction: Obstruction, guess: np.ndarray | None) -> None:
        self._forces = self.reduction.condense(load[self.subdomain.cells])

    def _expand(self, x: np.ndarray) -> State:
        return self.reduction.expand(x)

    def _energy(self, x: np.ndarray) -> float:
        return abs(float(x @ self.reduction.stiffness @ x))


class CondensedBulk(_Condensed):
    """The bulk with a diagonal Robin operator, or with None to follow the strip's displacement."""

    def __init__(self, subdomain: Subdomain, reduction: Reduction, robin: np.ndarray | None) -> None:
        super().__init__(subdomain, reduction)
        self._robin = robin
        if robin is not None:
            self._factor = _cholesky(reduction.stiffness + np.diag(robin))

    def trace(self, x: np.ndarray) -> Trace:
        """Return the bulk's answer to an interface displacement."""
        return Trace(x, self.reduction.stiffness @ x - self._forces)

    def solve(self, other: Trace) -> Trace:
        x = other.displacement
        if self._robin is not None:
            x = cho_solve(self._factor, self._forces + self._robin * x - other.force, check_finite=False)
        self._record(x)
        return self.trace(x)


class CondensedStrip(_Condensed):
    """The strip, with Newton on the normal displacements of its contact points."""

    def __init__(
        self,
        subdomain: Subdomain,
        interface: Interface,
        points: ContactPoints,
        robin: np.ndarray,
        settings: Settings,
        options: PetscOptions,
    ) -> None:
        nodes, axes = np.append(interface.node, points.node), np.append(interface.axis, points.axis)
        super().__init__(subdomain, SchurReduction(subdomain, nodes, axes, "strip_", options))
        self._robin, self._split = robin, len(interface)
        self._contact = subdomain.select(points.node, points.axis)
        stiffness, n = self.reduction.stiffness, self._split
        self._lower = _cholesky(stiffness[:n, :n] + (robin if robin.ndim == 2 else np.diag(robin)))[0]
        self._coupling = solve_triangular(self._lower, stiffness[:n, n:], lower=True, check_finite=False)
        matrix, solver = dense_solver(stiffness[n:, n:] - self._coupling.T @ self._coupling, "strip_", options)
        everything = np.arange(len(points))
        contact = Selection(PETSc.COMM_SELF.tompi4py(), len(points), everything, everything)
        self._system = ContactSystem(matrix, solver, contact, grounds(robin))
        self._settings = settings

    def _start(self, load: Load, obstruction: Obstruction, guess: np.ndarray | None) -> None:
        super()._start(load, obstruction, guess)
        self._system.obstruct(obstruction)
        start = 0 if guess is None else self._contact.read(self.subdomain.unknowns(guess[self.subdomain.cells]))
        self._system.x.array[:] = start

    def solve(self, other: Trace) -> Trace:
        n, system = self._split, self._system
        forces = self._forces[:n] + robin_times(self._robin, other.displacement) - other.force
        forces = solve_triangular(self._lower, forces, lower=True, check_finite=False)
        system.b.array[:] = self._forces[n:] - forces @ self._coupling
        newton = solve_contact(system, self._settings.exact, 1e-3 * self._settings.tolerance).require_convergence()
        self.newton += newton.steps
        self.normal, self.contact_forces = system.x.array_r.copy(), newton.forces
        forces -= self._coupling @ self.normal
        x = np.append(solve_triangular(self._lower, forces, lower=True, trans="T", check_finite=False), self.normal)
        self._record(x)
        return Trace(x[:n], self.reduction.stiffness[:n] @ x - self._forces[:n], newton.active)
