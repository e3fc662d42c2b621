"""Certifies a solution, and refines the mesh until the bound meets a target."""

import resource
import time
from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
from firedrake.petsc import PETSc

from firecontact._accuracy.certificate import Certificate, certify, percent
from firecontact._accuracy.marking import refine, whereabouts
from firecontact._accuracy.partners import Solve
from firecontact._accuracy.refinement import Refinement
from firecontact._plugins.settings import Settings
from firecontact._problem.origin import Departure
from firecontact._problem.problem import Problem
from firecontact._results.solution import Round, SolutionData
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError, SolverError
from firecontact._runtime.parallel import extremes
from firecontact._runtime.progress import Progress

S = TypeVar("S", bound=SolutionData)

# What a round may fail with, while the rounds before it are kept.
_FAILURES = (InputError, SolverError, np.linalg.LinAlgError, ArithmeticError, MemoryError, PETSc.Error)
_MOST_ROUNDS = 40
# Refinement has stalled if this many rounds leave more than this share of the best bound.
_PATIENCE, _STALLED = 4, 0.9
# A bound of this many times the best one shows that the finer meshes are no good.
_DIVERGED = 10
# Rounds on smaller meshes are cheap, and their rate says little about that of later ones.
_FORECAST_CELLS = 15_000
# Cells smaller than this share of the body leave too few digits for their stress.
_SMALLEST_CELL = 1e-9
# The share of the machine's memory that a round may plan to use.
_MEMORY_SHARE = 0.7


class Assessor:
    """Gives solutions their `bound`, as `settings.certify` and `settings.accuracy` ask. `solve` finds the partners.

    The `departures` are those of the first problem from the one that the user posed.
    """

    def __init__(self, settings: Settings, solve: Solve, progress: Progress, departures: list[Departure]) -> None:
        self._settings, self._solve, self._progress, self._departures = settings, solve, progress, departures

    def assess(self, solution: S, problem: Problem, solve_finer: Callable[[Problem], S]) -> S:
        """Return the solution of a problem with its bound, or the solution on a finer mesh that meets the accuracy."""
        started, target = time.perf_counter(), self._settings.accuracy
        if solution.partial:
            return solution
        self._progress.say("Bounding the error.")
        try:
            certificate = certify(solution, problem, self._settings, self._solve, self._departures)
        except _FAILURES as error:
            message = f"the error could not be bounded: {_cause(error)}"
            solution = replace(solution, warnings=(*solution.warnings, message))
            return replace(solution, converged=False, message=message) if target and solution.converged else solution
        if target is None:
            result = replace(solution, bound=certificate.bound)
        else:
            result = self._adapt(solution, problem, certificate, solve_finer, target)
        spent = max(problem.mesh.comm.allgather(time.perf_counter() - started))
        seconds = {"solve": solution.seconds["solve"] + spent, "certify" if target is None else "refine": spent}
        return replace(result, seconds=result.seconds | seconds)

    def _adapt(
        self,
        solution: S,
        problem: Problem,
        certificate: Certificate,
        solve_finer: Callable[[Problem], S],
        target: float,
    ) -> S:
        refinement, rounds = Refinement(problem, certificate.cells), []
        best, capacity, obstacle = (solution, certificate), _capacity(solution), None
        while True:
            rounds.append(Round(solution.cells, certificate.bound.stress))
            self._progress.say(f"Round {len(rounds)}: {solution.cells:,} cells, bound {percent(rounds[-1].bound)}")
            if rounds[-1].bound < best[1].bound.stress:
                best = solution, certificate
            if not solution.converged or (obstacle := certificate.hopeless) or rounds[-1].bound <= target:
                break
            if certificate.is_unstressed:
                break
            if obstacle := _out_of_reach(rounds, target, capacity) or _too_fine(problem, certificate):
                break
            try:
                refine(refinement, certificate.squares, target)
                problem = refinement.problem()
                if (cells := int(refinement.cells.total(len(refinement.cells)))) > capacity:
                    obstacle = f"the next mesh has {cells:,} cells, and the memory holds about {capacity:,}"
                    break
                solution = solve_finer(problem)
                if not solution.converged:
                    raise SolverError(solution.message)
                solution = replace(solution, boundary_moved=max(solution.boundary_moved, refinement.moved))
                departures = self._departures + _rounding_departures(refinement)
                certificate = certify(solution, problem, self._settings, self._solve, departures)
            except _FAILURES as error:
                obstacle = f"the solve on the next mesh failed ({_cause(error)})"
                break

        solution, certificate = best
        solution = replace(solution, bound=replace(certificate.bound, rounds=tuple(rounds)))
        if obstacle is None:
            return solution
        message = (
            f"the accuracy of {percent(target)} was not reached, since {obstacle}. The best bound is "
            f"{percent(certificate.bound.stress)}, on {solution.cells:,} cells. {whereabouts(certificate)}"
        )
        return replace(solution, converged=False, message=message + _advice(solution, self._settings))


