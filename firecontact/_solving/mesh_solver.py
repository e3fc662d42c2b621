"""Solves a problem on its own mesh: from the problem, along its load steps, to a Solution."""

import time
from collections.abc import Callable
from copy import copy
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from firecontact._accuracy.estimate import coarse_mesh_warning, largest_displacement, mesh_order_warning
from firecontact._algebra.indexing import free_dropped
from firecontact._algebra.options import PetscOptions
from firecontact._contact.coulomb import Coulomb
from firecontact._contact.law import LawFactory
from firecontact._discrete.model import as_function
from firecontact._output.solution import Solution
from firecontact._plugins.discretization import Discretization
from firecontact._plugins.settings import Settings
from firecontact._problem.problem import LOADS, Problem
from firecontact._results.probes import check_probes, probe_results
from firecontact._runtime.errors import EquilibriumLost, InputError, SolverError, suggest
from firecontact._runtime.memory import GarbageCollector, small_pages
from firecontact._runtime.parallel import together
from firecontact._runtime.progress import Progress
from firecontact._runtime.types import Function
from firecontact._solving.distance import distance
from firecontact._solving.load_path import LoadPath, Reached, StepFailed
from firecontact._solving.monitor import Callback
from firecontact._solving.plausibility import doubts
from firecontact._solving.workspace import Workspace
from firecontact._strategies.setup import Request


