"""Builds the bulk and the strip with their Robin operators, and runs the controller on them.

| transmission | condensed bulk | the bulk's operator | the strip's operator |
| --- | --- | --- | --- |
| a number | either | that multiple of the interface mass | the same |
| "auto" | yes | rigid: it follows the strip | the bulk's Schur complement |
| "auto" | no | the strip's tangent, by bordering | a multiple of the interface mass, from the materials |
"""

from dataclasses import dataclass

import numpy as np

from firecontact._contact.constraints import ContactUnknowns
from firecontact._contact.system import ContactSystem
from firecontact._controller.iteration import Controller, Outcome
from firecontact._controller.subproblem import Trace
from firecontact._controller.updates import Alternating, Anderson, Direct, Simultaneous
from firecontact._discrete.model import State
from firecontact._discrete.reduction import Reduction
from firecontact._discrete.schur import SchurReduction
from firecontact._discrete.strip import Interface
from firecontact._discrete.subdomain import Subdomain
from firecontact._strategies.plan import Plan
from firecontact._strategies.strategy import Joint, Observer, Strategy
from firecontact._subproblems.assembled import AssembledStrip, RobinBulk
from firecontact._subproblems.bordered import BorderedBulk, Strip
from firecontact._subproblems.condensed import CondensedBulk, CondensedStrip
from firecontact._subproblems.ramp import Stage
from firecontact._subproblems.robin import MaterialRobin, Robin
from firecontact._subproblems.side import Side
from firecontact._subproblems.whole import SparseBody


@dataclass(frozen=True)
class Split:
    """The cells `in_strip`, the `bulk` of all others, their `interface`, and the plugin's `reduction` of the bulk."""

    in_strip: np.ndarray
    interface: Interface
    bulk: Subdomain
    reduction: Reduction | None


class Hybrid(Strategy):
    """The bulk is set up once. The strip is set up again whenever its contact unknowns change."""

    _bulk: Side
    _strip: Strip
    _whole: SparseBody | None = None

    def __init__(self, split: Split, unknowns: ContactUnknowns, plan: Plan) -> None:
        self._split, self._plan, self._model = split, plan, split.bulk.model
        self.in_strip, self.is_reduced, interface = split.in_strip, split.reduction is not None, split.interface
        self._given_robin = None
        if plan.transmission is not None:
            self._given_robin = Robin(self._model.robin_coefficient(plan.transmission) * interface.area)
        self._reduction = split.reduction
        if self._reduction is None and plan.condense_bulk:
            self._reduction = SchurReduction(split.bulk, interface.node, interface.axis, plan.method("bulk"))
        if self._reduction is not None:
            self._bulk = CondensedBulk(split.bulk, self._reduction, self._given_robin)
        elif self._given_robin is not None:
            self._bulk = RobinBulk(split.bulk, interface, self._given_robin, plan.method("bulk"))
        self.set_up_strip(unknowns)
        self.choices = {
            "interface_unknowns": len(interface),
            "robin_operator": "mass" if self._given_robin else "tangent" if self._reduction is None else "schur",
            **({} if self._reduction is None else self._reduction.settings),
        }

    def set_up_strip(self, unknowns: ContactUnknowns) -> None:
        """Set up everything that depends on the contact unknowns."""
        model, plan, interface = self._model, self._plan, self._split.interface
        cells = Subdomain(model, np.flatnonzero(self.in_strip), unknowns.frames)
        parts = cells, interface, unknowns, self._strip_robin(), plan.method("strip")
        self._strip = CondensedStrip(*parts) if plan.condense_strip else AssembledStrip(*parts, plan.patch_limit)
        self.contact_system = self._strip.system
        if self._reduction is None and self._given_robin is None:
            whole = SparseBody(model, unknowns, plan.method("bulk"))
            self._bulk = BorderedBulk(self._split.bulk, whole, self._strip, interface)
            self._whole, self.contact_system = whole, whole.system
        if self._reduction is not None and self._reduction.dofs is not None:
            self.reduced_dofs = self._reduction.dofs + cells.size - len(interface)

    def _strip_robin(self) -> Robin:
        if self._given_robin is not None:
            return self._given_robin
        if self._reduction is not None:
            return Robin(self._reduction.stiffness)
        return MaterialRobin(self._split.interface, self._model.size)

    def restart(self, guess: np.ndarray | None) -> None:
        interface, strip = self._split.interface, self._strip.subdomain
        for side in (self._bulk, self._strip):
            side.restart(guess)
        x = np.zeros(len(interface))
        if guess is not None:
            x = strip.select(interface.node, interface.axis).read(strip.unknowns(guess[strip.cells]))
        self._start = Trace(x, np.zeros(len(interface)))

    def _update(self) -> Alternating:
        """Return the rule of the iteration, with its first data for the strip."""
        start, robin = self._start, self._given_robin
        if isinstance(self._bulk, CondensedBulk) and (robin is None or start.displacement.any()):
            start = self._bulk.trace(start.displacement)
        if self._plan.simultaneous:
            return Simultaneous(start)
        if robin is not None:
            return Anderson(start, robin.matrix)
        return Alternating(start) if self._reduction is None else Direct(start)

    def solve(self, stage: Stage, max_iterations: int, observer: Observer) -> Outcome:
        interface, self._load = self._split.interface, stage.end
        for side in (self._bulk, self._strip):
            side.pose(stage)
        stiffness = interface.modulus * interface.area / interface.size
        tolerance, travel = stage.contact.tolerance, stage.contact.support_travel
        controller = Controller(self._bulk, self._strip, stiffness, tolerance, max_iterations, travel)
        outcome, self._start, from_strip = controller.run(self._update(), observer, has_fields=stage.fraction == 1)
        self.joint = Joint(interface, self._start, from_strip)
        return outcome

    def _systems(self) -> list[ContactSystem]:
        return [side.system for side in (self._bulk, self._strip) if side.system is not None]

    def bookmark(self) -> list[np.ndarray]:
        return [self._start.displacement, self._start.force, *(system.current.x for system in self._systems())]

    def go_to(self, bookmark: list[np.ndarray]) -> None:
        self._start = Trace(bookmark[0], bookmark[1])
        for system, x in zip(self._systems(), bookmark[2:], strict=True):
            system.restart(x)

    def state(self) -> State:
        if self._whole is not None:
            # The strip misses the bulk by rounding over its soft Robin operator, and stiff cells would show that.
            return self._whole.state()
        in_bulk, in_strip = self._bulk.state(), self._strip.state()
        nodal = self._merge(in_bulk.nodal, in_strip.nodal)
        same = in_bulk.displacement is in_bulk.nodal
        displacement = nodal if same else self._merge(in_bulk.displacement, in_strip.displacement)
        force = self._merge(in_bulk.force, in_strip.force) if self.is_reduced else self._load.force
        return State(nodal, force, displacement)

    def _merge(self, in_bulk: np.ndarray, in_strip: np.ndarray) -> np.ndarray:
        merged = np.empty((len(self.in_strip), in_bulk.shape[1]))
        # Seen as one item each, rows are copied several times faster.
        row = np.dtype((np.void, merged.itemsize * merged.shape[1]))
        for side, values in ((self._bulk, in_bulk), (self._strip, in_strip)):
            merged.view(row)[side.subdomain.cells, 0] = np.ascontiguousarray(values).view(row)[:, 0]
        return merged
