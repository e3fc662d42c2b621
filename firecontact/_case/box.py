"""A box from the origin, cut into simplices as Firedrake's RectangleMesh and BoxMesh cut it."""

import math
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np

from firecontact._case.groups import Groups
from firecontact._case.table import Table, Vector, between, show, whole
from firecontact._readers.simplex_mesh import SimplexMesh
from firecontact._readers.simplices import signed_sizes
from firecontact._runtime.errors import InputError
from firecontact._runtime.types import Unchecked

BOX = "box"
NO_REGIONS = "Only Gmsh and other mesh files have regions. On a box, use `box` or `phase`."
SIDES = ("xmin", "xmax", "ymin", "ymax", "zmin", "zmax")
# Where the centroids of the simplices lie in their square or cube.
_CENTROIDS = {2: [(1 / 3, 1 / 3), (2 / 3, 2 / 3)], 3: list(permutations((1 / 4, 1 / 2, 3 / 4)))}


@dataclass(frozen=True)
class Box:
    """`size` holds the side lengths, and `cells` the number of squares or cubes along each."""

    size: Vector
    cells: tuple[int, ...]

    @property
    def dimension(self) -> int:
        return len(self.size)

    @property
    def cell_count(self) -> int:
        return math.prod(self.cells) * math.factorial(self.dimension)

    @property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner, as two rows."""
        return np.array([np.zeros(self.dimension), self.size])

    @property
    def points(self) -> np.ndarray:
        """All corners."""
        return np.array(list(product(*self.bounds.T)))

    @property
    def boundaries(self) -> Groups:
        sides = SIDES[: 2 * self.dimension]
        return Groups("side", {side: (index + 1,) for index, side in enumerate(sides)}, dimension=self.dimension)

    @property
    def regions(self) -> Groups:
        return Groups("region", {}, advice=NO_REGIONS)

    def normal_axes(self, marker: int) -> set[str]:
        """Return the axes along which the normal of a boundary has a part."""
        return {SIDES[marker - 1][0]}

    def cell_data(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the centroid and the region marker of every cell."""
        corners = np.indices(self.cells).reshape(self.dimension, -1, 1).T
        centroids = (corners + np.array(_CENTROIDS[self.dimension])[:, None]) * np.divide(self.size, self.cells)
        return centroids.reshape(-1, self.dimension), np.zeros(self.cell_count, dtype=int)

    @property
    def lines(self) -> list[np.ndarray]:
        """The coordinates of the mesh lines along each axis."""
        return [np.linspace(0, length, count + 1) for length, count in zip(self.size, self.cells, strict=True)]

    def mesh(self, lines: list[np.ndarray] | None = None) -> SimplexMesh:
        """Return the vertices and cells, on the box's own lines or on others."""
        lines = lines or self.lines
        points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, self.dimension)
        numbers = np.arange(len(points)).reshape([len(own) for own in lines])
        strides = np.array(numbers.strides) // numbers.itemsize
        if self.dimension == 2:
            pattern = np.array([[[0, 0], [1, 0], [0, 1]], [[1, 0], [1, 1], [0, 1]]]) @ strides
        else:
            # Each tetrahedron is a path along three edges, from the lowest corner of its cube to the highest.
            pattern = np.cumsum([(0, *order) for order in permutations(strides)], axis=1)
            mirrored = signed_sizes(points, pattern) < 0
            pattern[mirrored, :2] = pattern[mirrored, 1::-1]
        lowest = numbers[(slice(-1),) * self.dimension].reshape(-1, 1, 1)
        return SimplexMesh(BOX, points, (lowest + pattern).reshape(-1, self.dimension + 1))


def read_box(mesh: Table) -> Box:
    """Read `size` and `cells`."""
    size = mesh.read("size", _size)
    return Box(size, mesh.read("cells", _cells, len(size)))


def _size(value: Unchecked) -> Vector:
    if not isinstance(value, list) or len(value) not in (2, 3):
        raise InputError(f"must be a vector of length 2 or 3, such as [1.0, 1.0], not {show(value)}")
    return tuple(between(length, 0) for length in value)


def _cells(value: Unchecked, dimension: int) -> tuple[int, ...]:
    if not isinstance(value, list) or len(value) != dimension:
        raise InputError(f"must be a vector of length {dimension}, as mesh.size is, not {show(value)}")
    counts = tuple(map(whole, value))
    if not all(0 < count < 1e15 for count in counts):
        raise InputError(f"must be numbers of cells, each at least 1, not {show(value)}")
    return counts
