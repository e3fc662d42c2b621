"""The two benchmarks with friction: a load cycle beside GetFEM, and two bodies in 3D beside CalculiX.

Each measurement gives its `seconds`, its Newton `steps`, and the contact `forces` at the `times` of the increments.
"""

import resource
import tempfile
import time
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

import firecontact as fc
from benchmarks import calculix_peer, peers

# A steel block of 40 × 20 mm on a rough floor. Its top presses, slides right and slides left, in 10 increments each.
YOUNG, POISSON, FRICTION = 210e3, 0.3, 0.3
TOP, INCREMENTS = [(0.0, -0.01), (0.015, -0.01), (-0.015, -0.01)], 10

_TWO_BODIES = """
mesh.file = "deck.inp"
material = [{materials}]
support = [{{ boundary = "lid" }}, {{ boundary = "ground" }}]
contact = [{{ boundary = "block_face", against = "base_face", friction = {friction} }}]
step = [{steps}]
"""


def cycle(who: str, cells: int) -> dict[str, Any]:
    """`who` is "firecontact", "frictionless" (its last load, at once and without friction) or "getfem"."""
    mesh = fd.RectangleMesh(cells, cells // 2, 40.0, 20.0)
    if who == "getfem":
        ends = np.array([(0, 0), *TOP])
        times = np.arange(1, len(TOP) * INCREMENTS + 1) / INCREMENTS
        top = np.column_stack([np.interp(times, range(len(ends)), axis) for axis in ends.T])
        figures = peers.getfem("getfem_cycle_peer.py", mesh, young=YOUNG, poisson=POISSON, friction=FRICTION, top=top)
        return figures | {"times": times.tolist()}
    rough = who == "firecontact"
    steps = [fc.LoadStep(INCREMENTS, supports=[fc.Support(4, top)]) for top in TOP] if rough else []
    floor = fc.Contact(3, fc.Plane((0, 0), (0, 1)), friction=FRICTION * rough)
    return _ours(fc.Problem(mesh, YOUNG, POISSON, supports=[fc.Support(4, TOP[-1])], contacts=[floor], steps=steps))


def two_bodies(who: str, cubes: int) -> dict[str, Any]:
    """`who` is "firecontact" or "calculix"."""
    peer = calculix_peer
    with tempfile.TemporaryDirectory() as folder:
        deck, case = Path(folder, "deck.inp"), Path(folder, "case.toml")
        deck.write_text(peer.deck(cubes))
        if who == "calculix":
            return peer.solve(deck)
        materials = [
            f'{{ region = "{name}", young = {e}, poisson = {peer.POISSON} }}' for name, e in peer.YOUNG.items()
        ]
        steps = [f"{{ increments = {peer.INCREMENTS}, support.0.value = {list(lid)} }}" for lid in peer.LID]
        case.write_text(
            _TWO_BODIES.format(materials=", ".join(materials), friction=peer.FRICTION, steps=", ".join(steps))
        )
        return _ours(fc.read_case(case).problem())


def _ours(problem: fc.Problem) -> dict[str, Any]:
    started, processor = time.perf_counter(), time.process_time()
    solution = fc.Solver(problem, degree=2).solve()
    times = {"seconds": time.perf_counter() - started, "cpu_seconds": time.process_time() - processor}
    if not solution.converged:
        raise RuntimeError(solution.message)
    return times | {
        "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "energy": solution.strain_energy,
        "dofs": solution.dofs,
        "steps": sum(increment.newton for increment in solution.increments),
        "times": [increment.time for increment in solution.increments],
        "forces": [increment.contacts[0].force.tolist() for increment in solution.increments],
    }


# Each case, and the size at which it warms the kernel caches.
CASES = {"cycle": (cycle, 8), "two bodies": (two_bodies, 2)}
