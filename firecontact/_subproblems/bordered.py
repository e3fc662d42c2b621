"""The bulk whose Robin operator is the strip's own tangent stiffness."""

from dataclasses import replace

import numpy as np

from firecontact._contact.law import SLIP, Response
from firecontact._contact.newton import krylov_tolerance
from firecontact._contact.solve import solve_inner
from firecontact._contact.system import ContactSystem, Tangent
from firecontact._controller.subproblem import Trace
from firecontact._discrete.cell_matrices import chunks
from firecontact._discrete.model import State
from firecontact._discrete.strip import Interface
from firecontact._discrete.subdomain import Subdomain
from firecontact._runtime.parallel import summed
from firecontact._subproblems.assembled import AssembledStrip
from firecontact._subproblems.condensed import CondensedStrip
from firecontact._subproblems.ramp import Ramp, Stage
from firecontact._subproblems.side import Side
from firecontact._subproblems.whole import SparseBody

Strip = AssembledStrip | CondensedStrip

# After so many iterations in which the strip's active set has moved, Newton's method on the whole body takes over.
_PATIENCE = 12
# As shares of the tolerance: the residual that the last step aims at, and the estimated error that it may leave.
_AIM, _ENOUGH = 0.05, 0.2
# Where the Krylov method is slower than this √κ says, only a small step counts as proof of a small error.
_MOST_HIDDEN = 20


class BorderedBulk(Side):
    """That operator is dense, so it is never formed: the bulk's matrix is bordered with the strip's.

    The problem stays linear and sparse, and the outer iteration ends as soon as the active set does. Each solve
    corrects the one before, so it need not be accurate. Should the strip's sets cycle, wander or leave the body loose,
    the nonlinear solve of the bordered system takes over.
    """

    system: ContactSystem

    def __init__(self, subdomain: Subdomain, whole: SparseBody, strip: Strip, interface: Interface) -> None:
        super().__init__(subdomain)
        self._whole, self._strip, self.system = whole, strip, whole.system
        self._interface = whole.subdomain.select(interface.node, interface.axis)
        self._on_strip, self._ramp = strip.subdomain.select(interface.node, interface.axis), Ramp()

    def restart(self, guess: np.ndarray | None) -> None:
        self._whole.restart(guess)

    def _pose(self, stage: Stage) -> None:
        self._whole.pose(stage)
        self._load, strip = stage.end, self._strip.subdomain
        self._load_on_interface = self._ramp.at(
            stage, lambda load: self._on_strip.read(strip.right_side(load[strip.cells]))
        )
        self._sets: list[bytes] = []
        self._change, self._pauses = 1.0, 0
        self._error: float | None = None

    def solve(self, other: Trace) -> Trace:
        system, in_strip = self.system, self._strip.system.current
        tolerance = system.problem.tolerance
        response = system.problem.law.respond(in_strip.displacement, in_strip.force)
        active_set = response.status.tobytes()
        settled = self._sets[-1:] == [active_set]
        wanders = not settled and (active_set in self._sets or len(self._sets) >= _PATIENCE)
        self._sets.append(active_set)
        pauses, self._pauses = self._pauses * settled, 0
        tangent = system.tangent(response.tangent)
        if wanders or tangent.unheld.size:
            solve_inner(system, self._whole.b, 0.1 * tolerance)
            self._error = None
        elif pauses:
            self._pauses = pauses - 1
        else:
            response = replace(response, stretch=response.stretch + system.current.displacement - in_strip.displacement)
            self._step(response, tangent, settled)
        self.krylov = system.solver.iterations
        self._record(system.current.x)
        return Trace(self._interface.read(system.current.x), -self._strip_force())

    def _step(self, response: Response, tangent: Tangent, settled: bool) -> None:
        """Take a step that is no more accurate than it need be, and pause if it has reached the solution.

        The strip is one iteration behind, so the controller asks once more after a step that was small enough. It asks
        twice more after a larger step that is known to leave a small error.
        """
        system, solver, tolerance = self.system, self.system.solver, self.system.problem.tolerance
        accuracy, before = krylov_tolerance(settled, self._change, tolerance), solver.iterations
        if settled and self._error is not None:
            # The same linear system is solved again, so this step will be as large as the error of the last.
            accuracy = float(np.clip(_AIM * tolerance / max(self._error, _AIM * tolerance), 1e-6, 1e-2))
        self._change = system.advance(system.step(self._whole.b, response, tangent, accuracy))
        # CG takes about ½√κ ln(2/accuracy) steps, and its residual hides at most a factor √κ of the error.
        hidden = max(2 * (solver.iterations - before) / np.log(2 / accuracy), 1)
        is_linear = not (response.status == SLIP).any()
        is_known = is_linear and hidden <= _MOST_HIDDEN and not (solver.is_direct or solver.method.is_tuned)
        self._error = hidden * accuracy * self._change if is_known else None
        if settled and self._change <= 0.1 * tolerance:
            self._pauses = 1
        elif settled and self._error is not None and self._error <= _ENOUGH * tolerance:
            self._pauses = 2

    def _strip_force(self) -> np.ndarray:
        """Return the force that holds the strip's side of the interface, at the present solution."""
        strip = self._strip.subdomain
        inner = strip.model.matrices.times(self._whole.subdomain.nodal(self.system.current.x, strip.cells), strip.cells)
        return self._on_strip.read(strip.forces(inner)) - self._load_on_interface

    def _state(self, at_nodes: np.ndarray, cells: np.ndarray) -> State:
        model, load = self.subdomain.model, self._load[cells]
        nodal = np.take(at_nodes, model.nodes.of_cells[cells], axis=0).reshape(load.prescribed.shape)
        return model.state(cells, nodal + load.prescribed, load.force)

    def _expand(self, x: np.ndarray) -> State:
        return self._state(self._whole.subdomain.at_nodes(x), self.subdomain.cells)

    def _integrals(self, earlier: np.ndarray | None, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The unknowns are at hand, so the cells are visited in runs and no solution on all of them is kept."""
        model, whole, cells, total = self.subdomain.model, self._whole.subdomain, self.subdomain.cells, np.zeros(3)
        has_moved = earlier is not None and model.comm.allreduce(not np.array_equal(earlier, x))
        now, before = whole.at_nodes(x), whole.at_nodes(earlier) if has_moved and earlier is not None else None
        for run in chunks(len(cells), 4 * model.cell_unknowns):
            state = self._state(now, cells[run])
            total[1:] += self._sizes(cells[run], state)
            if before is not None:
                change = state.displacement - self._state(before, cells[run]).displacement
                total[0] += model.displacement_norm(cells[run], change)
        total = summed(model.comm, total)
        return total[0], total[1:]

    def _energy(self, x: np.ndarray) -> float:
        strip = self._strip.subdomain
        in_strip = strip.comm.allreduce(
            strip.model.stress_norm(strip.cells, self._whole.subdomain.nodal(x, strip.cells))
        )
        return abs(self.system.solver.energy(x) - in_strip)
