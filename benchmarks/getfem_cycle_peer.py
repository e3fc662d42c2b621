"""The friction cycle with GetFEM's nodal contact. It runs under the system's Python, like getfem_peer.py.

Usage: /usr/bin/python3 getfem_cycle_peer.py DATA.npz, with the mesh, the constants and the path of the top.
"""

import json
import sys
import time

import getfem as gf
import numpy as np

FLOOR, TOP = 1, 2


def selection(dofs: np.ndarray, size: int, sign: float) -> gf.Spmat:
    """Return the matrix that picks some unknowns."""
    matrix = gf.Spmat("empty", len(dofs), size)
    for row, dof in enumerate(dofs.tolist()):
        matrix.add([row], [dof], np.array([[sign]]))
    return matrix


def main() -> None:
    data = np.load(sys.argv[1])
    gf.util_trace_level(0)
    gf.util_warning_level(0)
    mesh = gf.Mesh("empty", 2)
    mesh.add_convex(gf.GeoTrans("GT_PK(2,1)"), data["points"][data["triangles"]].transpose(2, 1, 0))
    mesh.set_region(FLOOR, mesh.outer_faces_with_direction([0.0, -1.0], 0.01))
    mesh.set_region(TOP, mesh.outer_faces_with_direction([0.0, 1.0], 0.01))

    started, processor = time.perf_counter(), time.process_time()
    space, rule = gf.MeshFem(mesh, 2), gf.MeshIm(mesh, 2)
    space.set_classical_fem(2)
    young, poisson = float(data["young"]), float(data["poisson"])
    floor = space.basic_dof_on_region(FLOOR).reshape(-1, 2)
    model = gf.Model("real")
    model.add_fem_variable("u", space)
    for name in ("before", "top"):
        model.add_fem_data(name, space)
    for name in ("normal", "tangential"):
        model.add_variable(name, len(floor))
    constants = {
        "lam": [young * poisson / ((1 + poisson) * (1 - 2 * poisson))],
        "mu": [young / (2 * (1 + poisson))],
        "r": [young / 100],  # the quickest of those tried; with r = E, Newton's method cycles
        "friction": [float(data["friction"])],
        "gap": [0.0],
        "alpha": [1.0],
        "gamma": [-1.0],
    }
    for name, value in constants.items():
        model.add_initialized_data(name, value)
    model.add_isotropic_linearized_elasticity_brick(rule, "u", "lam", "mu")
    model.add_Dirichlet_condition_with_simplification("u", TOP, "top")
    # Of GetFEM's nodal bricks, only this one has a history: its slip is u + gamma · before.
    rows = selection(floor[:, 1], space.nbdof(), -1.0), selection(floor[:, 0], space.nbdof(), 1.0)
    model.add_basic_contact_brick(
        "u", "normal", "tangential", "r", *rows, "friction", "gap", "alpha", 1, "gamma", "before"
    )

    forces, newton = [], 0
    for top in data["top"]:
        model.set_variable("before", model.variable("u"))
        model.set_variable("top", np.tile(top, space.nbdof() // 2))
        steps, converged = model.solve("max_res", 1e-8, "max_iter", 200, "lsolver", "mumps", "lsearch", "simplest")
        if not converged:
            sys.exit(f"GetFEM did not converge in {steps} steps")
        newton += int(steps)
        forces.append([model.variable("tangential").sum(), -model.variable("normal").sum()])
    times = {"seconds": time.perf_counter() - started, "cpu_seconds": time.process_time() - processor}

    energy = gf.asm_generic(rule, 0, "lam*sqr(Div_u)/2 + mu*Norm_sqr(Sym(Grad_u))", -1, model)
    print(json.dumps(times | {"energy": energy, "forces": forces, "steps": newton}))


if __name__ == "__main__":
    main()
