"""Solves one load increment, linearizing the contact again until gap and direction agree with the displacement."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from firecontact._contact.constraints import Constraints, ContactProblem, ContactUnknowns
from firecontact._contact.geometry import ContactGeometry, ContactPoints
from firecontact._contact.law import History, Law, LawFactory
from firecontact._contact.motions import FreeMotions
from firecontact._controller.iteration import Outcome
from firecontact._discrete.rigid import RigidModes
from firecontact._solving.loads import Loads, SurfaceLoads
from firecontact._strategies.strategy import Observer, Strategy
from firecontact._subproblems.ramp import Stage

_MOST_LINEARIZATIONS = 20
# A linearization that will not settle is left to the final checks if it is at most this many times too far off.
_NEARLY_SETTLED = 5


@dataclass(frozen=True)
class ContactState:
    """The contact at a `fraction` of a step: the surface `displacement`, and the `force` (m, c) at the `points`.

    `slip` (m, d) is how far each point has slid while it touched, and `dissipated` the work of friction so far.
    """

    fraction: float
    points: ContactPoints
    displacement: np.ndarray
    force: np.ndarray
    slip: np.ndarray
    dissipated: float = 0.0
    law: Law | None = None

    def force_on(self, points: ContactPoints) -> np.ndarray:
        """Return the force along the axes of another linearization."""
        if points is self.points:
            return self.force
        tangential = points.along_axes(self.points.cartesian(self.force * (np.arange(self.force.shape[1]) > 0)))
        return np.column_stack([self.force[:, 0] * points.usable, tangential[:, 1:]])

    def continued(self, earlier: "ContactState", fraction: float) -> "ContactState":
        """Return a guess for a later fraction of the step, on the line from an earlier state through this one."""
        factor = (fraction - self.fraction) / (self.fraction - earlier.fraction)
        return replace(
            self,
            fraction=fraction,
            displacement=self.displacement + factor * (self.displacement - earlier.displacement),
            force=self.force + factor * (self.force - earlier.force_on(self.points)),
        )


@dataclass(frozen=True)
class Rules:
    """What all increments of a solve share. `observer` is told each iteration, and `show` the slow inner steps."""

    geometry: ContactGeometry
    modes: RigidModes
    law: LawFactory
    max_iterations: int
    observer: Observer
    show: Callable[[str], None]


class StepContact:
    """The contact in one load step, which leads from the loads `start`, or zero, to `end`.

    It is linearized first where the `fraction` of the first increment is expected to take the surface. That decides the
    free `motions` and the contact `unknowns`. `before` is the state at the start of the step, and `scale` the size of
    the forces at its ends.
    """

    def __init__(
        self, rules: Rules, start: Loads | None, end: Loads, before: ContactState | None, fraction: float
    ) -> None:
        self._rules, self.start, self.end, geometry = rules, start, end, rules.geometry
        self._tool_axes = (end.surface.tool_forces != 0) | (start is not None and start.surface.tool_forces != 0)
        self._driven = np.array([entry.force is not None for entry in geometry.contacts], dtype=bool)
        origin = np.zeros(end.surface.prescribed.shape) if before is None else before.displacement
        self._parked = origin[geometry.slots.tools] * ~self._tool_axes
        self.expected = self._predicted(origin, 0.0, fraction)
        if before is None:
            points = geometry.linearize(geometry.pairings(self.expected))
            before = ContactState(0.0, points, origin, np.zeros(points.shape), np.zeros((len(points), origin.shape[1])))
        self.before = replace(before, fraction=0.0)
        self.scale = max(end.scale, start.scale if start else 0, float(abs(before.force).sum()))
        self.motions = FreeMotions(rules.modes, end.supports, geometry, before.points, self._tool_axes)
        self.motions.require_balance(before.points, self.drive(1.0), end.size)
        self.unknowns = ContactUnknowns(geometry, self.motions, before.points)
        self._constraints: Constraints | None = None
        self._is_sliding = False

    def loads(self, fraction: float) -> SurfaceLoads:
        return self.end.surface.part_way(self.start.surface if self.start else None, fraction)

    def drive(self, fraction: float) -> np.ndarray:
        """Return the work of the loads on each amount of a motion."""
        loads = self.loads(fraction)
        return np.append(loads.work, loads.tool_forces[self._tool_axes])

    def _prescribed(self, fraction: float) -> np.ndarray:
        """An obstacle that a force drives keeps its shift along the axes that are not free in this step."""
        prescribed = self.loads(fraction).prescribed
        prescribed[self._rules.geometry.slots.tools][self._driven] = self._parked[self._driven]
        return prescribed

    def _predicted(self, displacement: np.ndarray, since: float, fraction: float) -> np.ndarray:
        """Move the obstacles on. Without friction, the bodies are expected to follow their supports."""
        geometry, predicted = self._rules.geometry, displacement.copy()
        tools = geometry.slots.tools
        predicted[tools] = np.where(self._tool_axes, predicted[tools], self._prescribed(fraction)[tools])
        if not geometry.has_friction or (self.start is None and not since):
            predicted[: tools.start] += (self.loads(fraction).translations - self.loads(since).translations)[
                geometry.bodies
            ]
        return predicted

    def solve(
        self, strategy: Strategy, before: ContactState, guess: ContactState, fraction: float, tolerance: float
    ) -> tuple[Outcome, ContactState]:
        """Solve the increment that leads from one state to a fraction of the step, starting from a guess."""
        geometry, state, last_excess, damping = self._rules.geometry, guess, np.inf, 1.0
        target = self._predicted(guess.displacement, guess.fraction, fraction)
        points = guess.points
        if self._is_sliding or not np.array_equal(target, guess.displacement):
            points = self._renewed(points, geometry.outdated(points, target, guess.force[:, 0]) > 1, target)
        self._is_sliding = points is not guess.points
        for _ in range(_MOST_LINEARIZATIONS):
            outcome, state = self._solve_linearized(strategy, points, (before, state), fraction, tolerance)
            if not outcome.converged:
                return outcome, state
            excess = geometry.outdated(points, state.displacement, self.pressing(state))
            if not (excess > 1).any():
                return outcome, state
            self._rules.show("  The surface has moved along its obstacle. Linearizing the contact again.")
            # If the error stops falling, the linearizations may be jumping round the answer.
            damping = max(damping / 2, 0.1) if excess.max() > 0.9 * last_excess else damping
            target, last_excess = target + damping * (state.displacement - target), excess.max()
            points, self._is_sliding = self._renewed(points, excess > 1, target), True
        if last_excess <= _NEARLY_SETTLED:
            return outcome, state
        return Outcome(
            False,
            f"contact.{excess.argmax()} keeps sliding: its gap and direction have not settled after "
            f"{_MOST_LINEARIZATIONS} linearizations. If a load drives the body along the obstacle, "
            "add a support or friction",
        ), state

    def pressing(self, state: ContactState) -> np.ndarray:
        """Return the normal forces (m), with those at the level of rounding as zero."""
        force = state.force[:, 0]
        return np.where(force > 1e-9 * force.max(initial=0) + 1e-9 * self.scale / (len(force) or 1) ** 1.5, force, 0)

    def _renewed(self, points: ContactPoints, entries: np.ndarray, displacement: np.ndarray) -> ContactPoints:
        if not entries.any():
            return points
        geometry = self._rules.geometry
        pairs = zip(entries, geometry.pairings(displacement), points.pairings, strict=True)
        return geometry.linearize([new if renew else old for renew, new, old in pairs])

    def _solve_linearized(
        self,
        strategy: Strategy,
        points: ContactPoints,
        states: tuple[ContactState, ContactState],
        fraction: float,
        tolerance: float,
    ) -> tuple[Outcome, ContactState]:
        """`states` are the one that the increment starts from, and the initial guess."""
        rules, (before, guess), prescribed = self._rules, states, self._prescribed(fraction)
        if self._constraints is None or self._constraints.points is not points:
            self._constraints = Constraints(points, self.unknowns, self.motions, rules.geometry.joins_nodes)
        history = History(points.relative(before.displacement), before.force_on(points))
        contact = ContactProblem(
            constraints=self._constraints,
            law=rules.law(points, history),
            offset=points.relative(prescribed),
            tool_forces=self.loads(fraction).tool_forces[self._tool_axes],
            drive=self.drive(fraction) @ self.motions.remaining,
            force_scale=max(self.scale, float(abs(before.force).sum())),
            tolerance=tolerance,
            show=rules.show,
        )
        tools = guess.displacement[rules.geometry.slots.tools][self._tool_axes]
        stage = Stage(
            self.start.load if self.start else None, self.end.load, fraction, contact, tools, guess.force_on(points)
        )
        outcome = strategy.solve(stage, rules.max_iterations, rules.observer)
        system = strategy.contact_system
        now = system.current
        displacement = self.unknowns.displacement(system.solver.listed.read(now.x), now.tools, prescribed)
        state = ContactState(fraction, points, displacement, now.force, before.slip, before.dissipated, contact.law)
        return outcome, self._with_slip(state, history) if rules.geometry.has_friction else state

    def _with_slip(self, state: ContactState, history: History) -> ContactState:
        """Add the slip of the increment, which is the sliding less what the penalty gives, and the work on it."""
        assert state.law is not None
        points, change = state.points, state.force - history.force
        give = np.column_stack([np.sign(part) * state.law.overlap(abs(part)) for part in change.T])
        slip = (points.relative(state.displacement) - history.displacement - give) * (np.arange(change.shape[1]) > 0)
        work = float(np.vdot(history.force + change / 2, slip))
        # Single nodes of an element may carry nothing under pressure. They slide with the facets that do.
        pressed, geometry = self.pressing(state) > 0, self._rules.geometry
        for source, span in zip(geometry.sources, geometry.spans, strict=True):
            on_pressed_facet = np.broadcast_to(
                pressed[span][source.point].any(axis=1, keepdims=True), source.point.shape
            )
            slip[span] *= (source.total(on_pressed_facet) > 0)[:, None]
        return replace(state, slip=state.slip + points.cartesian(slip), dissipated=state.dissipated + work)
