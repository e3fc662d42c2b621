"""The smoother of the stress methods: the sum of the inverses of the stiffness on small patches of facets."""

from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from firecontact._algebra.indexing import by_rows, components, from_local_rows
from firecontact._discrete.facet_space import FacetSpace
from firecontact._discrete.subdomain import Subdomain
from firecontact._runtime.parallel import together
from firecontact._runtime.types import Mat

# This share of its diagonal keeps the matrix of a patch positive definite.
_SHIFT = 1e-13


def smoother(subdomain: Subdomain, space: FacetSpace, diagonal: np.ndarray | None) -> Mat:
    """The sum is divided by d + 1, the most patches in a cell. So its product with A has no eigenvalue above 1.

    A is the subdomain's stiffness, plus the `diagonal` on this rank's unknowns if that is given.
    """
    d, size = subdomain.model.dimension, subdomain.local_size
    first, total = subdomain.comm.exscan(size) or 0, sparse.csr_array((size, subdomain.size))
    stiffness_on = (_on_any_patch if space.by_vertex else _on_facets)(subdomain)
    with together(subdomain.comm):
        for nodes in space.patches:
            rows, blocks = _rows(subdomain, nodes), stiffness_on(nodes)
            own = np.einsum("pii->pi", blocks)
            own += _SHIFT * own + (0 if diagonal is None else diagonal[rows])
            inverses = np.linalg.inv(blocks)
            inverses += inverses.swapaxes(1, 2).copy()
            total += sparse.csr_array((inverses.ravel() / (2 * d + 2), _pairs(rows, first)), shape=total.shape)
    return from_local_rows(total, subdomain.comm)


def _rows(subdomain: Subdomain, nodes: np.ndarray) -> np.ndarray:
    return subdomain.rows(components(nodes, subdomain.model.dimension).reshape(len(nodes), -1)).astype(PETSc.IntType)


def _pairs(rows: np.ndarray, first_column: int = 0) -> tuple[np.ndarray, np.ndarray]:
    down, across = np.broadcast_arrays(rows[:, :, None], rows[:, None, :] + first_column)
    return down.ravel(), across.ravel()


def _on_facets(subdomain: Subdomain) -> Callable[[np.ndarray], np.ndarray]:
    """Sum the cells' diagonal blocks. The cells at a facet list its nodes in the same order."""
    model, d = subdomain.model, subdomain.model.dimension
    width = model.cell_unknowns // (d + 1)
    blocks = np.einsum("ksisj->ksij", model.matrices.table.reshape(-1, d + 1, width, d + 1, width))
    rows = blocks.reshape(len(blocks), model.cell_unknowns * width)[model.matrices.kind[subdomain.cells]]
    sums = model.nodes.add_up(model.nodes.sum_cells(subdomain.cell_nodes, rows))
    return lambda nodes: sums[nodes].reshape(-1, width, width)


def _on_any_patch(subdomain: Subdomain) -> Callable[[np.ndarray], np.ndarray]:
    starts, columns, values = by_rows(subdomain.matrix()).getDiagonalBlock().getValuesCSR()
    matrix = sparse.csr_array((values, columns, starts), shape=(subdomain.local_size,) * 2)

    def entries(nodes: np.ndarray) -> np.ndarray:
        rows = _rows(subdomain, nodes)
        return matrix[_pairs(rows)].reshape(*rows.shape, -1)

    return entries
