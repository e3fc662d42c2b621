"""The ways to get from one pair of subproblem solves to the next."""

import numpy as np

from firecontact._controller.subproblem import Subproblem, Trace


class Alternating:
    """The strip, then the bulk with the strip's new data."""

    # How far above the tolerance the mismatch on the interface may be when the iterates have stopped changing.
    slack = 1e3
    is_exact = False

    def __init__(self, start: Trace) -> None:
        self._for_strip = start

    def advance(self, bulk: Subproblem, strip: Subproblem) -> tuple[Trace, Trace]:
        """Solve both sides once, and return the traces of the bulk and of the strip."""
        from_strip = strip.solve(self._for_strip)
        from_bulk = bulk.solve(from_strip)
        self._for_strip = self._next(from_bulk)
        return from_bulk, from_strip

    def _next(self, from_bulk: Trace) -> Trace:
        return from_bulk


class Direct(Alternating):
    """The same where the strip's Robin operator is the bulk's exact response, so that one iteration is enough."""

    is_exact = True


class Simultaneous(Alternating):
    """The paper's plain update: both sides use the data of the iteration before."""

    def __init__(self, start: Trace) -> None:
        super().__init__(start)
        self._for_bulk = Trace(start.displacement, -start.force)

    def advance(self, bulk: Subproblem, strip: Subproblem) -> tuple[Trace, Trace]:
        self._for_strip, self._for_bulk = bulk.solve(self._for_bulk), strip.solve(self._for_strip)
        return self._for_strip, self._for_bulk


class Anderson(Alternating):
    """Alternation with Anderson mixing, for a diagonal Robin operator D that both sides share.

    In the norm of D⁻¹ the plain step never raises the residual of λ = Dx − q. If a mixed step raises it by much,
    the contact zone has moved under the history. The mixing then restarts with a plain step from the best iterate.
    """

    # Mixing can stall, so its small steps prove less.
    slack = 1.0
    _MEMORY = 60
    _GROWTH = 2.0

    def __init__(self, start: Trace, robin: np.ndarray) -> None:
        super().__init__(start)
        self._robin = robin
        self._history: list[tuple[np.ndarray, np.ndarray]] = []

    def _datum(self, trace: Trace) -> np.ndarray:
        return (self._robin * trace.displacement - trace.force) / np.sqrt(self._robin)

    def _next(self, from_bulk: Trace) -> Trace:
        residual = self._datum(from_bulk) - self._datum(self._for_strip)
        image = np.stack([from_bulk.displacement, from_bulk.force])
        best = min(self._history, key=lambda entry: float(np.linalg.norm(entry[0])), default=None)
        if best and len(self._history) > 1 and np.linalg.norm(residual) > self._GROWTH * np.linalg.norm(best[0]):
            self._history = [best]
            return Trace(*best[1])
        self._history = [*self._history[-self._MEMORY :], (residual, image)]
        if len(self._history) == 1:
            return from_bulk
        residuals, images = (np.diff(column, axis=0) for column in zip(*self._history, strict=True))
        lengths = np.maximum(np.linalg.norm(residuals, axis=1), 1e-6 * np.linalg.norm(residual) or 1)
        weights = np.linalg.lstsq(residuals.T / lengths, residual, rcond=1e-7)[0] / lengths
        return Trace(*(image - np.tensordot(weights, images, 1)))
