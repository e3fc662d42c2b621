"""Finds the coarse cells that are shifted copies of each other, with equal materials, as in a voxel model."""

import numpy as np

from firecontact_plugins._cem.cell_mesh import CellMesh
from firecontact_plugins._cem.fine import FineCells
from firecontact_plugins._cem.grid import CoarseGrid

# Copies differ by the rounding of their coordinates. Cells that differ by more than this share are kept apart.
_ROUNDING = 1e-11


def originals(grid: CoarseGrid, fine: FineCells, meshes: list[CellMesh]) -> list[int]:
    """Return, for each of this rank's coarse cells, the index of the first one that it is a copy of, or its own."""
    if not meshes:
        return []
    probes = _probes(grid, fine, meshes)
    rounded = np.rint(1e4 * probes).astype(np.int32)
    seen: dict[tuple[int, int, bytes], int] = {}
    found = []
    for k, (mesh, own) in enumerate(zip(meshes, grid.slices, strict=True)):
        first = seen.setdefault((mesh.rim, mesh.pockets, rounded[own].tobytes()), k)
        found.append(first if abs(probes[own] - probes[grid.slices[first]]).max() <= _ROUNDING else k)
    return found


def _probes(grid: CoarseGrid, fine: FineCells, meshes: list[CellMesh]) -> np.ndarray:
    """Return a row of numbers for each fine cell, whose differences measure relative differences in its data.

    Copies may list the nodes of a fine cell in different orders, so their arrays cannot be compared. But they number
    their unknowns alike. So each array is applied to one random vector on those unknowns.
    """
    unknowns = np.concatenate([mesh.of_cells for mesh in meshes])
    q = np.random.default_rng(0).uniform(1, 2, unknowns.max() + 1)[unknowns]
    origins = np.array([mesh.fine.points.min(axis=(0, 1)) for mesh in meshes])
    positions = (fine.points - origins[grid.of_fine, None]).reshape(q.shape) / meshes[0].length

    def form(matrices: np.ndarray) -> np.ndarray:
        return np.einsum("ci,ci->c", q, np.einsum("cij,cj->ci", matrices, q))

    return np.column_stack(
        [
            np.log([form(fine.stiffness), fine.shear, fine.lame + 2 * fine.shear, fine.volume]).T,
            form(fine.frame),
            np.einsum("ci,ci->c", q, positions) / q.shape[1],
            np.concatenate([mesh.pocket for mesh in meshes]),
        ]
    )
