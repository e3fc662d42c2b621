"""Splits elements into triangles and tetrahedra that conform.

Every quadrilateral face is cut along a diagonal that depends on that face alone, so both of its cells agree. A solid is
then the cone from its lowest-ranked corner over the faces that do not hold that corner. Where this would give a flat or
inverted tetrahedron, the cone starts from a new node at the solid's centre.
"""

from itertools import combinations

import numpy as np

from firecontact._readers.elements import Shape, point_text
from firecontact._runtime.errors import InputError

# A corner of a quadrilateral with a wider angle than this must lie on the diagonal.
_WIDEST = np.radians(170)
_MOST_MOVES = 50
_MOST_ATTEMPTS = 12

# Simplices, and the row of the element that each comes from, in rising order.
Split = tuple[np.ndarray, np.ndarray]


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """Number the distinct rows of whole numbers from 0, and return the number of each row.

    The numbers rise with the last column first. Packing columns into one key sorts several times faster than `lexsort`.
    """
    keys = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T[::-1]:
        low = int(column.min(initial=0))
        span = int(column.max(initial=0)) - low + 1
        if (int(keys.max(initial=0)) + 1) * span >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        if (int(keys.max(initial=0)) + 1) * span >= 2**63:
            column, low, span = np.unique(column, return_inverse=True)[1], 0, len(rows)
        keys = keys * span + (column - low)
    return np.unique(keys, return_inverse=True)[1]


def first_rows(numbers: np.ndarray) -> np.ndarray:
    """Return the first place of each of the numbers 0, 1, …."""
    first = np.empty(numbers.max(initial=-1) + 1, dtype=np.int64)
    first[numbers[::-1]] = np.arange(len(numbers))[::-1]
    return first


