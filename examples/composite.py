"""A 3D composite with stiff particles under a spherical indenter, on a Firedrake mesh with a UFL material.

Run it with `python composite.py [DIR [CELLS]]`, or the same under `mpiexec -n 2`.
"""

import sys

import firedrake as fd

import firecontact as fc

cells = int(sys.argv[2]) if len(sys.argv) > 2 else 32
mesh = fd.BoxMesh(cells, cells, cells // 2, 2.0, 2.0, 1.0)
x, y, z = fd.SpatialCoordinate(mesh)

# Particles on a lattice, 100 times as stiff as the matrix. Each cell takes the material at its centroid.
lattice = fd.cos(3 * fd.pi * (x - 1)) * fd.cos(3 * fd.pi * (y - 1)) * fd.cos(3 * fd.pi * (z - 0.8))
young = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(lattice > 0.35, 300e3, 3e3))

bottom, top = 5, 6
indenter = fc.Sphere(center=(1, 1, 1 + 15 - 0.015), radius=15)
problem = fc.Problem(mesh, young, 0.35, supports=[fc.Support(bottom)], contacts=[fc.Contact(top, indenter)])
solution = fc.Solver(problem, verbose=True).solve()
solution.write(sys.argv[1] if len(sys.argv) > 1 else "out/composite")
if mesh.comm.rank == 0:
    print(f"The indenter presses with {-solution.contact.force[2]:.4f} N on {solution.contact.area:.4f} mm².")
