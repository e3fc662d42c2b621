"""The stiffness of a subdomain as a PETSc matrix that is never assembled."""

from ctypes import c_int64
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc

from firecontact._discrete.subdomain import Subdomain
from firecontact._runtime.types import Mat, Vec


def unassembled_matrix(subdomain: Subdomain, diagonal: np.ndarray | None) -> Mat:
    """Return a shell matrix that multiplies cell by cell. A `diagonal` on this rank's unknowns is added."""
    sizes = ((subdomain.local_size, subdomain.size),) * 2
    matrix = PETSc.Mat().createPython(sizes, _CellProduct(subdomain, diagonal), subdomain.comm)
    matrix.setUp()
    return matrix


class _CellProduct:
    """The context of that matrix. Its vectors hold the owned nodes, and then the others of this rank's cells."""

    def __init__(self, subdomain: Subdomain, diagonal: np.ndarray | None) -> None:
        nodes, d = subdomain.model.nodes, subdomain.model.dimension
        self._add_products = subdomain.compiled(Path(__file__).with_suffix(".c")).add_products
        self._add_products.restype = None
        foreign = nodes.owned + np.flatnonzero(subdomain.sharing[0][nodes.owned :])
        held, place = np.append(subdomain.owned_nodes, foreign), np.zeros(len(nodes), dtype=PETSc.IntType)
        place[held] = np.arange(len(held))
        self._owned = subdomain.local_size
        self._numbers = c_int64(len(subdomain.cells)), int(subdomain.model.is_axisymmetric)
        self._arrays = np.ascontiguousarray(place[subdomain.cell_nodes]), *subdomain.matrix_sources(diagonal)
        self._x, self._y = np.zeros(d * len(held)), np.zeros(d * len(held))
        self._ghosted = [
            PETSc.Vec().createGhostWithArray(subdomain.numbers[foreign], values, (self._owned, None), d, subdomain.comm)
            for values in (self._x, self._y)
        ]

    def mult(self, shell: Mat, x: Vec, y: Vec) -> None:
        self._x[: self._owned], self._y[:] = x.array_r, 0
        self._ghosted[0].ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        self._add_products(*self._numbers, *(array.ctypes for array in (*self._arrays, self._x, self._y)))
        self._ghosted[1].ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        y.array[:] = self._y[: self._owned]