def find_rows(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return where each row stands in a table, or -1. The order of the entries within a row does not matter."""
    numbers = row_numbers(np.sort(np.concatenate([table, rows]), axis=1))
    places = np.full(len(numbers), -1)
    places[numbers[: len(table)]] = np.arange(len(table))
    return places[numbers[len(table) :]]


def signed_sizes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return twice the area of each triangle in 2D, or six times the volume of each tetrahedron, with its sign."""
    first, second, *third = (points[column] - points[cells[:, 0]] for column in cells.T[1:])
    if not third:
        return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
    return np.einsum("ij,ij->i", np.cross(first, second), third[0])


def has_repeats(rows: np.ndarray) -> np.ndarray:
    """Mark the rows that hold an entry twice."""
    return np.any([one == other for one, other in combinations(rows.T, 2)], axis=0)


class Splitter:
    """Splits the elements of one mesh, given its cells by shape. `points` grows by the centres that are needed."""

    def __init__(self, points: np.ndarray, cells: dict[Shape, np.ndarray]) -> None:
        self.points = points
        self._cells = cells
        self._rank = np.arange(len(points), dtype=float)
        self._fixed_edges = np.empty((0, 2), dtype=np.int64)
        self._twisted: list[np.ndarray] = []
        faces = [rows[:, side] for shape, rows in cells.items() for side in shape.sides if len(side) == 4]
        for quads in faces:
            wide = quads[self._angles(quads) > _WIDEST]
            self._rank[wide] = wide - len(points)
        if faces and len(cells) > 1:
            # Where two triangles meet a quadrilateral with no pyramid between, they have chosen its diagonal.
            edges = np.concatenate([rows[:, edge] for shape, rows in cells.items() for edge in shape.edges])
            diagonals = np.concatenate([quads[:, pair] for quads in faces for pair in ((0, 2), (1, 3))])
            self._fixed_edges = diagonals[find_rows(diagonals, edges) >= 0]

    def split_cells(self) -> list[Split]:
        """Split the cells of each shape. This settles the diagonals, so it comes before any call of `split`."""
        points, random = self.points, np.random.default_rng(0)
        for _ in range(_MOST_ATTEMPTS):
            self.points, self._twisted = points, []
            splits = [self.split(shape, rows) for shape, rows in self._cells.items()]
            if not self._twisted:
                return splits
            # Other ranks give these cells other diagonals.
            for rows in self._twisted:
                self._rank[rows] = random.uniform(-2, -1, rows.shape) * len(points)
        raise InputError(
            f"the mesh has cells that are too twisted or flat to be split into tetrahedra: "
            f"{sum(map(len, self._twisted))} in all, one at {point_text(points[self._twisted[0][0]].mean(axis=0))}. "
            "Repair the mesh there."
        )

    def split(self, shape: Shape, rows: np.ndarray) -> Split:
        """Split elements of one shape. One with repeated nodes, as a prism written as a hexahedron, gives fewer."""
        if shape.corners == shape.dimension + 1:
            return rows, np.arange(len(rows))
        if shape.dimension == 2:
            return _proper(self._halves(rows))
        triangles = np.concatenate(
            [self._halves(rows[:, side]) if len(side) == 4 else rows[:, None, side] for side in shape.sides], axis=1
        )
        apex = rows[np.arange(len(rows)), self._rank[rows].argmin(axis=1)]
        simplices, parents = _cones(apex, triangles)
        sizes = signed_sizes(self.points, simplices)
        whole = np.bincount(parents, sizes, len(rows))
        poor = np.unique(parents[sizes * np.sign(whole)[parents] <= 1e-3 * np.abs(whole)[parents]])
        if not len(poor):
            return simplices, parents
        apex[poor] = len(self.points) + np.arange(len(poor))
        self.points = np.concatenate([self.points, self._centres(rows[poor], triangles[poor], np.sign(whole[poor]))])
        return _cones(apex, triangles)

    def _centres(self, rows: np.ndarray, triangles: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """Return a point inside each solid from which all of its triangles (n, k, 3) are seen from within."""
        corners = self.points[triangles]
        inwards = np.cross(corners[:, :, 1] - corners[:, :, 0], corners[:, :, 2] - corners[:, :, 0])
        inwards *= -signs[:, None, None] / np.maximum(np.linalg.norm(inwards, axis=2, keepdims=True), 1e-300)
        collapsed = has_repeats(triangles.reshape(-1, 3)).reshape(triangles.shape[:2])
        centres, size = self.points[rows].mean(axis=1), np.ptp(self.points[rows], axis=1).max(axis=1)
        for _ in range(_MOST_MOVES):
            depths = np.where(collapsed, np.inf, np.einsum("nki,nki->nk", centres[:, None] - corners[:, :, 0], inwards))
            outside = depths.min(axis=1) <= 1e-9 * size
            if not outside.any():
                return centres
            # A centre that lies outside the plane of a triangle is mirrored in it.
            steps = outside * (2 * np.abs(depths.min(axis=1)) + 1e-6 * size)
            centres += steps[:, None] * inwards[np.arange(len(rows)), depths.argmin(axis=1)]
        self._twisted.append(rows[outside])
        return centres

    def _halves(self, quads: np.ndarray) -> np.ndarray:
        """Return two triangles (n, 2, 3) for each quadrilateral, which turn the same way as it does."""
        if self.points.shape[1] == 2:
            # No neighbour shares a plane cell's diagonal, so it can halve the widest angles. Ties take the first.
            angles = self._angles(quads)
            second = angles[:, 1::2].max(axis=1) > angles[:, ::2].max(axis=1) + 1e-4
        else:
            second = self._rank[quads].argmin(axis=1) % 2 == 1
            if len(self._fixed_edges):
                first_fixed, second_fixed = (find_rows(quads[:, k::2], self._fixed_edges) >= 0 for k in (0, 1))
                second = np.where(first_fixed != second_fixed, second_fixed, second)
        return np.where(second[:, None, None], quads[:, [[1, 2, 3], [1, 3, 0]]], quads[:, [[0, 1, 2], [0, 2, 3]]])

    def _angles(self, quads: np.ndarray) -> np.ndarray:
        """Return the inner angle at each corner, which is above π at a dent."""
        corners = np.pad(self.points[quads], ((0, 0), (0, 0), (0, 3 - self.points.shape[1])))
        ahead, behind = np.roll(corners, -1, axis=1) - corners, np.roll(corners, 1, axis=1) - corners
        turns = np.cross(ahead, behind)
        sines = np.linalg.norm(turns, axis=2) * np.where(np.einsum("nki,ni->nk", turns, turns.sum(axis=1)) < 0, -1, 1)
        return np.arctan2(sines, np.einsum("nki,nki->nk", ahead, behind) + 0.0) % (2 * np.pi)


def _cones(apex: np.ndarray, triangles: np.ndarray) -> Split:
    """Join each element's apex to those of its triangles (n, k, 3) that do not hold it."""
    parents, which = np.nonzero((triangles != apex[:, None, None]).all(axis=2))
    simplices = np.column_stack([apex[parents], triangles[parents, which]])
    proper = ~has_repeats(simplices[:, 1:])
    return simplices[proper], parents[proper]


def _proper(simplices: np.ndarray) -> Split:
    """Flatten k simplices for each element (n, k, w), without those that repeat a node."""
    flat = simplices.reshape(-1, simplices.shape[2])
    kept = np.flatnonzero(~has_repeats(flat))
    return flat[kept], kept // simplices.shape[1]
