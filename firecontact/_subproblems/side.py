"""What bulk and strip share: the last two solutions, and the norms of the stopping criterion."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from firecontact._contact.system import ContactSystem
from firecontact._controller.subproblem import Subproblem
from firecontact._discrete.model import State
from firecontact._discrete.subdomain import Subdomain
from firecontact._runtime.parallel import summed
from firecontact._subproblems.ramp import Stage

# Two solutions that differ by less than this share are the same but for rounding.
_ROUNDING = 1e-11


@dataclass
class _Expanded:
    """The `state` on the cells for the unknowns `x`, with its ‖σ‖² and ‖u‖² once they are asked for."""

    x: np.ndarray
    state: State
    sizes: np.ndarray | None = None


class Side(Subproblem):
    """A subproblem on a subdomain. Subclasses call `_record` with each new vector of unknowns."""

    system: ContactSystem | None = None

    def __init__(self, subdomain: Subdomain) -> None:
        self.subdomain = subdomain

    def restart(self, guess: np.ndarray | None) -> None:
        """Take an initial guess of the nodal displacements of all owned cells, or zero."""

    def pose(self, stage: Stage) -> None:
        """Take the load and the contact that the next iterations solve for."""
        self._now: np.ndarray | None = None
        self._before: np.ndarray | None = None
        self._expanded: list[_Expanded] = []
        self._energy_of_load = 0.0
        self._pose(stage)

    @abstractmethod
    def _pose(self, stage: Stage) -> None: ...

    @abstractmethod
    def _expand(self, x: np.ndarray) -> State:
        """Return the solution on the cells for a vector of unknowns, at the end of a step."""

    @abstractmethod
    def _energy(self, x: np.ndarray) -> float:
        """Return xᵀKx, which is ‖σ‖² for a difference of two solutions."""

    def _record(self, x: np.ndarray) -> None:
        self._before, self._now = self._now, x.copy()

    def _on_cells(self, x: np.ndarray) -> _Expanded:
        """The last two expansions are kept, since each is work on all cells."""
        for known in self._expanded:
            distance, size = summed(self.subdomain.comm, [np.square(x - known.x).sum(), np.square(x).sum()])
            if distance <= _ROUNDING**2 * size:
                return known
        self._expanded = [*self._expanded[-1:], _Expanded(x, self._expand(x))]
        return self._expanded[-1]

    def state(self) -> State:
        """Return the last solution."""
        assert self._now is not None
        return self._on_cells(self._now).state

    def stress_norms(self) -> np.ndarray:
        assert self._now is not None
        size = self._energy(self._now) + self._energy_of_load
        return np.array([size if self._before is None else self._energy(self._now - self._before), size])

    def norms(self) -> np.ndarray:
        assert self._now is not None
        moved, sizes = self._integrals(self._before, self._now)
        self._energy_of_load = max(sizes[0] - self._energy(self._now), 0.0)
        return np.column_stack(
            [sizes if self._before is None else [self._energy(self._now - self._before), moved], sizes]
        )

    def _integrals(self, earlier: np.ndarray | None, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Return ‖Δu‖² since some earlier unknowns, and ‖σ‖² and ‖u‖² of these."""
        model, cells = self.subdomain.model, self.subdomain.cells
        before = None if earlier is None else self._on_cells(earlier)
        now = self._on_cells(x)
        if now.sizes is None:
            now.sizes = summed(model.comm, self._sizes(cells, now.state))
        if before is None or before is now:
            return 0.0, now.sizes
        moved = model.displacement_norm(cells, now.state.displacement - before.state.displacement)
        return model.comm.allreduce(moved), now.sizes

    def _sizes(self, cells: np.ndarray, state: State) -> tuple[float, float]:
        model = self.subdomain.model
        return model.stress_norm(cells, state.nodal, state.force), model.displacement_norm(cells, state.displacement)
