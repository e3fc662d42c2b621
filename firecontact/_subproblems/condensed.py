"""Subproblems that are factored once, and then live on interface and contact unknowns alone.

Their dense matrices are whole on every rank, and the ranks share the work of factoring them.
"""

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, solve_triangular

from firecontact._algebra.dense import DenseSolver
from firecontact._algebra.method import Method
from firecontact._algebra.teamwork import cholesky, gram, solve_lower
from firecontact._contact.constraints import ContactUnknowns
from firecontact._contact.solve import solve_inner
from firecontact._contact.system import ContactSystem
from firecontact._controller.subproblem import Trace
from firecontact._discrete.model import State
from firecontact._discrete.reduction import Reduction
from firecontact._discrete.schur import SchurReduction
from firecontact._discrete.strip import Interface
from firecontact._discrete.subdomain import Subdomain
from firecontact._runtime.errors import SolverError
from firecontact._runtime.types import Comm
from firecontact._subproblems.ramp import Ramp, Stage
from firecontact._subproblems.robin import Robin
from firecontact._subproblems.side import Side


def _cholesky(comm: Comm, matrix: np.ndarray) -> np.ndarray:
    try:
        return cholesky(comm, matrix)
    except LinAlgError as error:
        raise SolverError(
            "the interface matrix is not positive definite. A part of the body may hang on a single point or edge."
        ) from error


class _Condensed(Side):
    def __init__(self, subdomain: Subdomain, reduction: Reduction) -> None:
        super().__init__(subdomain)
        self.reduction = reduction
        self._ramp = Ramp()

    def _pose(self, stage: Stage) -> None:
        self._forces = self._ramp.at(stage, lambda load: self.reduction.condense(load[self.subdomain.cells]))

    def _expand(self, x: np.ndarray) -> State:
        return self.reduction.expand(x)

    def _energy(self, x: np.ndarray) -> float:
        return abs(float(x @ self.reduction.stiffness @ x))


class CondensedBulk(_Condensed):
    """The bulk with a diagonal Robin operator, or with None to follow the strip's displacement."""

    def __init__(self, subdomain: Subdomain, reduction: Reduction, robin: Robin | None) -> None:
        super().__init__(subdomain, reduction)
        self._robin = robin
        if robin is not None:
            self._lower = _cholesky(subdomain.comm, robin.added_to(reduction.stiffness))

    def trace(self, x: np.ndarray) -> Trace:
        """Return the bulk's answer to an interface displacement."""
        return Trace(x, self.reduction.stiffness @ x - self._forces)

    def solve(self, other: Trace) -> Trace:
        x = other.displacement
        if self._robin is not None:
            x = cho_solve((self._lower, True), self._forces + self._robin @ x - other.force, check_finite=False)
        self._record(x)
        return self.trace(x)


class CondensedStrip(_Condensed):
    """The strip, with Newton's method on its contact unknowns."""

    system: ContactSystem

    def __init__(
        self, subdomain: Subdomain, interface: Interface, unknowns: ContactUnknowns, robin: Robin, method: Method
    ) -> None:
        nodes, axes = np.append(interface.node, unknowns.node), np.append(interface.axis, unknowns.axis)
        super().__init__(subdomain, SchurReduction(subdomain, nodes, axes, method))
        self._robin, self._split = robin, len(interface)
        self._listed = subdomain.select(unknowns.node, unknowns.axis)
        stiffness, n = self.reduction.stiffness, self._split
        self._lower = _cholesky(subdomain.comm, robin.added_to(stiffness[:n, :n]))
        self._coupling = solve_lower(subdomain.comm, self._lower, stiffness[:n, n:])
        solver = DenseSolver(subdomain.comm, stiffness[n:, n:] - gram(subdomain.comm, self._coupling), method)
        self.system = ContactSystem(solver, len(unknowns), interface.bodies if robin.is_diagonal else None)

    def restart(self, guess: np.ndarray | None) -> None:
        strip = self.subdomain
        self.system.restart(None if guess is None else self._listed.read(strip.unknowns(guess[strip.cells])))

    def _pose(self, stage: Stage) -> None:
        super()._pose(stage)
        self.system.pose(stage.contact, stage.tools, stage.force)

    def solve(self, other: Trace) -> Trace:
        n, system = self._split, self.system
        forces = self._forces[:n] + self._robin @ other.displacement - other.force
        forces = solve_triangular(self._lower, forces, lower=True, check_finite=False)
        self.newton += solve_inner(system, self._forces[n:] - forces @ self._coupling, 1e-3 * system.problem.tolerance)
        forces -= self._coupling @ system.current.x
        x = np.append(
            solve_triangular(self._lower, forces, lower=True, trans="T", check_finite=False), system.current.x
        )
        self._record(x)
        return Trace(x[:n], self.reduction.stiffness[:n] @ x - self._forces[:n], system.pressed_points)
