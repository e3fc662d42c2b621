"""The whole body as one contact system."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from firecontact._algebra.dense import DenseSolver
from firecontact._algebra.method import Method
from firecontact._contact.constraints import ContactUnknowns
from firecontact._contact.system import ContactSystem
from firecontact._discrete.model import Load, Model, State
from firecontact._discrete.schur import SchurReduction
from firecontact._discrete.subdomain import Subdomain
from firecontact._subproblems.linear_solvers import SparseSystem
from firecontact._subproblems.ramp import Ramp, Stage


class WholeBody(ABC):
    """`system` has the right side `b`. `settings` records the choices that were made."""

    system: ContactSystem
    settings: dict[str, Any] = {}

    def __init__(self, model: Model, unknowns: ContactUnknowns) -> None:
        self.subdomain = Subdomain(model, np.arange(model.cell_count), unknowns.frames)
        self._listed = self.subdomain.select(unknowns.node, unknowns.axis)
        self._ramp = Ramp()

    def restart(self, guess: np.ndarray | None) -> None:
        """Take an initial guess of the nodal displacements of all owned cells, or zero."""
        self.system.restart(None if guess is None else self._from_all(self.subdomain.unknowns(guess)))

    def pose(self, stage: Stage) -> None:
        self.b, self._load = self._ramp.at(stage, self._right_side), stage.end
        self.system.pose(stage.contact, stage.tools, stage.force)

    @abstractmethod
    def _from_all(self, x: np.ndarray) -> np.ndarray:
        """Return the system's unknowns, from this rank's unknowns of the whole body."""

    @abstractmethod
    def _right_side(self, load: Load) -> np.ndarray: ...

    @abstractmethod
    def state(self) -> State:
        """Return the solution on all owned cells, at the end of a step."""


class SparseBody(WholeBody):
    """Each Newton step solves on all unknowns."""

    def __init__(self, model: Model, unknowns: ContactUnknowns, method: Method) -> None:
        super().__init__(model, unknowns)
        self.system = ContactSystem(
            SparseSystem(self.subdomain, self._listed).solver(method), self.subdomain.local_size
        )

    def _from_all(self, x: np.ndarray) -> np.ndarray:
        return x

    def _right_side(self, load: Load) -> np.ndarray:
        return self.subdomain.right_side(load)

    def state(self) -> State:
        return self.subdomain.state(self.system.current.x, self._load)


class CondensedBody(WholeBody):
    """The body is factored once, and Newton's method runs on the contact unknowns."""

    def __init__(self, model: Model, unknowns: ContactUnknowns, method: Method) -> None:
        super().__init__(model, unknowns)
        self._reduction = SchurReduction(self.subdomain, unknowns.node, unknowns.axis, method)
        self.system = ContactSystem(DenseSolver(model.comm, self._reduction.stiffness, method), len(unknowns))
        self.settings = self._reduction.settings

    def _from_all(self, x: np.ndarray) -> np.ndarray:
        return self._listed.read(x)

    def _right_side(self, load: Load) -> np.ndarray:
        return self._reduction.condense(load)

    def state(self) -> State:
        return self._reduction.expand(self.system.current.x)
