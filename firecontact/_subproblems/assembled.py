"""Subproblems that form nothing dense on the interface, and so suit a bulk with Krylov solvers."""

import numpy as np

from firecontact._algebra.method import Method
from firecontact._algebra.springs import Springs, SpringSolver
from firecontact._contact.constraints import ContactUnknowns
from firecontact._contact.solve import solve_inner
from firecontact._contact.system import ContactSystem
from firecontact._controller.subproblem import Trace
from firecontact._discrete.model import State
from firecontact._discrete.strip import Interface
from firecontact._discrete.subdomain import Subdomain
from firecontact._subproblems.linear_solvers import SparseSystem
from firecontact._subproblems.ramp import Ramp, Stage
from firecontact._subproblems.robin import Robin
from firecontact._subproblems.side import Side


class _Assembled(Side):
    _solver: SpringSolver

    def __init__(self, subdomain: Subdomain, interface: Interface, robin: Robin) -> None:
        super().__init__(subdomain)
        self._interface, self._robin = subdomain.select(interface.node, interface.axis), robin
        self._ramp = Ramp()

    def _pose(self, stage: Stage) -> None:
        self._load, subdomain = stage.end, self.subdomain
        self._forces = self._ramp.at(stage, lambda load: subdomain.right_side(load[subdomain.cells]))

    def _right_side(self, other: Trace) -> np.ndarray:
        self._datum, b = self._robin @ other.displacement - other.force, self._forces.copy()
        self._interface.add(b, self._datum)
        return b

    def _answer(self, x: np.ndarray, active: int = 0) -> Trace:
        self._record(x)
        self.krylov = self._solver.iterations
        trace = self._interface.read(x)
        return Trace(trace, self._datum - self._robin @ trace, active)

    def _expand(self, x: np.ndarray) -> State:
        return self.subdomain.state(x, self._load[self.subdomain.cells])

    def _energy(self, x: np.ndarray) -> float:
        trace = self._interface.read(x)
        return abs(self._solver.energy(x) - float(trace @ (self._robin @ trace)))


class RobinBulk(_Assembled):
    """The bulk with a diagonal Robin operator."""

    def __init__(self, subdomain: Subdomain, interface: Interface, robin: Robin, method: Method) -> None:
        super().__init__(subdomain, interface, robin)
        none, self._no_springs = np.zeros(0, dtype=int), Springs.none()
        self._solver = SparseSystem(subdomain, subdomain.select(none, none), (robin, self._interface)).solver(method)

    def restart(self, guess: np.ndarray | None) -> None:
        bulk = self.subdomain
        self._x = np.zeros(bulk.local_size) if guess is None else bulk.unknowns(guess[bulk.cells])

    def solve(self, other: Trace) -> Trace:
        residual = self._right_side(other) - self._solver.multiply(self._x)
        self._x = self._x + self._solver.solve(self._no_springs, residual, np.zeros(0), 1e-6)[0]
        return self._answer(self._x)


class AssembledStrip(_Assembled):
    """The strip, with Newton's method on all its unknowns.

    With a `patch_limit`, it is factored once as long as no more contact unknowns than that are in contact.
    Its Robin operator is fitted, once, to the first forces that the bulk sends.
    """

    system: ContactSystem

    def __init__(
        self,
        subdomain: Subdomain,
        interface: Interface,
        unknowns: ContactUnknowns,
        robin: Robin,
        method: Method,
        patch_limit: int = 0,
    ) -> None:
        super().__init__(subdomain, interface, robin)
        self._unknowns, self._method, self._patch_limit = unknowns, method, patch_limit
        self._solver, self._is_fitted = self._new_solver(), False
        self.system = ContactSystem(self._solver, subdomain.local_size, interface.bodies if robin.is_diagonal else None)

    def _new_solver(self) -> SpringSolver:
        listed = self.subdomain.select(self._unknowns.node, self._unknowns.axis)
        system = SparseSystem(self.subdomain, listed, (self._robin, self._interface))
        return (
            system.patch_solver(self._method, self._patch_limit) if self._patch_limit else system.solver(self._method)
        )

    def restart(self, guess: np.ndarray | None) -> None:
        self.system.restart(None if guess is None else self.subdomain.unknowns(guess[self.subdomain.cells]))

    def _pose(self, stage: Stage) -> None:
        super()._pose(stage)
        self.system.pose(stage.contact, stage.tools, stage.force)

    def solve(self, other: Trace) -> Trace:
        if not self._is_fitted and other.force.any():
            self._fit_robin(other)
        system = self.system
        self.newton += solve_inner(system, self._right_side(other), 1e-2 * system.problem.tolerance)
        return self._answer(system.current.x, system.pressed_points)

    def _fit_robin(self, other: Trace) -> None:
        robin, system, self._is_fitted = self._robin.fitted(other), self.system, True
        if robin is not self._robin:
            self._robin, iterations = robin, self._solver.iterations
            system.solver = self._solver = self._new_solver()
            self._solver.iterations = iterations
            system.pose(system.problem, system.current.tools, system.current.force)
