"""One measurement, in a process of its own so that its peak memory is its own. It prints one line of JSON.

Usage: python -m benchmarks.job WHO CASE CELLS [SETTINGS_AS_JSON]
A small run of the same kind comes first, so that the kernels are compiled and loaded.
"""

import json
import resource
import statistics
import sys
import tempfile
import time
import warnings
from typing import Any

import firedrake as fd

import firecontact as fc
from benchmarks import cases, friction, peers


def _ours(problem: fc.Problem, settings: dict[str, Any]) -> dict[str, Any]:
    extras = settings.get("extras", False)
    started = time.perf_counter()
    solver = fc.Solver(problem, **{key: value for key, value in settings.items() if key != "extras"})
    solution = solver.solve()
    figures = {"seconds": time.perf_counter() - started, "gigabytes": _peak_memory()}
    if not solution.converged:
        raise RuntimeError(solution.message)
    if extras:
        # Each further load is a new mix of the old one and a uniform force, so the contact zone moves.
        pull, scale = fd.Constant((0, 0)), fd.Constant(1)
        times = []
        for step in range(6):
            pull.assign((0.01 * (-1) ** step * (step + 1), 0.005 * step))
            scale.assign(1 + step / 3)
            started = time.perf_counter()
            solver.solve(body_force=scale * problem.body_force + pull)
            times.append(time.perf_counter() - started)
        figures["further"] = statistics.median(times[1:])
        with tempfile.TemporaryDirectory() as folder:
            started = time.perf_counter()
            solution.write(problem.mesh.comm.bcast(folder))
            figures["write"] = time.perf_counter() - started
    return figures | {
        "energy": solution.strain_energy,
        "dofs": solution.dofs,
        "steps": solution.iterations,
        "krylov": sum(step.krylov for step in solution.history),
        "path": solution.settings["linear_solver"],
        "offline": solution.seconds.get("offline"),
    }


def _getfem(problem: fc.Problem) -> dict[str, Any]:
    cells = problem.young.function_space().cell_node_list[:, 0]
    fields = {"young": problem.young, "poisson": problem.poisson, "force": problem.body_force}
    return peers.getfem("getfem_peer.py", problem.mesh, **{name: f.dat.data_ro[cells] for name, f in fields.items()})


def _peak_memory() -> float:
    return fd.COMM_WORLD.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20)


def measure(who: str, case: str, cells: int, settings: dict[str, Any]) -> dict[str, Any]:
    """`who` is "firecontact", "getfem", or plain Firedrake as "newton" or "linear". See `cases.named` for `case`."""
    problem = cases.named(case, cells)
    problem.mesh.comm.Barrier()
    if who == "firecontact":
        return _ours(problem, settings)
    if who == "getfem":
        return _getfem(problem)
    started = time.perf_counter()
    if case != "model2":
        steps = peers.gamg(problem)
        return {"seconds": time.perf_counter() - started, "gigabytes": _peak_memory(), "krylov": steps}
    peer = peers.mixed if settings.get("discretization") == "mixed" else peers.primal
    energy = peer(problem, cells, contact=who == "newton")
    return {"seconds": time.perf_counter() - started, "gigabytes": _peak_memory(), "energy": energy()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", fc.ModelWarning)
    who, case, cells, *rest = sys.argv[1:]
    settings = json.loads(rest[0]) if rest else {}
    if case in friction.CASES:
        run, small = friction.CASES[case]
        if who in ("firecontact", "frictionless"):
            run(who, small)
        figures = run(who, int(cells))
    else:
        measure(who, case, 16 if case == "model2" else 6, settings)
        figures = measure(who, case, int(cells), settings)
    if fd.COMM_WORLD.rank == 0:
        print(json.dumps(figures))
