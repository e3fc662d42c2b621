"""Solves model 2 with `primal` for some loads, and prints the sizes that grow with the number of ranks.

Usage: python -m benchmarks.traffic CELLS LOADS. The sizes hold on an oversubscribed machine too.
"""

import json
import resource
import sys

import firecontact as fc
from benchmarks import cases


def main(cells: int, loads: int) -> None:
    fc.Solver(cases.paper_model(2, 16)).solve()
    problem = cases.paper_model(2, cells)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    solver, own = fc.Solver(problem), {}
    for _ in range(loads):
        solver.solve(warm_start=False)
        bulk = solver._mesh_solver._workspace.setup.strategy._reduction
        own = {
            "interface": len(bulk.stiffness),
            "seams": bulk._skeleton.size - len(bulk.stiffness),
            "dense block": len(bulk._places),
            "gigaflops": bulk._factor.flops / 1e9,
            "megabytes": (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024,
        }
    everyone = problem.mesh.comm.gather(own)
    if everyone:
        print(json.dumps({name: max(figures[name] for figures in everyone) for name in own}))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
