"""Newton's method on the active set, in PETSc's SNES: `vinewtonrsls` for exact frictionless contact, else `newtonls`.

SNES iterates on the normal forces, which every rank holds whole, and for exact contact it keeps them at or above zero
and chooses the active set. It sees the identity as the Jacobian, and this object as a preconditioner that takes the
true step.
"""

from enum import Enum

import numpy as np
from firedrake.petsc import PETSc

from firecontact._algebra.ksp import reason_name
from firecontact._contact.coulomb import Coulomb
from firecontact._contact.law import OPEN, Response
from firecontact._contact.tally import Tally
from firecontact._runtime.types import PC, SNES, Vec

_Reason = PETSc.SNES.ConvergedReason
# Steps and mismatches below this size may be rounding alone.
_TINY = 1e-6
# Newton gives up if so many steps bring neither the changes of the active set nor the mismatch down.
_WINDOW = 5


class Ending(Enum):
    """Why Newton's method ended. All but the first two say that the active set is better found in another way."""

    CONVERGED = "converged"
    HALTED = "halted"
    LOOSE = "the contact does not hold the body"
    CYCLING = "the active set cycles"
    CREEPING = "the active set does not settle"


def krylov_tolerance(settled: bool, change: float, tolerance: float) -> float:
    """Return how well to solve for the next step: roughly while the active set moves, then just well enough."""
    return float(np.clip(tolerance / max(change, tolerance), 1e-5, 1e-2)) if settled else 1e-2


