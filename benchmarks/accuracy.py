"""Measures the figures of docs/accuracy.md: `python -m benchmarks.accuracy [sharpness] [validity] [cost] [refinement]`.

Times are CPU seconds of one process, with warm kernel caches.
"""

import sys
import time
import warnings
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

if __name__ == "__main__":
    SECTIONS, sys.argv[1:] = sys.argv[1:], []  # PETSc would take them for its own options.

import firedrake as fd

import firecontact as fc
from firecontact._accuracy.cells import Cells
from firecontact._accuracy.refinement import Refinement
from stress.cases import draw
from stress.judges import Dense
from stress.scene import pose

STARTERS = Path(fc.__file__).parent / "_starters"
P1: dict[str, Any] = {"discretization": "primal"}
P2: dict[str, Any] = {"discretization": "primal", "degree": 2}
MIXED: dict[str, Any] = {"discretization": "mixed"}


def model(number: int, cells: int = 64, *overrides: str) -> fc.Problem:
    path = STARTERS / f"model{number}" / f"model{number}.toml"
    return fc.read_case(path, [f"mesh.cells=[{cells},{cells}]", *overrides]).problem()


def solve(problem: fc.Problem, settings: dict[str, Any], **more: Any) -> fc.Solution:
    return fc.Solver(problem, **settings | more).solve()


def timed(problem: fc.Problem, repeats: int, **settings: Any) -> tuple[float, fc.Solution]:
    """Return the least time of some solves, and the solution."""
    seconds = []
    for _ in range(repeats):
        solution = None
        started = time.process_time()
        solution = solve(problem, MIXED, **settings)
        seconds.append(time.process_time() - started)
    assert solution is not None and solution.converged
    return min(seconds), solution


def distance(solution: fc.Solution, finer: fc.Solution) -> float:
    """Return the relative distance of two stresses in the energy norm, integrated on the finer mesh."""
    d, compliance = finer.problem.dimension, finer.problem.material.compliance
    space = fd.TensorFunctionSpace(finer.problem.mesh, "Quadrature", 2, shape=(d, d))
    fine = fd.Function(space).interpolate(finer.stress)
    # Points in the slivers of a curved side lie outside the coarse mesh, and do not count.
    coarse = fd.Function(space).interpolate(solution.stress, allow_missing_dofs=True, default_missing_val=np.nan)
    np.copyto(coarse.dat.data, fine.dat.data_ro, where=np.isnan(coarse.dat.data_ro))
    error, size = (fd.assemble(fd.inner(compliance(s), s) * fd.dx(degree=2)) for s in (coarse - fine, coarse))
    return float(np.sqrt(error / size))


def sharpness() -> None:
    """Divide the bound by the distance to a solution whose own error is certified to be several times smaller."""
    print("| model | ν | method | true error | bound | ratio |\n| --- | --- | --- | --- | --- | --- |")
    for number in (1, 2):
        for poisson, methods in (0.35, {"P1": P1, "P2": P2, "mixed": MIXED}), (0.4999, {"mixed": MIXED}):
            problem = model(number, 64, *(f"material.{entry}.poisson={poisson}" for entry in (0, 1)))
            finer = solve(problem, MIXED, accuracy=0.015)
            for name, settings in methods.items():
                solution = solve(problem, settings, certify=True)
                error, bound = distance(solution, finer), solution.bound.stress
                print(
                    f"| {number} | {poisson} | {name} | {error:.1%} | {bound:.1%} | {bound / error:.2f} |", flush=True
                )


def validity(cases: int = 200) -> None:
    """Compare the bounds of frictionless stress cases, some with poor settings, with a mesh of 64 times the cells."""
    ratios, guaranteed, bracketed, skipped = [], 0, 0, 0
    for seed in count():
        case = draw(seed)
        if not isinstance(case.judge, Dense):
            continue
        problem, settings = pose(case.scene, case.frame, fd.COMM_SELF), case.settings | {"linear_solver": "auto"}
        poor = [{}, {"enforcement": "penalty", "penalty": 3}, {"tolerance": 0.1}, {"max_iterations": 2}][seed % 4]
        refinement = Refinement(problem, Cells(problem.mesh))
        for _ in range(6 // problem.dimension):
            refinement.refine(np.ones(len(refinement.cells), dtype=bool))
        try:
            solution = solve(problem, settings | poor, certify=True)
            finer = solve(refinement.problem(), MIXED if case.scene.poisson.max() > 0.499 else P2)
        except fc.SolverError:
            skipped += 1
            continue
        if not finer.converged or not solution.strain_energy:
            skipped += 1
            continue
        bound = solution.bound
        ratios.append(bound.stress / distance(solution, finer))
        holds = bound.strain_energy[0] <= finer.strain_energy <= bound.strain_energy[1]
        guaranteed, bracketed = guaranteed + bound.guaranteed, bracketed + holds
        if ratios[-1] < 1 or not holds or not bound.guaranteed:
            print(
                f"seed {seed}: ratio {ratios[-1]:.3f}, finer energy {finer.strain_energy:.6g}. {bound.message}",
                flush=True,
            )
        if len(ratios) == cases:
            break
    print(
        f"{cases} cases ({skipped} more had no reference or no stress): {guaranteed} guaranteed, "
        f"{bracketed} bracket the finer energy, {sum(ratio < 1 for ratio in ratios)} below the error. "
        f"Bound over error: least {min(ratios):.3f}, median {np.median(ratios):.2f}, greatest {max(ratios):.1f}."
    )


def cost() -> None:
    """Time `mixed` on model 2 with and without `certify`."""
    for cells in (64, 128, 256):
        problem = model(2, cells)
        plain, certified = (timed(problem, 3, certify=certify)[0] for certify in (False, True))
        print(f"h = 1/{cells}: {certified:.2f} s with certify, {plain:.2f} s without, ratio {certified / plain:.2f}")


def refinement() -> None:
    """Refine model 2 adaptively, and extrapolate what one uniform mesh would take to reach 2 %."""
    adaptive, solution = timed(model(2), 2, accuracy=0.02)
    print(f"adaptive, 2 %: {adaptive:.1f} s, {solution.bound.rounds}")
    seconds, solution = timed(model(2), 1, accuracy=0.01)
    print(f"adaptive, 1 %: {seconds:.1f} s, {solution.bound.rounds}, energy in {solution.bound.strain_energy}")
    rows = []
    for cells in (64, 128, 256):
        seconds, solution = timed(model(2, cells), 2 if cells < 256 else 1, certify=True)
        rows.append((solution.cells, solution.bound.stress, seconds))
        print(f"uniform, {solution.cells:,} cells: bound {solution.bound.stress:.2%}, {seconds:.1f} s")
    (cells, bound, seconds), powers = rows[-1], np.log(np.divide(rows[-1], rows[-2])) / np.log(4)
    growth = (0.02 / bound) ** (1 / powers[1])
    uniform = seconds * growth ** max(powers[2], 1)
    print(f"uniform, 2 %, extrapolated: {cells * growth:,.0f} cells, {uniform:.0f} s, {uniform / adaptive:.1f} times")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fc.ModelWarning)
    known: dict[str, Callable[[], None]] = {each.__name__: each for each in (sharpness, validity, cost, refinement)}
    if unknown := set(SECTIONS) - set(known):
        sys.exit(f"unknown section {unknown.pop()!r}. Known: {', '.join(known)}")
    for name in SECTIONS or known:
        known[name]()
