"""The nonlinear solve of a contact system: Newton's method, with an interior-point method to find a hard active set."""

from dataclasses import dataclass

import numpy as np

from firecontact._contact.coulomb import Coulomb
from firecontact._contact.interior_point import InteriorPoint
from firecontact._contact.newton import Ending, Newton
from firecontact._contact.system import ContactSystem
from firecontact._contact.tally import Observer, Tally
from firecontact._runtime.errors import SolverError

_PATIENCE, _POLISHING_STEPS, _MOST_STEPS = 25, 10, 500
# The interior-point method hands over to Newton's at each of these mismatches in turn, until that converges.
_HANDOVERS = (1e-2, 1e-5)
_FINAL = (Ending.CONVERGED, Ending.HALTED)


@dataclass(frozen=True)
class Solved:
    """How a nonlinear solve ended, after how many `steps`. If it has not `converged`, `cause` says why."""

    converged: bool
    steps: int
    cause: str


def solve_contact(system: ContactSystem, b: np.ndarray, tolerance: float, limit: int, observer: Observer) -> Solved:
    """Move the system's current iterate to the solution for the right side b, in at most `limit` steps."""
    tally, law, start = Tally(system, b, tolerance, limit, observer), system.problem.law, system.current
    newton = Newton(tally, _PATIENCE)
    is_stuck = newton.ending not in _FINAL and not tally.stopped
    if is_stuck and not len(law.points):
        return Solved(False, tally.steps, "rounding keeps the steps above the tolerance")
    if is_stuck and isinstance(law, Coulomb):
        reach = newton.reach
        for chosen in _candidates(system, newton):
            system.current = start
            interior = InteriorPoint(tally, law, reach, chosen)
            newton, has_arrived = _hand_over(tally, interior, newton)
            if newton.ending in _FINAL:
                break
            # Where many points touch with no force, no active set need be exact. The interior point does without one.
            if has_arrived and chosen.all() and interior.run(max(tolerance, 1e-8)):
                return Solved(True, tally.steps, "")
    if newton.ending is Ending.CONVERGED:
        return Solved(True, tally.steps, "")
    if tally.stopped:
        return Solved(False, tally.steps, "stopped by the callback")
    if not tally.steps_left:
        return Solved(False, tally.steps, "reached max_iterations")
    return Solved(
        False, tally.steps, f"PETSc reports {newton.reason}" if newton.ending is Ending.HALTED else newton.ending.value
    )


def _hand_over(tally: Tally, interior: InteriorPoint, newton: Newton) -> tuple[Newton, bool]:
    """Let Newton's method try to finish the interior point. Return its last run, and whether it had every chance."""
    for handover in _HANDOVERS:
        if not interior.run(handover) or not tally.steps_left:
            return newton, False
        if (newton := Newton(tally, _POLISHING_STEPS)).ending in _FINAL:
            break
    return newton, True


def _candidates(system: ContactSystem, newton: Newton) -> list[np.ndarray]:
    """Return the sets of points to try the interior-point method on. It puts a spring on each of them."""
    every = np.ones(len(newton.touched), dtype=bool)
    is_local = 0 < newton.touched.mean() < 0.5 and newton.ending is not Ending.LOOSE
    return [newton.touched, every] if is_local and system.solver.prefers_few_springs else [every]


def solve_inner(system: ContactSystem, b: np.ndarray, tolerance: float) -> int:
    """Solve within an outer iteration, and return the number of steps. A failure raises SolverError."""
    name = system.solver.method.name

    def show(change: float, closed: int) -> bool:
        system.problem.show(f"    in the {name}: change {change:.2e}, {closed} points in contact")
        return False

    solved = solve_contact(system, b, tolerance, _MOST_STEPS, show)
    if not solved.converged:
        cause = solved.cause.replace("max_iterations", "its limit")
        raise SolverError(f"the {name} solve failed: {cause} after {solved.steps} Newton steps")
    return solved.steps
