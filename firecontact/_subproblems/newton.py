"""Solves a contact system in PETSc's SNES: semismooth Newton for the penalty, `vinewtonrsls` for exact contact."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from firecontact._algebra.linear import reason_name
from firecontact._runtime.errors import SolverError
from firecontact._subproblems.contact_system import ContactSystem, krylov_tolerance

_Reason = PETSc.SNES.ConvergedReason

_TINY = 1e-6

# Told of each step's relative size and active set. Returns True to stop.
Observer = Callable[[float, np.ndarray], bool]


class Newton:
    """One SNES solve. It updates `system.x`, and leaves `active`, `forces`, `steps`, `converged` and `reason`.

    A stiff penalty puts a floor under the residual, so convergence is judged by the energy of the step.
    Full steps settle the active set fastest. Once a set comes back, or the body is loose, a line search on the
    energy takes over, which converges from anywhere.

    SNES sees the identity as the Jacobian, and this object as a preconditioner that inverts the true one.
    `vinewtonrsls` would otherwise cut out a new matrix at each step, without blocks, modes or symbolic factors.
    """

    def __init__(self, system: ContactSystem, exact: bool, tolerance: float, observer: Observer | None = None) -> None:
        self._system, self._exact, self._tolerance, self._observer = system, exact, tolerance, observer
        self._seen: list[bytes] = []
        self._searching, self._settled, self._changes = False, 0, [1.0]
        self._error: BaseException | None = None

    def require_convergence(self) -> "Newton":
        if not self.converged:
            name = self._system.solver.prefix[:-1]
            raise SolverError(f"the {name} solve failed: PETSc reports {self.reason} after {self.steps} Newton steps")
        return self

    def run(self, max_steps: int) -> "Newton":
        system, prefix = self._system, self._system.solver.prefix
        self._snes = snes = PETSc.SNES().create(system.matrix.comm)
        snes.setOptionsPrefix(prefix)
        snes.setFunction(self._residual, system.b.duplicate())
        identity = PETSc.Mat().createAIJ(system.matrix.sizes, nnz=1, comm=snes.comm)
        identity.assemble()
        snes.setJacobian(lambda *_: None, identity)
        snes.ksp.setOptionsPrefix("firecontact_shell_")
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(self)
        defaults = {"snes_type": "newtonls", "snes_linesearch_type": "basic", "snes_max_it": max_steps}
        if self._exact:
            lower, upper = system.x.duplicate(), system.x.duplicate()
            lower.set(PETSc.NINFINITY)
            upper.set(PETSc.INFINITY)
            upper.array[system.contact.rows] = system.points.gap[system.contact.mine]
            snes.setVariableBounds(lower, upper)
            # PETSc's default for "on the bound" is an absolute length.
            defaults |= {"snes_type": "vinewtonrsls", "snes_vi_zero_tolerance": 0}
        with system.solver.options.inserted(prefix, defaults):
            snes.setFromOptions()
            snes.setConvergenceTest(self._test)
            snes.solve(None, system.x)
        self.steps, reason = snes.getIterationNumber(), snes.getConvergedReason()
        self.converged, self.reason = reason > 0, reason_name(_Reason, reason)
        for used in (snes, identity):
            used.destroy()
        if self._error is not None:
            raise self._error
        return self

    def _residual(self, snes: Any, x: Any, residual: Any) -> None:
        system = self._system
        system.imbalance(x).copy(residual)
        normal = system.contact.read(x)
        self.active = system.points.touching(normal)
        if self._exact:
            pressing = -system.contact.read(residual)
            self.active &= pressing > 0
            self.forces = pressing * self.active
        else:
            self.forces = system.points.penalty_force(normal)
            system.contact.add(residual, self.forces)
        self._x, self._residuals = x, residual

    def apply(self, pc: Any, b: Any, y: Any) -> None:
        """Compute the Newton step. An error is kept for later, since it must not unwind through PETSc."""
        try:
            self._step(b, y)
        except BaseException as error:
            self._error = error
            y.set(0)

    def _step(self, b: Any, y: Any) -> None:
        system, residual = self._system, self._residuals.copy()
        free: Any = slice(None)
        if self._exact:
            free = self._snes.getVIInactiveSet().indices - residual.getOwnershipRange()[0]
            bound = residual.duplicate()
            bound.set(1)
            bound.array[free] = 0
            self.active = system.contact.read(bound) > 0
        key = self.active.tobytes()
        self._searching |= key in self._seen[:-1] and key != self._seen[-1]
        self._seen.append(key)
        accuracy = krylov_tolerance(self._settled > 0, self._changes[-1], self._tolerance)
        step = system.step(residual, self.active, self._exact, accuracy)
        self._decrement = abs(step.dot(residual))
        self._full = self._exact or (system.holds(self.active) and not self._searching)
        if not self._full and self._decrement:
            length = system.step_length(self._x, step)
            self._full = abs(length - 1) < 1e-6
            step.scale(length)
        y.array[:] = step.array_r[free]

    def _test(self, snes: Any, iteration: int, norms: tuple[float, float, float]) -> int:
        if self._error is not None:
            return _Reason.DIVERGED_LINEAR_SOLVE
        if not iteration:
            return _Reason.ITERATING
        self._settled = self._settled + 1 if self._full and self.active.tobytes() == self._seen[-1] else 0
        size = max(self._system.energy(self._x), self._decrement)
        change = float(np.sqrt(self._decrement / size)) if size else 0.0
        self._changes.append(change)
        try:
            stopped = self._observer is not None and self._observer(change, self.active)
        except BaseException as error:
            self._error = error
            return _Reason.DIVERGED_USER
        # Only rounding is left after two direct solves with one active set, or once tiny steps stop shrinking.
        solved = self._settled >= 2 + self._exact and self._system.solver.is_direct
        recent = self._changes[-5:]
        if change <= self._tolerance or solved or max(recent) <= min(_TINY, 10 * change):
            return _Reason.CONVERGED_SNORM_RELATIVE
        if stopped:
            return _Reason.DIVERGED_USER
        cycling = self._exact and change > _TINY and self._seen.count(self._seen[-1]) > 2 and self._searching
        return _Reason.DIVERGED_LOCAL_MIN if cycling else _Reason.ITERATING


def solve_contact(
    system: ContactSystem, exact: bool, tolerance: float, max_steps: int = 500, observer: Observer | None = None
) -> Newton:
    """Run Newton to the end.

    Exact contact starts with the penalty, which finds the active set from afar. Projected steps have no line search
    to fall back on, so if they cycle, a stiffer penalty brings them closer first.
    """
    points, steps = system.points, 0
    for stiffening in (1, 1e3, 1e6):
        system.points = replace(points, stiffness=stiffening * points.stiffness)
        for projected in (False, True)[: 1 + exact]:
            newton = Newton(system, projected, tolerance, observer).run(max_steps - steps)
            newton.steps = steps = steps + newton.steps
            if not newton.converged:
                break
        system.points = points
        if newton.reason != "DIVERGED_LOCAL_MIN":
            break
    return newton
