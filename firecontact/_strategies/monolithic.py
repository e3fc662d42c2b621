"""Newton on the whole body."""

from collections.abc import Callable
from typing import Any

import numpy as np

from firecontact._algebra.options import PetscOptions
from firecontact._controller.iteration import Outcome
from firecontact._discrete.contact_law import ContactPoints
from firecontact._discrete.frames import Frames
from firecontact._discrete.model import Load, Model
from firecontact._discrete.subdomain import Subdomain
from firecontact._plugins.settings import Settings
from firecontact._runtime.step import Step
from firecontact._strategies.strategy import Result, is_iterative
from firecontact._subproblems.contact_system import Obstruction, WholeBodySystem
from firecontact._subproblems.newton import solve_contact


class Monolithic:
    """Refactors the whole matrix at each change of the active set."""

    reduced_dofs = None
    offline_seconds = None

    def __init__(self, model: Model, frames: Frames, points: ContactPoints, settings: Settings, options: PetscOptions):
        self._settings = settings
        self.in_strip = np.zeros(len(model.stiffness), dtype=bool)
        self._whole = Subdomain(model, np.arange(len(model.stiffness)), frames)
        iterative = is_iterative(model, settings)
        self._system = WholeBodySystem(self._whole, points, iterative, "monolithic_", options)
        self.choices: dict[str, Any] = {
            "strategy": "monolithic",
            "linear_solver": "iterative" if iterative else "direct",
        }

    def solve(
        self, load: Load, obstruction: Obstruction, guess: np.ndarray | None, observer: Callable[[Step], bool]
    ) -> Result:
        system, settings, whole = self._system, self._settings, self._whole
        system.start(load, obstruction, guess)
        steps, krylov = 0, system.solver.iterations

        def report(change: float, active: np.ndarray) -> bool:
            nonlocal steps, krylov
            steps, before, krylov = steps + 1, krylov, system.solver.iterations
            return observer(Step(steps, change, int(active.sum()), 1, krylov - before))

        newton = solve_contact(system, settings.exact, settings.tolerance, settings.max_iterations, report)
        causes = {"DIVERGED_MAX_IT": "reached max_iterations", "DIVERGED_USER": "stopped by the callback"}
        cause = "converged" if newton.converged else causes.get(newton.reason, "failed")
        message = f"{cause} after {steps} Newton step{'s' * (steps != 1)} (PETSc reports {newton.reason})"
        state = whole.state(system.x, load)
        energy = whole.comm.allreduce(whole.model.stress_norm(whole.cells, state.nodal, state.force)) / 2
        return Result(Outcome(newton.converged, message), state, energy, system.contact.read(system.x), newton.forces)
