"""Builds the strategy of a plan, and changes from the Krylov path to the direct one when an iteration stalls."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from firecontact._algebra.iteration import KrylovFailure
from firecontact._contact.constraints import ContactUnknowns
from firecontact._controller.iteration import Outcome
from firecontact._discrete.model import Model, State
from firecontact._runtime.step import Step
from firecontact._strategies.hybrid import Hybrid, Split
from firecontact._strategies.monolithic import Monolithic
from firecontact._strategies.plan import Plan
from firecontact._strategies.strategy import Observer, Strategy
from firecontact._subproblems.ramp import Stage

# An iteration that has not ended after so many steps is stuck, as a rule at the level of its rounding.
_STALLED = 60


@dataclass(frozen=True)
class Parts:
    """What a strategy is built from."""

    model: Model
    split: Split | None
    unknowns: ContactUnknowns

    def strategy(self, plan: Plan) -> Strategy:
        strategy: Strategy
        if self.split is not None and plan.split:
            strategy = Hybrid(self.split, self.unknowns, plan)
        else:
            strategy = Monolithic(self.model, self.unknowns, plan)
        strategy.choices = {"linear_solver": "iterative" if plan.iterative else "direct", **strategy.choices}
        return strategy


class Switching(Strategy):
    """Follows a plan, and its fallback once a Krylov solver has failed, has used up its budget or is stuck.

    The fallback is condensed, so the values of the contact unknowns are all that it needs as an initial guess.
    """

    def __init__(self, parts: Parts, plan: Plan) -> None:
        self._parts, self._fallback, self.current = parts, plan.fallback, parts.strategy(plan)
        self._retired: list[np.ndarray] = []
        self._show_current()

    def _show_current(self) -> None:
        current = self.current
        self.contact_system, self.joint = current.contact_system, current.joint
        self.in_strip, self.choices = current.in_strip, current.choices

    def follow(self, unknowns: ContactUnknowns) -> None:
        """Note that the current strategy has been set up for other contact unknowns."""
        self._parts = replace(self._parts, unknowns=unknowns)
        self._show_current()

    def _contact_values(self) -> np.ndarray:
        return self.contact_system.solver.listed.read(self.contact_system.current.x)

    def restart(self, guess: np.ndarray | None) -> None:
        self.current.restart(guess)

    def solve(self, stage: Stage, max_iterations: int, observer: Observer) -> Outcome:
        if self._fallback is None:
            return self._shown(self.current.solve(stage, max_iterations, observer))
        start, is_stuck = self._contact_values(), False

        def watched(step: Step) -> bool:
            nonlocal is_stuck
            stopped = observer(step)
            is_stuck = not stopped and _STALLED <= step.iteration < max_iterations
            return stopped or is_stuck

        with suppress(KrylovFailure):
            outcome = self.current.solve(stage, max_iterations, watched)
            if outcome.converged or not is_stuck:
                return self._shown(outcome)
        stage.contact.show("  The Krylov solver is too slow here. Changing to a factorization.")
        self._switch(start)
        return self.solve(stage, max_iterations, observer)

    def _shown(self, outcome: Outcome) -> Outcome:
        self._show_current()
        return outcome

    def _switch(self, contact_values: np.ndarray) -> None:
        assert self._fallback is not None
        self._retired = self.current.bookmark()
        self.current, self._fallback = self._parts.strategy(self._fallback), None
        self.current.restart(None)
        self._show_current()
        self.contact_system.restart(contact_values)

    def bookmark(self) -> list[np.ndarray]:
        """Bookmarks from before and after the change have the same shapes, so that they can be combined."""
        return [self._contact_values(), *(self._retired or self.current.bookmark())]

    def go_to(self, bookmark: list[np.ndarray]) -> None:
        if self._retired:
            self.contact_system.restart(bookmark[0])
        else:
            self.current.go_to(bookmark[1:])

    def state(self) -> State:
        return self.current.state()
