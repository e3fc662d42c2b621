"""What all subproblems share: the last two solutions, and the norms of the stopping criterion."""

from abc import abstractmethod

import numpy as np

from firecontact._controller.subproblem import Subproblem
from firecontact._discrete.model import Load, State
from firecontact._discrete.subdomain import Subdomain
from firecontact._runtime.parallel import summed
from firecontact._subproblems.contact_system import Obstruction

# Two solutions that differ by less than this share are the same but for rounding.
_ROUNDING = 1e-11


class Side(Subproblem):
    """A subproblem on a subdomain. Subclasses call `_record` with each new vector of unknowns."""

    def __init__(self, subdomain: Subdomain) -> None:
        self.subdomain = subdomain

    def start(self, load: Load, obstruction: Obstruction, guess: np.ndarray | None) -> None:
        """Take a load on all owned cells, and a first guess of their nodal displacements."""
        self._now: np.ndarray | None = None
        self._before: np.ndarray | None = None
        self._states: list[tuple[np.ndarray, State, np.ndarray]] = []
        self._offset = 0.0
        self._start(load, obstruction, guess)

    @abstractmethod
    def _start(self, load: Load, obstruction: Obstruction, guess: np.ndarray | None) -> None: ...

    @abstractmethod
    def _expand(self, x: np.ndarray) -> State:
        """Return the solution on the cells for a vector of unknowns."""

    @abstractmethod
    def _energy(self, x: np.ndarray) -> float:
        """Return xᵀKx, which is ‖σ‖² for a difference of two solutions."""

    def _record(self, x: np.ndarray) -> None:
        self._before, self._now = self._now, x.copy()

    def _evaluate(self, x: np.ndarray) -> tuple[State, np.ndarray]:
        """Return the solution on the cells with ‖σ‖² and ‖u‖². The last two are kept, since they cost fine work."""
        model, cells = self.subdomain.model, self.subdomain.cells
        for known, state, sizes in self._states:
            distance, size = summed(model.comm, [np.square(x - known).sum(), np.square(x).sum()])
            if distance <= _ROUNDING**2 * size:
                return state, sizes
        state = self._expand(x)
        local = model.stress_norm(cells, state.nodal, state.force), model.displacement_norm(cells, state.displacement)
        self._states = [*self._states[-1:], (x, state, summed(model.comm, local))]
        return self._states[-1][1:]

    def solution(self) -> tuple[State, float]:
        """Return the last solution, and its ∫σ:ε."""
        assert self._now is not None
        state, sizes = self._evaluate(self._now)
        return state, float(sizes[0])

    def stress_norms(self) -> np.ndarray:
        assert self._now is not None
        size = self._energy(self._now) + self._offset
        return np.array([size if self._before is None else self._energy(self._now - self._before), size])

    def norms(self) -> np.ndarray:
        assert self._now is not None
        before = None if self._before is None else self._evaluate(self._before)[0]
        state, sizes = self._evaluate(self._now)
        self._offset = max(sizes[0] - self._energy(self._now), 0.0)
        if self._before is None or before is None:
            return np.column_stack([sizes, sizes])
        model, moved = self.subdomain.model, 0.0
        if before is not state:
            moved = model.displacement_norm(self.subdomain.cells, state.displacement - before.displacement)
        return np.column_stack([[self._energy(self._now - self._before), model.comm.allreduce(moved)], sizes])
