"""Newton's method on the whole body."""

import numpy as np

from firecontact._contact.constraints import ContactUnknowns
from firecontact._contact.solve import solve_contact
from firecontact._controller.iteration import Outcome
from firecontact._discrete.model import Model, State
from firecontact._runtime.step import Step
from firecontact._strategies.plan import Plan
from firecontact._strategies.strategy import Observer, Strategy
from firecontact._subproblems.ramp import Stage
from firecontact._subproblems.whole import CondensedBody, SparseBody


class Monolithic(Strategy):
    def __init__(self, model: Model, unknowns: ContactUnknowns, plan: Plan) -> None:
        self._body = (CondensedBody if plan.condense_whole else SparseBody)(model, unknowns, plan.method("monolithic"))
        self.contact_system, self.in_strip = self._body.system, np.zeros(model.cell_count, dtype=bool)
        self.choices = {"strategy": "monolithic", **self._body.settings}

    def restart(self, guess: np.ndarray | None) -> None:
        self._body.restart(guess)

    def solve(self, stage: Stage, max_iterations: int, observer: Observer) -> Outcome:
        self._body.pose(stage)
        system = self.contact_system
        steps, krylov = 0, system.solver.iterations

        def report(change: float, active: int) -> bool:
            nonlocal steps, krylov
            steps, before, krylov = steps + 1, krylov, system.solver.iterations
            return observer(Step(steps, change, active, 1, krylov - before))

        solved = solve_contact(system, self._body.b, stage.contact.tolerance, max_iterations, report)
        message = f"{solved.cause or 'converged'} after {steps} Newton step{'s' * (steps != 1)}"
        return Outcome(solved.converged, message, not solved.converged and steps >= max_iterations)

    def bookmark(self) -> list[np.ndarray]:
        return [self.contact_system.current.x]

    def go_to(self, bookmark: list[np.ndarray]) -> None:
        self.contact_system.restart(bookmark[0])

    def state(self) -> State:
        return self._body.state()
