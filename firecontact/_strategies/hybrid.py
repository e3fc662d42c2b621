"""Builds the bulk and the strip with their Robin operators, and runs the controller on them.

| transmission | dense interface | the bulk's operator | the strip's operator |
| --- | --- | --- | --- |
| a number | either | that multiple of the interface mass | the same |
| "auto" | yes | rigid: it follows the strip | the bulk's Schur complement |
| "auto" | no | the strip's tangent, by bordering | a multiple of the interface mass, from the materials |
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from firecontact._algebra.options import PetscOptions
from firecontact._controller.iteration import Controller
from firecontact._controller.subproblem import Trace
from firecontact._controller.updates import Alternating, Anderson, Simultaneous
from firecontact._discrete.bulk import Bulk
from firecontact._discrete.contact_law import ContactPoints
from firecontact._discrete.frames import Frames
from firecontact._discrete.model import Load, Model, State
from firecontact._discrete.schur import SchurReduction
from firecontact._discrete.strip import Interface
from firecontact._discrete.subdomain import Subdomain
from firecontact._plugins.discretization import Discretization
from firecontact._plugins.settings import Settings
from firecontact._runtime.progress import Progress
from firecontact._runtime.step import Step
from firecontact._strategies.strategy import Result, is_iterative
from firecontact._subproblems.assembled import AssembledStrip, BorderedBulk, RobinBulk
from firecontact._subproblems.condensed import CondensedBulk, CondensedStrip
from firecontact._subproblems.contact_system import Obstruction
from firecontact._subproblems.side import Side

# The largest dense matrix, in unknowns. Each rank keeps a few of them, of 8 n² bytes each.
DENSE_LIMIT = 9000


class Hybrid:
    """The bulk is set up once. The strip is set up again whenever the directions of contact change."""

    def __init__(
        self,
        model: Model,
        frames: Frames,
        points: ContactPoints,
        in_strip: np.ndarray,
        interface: Interface,
        discretization: Discretization,
        settings: Settings,
        options: PetscOptions,
        progress: Progress,
    ) -> None:
        self.in_strip, self._interface, self._settings, self._options = in_strip, interface, settings, options
        self._model = model
        self._bulk_domain = bulk = Subdomain(model, np.flatnonzero(~in_strip), frames)
        self._robin = None
        if settings.transmission != "auto":
            self._robin = model.robin_coefficient(settings.transmission) * interface.area

        started = time.perf_counter()
        reduction = discretization.reduce(Bulk(bulk, interface), progress)
        self.offline_seconds = None if reduction is None else time.perf_counter() - started
        self._iterative = is_iterative(model, settings) and (reduction is None or settings.linear_solver != "auto")
        own_solver = ("ksp_type", "pc_type", "pc_factor_mat_solver_type")
        fits = len(interface) + len(points) <= DENSE_LIMIT and not self._iterative
        if reduction is None and fits and not options.sets("bulk_", *own_solver) and bulk.seam_size() <= DENSE_LIMIT:
            reduction = SchurReduction(bulk, interface.node, interface.axis, "bulk_", options)
        self._dense_strip = fits and not options.sets("strip_", *own_solver)

        self._bulk: Side
        if reduction is not None:
            self._bulk = CondensedBulk(bulk, reduction, self._robin)
        elif self._robin is not None:
            self._bulk = RobinBulk(bulk, interface, self._robin, self._iterative, "bulk_", options)
        self._reduction = reduction
        self.choices: dict[str, Any] = {
            "linear_solver": "iterative" if self._iterative else "direct",
            "interface_unknowns": len(interface),
            "robin_operator": "mass" if self._robin is not None else "tangent" if reduction is None else "schur",
            **({} if reduction is None else reduction.settings),
        }
        self.constrain(frames, points)

    @property
    def reduced_dofs(self) -> int | None:
        """The unknowns of a reduced bulk and of the strip together, or None if the bulk is fine."""
        if self._reduction is None or self._reduction.dofs is None:
            return None
        return self._reduction.dofs + self._strip.subdomain.size - len(self._interface)

    def constrain(self, frames: Frames, points: ContactPoints) -> None:
        """Set up everything that depends on the directions of contact."""
        model, interface, settings, options = self._model, self._interface, self._settings, self._options
        strip = Subdomain(model, np.flatnonzero(self.in_strip), frames)
        if self._robin is not None:
            robin = self._robin
        elif self._reduction is not None:
            robin = self._reduction.stiffness
        else:
            # The bulk answers a wave of length ℓ with a stiffness of about E/ℓ. This takes ℓ between h and the body.
            # Stiff inclusions mostly float in the rest, so they count as no stiffer than it.
            modulus = np.minimum(interface.modulus, np.median(interface.modulus))
            robin = modulus * interface.area / np.sqrt(interface.size * model.size)
            whole = Subdomain(model, np.arange(len(self.in_strip)), frames)
            self._bulk = BorderedBulk(
                self._bulk_domain, whole, strip, interface, points, settings, options, self._iterative
            )
        common = (strip, interface, points, robin, settings, options)
        self._strip = CondensedStrip(*common) if self._dense_strip else AssembledStrip(*common, self._iterative)

    def solve(
        self, load: Load, obstruction: Obstruction, guess: np.ndarray | None, observer: Callable[[Step], bool]
    ) -> Result:
        interface, settings, strip = self._interface, self._settings, self._strip.subdomain
        for side in (self._bulk, self._strip):
            side.start(load, obstruction, guess)
        x = np.zeros(len(interface))
        if guess is not None:
            x = strip.select(interface.node, interface.axis).read(strip.unknowns(guess[strip.cells]))
        start = Trace(x, np.zeros(len(interface)))
        if isinstance(self._bulk, CondensedBulk) and (self._robin is None or guess is not None):
            start = self._bulk.trace(x)
        if settings.acceleration == "none":
            update: Alternating = Simultaneous(start)
        else:
            update = Alternating(start) if self._robin is None else Anderson(start, self._robin)

        stiffness = interface.modulus * interface.area / interface.size
        controller = Controller(self._bulk, self._strip, stiffness, settings.tolerance, settings.max_iterations)
        outcome = controller.run(update, observer)
        (in_bulk, bulk_energy), (in_strip, strip_energy) = self._bulk.solution(), self._strip.solution()
        nodal = self._merge(in_bulk.nodal, in_strip.nodal)
        same = in_bulk.displacement is in_bulk.nodal
        displacement = nodal if same else self._merge(in_bulk.displacement, in_strip.displacement)
        state = State(nodal, self._merge(in_bulk.force, in_strip.force), displacement)
        return Result(outcome, state, (bulk_energy + strip_energy) / 2, self._strip.normal, self._strip.contact_forces)

    def _merge(self, in_bulk: np.ndarray, in_strip: np.ndarray) -> np.ndarray:
        merged = np.empty((len(self.in_strip), in_bulk.shape[1]))
        # Seen as one item each, rows are copied several times faster.
        row = np.dtype((np.void, merged.itemsize * merged.shape[1]))
        for side, values in ((self._bulk, in_bulk), (self._strip, in_strip)):
            merged.view(row)[side.subdomain.cells, 0] = np.ascontiguousarray(values).view(row)[:, 0]
        return merged
