"""A steel bracket from Gmsh under a ball, and the memory that its solve adds to a rank.

Usage: python -m benchmarks.bracket FOLDER [SIZE]. With a cell SIZE in mm it writes the case, and without it solves it.
The memory holds on an oversubscribed machine too.
"""

import json
import sys
import warnings
from pathlib import Path

from mpi4py import MPI

import firecontact as fc

_CASE = """
mesh.file = "bracket.msh"
material = [{ young = 210e3, poisson = 0.3 }]
support = [{ boundary = "foot" }]
contact = [{ boundary = "top", sphere = { center = [45, 20, 429.95], radius = 400 } }]
solver.linear_solver = "iterative"
"""


def write(folder: Path, size: float) -> None:
    """Mesh a block of 60 × 40 × 30 mm, with a bore of 16 mm."""
    import gmsh

    gmsh.initialize()
    solids = gmsh.model.occ
    solids.cut([(3, solids.addBox(0, 0, 0, 60, 40, 30))], [(3, solids.addCylinder(20, 0, 15, 0, 40, 0, 8))])
    solids.synchronize()
    gmsh.model.addPhysicalGroup(3, [tag for _, tag in gmsh.model.getEntities(3)], name="steel")
    for name, height in (("foot", 0), ("top", 30)):
        faces = gmsh.model.getEntitiesInBoundingBox(-1, -1, height - 1, 61, 41, height + 1, 2)
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in faces], name=name)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.Algorithm3D", 10)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(folder / "bracket.msh"))
    (folder / "bracket.toml").write_text(_CASE)


def _megabytes(name: str) -> float:
    """Return the present (VmRSS) or the peak (VmHWM) memory of this process."""
    return int(Path("/proc/self/status").read_text().split(f"{name}:")[1].split()[0]) / 1024


def solve(folder: Path) -> None:
    from benchmarks.cases import cube

    comm = MPI.COMM_WORLD
    fc.Solver(cube("balls", 6, 1), linear_solver="iterative").solve()
    case = fc.read_case(folder / "bracket.toml", comm=comm)
    problem = case.problem()
    # This resets the peak, which reading the mesh has raised.
    Path("/proc/self/clear_refs").write_text("5")
    before = _megabytes("VmRSS")
    solution = fc.Solver(problem, **case.solver).solve()
    if not solution.converged:
        raise RuntimeError(solution.message)
    added = comm.allgather(_megabytes("VmHWM") - before)
    if comm.rank == 0:
        print(json.dumps({"dofs": solution.dofs, "megabytes": max(added), "of each rank": added}))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fc.ModelWarning)
    if len(sys.argv) > 2:
        write(Path(sys.argv[1]), float(sys.argv[2]))
    else:
        solve(Path(sys.argv[1]))
