"""A matrix for each cell, stored once for all cells that are alike, as those of a voxel model are."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from ufl import geometry
from ufl.algorithms import extract_type

from firecontact._runtime.firedrake_internals import kernel_coefficients, owned_cell_nodes
from firecontact._runtime.types import Form

# Owned cells, as their numbers or as a slice.
Cells = np.ndarray | slice

# A shift of the cell leaves these as they are.
_SHIFT_INVARIANT = (geometry.FacetNormal, geometry.FacetArea, geometry.CellVolume, geometry.CellDiameter)
# Edges count as equal within this share of the shortest one. That covers the rounding in the coordinates of a grid.
_EQUAL = 2.0**-42
# If hardly any two of so many cells are alike, the others are not compared.
_SAMPLE = 4096
_ODD = np.uint64(0x9E3779B97F4A7C15)


def chunks(cells: int, numbers: int) -> list[slice]:
    """Divide cells with so many numbers each into runs whose intermediate arrays stay in the cache."""
    step = max(1, (1 << 17) // numbers)
    return [slice(start, start + step) for start in range(0, cells, step)]


def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Multiply each matrix by its vector."""
    return np.einsum("cij,cj->ci", matrices, vectors)


class CellMatrices:
    """Cell c has the matrix `table[kind[c]]`. Without `kind`, the table has one for each cell."""

    def __init__(self, table: np.ndarray, kind: np.ndarray | None = None) -> None:
        self.table, self.kind = table, np.arange(len(table)) if kind is None else kind

    @property
    def _is_shared(self) -> bool:
        return len(self.table) < len(self.kind)

    def __getitem__(self, cells: Cells) -> np.ndarray:
        """Return the matrices of some cells, as a new array."""
        return np.take(self.table, self.kind[cells], axis=0)

    @property
    def are_few(self) -> bool:
        """Whether the table takes much less memory than an assembled matrix would."""
        return 10 * len(self.table) <= len(self.kind)

    def unshared(self) -> np.ndarray:
        """Give each cell its own matrix from now on, and return them all. Changes to that array take effect."""
        if self._is_shared:
            self.table, self.kind = self[:], np.arange(len(self.kind))
        return self.table

    def node_diagonals(self, dimension: int) -> np.ndarray:
        """Return the mean diagonal entry of each node of each cell."""
        means = np.repeat(np.eye(self.table.shape[1] // dimension), dimension, axis=0) / dimension
        return np.take(np.einsum("kii->ki", self.table) @ means, self.kind, axis=0)

    def times(self, vectors: np.ndarray, cells: Cells = slice(None), transposed: bool = False) -> np.ndarray:
        """Multiply the matrix of each of the cells, or its transpose, by that cell's vector."""
        kinds, (rows, columns) = self.kind[cells], self.table.shape[1:]
        is_in_place = isinstance(cells, slice) and not self._is_shared
        products = np.empty((len(kinds), columns if transposed else rows))
        for run in chunks(len(kinds), rows * columns):
            matrices = self.table[cells][run] if is_in_place else np.take(self.table, kinds[run], axis=0)
            np.einsum("cji,cj->ci" if transposed else "cij,cj->ci", matrices, vectors[run], out=products[run])
        return products


@dataclass(frozen=True)
class Kinds:
    """The kind `of_cells`, and the `examples`: a cell of each kind, in rising order."""

    of_cells: np.ndarray
    examples: np.ndarray


def sort_into_kinds(forms: Sequence[Form]) -> Kinds:
    """Find the owned cells on which the forms have equal integrals: shifted copies with the same coefficients."""
    mesh = forms[0].arguments()[0].function_space().mesh()
    corners, points = owned_cell_nodes(mesh.coordinates.function_space()), mesh.coordinates.dat.data_ro_with_halos
    coefficients = [entry for form in forms for entry in kernel_coefficients(form)]
    coefficients = list({id(function): function for function in coefficients}.values())
    fields = [(function.dat.data_ro_with_halos, function.cell_node_map().values) for function in coefficients]
    every = np.arange(len(corners))
    quantities = (quantity for form in forms for quantity in extract_type(form, geometry.GeometricQuantity))
    if len(every) < 2 or not all(isinstance(quantity, _SHIFT_INVARIANT) for quantity in quantities):
        return Kinds(every, every)

    def edges(cells: Cells) -> np.ndarray:
        at_corners = np.take(points, corners[cells].T, axis=0)
        return at_corners[1:] - at_corners[0]

    sample = every[:: len(every) // _SAMPLE + 1]
    unit = _EQUAL * np.linalg.norm(edges(sample), axis=2).min()

    def features(cells: Cells) -> Iterator[np.ndarray]:
        # Adding zero turns −0 into 0.
        for edge in np.rint(edges(cells) / unit) + 0.0:
            yield from edge.T
        for values, nodes in fields:
            yield from values[nodes[: len(every)][cells]].reshape(len(every[cells]), -1).T

    if len(sample) < len(every) and len(np.unique(_hashes(features(sample)))) > 0.98 * len(sample):
        return Kinds(every, every)
    return _group(np.concatenate([_hashes(features(run)) for run in chunks(len(every), 16)]))


def _hashes(columns: Iterator[np.ndarray]) -> np.ndarray:
    """Return 64 well-mixed bits for each row. Among a million kinds, two share them with a chance of 3·10⁻⁸."""
    mixed = np.zeros(1, dtype=np.uint64)
    for column in columns:
        mixed = mixed ^ column.astype(float, copy=False).view(np.uint64)
        for _ in range(2):
            mixed ^= mixed >> np.uint64(32)
            mixed *= _ODD
    return mixed


def _group(hashes: np.ndarray) -> Kinds:
    distinct = np.sort(hashes)
    distinct = distinct[np.append(True, distinct[1:] != distinct[:-1])]
    slot, first = np.searchsorted(distinct, hashes), np.full(len(distinct), len(hashes))
    np.minimum.at(first, slot, np.arange(len(hashes)))
    examples = np.sort(first)
    return Kinds(np.searchsorted(examples, first)[slot], examples)