def _cause(error: Exception) -> str:
    return str(error) if isinstance(error, InputError | SolverError) else f"{type(error).__name__}: {error}"


def _rounding_departures(refinement: Refinement) -> list[Departure]:
    """Say how far refinement has moved the boundary, if it has."""
    if not refinement.moved:
        return []
    what = (
        "the curved sides, and the borders between materials with them,"
        if refinement.jumps_moved
        else "the curved sides"
    )
    text = (
        f"refinement has moved {what} by up to {refinement.moved:.2g}. With rounding turned off, they keep their facets"
    )
    return [Departure(text, voids_guarantee=False)]


def _capacity(solution: SolutionData) -> int:
    """Return how many cells the memory holds, for the solution's own method and then the stress partner."""
    from mpi4py import MPI

    d, comm = solution.problem.dimension, solution.problem.mesh.comm
    machines = dict(comm.allgather((MPI.Get_processor_name(), limits.machine_memory())))
    per_cell = max(limits.solve_memory(1, d, keys) for keys in (solution.settings, {"element": "johnson-mercier"}))
    allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
    memory = min(sum(machines.values()), comm.allreduce(np.inf if allowed == resource.RLIM_INFINITY else allowed / 2))
    return int(_MEMORY_SHARE * memory / (1.3 * per_cell))


def _out_of_reach(rounds: list[Round], target: float, capacity: int) -> str | None:
    """Say why more rounds would not meet the target, if that is so."""
    if len(rounds) >= _MOST_ROUNDS:
        return f"{_MOST_ROUNDS} rounds were not enough"
    last = rounds[-1]
    if last.bound > _DIVERGED * min(entry.bound for entry in rounds):
        return "refinement has made the bound far worse"
    if len(rounds) > _PATIENCE:
        bounds = [entry.bound for entry in rounds]
        if min(bounds[-_PATIENCE:]) > _STALLED * min(bounds[:-_PATIENCE]):
            return "refinement no longer lowers the bound"
    if len(rounds) < 3 or last.cells < _FORECAST_CELLS:
        return None
    # The forecast is hopeful: it takes the best rate of the recent rounds, and a quarter more.
    rate = 1.25 * max(
        np.log(entry.bound / last.bound) / np.log(last.cells / entry.cells) for entry in rounds[-_PATIENCE - 1 : -1]
    )
    if rate > 0 and (growth := np.log(last.bound / target) / rate) > np.log(2 * capacity / last.cells):
        needed = last.cells * np.exp(min(growth, 50))
        return f"it would take more than {needed:.0e} cells, and the memory holds about {capacity:,}"
    return None


def _too_fine(problem: Problem, certificate: Certificate) -> str | None:
    smallest = extremes(problem.mesh.comm, certificate.cells.height)[0]
    if smallest < _SMALLEST_CELL * np.ptp(problem.bounding_box, axis=0).max():
        return "the cells at a singular point cannot get any smaller"
    return None


def _advice(solution: SolutionData, settings: Settings) -> str:
    """Name the settings whose error may be what keeps the bound up."""
    if solution.reduced_dofs is not None:
        return " The bound includes the multiscale error, which more `modes` and `oversampling` lower."
    if settings.tolerance > 0.1 * (settings.accuracy or 1):
        return " The bound includes the error of the iteration, which a smaller `tolerance` lowers."
    if not settings.exact and settings.penalty * (settings.accuracy or 1) < 1:
        return ' The bound includes the error of the penalty, which enforcement = "exact" removes.'
    return ""