class MeshSolver:
    """Keeps its factorizations for further loads. `law` makes the contact law of each increment.

    If it `may_stiffen`, it raises a penalty that proves too soft. It never does so for a law that was put in its place.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        discretization: Discretization,
        progress: Progress,
        may_stiffen: bool = False,
    ) -> None:
        self._problem, self._comm = problem, problem.mesh.comm
        self._request = Request(settings, discretization, PetscOptions(settings.petsc), progress)
        self.law: LawFactory = partial(Coulomb, penalty=np.inf if settings.exact else settings.penalty)
        self._stiffenable_law = self.law if may_stiffen and not settings.exact else None
        self._workspace: Workspace | None = None
        self._collector = GarbageCollector()

    @small_pages()
    def solve(
        self,
        *,
        callback: Callback | None = None,
        on_step: Callable[[Solution], None] | None = None,
        verify: bool = False,
        warm_start: bool = True,
        **changes: Any,
    ) -> Solution:
        """The arguments are those of `Solver.solve`."""
        started = time.perf_counter()
        problem = self.changed(changes)
        workspace = self._discretized(problem)
        run = _Run(workspace, problem, self._load_path(workspace, problem, callback), started)
        solution = run.solution(warm_start, on_step)
        return self._verified(solution, workspace) if verify and not solution.partial else solution

    def _load_path(self, workspace: Workspace, problem: Problem, callback: Callback | None) -> LoadPath:
        return LoadPath(workspace, problem, self.law, callback, may_stiffen=self.law is self._stiffenable_law)

    def changed(self, changes: dict[str, Any]) -> Problem:
        """Return the problem with other loads, checked with the present values of its Constants and Functions."""
        for key in changes.keys() - set(LOADS):
            raise InputError(f"solve() cannot change {key!r}. {suggest(key, LOADS)}")
        self._request.progress.take_warnings()
        problem = replace(self._problem, **changes)
        check_probes(problem)
        return problem

    def _discretized(self, problem: Problem) -> Workspace:
        if self._workspace is not None and not self._workspace.suits(problem):
            self._workspace = None  # The old one must not take memory beside the new one.
            self._collector.collect_if_due()
        free_dropped(self._comm)
        if self._workspace is None:
            self._workspace = Workspace(problem, self._request)
        return self._workspace

    def _verified(self, solution: Solution, workspace: Workspace) -> Solution:
        """Add the distance to the monolithic solution on the same model."""
        self._request.progress.say("Verifying against the monolithic fine solution.")
        started, settings, problem = time.perf_counter(), self._request.settings, solution.problem
        settings = replace(
            settings, strategy="monolithic", tolerance=min(settings.tolerance, 1e-7), max_iterations=1000
        )
        apart = copy(workspace)
        apart.setup, apart.warm = None, None
        apart.request = replace(self._request, settings=settings, progress=Progress(self._comm, False), reference=True)
        try:
            *_, last = self._load_path(apart, problem, None).follow(warm_start=False)
        except StepFailed as failure:
            raise SolverError(f"in the monolithic solve for the verification, {failure}") from None
        if not last.outcome.converged:
            raise SolverError(f"the monolithic solve for the verification did not converge: {last.outcome.message}")
        displacement = workspace.model.displacement(last.end.state)
        reference = replace(
            solution, displacement=displacement, stress=workspace.model.stress(last.end.state, displacement)
        )
        seconds = solution.seconds | {"verify": time.perf_counter() - started}
        return replace(solution, error=distance(solution, reference), seconds=seconds)


class _Run:
    """Turns the step ends of one load path into Solutions."""

    def __init__(self, workspace: Workspace, problem: Problem, path: LoadPath, started: float) -> None:
        self._workspace, self._problem, self._path, self._started = workspace, problem, path, started
        self._progress = workspace.request.progress
        self._steps: list[Solution] = []
        self._doubts: dict[str, str] = {}
        # The largest displacement so far. An unloaded body keeps noise in proportion to it.
        self._travel = 0.0

    def solution(self, warm_start: bool, on_step: Callable[[Solution], None] | None) -> Solution:
        """Return the end of the last step. If a later step fails, return the last finished one, marked as a part."""
        count, model, warm = len(self._problem.steps), self._workspace.model, self._workspace.warm
        if warm_start and warm is not None:
            self._travel = largest_displacement(model, warm.nodal)
        del warm  # The load path frees it.
        for number, message in enumerate(self._problem._origin.warnings if self._problem._origin else ()):
            self._warn(f"origin {number}", message)
        try:
            for reached in self._path.follow(warm_start):
                if not reached.outcome.converged and self._steps:
                    return self._part(f"step.{reached.number} failed: {reached.outcome.message}")
                solution = self._at(reached)
                if reached.outcome.converged and count:
                    self._steps.append(solution)
                if reached.outcome.converged and reached.number + 1 < count and on_step is not None:
                    part = self._part("the later steps have not been solved")
                    with together(model.comm):
                        on_step(part)
        except StepFailed as failure:
            return self._part(str(failure))
        except EquilibriumLost as error:
            if (last := self._path.last_increment()) is not None:
                error.solution = replace(
                    self._with_record(self._at(last)), converged=False, partial=True, message=str(error)
                )
            raise
        return self._with_record(solution)

    def _part(self, cause: str) -> Solution:
        done = f"These are the results after {len(self._steps)} of {len(self._problem.steps)} steps."
        return replace(
            self._with_record(self._steps[-1]), converged=False, partial=True, message=f"{cause.rstrip('.')}. {done}"
        )

    def _with_record(self, solution: Solution) -> Solution:
        path, comm = self._path, self._workspace.model.comm
        if unused := self._workspace.request.options.unused(comm):
            self._warn("options", f"solver.petsc: no PETSc solver of this run reads {', '.join(unused)}")
        seconds = {"solve": time.perf_counter() - self._started}
        if path.setup.strategy.is_reduced:
            seconds["offline"] = path.offline_seconds
        message = solution.message
        if solution.converged and len(path.increments) > 1:
            message = f"converged in {len(path.increments)} increments and {len(path.monitor.history)} iterations"
        return replace(
            solution,
            problem=self._problem,
            message=message,
            history=tuple(path.monitor.history),
            steps=tuple(self._steps),
            increments=tuple(path.increments),
            warnings=(*self._workspace.warnings, *path.warnings, *path.setup.warnings, *self._warnings()),
            seconds=max(comm.allgather(seconds), key=lambda own: own["solve"]),
        )

    def _warn(self, kind: str, message: str) -> None:
        """Warn of each kind of doubt once, however many steps give rise to it."""
        if kind not in self._doubts:
            self._doubts[kind] = message
            self._progress.warn(message)
            self._progress.take_warnings()

    def _warnings(self) -> tuple[str, ...]:
        """Return the doubts so far. That of a coarse mesh comes last, since the others may name its cause."""
        return tuple(self._doubts[kind] for kind in sorted(self._doubts, key=lambda kind: kind == "coarse"))

    def _error_estimate(self, reached: Reached, stress: Function, hoop_stress: Function | None) -> float:
        """Estimate the relative error of the stress at the end of a step, and warn if the mesh does not suit."""
        workspace, model = self._workspace, self._workspace.model
        self._travel = max(self._travel, largest_displacement(model, reached.end.solved.nodal))
        estimate = workspace.error_estimator(stress, hoop_stress).estimate(stress, hoop_stress, self._travel)
        if message := mesh_order_warning(model):
            self._warn("order", message)
        if estimate.is_too_coarse and reached.outcome.converged and not workspace.request.settings.accuracy:
            self._warn("coarse", coarse_mesh_warning(model, estimate.relative, self._path.setup.strategy.is_reduced))
        return estimate.relative

    def _at(self, reached: Reached) -> Solution:
        model, request, setup, end = self._workspace.model, self._workspace.request, self._path.setup, reached.end
        if reached.outcome.converged:
            for kind, message in doubts(model, end):
                self._warn(kind, message)
        displacement, (young, poisson) = model.displacement(end.state), self._problem._cell_materials
        stress, hoop_stress = model.stress(end.state, displacement), model.hoop_stress(end.state, displacement)
        error_estimate = self._error_estimate(reached, stress, hoop_stress)
        settings = replace(request.settings, penalty=self._path.penalty)
        return Solution(
            problem=reached.problem,
            displacement=displacement,
            stress=stress,
            hoop_stress=hoop_stress,
            young=young,
            poisson=poisson,
            subdomains=as_function(young.function_space(), setup.strategy.in_strip, "subdomain"),
            contact=end.surface,
            contacts=end.contacts,
            reactions=end.reactions,
            probes=probe_results(reached.problem, displacement, stress, hoop_stress),
            strain_energy=end.strain_energy,
            error_estimate=error_estimate,
            boundary_moved=max((side.smooth.greatest_rise for side in self._path.geometry.sides), default=0.0),
            checks={check.name: check.value for check in end.checks},
            converged=reached.outcome.converged,
            message=reached.outcome.message,
            history=tuple(self._path.monitor.history),
            dofs=model.dofs,
            reduced_dofs=setup.strategy.reduced_dofs,
            settings=asdict(settings) | request.discretization.settings | setup.choices,
            warnings=self._warnings(),
            seconds={"solve": time.perf_counter() - self._started},
        )
