"""Chooses the cells to refine, and says where the error sits."""

import numpy as np

from firecontact._accuracy.cells import Cells
from firecontact._accuracy.certificate import Certificate
from firecontact._accuracy.refinement import Refinement
from firecontact._runtime.parallel import extremes, summed

# A round splits the cells that hold at most this share of the squared error, and at least that one.
_SHARE, _LEAST_SHARE = 0.9, 0.3
# Splitting removes about this share of their squared error.
_REMOVED = 0.85
# Cells with this many times the squared error of the least marked one are split once more, and so on.
_AGAIN, _MOST_LEVELS = 12, 2


def refine(refinement: Refinement, squares: np.ndarray, target: float) -> None:
    """Refine where the squared errors (c) of the cells are largest, but no more than the target calls for."""
    cells = refinement.cells
    needed = (1 - (0.95 * target) ** 2 / cells.total(squares)) / _REMOVED
    threshold = _threshold(cells, squares, min(_SHARE, max(needed, _LEAST_SHARE)))
    for _ in range(_MOST_LEVELS):
        marked = squares >= threshold
        if not refinement.cells.total(marked):
            break
        parents = refinement.refine(marked)
        squares = (squares * marked)[parents] / _AGAIN


def _threshold(cells: Cells, squares: np.ndarray, share: float) -> float:
    """Return the greatest value such that the cells at or above it hold a share of the sum."""
    largest = extremes(cells.comm, squares)[1]
    # The odd spacing keeps the edges of the bins away from values that differ by rounding alone.
    edges = largest * 1.0137 ** np.arange(-2000.5, 1)
    held = summed(cells.comm, np.bincount(np.searchsorted(edges, squares), squares, len(edges) + 1))
    above = np.cumsum(held[::-1])[::-1][1:]
    return float(edges[max(int((above >= share * held.sum()).sum()) - 1, 0)])


def whereabouts(certificate: Certificate) -> str:
    """Return a sentence on the place with the largest error."""
    cells, squares = certificate.cells, certificate.squares
    centroids = cells.corners.mean(axis=1)
    own = (squares.max(), tuple(centroids[squares.argmax()])) if len(cells) else (-1.0, ())
    place = np.array(max(cells.comm.allgather(own))[1])
    size = max(np.ptp(extremes(cells.comm, axis)) for axis in cells.corners.reshape(-1, cells.dimension).T)
    near = cells.total(squares[np.linalg.norm(centroids - place, axis=1) <= 0.02 * size]) / cells.total(squares)
    where = f"({', '.join(f'{x + 0:.4g}' for x in np.round(place / size, 5) * size)})"
    if near < 0.25:
        return f"The error is spread over the body, and is largest near {where}."
    return (
        f"{near:.0%} of the squared error sits near {where}. Look there for a sharp corner, materials that meet in a "
        "point, or supports and obstacles that ask for a jump."
    )
