"""Model 2 with GetFEM's nodal contact. It runs under the system's Python, which has Debian's python3-getfem.

Usage: /usr/bin/python3 getfem_peer.py DATA.npz, with the points, triangles, moduli and forces of the Firedrake mesh.
"""

import json
import resource
import sys
import time

import getfem as gf
import numpy as np

CLAMPED, WALL = 1, 2


def main() -> None:
    data = np.load(sys.argv[1])
    gf.util_trace_level(0)
    gf.util_warning_level(0)
    mesh = gf.Mesh("empty", 2)
    mesh.add_convex(gf.GeoTrans("GT_PK(2,1)"), data["points"][data["triangles"]].transpose(2, 1, 0))
    mesh.set_region(WALL, mesh.outer_faces_with_direction([1.0, 0.0], 0.01))
    mesh.set_region(CLAMPED, mesh.outer_faces())
    mesh.region_subtract(CLAMPED, WALL)

    started = time.perf_counter()
    space, cellwise, rule = gf.MeshFem(mesh, 2), gf.MeshFem(mesh, 1), gf.MeshIm(mesh, 1)
    space.set_classical_fem(1)
    cellwise.set_classical_discontinuous_fem(0)
    young, poisson = data["young"], data["poisson"]
    model = gf.Model("real")
    model.add_fem_variable("u", space)
    model.add_initialized_fem_data("lam", cellwise, young * poisson / ((1 + poisson) * (1 - 2 * poisson)))
    model.add_initialized_fem_data("mu", cellwise, young / (2 * (1 + poisson)))
    model.add_initialized_fem_data("f", cellwise, data["force"].ravel(), 2)
    model.add_isotropic_linearized_elasticity_brick(rule, "u", "lam", "mu")
    model.add_source_term_brick(rule, "u", "f")
    nodes = len(space.dof_on_region(WALL)) // 2
    model.add_variable("pressure", nodes)
    model.add_initialized_data("r", [1.0])
    # Multipliers would constrain the corners of the wall twice.
    model.add_Dirichlet_condition_with_penalization(gf.MeshIm(mesh, 2), "u", 1e10, CLAMPED)
    model.add_nodal_contact_with_rigid_obstacle_brick(rule, "u", "pressure", "r", WALL, "1-x", 1)
    steps, converged = model.solve("max_res", 1e-9, "max_iter", 200, "lsolver", "mumps")
    seconds = time.perf_counter() - started

    if not converged:
        sys.exit(f"GetFEM did not converge in {steps} steps")
    energy = gf.asm_generic(rule, 0, "f.u/2", -1, model)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(json.dumps({"seconds": seconds, "energy": energy, "gigabytes": memory, "steps": int(steps)}))


if __name__ == "__main__":
    main()
