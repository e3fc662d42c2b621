"""Initial guesses for the increments of a load step."""

from firecontact._solving.contact_state import ContactState
from firecontact._strategies.strategy import Strategy


class Trail:
    """The last states within a step, with the strategy's unknowns in each, from which initial guesses come."""

    def __init__(self, strategy: Strategy, start: ContactState, is_solution: bool) -> None:
        self._strategy, self._last = strategy, (start, strategy.bookmark())
        self._solutions = [self._last] * is_solution

    @property
    def states(self) -> list[ContactState]:
        """The last two solutions, or else the state that the step starts from."""
        return [state for state, _ in self._solutions or [self._last]]

    def add(self, state: ContactState) -> None:
        self._last = state, self._strategy.bookmark()
        self._solutions = [*self._solutions[-1:], self._last]

    def guess(self, fraction: float, cautious: bool) -> ContactState:
        """Move the strategy on along the line through the last two solutions, or else back to the last one."""
        if cautious or len(self._solutions) < 2:
            self._strategy.go_to(self._last[1])
            return self._last[0]
        (earlier, old), (last, new) = self._solutions
        factor = (fraction - last.fraction) / (last.fraction - earlier.fraction)
        self._strategy.go_to([after + factor * (after - before) for before, after in zip(old, new, strict=True)])
        return last.continued(earlier, fraction)
