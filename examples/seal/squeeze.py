"""Moves the wall into the seal step by step, on one solver, and writes the steps for ParaView.

Run it with `python squeeze.py [DIR]`, or the same under `mpiexec -n 2`.
"""

import sys
from pathlib import Path

import firecontact as fc

case = fc.read_case(Path(__file__).with_name("seal.toml"))
problem = case.problem()
solver = fc.Solver(problem, **case.solver)
series = fc.Series(sys.argv[1] if len(sys.argv) > 1 else "out/squeeze")

for squeeze in (0.05, 0.1, 0.15, 0.2, 0.25):
    wall = fc.Plane(point=(10 - squeeze, 0), normal=(-1, 0))
    solution = solver.solve(contacts=[fc.Contact("nose", wall)])
    series.append(solution, time=squeeze)
    if problem.mesh.comm.rank == 0:
        print(f"squeeze {squeeze:.2f} mm: {-solution.contact.force[0]:.4f} N/mm in {solution.seconds['solve']:.2f} s")
