"""Orders of elimination by nested dissection: both halves of a mesh come before the nodes between them."""

import numpy as np
from firedrake.petsc import PETSc

from firecontact._runtime.types import SparseMatrix

# How often each axis is halved.
_BITS = 16


def bisection_order(coordinates: np.ndarray, vertices: np.ndarray, nodes: np.ndarray, count: int) -> np.ndarray:
    """Order `count` nodes by halving the bounding box again and again. Each cell has a row of `vertices` and `nodes`.

    The bits of a cell's code say on which side of each cut it lies. A node belongs to the first cut that parts its
    cells, which is the highest bit in which their codes differ.
    """
    if not len(nodes):
        return np.arange(count)
    codes = _cell_codes(coordinates, vertices)
    least, greatest = np.full(count, np.iinfo(np.int64).max >> 8), np.zeros(count, dtype=np.int64)
    for column in np.ascontiguousarray(nodes.T, dtype=np.intp):
        np.minimum.at(least, column, codes)
        np.maximum.at(greatest, column, codes)
    level = np.frexp(least ^ greatest)[1].astype(np.int64)
    last_in_box = greatest | ((1 << level) - 1)
    return np.argsort((last_in_box << 6) | level, kind="stable")


def _cell_codes(coordinates: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """Interleave the bits of each cell's lowest coordinates. Unlike centroids, they give straight cuts in a grid."""
    corners = np.ascontiguousarray(vertices.T, dtype=np.intp)
    sample = np.take(coordinates, corners[:, :: len(vertices) // 1000 + 1], axis=0)
    positions, lengths = [], []
    for axis, typical in zip(coordinates.T, np.median(np.ptp(sample, axis=0), axis=0), strict=True):
        lowest = np.take(np.ascontiguousarray(axis), corners).min(axis=0)
        lowest -= lowest.min()
        extent = lowest.max() + typical
        # The small shift keeps rounding from scattering a row of vertices to both sides of a cut.
        positions.append((lowest * (2**_BITS / extent) + 1e-3).astype(np.intp).clip(max=2**_BITS - 1))
        lengths.append(np.log2(extent / typical))
    # Each cut goes across the axis along which the box is the most cells long.
    bit_of_cut = np.add.outer(lengths, np.arange(_BITS)).ravel().argsort(kind="stable").argsort().reshape(-1, _BITS)
    codes = np.zeros(len(vertices), dtype=np.int64)
    for position, bits in zip(positions, bit_of_cut, strict=True):
        spread = np.zeros(1, dtype=np.int64)
        for bit in bits:
            spread = np.append(spread, spread | 1 << bit)
        codes |= spread[position]
    return codes


def has_metis() -> bool:
    return PETSc.Sys.hasExternalPackage("metis")


def metis_order(graph: SparseMatrix) -> np.ndarray:
    """Order the nodes of a symmetric sparse graph with METIS."""
    graph.sort_indices()
    csr = graph.indptr.astype(PETSc.IntType), graph.indices.astype(PETSc.IntType), graph.data.astype(float)
    matrix = PETSc.Mat().createAIJ(graph.shape, csr=csr, comm=PETSc.COMM_SELF)
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return matrix.getOrdering("metisnd")[0].indices.astype(np.int64)
