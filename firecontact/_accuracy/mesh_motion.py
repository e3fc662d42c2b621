"""Moves the inner vertices of a mesh along with its boundary, so that the cells keep their shape.

This is Laplacian mesh motion with a stiffness of one over each cell's volume, which spares the small cells (Tezduyar,
Behr, Mittal and Johnson, 1992).
"""

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from firecontact._algebra.indexing import as_vector, free_dropped, from_local_rows, product
from firecontact._algebra.ksp import MUMPS, check_solved
from firecontact._algebra.options import PetscOptions
from firecontact._runtime.types import Function, Mat

_PREFIX = "firecontact_motion_"


def extended_motion(weights: Function, prescribed: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return the motion (v, d) of the owned vertices that distorts the cells least. Collective.

    It differs from the `prescribed` one only in the directions on which `free` (v, d, d) projects. The `weights` say
    how much each cell's distortion counts.
    """
    mesh = weights.function_space().mesh()
    space, comm, d = mesh.coordinates.function_space(), mesh.comm, prescribed.shape[1]
    distortion = fd.inner(fd.grad(fd.TrialFunction(space)), fd.grad(fd.TestFunction(space))) / fd.CellVolume(mesh)
    stiffness = fd.assemble(weights * distortion * fd.dx, mat_type="aij").petscmat
    projection = _block_diagonal(free, stiffness)
    # The directions that are held get equations of their own, with the solution zero.
    scale = stiffness.getDiagonal().array[::d, None, None]
    matrix = stiffness.ptap(projection)
    matrix.axpy(1, _block_diagonal(scale * (np.eye(d) - free), stiffness))
    forces, change = -product(projection, product(stiffness, prescribed.ravel())), np.zeros(prescribed.size)

    ksp = PETSc.KSP().create(comm)
    ksp.setOptionsPrefix(_PREFIX)
    ksp.setOperators(matrix)
    with PetscOptions({}).inserted(_PREFIX, MUMPS):
        ksp.setFromOptions()
        ksp.solve(as_vector(forces, comm), as_vector(change, comm))
    check_solved(ksp, "mesh motion")
    ksp.destroy()
    free_dropped(comm)
    return prescribed + np.einsum("vij,vj->vi", free, change.reshape(-1, d))


def _block_diagonal(blocks: np.ndarray, like: Mat) -> Mat:
    """Return the matrix with the layout of another that has these blocks (v, d, d) on this rank's diagonal."""
    count, d = blocks.shape[:2]
    columns = like.getOwnershipRange()[0] // d + np.arange(count)
    rows = sparse.bsr_array((blocks, columns, np.arange(count + 1)), shape=(d * count, like.size[1]))
    return from_local_rows(rows.tocsr(), like.comm, block=d)