class Newton:
    """One SNES solve, which moves the system's current iterate and gives up after `patience` steps.

    It leaves its `ending`, PETSc's `reason`, and the `reach`: the farthest that any step moved a contact point.
    `touched` marks the points that were closed in any step.
    """

    def __init__(self, tally: Tally, patience: int) -> None:
        self._tally, self._system, self._patience = tally, tally.system, patience
        self._law = law = tally.system.problem.law
        self._inequality = law if isinstance(law, Coulomb) and law.is_inequality else None
        self._response = law.respond(self._system.current.displacement, self._system.current.force)
        self._sets: list[bytes] = []
        self._changes, self._switches, self._mismatches = [1.0], [len(law.points)], [1.0]
        self._driven = False
        self._error: BaseException | None = None
        self.ending, self.reach = Ending.HALTED, 0.0
        self.touched = np.zeros(len(law.points), dtype=bool)
        self._run()

    def _run(self) -> None:
        method = self._system.solver.method
        unknowns = PETSc.Vec().createWithArray(self._unknowns(), comm=PETSc.COMM_SELF)
        self._snes = snes = PETSc.SNES().create(PETSc.COMM_SELF)
        snes.setOptionsPrefix(method.prefix)
        snes.setFunction(self._residual, unknowns.duplicate())
        identity = PETSc.Mat().createAIJ(unknowns.size, nnz=1, comm=PETSc.COMM_SELF)
        identity.assemble()
        identity.shift(1)  # `vinewtonssls` writes to the diagonal, which must therefore be stored.
        snes.setJacobian(lambda *_: None, identity)
        snes.ksp.setOptionsPrefix("firecontact_shell_")
        snes.ksp.setType("preonly")
        snes.ksp.pc.setType("python")
        snes.ksp.pc.setPythonContext(self)
        defaults = {"snes_type": "newtonls", "snes_linesearch_type": "none", "snes_max_it": self._tally.steps_left}
        if self._inequality:
            lower, upper = unknowns.duplicate(), unknowns.duplicate()
            lower.array[-1] = PETSc.NINFINITY
            upper.set(PETSc.INFINITY)
            snes.setVariableBounds(lower, upper)
            # PETSc's default for "on the bound" is an absolute number.
            defaults |= {"snes_type": "vinewtonrsls", "snes_vi_zero_tolerance": 0}
        with method.inserted(defaults):
            snes.setFromOptions()
            snes.getLineSearch().setType("none")  # The step is taken in the preconditioner, and cannot be shortened.
            snes.setConvergenceTest(self._test)
            snes.solve(None, unknowns)
        self.reason = reason_name(_Reason, snes.getConvergedReason())
        for used in (snes, identity):
            used.destroy()
        if self._error is not None:
            raise self._error

    def _unknowns(self) -> np.ndarray:
        """Return the normal forces, for an inequality after a trial step along the gap.

        One more unknown stands for the balance of the body, so that there is a step to take whatever is active.
        """
        now = self._system.current
        return np.append(
            -self._inequality.opening(now.displacement, now.force) if self._inequality else now.force[:, 0], 0
        )

    def _residual(self, snes: SNES, forces: Vec, residual: Vec) -> None:
        now = self._system.current
        of_points = self._inequality.opening if self._inequality else self._law.mismatch
        residual.array[:] = np.append(of_points(now.displacement, now.force), max(self._changes[-1], 1e-30))

    def apply(self, pc: PC, b: Vec, y: Vec) -> None:
        """Take the Newton step. An error is kept for later, since it must not unwind through PETSc."""
        try:
            free, now = np.ones(len(self._law.points) + 1, dtype=bool), self._system.current
            if self._inequality and self._snes.getType() == "vinewtonrsls":
                free = np.isin(np.arange(len(free)), self._snes.getVIInactiveSet().indices)
                self._response = self._inequality.respond(now.displacement, now.force, closed=free[:-1])
            self._step(self._response)
            y.array[:] = (self._snes.getSolution().array_r - self._unknowns())[free]
        except BaseException as error:
            self._error = error
            y.set(0)

    def _step(self, response: Response) -> None:
        system, tally = self._system, self._tally
        settled = self._sets[-1:] == [response.status.tobytes()]
        self._sets.append(response.status.tobytes())
        self.touched |= response.status != OPEN
        tangent = system.tangent(response.tangent)
        accuracy = krylov_tolerance(settled, self._changes[-1], tally.tolerance)
        step = system.step(tally.b, response, tangent, accuracy)
        self._changes.append(system.advance(step))
        self.reach = max(self.reach, float(abs(step.displacement).max(initial=0)))
        self._driven = system.is_driven(tangent, system.current.force)
        self._response = self._law.respond(system.current.displacement, system.current.force)
        self._switches.append(int(np.count_nonzero(self._response.status != response.status)))
        self._mismatches.append(tally.mismatch())
        tally.count(self._changes[-1], int(np.count_nonzero(self._response.status != OPEN)))

    def _test(self, snes: SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        if self._error is not None:
            return _Reason.DIVERGED_LINEAR_SOLVE
        if not iteration:
            return _Reason.ITERATING
        ending = self._verdict()
        if ending is None and not self._tally.stopped:
            return _Reason.ITERATING
        self.ending = ending or Ending.HALTED
        return _Reason.CONVERGED_SNORM_RELATIVE if ending is Ending.CONVERGED else _Reason.DIVERGED_LOCAL_MIN

    def _verdict(self) -> Ending | None:
        if self._driven:
            return Ending.LOOSE
        if self._is_solved():
            return Ending.CONVERGED
        if self._switches[-1] and self._response.status.tobytes() in self._sets[:-1] and self._mismatches[-1] > _TINY:
            return Ending.CYCLING
        return Ending.CREEPING if len(self._sets) >= self._patience or self._is_creeping() else None

    def _is_solved(self) -> bool:
        tolerance, change = self._tally.tolerance, self._changes[-1]
        obeys_law = self._mismatches[-1] <= tolerance
        # A direct step is exact but for rounding. That is small after a small step, and no smaller after two.
        refined = self._system.solver.is_direct and (change <= 1e-3 or self._mismatches[-2] <= tolerance)
        recent = self._changes[-_WINDOW:] + self._mismatches[-_WINDOW:]
        at_rounding = max(recent) <= _TINY and max(self._changes[-_WINDOW:]) <= 100 * max(self._changes[-2:])
        return (obeys_law and (change <= tolerance or refined)) or at_rounding

    def _is_creeping(self) -> bool:
        """On a slender part the active set moves by a point or two in each step, however far it has to go."""
        if len(self._sets) <= _WINDOW or not self._switches[-1] or self._mismatches[-1] <= _TINY:
            return False

        def has_fallen(values: list[float] | list[int], factor: float) -> bool:
            return min(values[-_WINDOW + 1 :]) < factor * min(values[1 : -_WINDOW + 1])

        return not (has_fallen(self._switches, 0.6) or has_fallen(self._mismatches, 0.05))
