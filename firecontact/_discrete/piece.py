"""One rank's share of a subdomain, assembled for a factorization that stops at its border."""

from ctypes import c_int64
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from firecontact._algebra.indexing import components
from firecontact._algebra.ordering import bisection_order, metis_order
from firecontact._algebra.partial import Triangle
from firecontact._discrete.subdomain import Subdomain


class Piece:
    """The stiffness of this rank's cells alone. All ranks make theirs together, and then use it on their own.

    The local unknown d·node + axis is a component of a local node. `border` lists those that are not eliminated.
    A `diagonal` on the subdomain's unknowns is added, each entry divided among the cells at its node.
    """

    def __init__(self, subdomain: Subdomain, border: np.ndarray, diagonal: np.ndarray | None = None) -> None:
        self._subdomain, self._border, model = subdomain, border, subdomain.model
        self._assemble = subdomain.compiled(Path(__file__).with_suffix(".c")).lower_triangle
        self._assemble.restype = None
        self._inner = np.repeat(subdomain.sharing[0], model.dimension).reshape(-1, model.dimension)
        self._inner.flat[border] = False
        self._sources = subdomain.matrix_sources(diagonal)

    def by_bisection(self) -> Triangle:
        """Assemble in an order that costs next to nothing to find, and is as good as any on an even mesh."""
        subdomain, model = self._subdomain, self._subdomain.model
        vertices = np.take(model.vertices.of_cells, subdomain.cells, axis=0)
        return self._triangle(bisection_order(model.coordinates, vertices, subdomain.cell_nodes, len(model.nodes)))

    def by_metis(self) -> Triangle:
        """Assemble in an order that suits any mesh."""
        nodes = np.flatnonzero(self._inner.any(axis=1))
        return self._triangle(nodes[metis_order(self._subdomain.graph()[nodes][:, nodes])])

    def _triangle(self, nodes: np.ndarray) -> Triangle:
        subdomain, model = self._subdomain, self._subdomain.model
        d, (cells, width) = model.dimension, subdomain.cell_nodes.shape
        order = components(nodes, d).ravel()
        order = np.concatenate([order[self._inner.ravel()[order]], self._border], dtype=PETSc.IntType)
        size, place = len(order), np.empty(self._inner.size, dtype=PETSc.IntType)
        place[order] = np.arange(size)

        slots = subdomain.incidence(np.arange(cells * width, dtype=PETSc.IntType)).tocsc()
        # This is room for cells that share no entry. What stays untouched takes no memory.
        room = cells * (d * width) * (d * width + 1) // 2
        starts, rows, values = np.empty(size + 1, np.int64), np.empty(room, np.int64), np.empty(room)
        indices = (order, place, subdomain.cell_nodes, slots.indptr, slots.data)
        arrays = (
            *(np.ascontiguousarray(array, PETSc.IntType) for array in indices),
            *self._sources,
            *(np.full(size, -1, np.int64), starts, rows, values),
        )
        self._assemble(c_int64(size), *(array.ctypes for array in arrays))
        matrix = sparse.csc_array((size, size))
        # The constructor would copy the arrays.
        matrix.indptr, matrix.indices, matrix.data = starts, rows[: starts[-1]], values[: starts[-1]]
        return Triangle(matrix, order, len(self._border))
