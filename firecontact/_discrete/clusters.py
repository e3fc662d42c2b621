"""A coarse space that sees the contrast: the rigid-body modes of each cluster of stiff cells.

A stiff inclusion in a soft matrix moves rigidly at almost no cost, and so does each half of a stiff part that is hinged
at a node or an edge. Multigrid's aggregates join such parts, and then miss these motions.

The cells are sorted into bands by their shear modulus. A cluster is a set of cells of one band, above the softest, that
share facets. Each node is divided among its clusters in proportion to their stiffness there. The shares add up to one,
so the space also holds the rigid motions of any union of clusters, such as a graded inclusion. That is why each rank
can find its clusters alone, and why long ones can be cut, so that a fibre may bend.
"""

import numpy as np
from firedrake.petsc import PETSc
from scipy import sparse

from firecontact._algebra.indexing import components, from_local_rows
from firecontact._discrete.model import Model
from firecontact._discrete.nodes import linked
from firecontact._discrete.rigid import rigid_modes
from firecontact._discrete.subdomain import Subdomain
from firecontact._readers.simplices import row_numbers
from firecontact._runtime.parallel import extremes, summed
from firecontact._runtime.types import Mat, SparseMatrix, Vec

# Below this contrast, multigrid does as well alone.
LEAST_CONTRAST = 50
# The moduli within a band differ by at most this factor.
_BAND = 10
# Clusters are cut into pieces of about this many cell widths.
_PIECE = 6
# So many clusters are allowed on any mesh.
_ALWAYS_CHEAP = 500


def cluster_modes(subdomain: Subdomain, rigid: list[Vec]) -> Mat | None:
    """Return the coarse space as columns, or None if the contrast is low. `rigid` are the subdomain's own modes."""
    model, comm = subdomain.model, subdomain.comm
    shear = model.shear[subdomain.cells]
    least, greatest = extremes(comm, shear)
    if not greatest >= LEAST_CONTRAST * least:
        return None
    stiff, cluster = _stiff_clusters(subdomain, shear / least)
    return _modes(subdomain, _shares(subdomain, stiff, cluster), rigid)


def _stiff_clusters(subdomain: Subdomain, contrast: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return which of the subdomain's cells are in a cluster, and its number on this rank.

    Too many clusters would make the coarse factorization cost more than multigrid. They are then made larger, and if
    that is not enough, those with the fewest cells are left out.
    """
    model, comm = subdomain.model, subdomain.comm
    most = max(_ALWAYS_CHEAP, subdomain.size ** (2 / model.dimension) / (1 if model.dimension == 3 else 50))
    top = extremes(comm, contrast)[1]
    for coarsening in (1, 2, 3):
        band = (np.log(contrast) / np.log(min(_BAND**coarsening, max(_BAND, np.sqrt(top)))) + 1e-6).astype(int)
        stiff = np.flatnonzero(band)
        total, cells = summed(comm, [_widths(model, subdomain.cells[stiff]).sum(), len(stiff)])
        cluster = _clusters(model, subdomain.cells[stiff], band[stiff], coarsening * _PIECE * total / cells)
        sizes = np.bincount(cluster)
        if (count := comm.allreduce(len(sizes))) <= most:
            return stiff, cluster
    kept = np.isin(cluster, np.argsort(-sizes, kind="stable")[: int(len(sizes) * most / count)])
    return stiff[kept], np.unique(cluster[kept], return_inverse=True)[1]


def _widths(model: Model, cells: np.ndarray) -> np.ndarray:
    """Return the edge of the square or cube that two such triangles or six such tetrahedra would fill."""
    d = model.dimension
    return (d * (d - 1) * model.volumes[cells] / model.girth(model.centroids[cells])) ** (1 / d)


def _neighbours(vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of cells that share a facet, from the vertices (cells, d + 1) of simplices."""
    corners = vertices.shape[1]
    others = np.nonzero(~np.eye(corners, dtype=bool))[1]
    facets = np.sort(vertices, axis=1)[:, others].reshape(-1, corners - 1)
    numbers = row_numbers(facets)
    order = np.argsort(numbers)
    twins = np.flatnonzero(np.diff(numbers[order]) == 0)
    return order[twins] // corners, order[twins + 1] // corners


def _clusters(model: Model, cells: np.ndarray, band: np.ndarray, width: float) -> np.ndarray:
    """Number the clusters of the given cells from 0. One that is longer than `width` is cut into equal lengths."""
    first, second = _neighbours(model.vertices.of_cells[cells])
    alike = band[first] == band[second]
    first, second = first[alike], second[alike]
    whole = linked(len(cells), first, second)[1]
    together = np.ones(len(first), dtype=bool)
    for position in model.centroids[cells].T:
        low, high = np.full((2, whole.max(initial=-1) + 1), [[np.inf], [-np.inf]])
        np.minimum.at(low, whole, position)
        np.maximum.at(high, whole, position)
        length = high - low + 1e-6 * width
        piece = ((position - low[whole]) * (np.ceil(length / width) / length)[whole]).astype(int)
        together &= piece[first] == piece[second]
    return linked(len(cells), first[together], second[together])[1]


def _shares(subdomain: Subdomain, stiff: np.ndarray, cluster: np.ndarray) -> SparseMatrix:
    """Return the share that each of this rank's clusters has of each local node."""
    nodes, cell_nodes = subdomain.model.nodes, subdomain.cell_nodes[stiff]
    weights = np.repeat(subdomain.model.shear[subdomain.cells[stiff]], cell_nodes.shape[1])
    ends = np.repeat(cluster, cell_nodes.shape[1]), cell_nodes.ravel()
    shares = sparse.csr_array((weights, ends), shape=(cluster.max(initial=-1) + 1, len(nodes))).tocoo()
    shares.data /= nodes.spread(nodes.add_up(shares.sum(axis=0)))[shares.col]
    return shares


def _modes(subdomain: Subdomain, shares: SparseMatrix, rigid: list[Vec]) -> Mat:
    """Return the rigid-body modes of the clusters, times their shares of the nodes, as columns."""
    model, nodes, d, k = subdomain.model, subdomain.model.nodes, subdomain.model.dimension, len(rigid)
    cluster, node, count = shares.row, shares.col, shares.shape[0]
    present = nodes.touches(subdomain.cells) > 0
    numbers, modes = np.zeros(nodes.owned), np.zeros((nodes.owned, d, k))
    numbers[present] = rigid[0].getOwnershipRange()[0] // d + np.arange(present.sum())
    modes[present] = np.column_stack([mode.array_r for mode in rigid]).reshape(-1, d, k)
    numbers, modes = nodes.spread(numbers)[node], nodes.spread(modes)[node]

    # About a distant point, a small cluster's rotations could hardly be told from its translations.
    positions = (nodes.spread(model.node_positions)[node] - model.problem.bounding_box.mean(axis=0)) / model.size
    sums = np.column_stack([np.bincount(cluster, axis, count) for axis in positions.T])
    centres = sums / np.bincount(cluster, minlength=count)[:, None]
    modes[:, :, d:] -= modes[:, :, :d] @ rigid_modes(centres)[cluster, :, d:]
    modes *= shares.data[:, None, None]

    rows, columns = np.broadcast_arrays(components(cluster, k)[:, None, :], components(numbers, d)[:, :, None])
    transposed = sparse.csr_array((modes.ravel(), (rows.ravel(), columns.ravel())), shape=(k * count, subdomain.size))
    transposed.eliminate_zeros()
    return from_local_rows(transposed, subdomain.comm, subdomain.local_size).transpose(PETSc.Mat())
