"""Solves one load increment, linearizing the contact again until gap and direction agree with the displacement."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from firecontact._contact.constraints import Constraints, ContactProblem, ContactUnknowns
from firecontact._contact.geometry import ContactGeometry
from firecontact._contact.law import LawFactory
from firecontact._contact.motions import FreeMotions
from firecontact._contact.points import ContactPoints
from firecontact._contact.rolling import BodyLoads, Rolling, find_rolling, require_upright
from firecontact._controller.iteration import Outcome
from firecontact._discrete.rigid import RigidModes
from firecontact._runtime.errors import EquilibriumLost
from firecontact._solving.contact_state import ContactState
from firecontact._solving.loads import Loads, SurfaceLoads
from firecontact._strategies.strategy import Observer, Strategy
from firecontact._subproblems.ramp import Stage

_MOST_LINEARIZATIONS = 25
# A linearization that will not settle is left to the final checks if it is at most this many times too far off.
_NEARLY_SETTLED = 5
# The velocity at the start of a step comes from a solve for this share of its first increment.
_FIRST_MOVE = 0.02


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
    the forces at its ends, or of the contact forces so far if those were greater.
    """

    def __init__(
        self, rules: Rules, start: Loads | None, end: Loads, before: ContactState | None, fraction: float
    ) -> None:
        self._rules, self.start, self.end, geometry = rules, start, end, rules.geometry
        self._tool_axes = (end.surface.tool_forces != 0) | (start is not None and start.surface.tool_forces != 0)
        self._driven = np.array([entry.force is not None for entry in geometry.contacts], dtype=bool)
        origin = np.zeros(end.surface.prescribed.shape) if before is None else before.displacement
        self._parked = origin[geometry.dofs.tools] * ~self._tool_axes
        self.expected = self._predicted(origin, 0.0, fraction)
        self._load_size = max(end.size, start.size if start else 0)
        if before is not None:
            self.before = replace(before, fraction=0.0, velocity=None)
            self.motions = FreeMotions(rules.modes, end.supports, geometry, before.points, self._tool_axes)
            self.motions.require_undriven(self.drive(1.0), self._load_size)
        else:
            try:
                self.before, self.motions = self._first_state(self.expected)
            except EquilibriumLost:
                if not (geometry.turns and self.expected.any()):
                    raise
                # The supports may carry a body off what it rests on. The increments find out when.
                self.before, self.motions = self._first_state(origin)
        self.scale = max(end.scale, start.scale if start else 0, self.before.largest_force)
        self.unknowns = ContactUnknowns(geometry, self.motions, self.before.points)
        self._constraints: Constraints | None = None
        self._is_sliding = False

    def _first_state(self, displacement: np.ndarray) -> tuple[ContactState, FreeMotions]:
        """Return the unloaded state, linearized at a displacement, if the contact there can carry the step's load."""
        geometry, origin = self._rules.geometry, np.zeros(displacement.shape)
        points = geometry.linearize(geometry.pairings(displacement, origin))
        motions = FreeMotions(self._rules.modes, self.end.supports, geometry, points, self._tool_axes)
        motions.require_undriven(self.drive(1.0), self._load_size)
        points = self._carrying(motions, points, origin, 1.0)
        slip = np.zeros((sum(pair.count for pair in geometry.pairs), displacement.shape[1]))
        return ContactState(0.0, points, origin, np.zeros(points.shape), slip), motions

    def _carrying(
        self, motions: FreeMotions, points: ContactPoints, start: np.ndarray, fraction: float
    ) -> ContactPoints:
        """Return contact points that can carry the load at a fraction of the step, or raise EquilibriumLost.

        The mortar means lie inside a contact zone. A part that is about to tip stands on its very edge.
        """
        geometry = self._rules.geometry
        try:
            motions.require_balance(points, self.drive(fraction), self._load_size)
        except EquilibriumLost:
            on_edges = [pairing.unconstrained.key[pairing.unconstrained.is_sharp] for pairing in points.pairings]
            if not any(map(len, on_edges)):
                raise
            geometry.constrain(on_edges)
            points = geometry.linearize([geometry.pairing(n, old.at, start) for n, old in enumerate(points.pairings)])
            motions.require_balance(points, self.drive(fraction), self._load_size)
        return points

    def loads(self, fraction: float) -> SurfaceLoads:
        return self.end.surface.part_way(self.start.surface if self.start else None, fraction)

    def drive(self, fraction: float) -> np.ndarray:
        """Return the work of the loads on each amount of a motion."""
        loads = self.loads(fraction)
        return np.append(loads.work, loads.tool_forces[self._tool_axes])

    def _prescribed(self, fraction: float) -> np.ndarray:
        """An obstacle that a force drives keeps its shift along the axes that are not free in this step."""
        prescribed = self.loads(fraction).prescribed
        prescribed[self._rules.geometry.dofs.tools][self._driven] = self._parked[self._driven]
        return prescribed

    def _predicted(self, displacement: np.ndarray, since: float, fraction: float) -> np.ndarray:
        """Move the obstacles on. Without friction, the bodies are expected to follow their supports."""
        geometry, predicted = self._rules.geometry, displacement.copy()
        tools = geometry.dofs.tools
        predicted[tools] = np.where(self._tool_axes, predicted[tools], self._prescribed(fraction)[tools])
        if not geometry.has_friction or (self.start is None and not since):
            predicted[: tools.start] += (self.loads(fraction).translations - self.loads(since).translations)[
                geometry.bodies
            ]
        return predicted

    def solve(
        self, strategy: Strategy, before: ContactState, guess: ContactState, fraction: float, tolerance: float
    ) -> tuple[Outcome, ContactState]:
        """Solve the increment that leads from one state to a fraction of the step, starting from a guess.

        Raises EquilibriumLost if a part rolls, tips or slides away in it.
        """
        at_start = strategy.bookmark() if before.velocity is None and self._rules.geometry.has_friction else None
        outcome, state = self._settled(strategy, before, guess, fraction, tolerance)
        if outcome.converged and at_start is not None and not self._only_drops() and state.has_landed_since(before):
            # Slip counts from the landing, and only the velocity before it says where that was.
            first, at_end = before.fraction + _FIRST_MOVE * (fraction - before.fraction), strategy.bookmark()
            strategy.go_to(at_start)
            started, moved = self._settled(strategy, before, before, first, tolerance)
            strategy.go_to(at_end)
            before = replace(before, velocity=moved.velocity if started.converged else None)
            outcome, state = self._settled(strategy, before, state, fraction, tolerance)
        if outcome.converged:
            require_upright(self._rules.geometry, self.motions, state.displacement)
            self.scale = max(self.scale, state.largest_force)
        return outcome, state

    def _only_drops(self) -> bool:
        """Say whether there are loose parts and nothing is moved. They drop at once, with no velocity to be found."""
        is_moved = not np.array_equal(self._prescribed(0.0), self._prescribed(1.0))
        is_moved |= not np.array_equal(self.loads(0.0).support_travel, self.loads(1.0).support_travel)
        return bool(self.motions.remaining.size) and not is_moved

    def _settled(
        self, strategy: Strategy, before: ContactState, guess: ContactState, fraction: float, tolerance: float
    ) -> tuple[Outcome, ContactState]:
        """Solve and linearize in turn, until the linearization fits the solution."""
        geometry, state, last_excess, damping = self._rules.geometry, guess, np.inf, 1.0
        target, start = self._predicted(guess.displacement, guess.fraction, fraction), before.displacement
        points = guess.points
        if geometry.turns and (self._is_sliding or not np.array_equal(target, guess.displacement)):
            errors = geometry.errors(points, target, start, guess.force[:, 0])
            points = self._renewed(points, geometry.outdated(points, target, guess.force[:, 0], errors), target, start)
        self._is_sliding = points is not guess.points
        solved: list[np.ndarray] = []
        for _ in range(_MOST_LINEARIZATIONS):
            try:
                points = self._carrying(self.motions, points, start, fraction)
            except EquilibriumLost:
                if solved:
                    self.motions.require_no_slide(solved[-1] - solved[0])
                raise
            outcome, state = self._solve_linearized(strategy, points, (before, state), fraction, tolerance)
            solved.append(state.displacement)
            if not (outcome.converged and (geometry.turns or self.motions.any)):
                return outcome, state
            pressing, rolling = self.pressing(state), self._rolling(state)
            errors = geometry.errors(points, state.displacement, start, pressing)
            excess = geometry.outdated(points, state.displacement, pressing, errors)
            if rolling.motion is not None and (rolling.stop is None or not (excess > 1).any()):
                raise EquilibriumLost(self.motions.words.rolling(rolling.motion, rolling.stop))
            if not (excess > 1).any():
                return outcome, state
            self._rules.show("  The surface has moved along its obstacle. Linearizing the contact again.")
            geometry.constrain([error.intruders for error in errors])
            if any(error.has_slid_off for error in errors):
                # What has let go springs back from here, and cannot return to its face but by coming round again.
                start, damping = state.displacement, 1.0
            elif excess.max() > 0.9 * last_excess and not any(len(error.intruders) for error in errors):
                # If the error stops falling, the linearizations may be jumping round the answer.
                damping = max(damping / 2, 0.1)
            elif abs(excess.max() / last_excess - (1 - damping)) < damping / 5:
                damping = 1.0  # Nothing but the damping keeps the error from vanishing.
            target, last_excess = target + damping * (state.displacement - target), excess.max()
            points, self._is_sliding = self._renewed(points, excess, target, start), True
        if last_excess <= _NEARLY_SETTLED:
            return outcome, state
        return Outcome(
            False,
            f"contact.{excess.argmax()} keeps sliding: its gap and direction have not settled after "
            f"{_MOST_LINEARIZATIONS} linearizations. If a load drives the body along the obstacle, "
            "add a support or friction",
        ), state

    def _rolling(self, state: ContactState) -> Rolling:
        """Find what can roll in a solution, and tell the geometry which of that rests."""
        geometry, loads = (
            self._rules.geometry,
            BodyLoads(self.drive(state.fraction), self.loads(state.fraction).moments),
        )
        rolling = find_rolling(geometry, self.motions, state.points, self.pressing(state), loads)
        geometry.let_roll(rolling.bodies if rolling.motion is None else frozenset(), rolling.rolls)
        return rolling

    def pressing(self, state: ContactState) -> np.ndarray:
        """Return the normal forces (m), with those at the level of rounding as zero."""
        return self._pressing(state.force)

    def _pressing(self, forces: np.ndarray) -> np.ndarray:
        force = forces[:, 0]
        return np.where(force > 1e-9 * force.max(initial=0) + 1e-9 * self.scale / (len(force) or 1) ** 1.5, force, 0)

    def _renewed(
        self, points: ContactPoints, excess: np.ndarray, target: np.ndarray, start: np.ndarray
    ) -> ContactPoints:
        """Pair the entries anew that are too far off, at a surface displacement that is reached from `start`."""
        if not (excess > 1).any():
            return points
        geometry, entries = self._rules.geometry, enumerate(points.pairings)
        return geometry.linearize([geometry.pairing(n, target, start) if excess[n] > 1 else old for n, old in entries])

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
        contact = ContactProblem(
            constraints=self._constraints,
            law=rules.law(points, before.history(points, fraction)),
            offset=points.relative(prescribed),
            tool_forces=self.loads(fraction).tool_forces[self._tool_axes],
            drive=self.drive(fraction) @ self.motions.remaining,
            force_scale=self.scale,
            support_travel=float(abs(self.loads(fraction).support_travel).max(initial=0)),
            tolerance=tolerance,
            show=rules.show,
        )
        tools = guess.displacement[rules.geometry.dofs.tools][self._tool_axes]
        stage = Stage(
            self.start.load if self.start else None, self.end.load, fraction, contact, tools, guess.force_on(points)
        )
        outcome = strategy.solve(stage, rules.max_iterations, rules.observer)
        system = strategy.contact_system
        now = system.current
        displacement = self.unknowns.displacement(system.solver.listed.read(now.x), now.tools, prescribed)
        correction = None
        if outcome.converged and rules.geometry.turns and self.motions.remaining.size:
            expected = self._predicted(before.displacement, before.fraction, fraction)
            correction = self.motions.without_drift(points, self._pressing(now.force) > 0, displacement, expected)
            displacement = displacement + (self.motions.on_surface @ correction).reshape(displacement.shape)
        state = replace(
            before,
            fraction=fraction,
            points=points,
            displacement=displacement,
            force=now.force,
            largest_force=max(before.largest_force, float(abs(now.force).sum())),
            velocity=(displacement - before.displacement) / (fraction - before.fraction),
            law=contact.law,
            correction=correction,
        )
        return outcome, state.with_slip(rules.geometry, self.pressing(state)) if rules.geometry.has_friction else state
