"""One coarse cell, condensed onto its rim.

A local solution is given by its values x on the rim and by the amplitudes c of the forces Q = s(p, ·) of the modes p.
With the cell's own load, which condenses to rim forces b and moments m₀, it has

    the rim reaction  Sx − Q̃c − b,     the moments  m = Q̃ᵀx + Rc + m₀,     the energy  xᵀSx + cᵀRc.

The relaxed basis problems add the term s(πu, πv). For a target e that means c = e − m, and leaves the matrix
S + Q̃(I + R)⁻¹Q̃ᵀ on the rim.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import sparse

from firecontact import plugin
from firecontact_plugins._cem.grid import CoarseGrid, position_key
from firecontact_plugins._cem.spectrum import WEIGHT, factorize, lowest_modes


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("cij,cj->ci", matrices, vectors)


@dataclass(frozen=True)
class FineCells:
    """Fine cells on the rank of their coarse cell. The matrices act on the unknowns q of `Bulk.unknowns`."""

    numbers: np.ndarray
    frame: np.ndarray
    fixed: np.ndarray
    place: np.ndarray
    points: np.ndarray
    stiffness: np.ndarray
    lift: np.ndarray
    bubble: np.ndarray
    volume: np.ndarray
    shear: np.ndarray
    lame: np.ndarray
    body: np.ndarray
    on_rim: np.ndarray

    @classmethod
    def fetch(cls, bulk: plugin.Bulk, grid: CoarseGrid) -> "FineCells":
        model, cells = bulk.model, bulk.cells
        numbers, frame, fixed, place = map(grid.fetch, bulk.unknowns())
        on_side = abs(model.reference_nodes) < 1e-12
        return cls(
            numbers,
            frame,
            fixed,
            place,
            grid.fetch(model.reference_nodes @ model.corners(cells)),
            frame.swapaxes(1, 2) @ grid.fetch(model.stiffness[cells]) @ frame,
            frame if model.lift is None else grid.fetch(model.lift[cells]) @ frame,
            np.broadcast_to(0.0, frame.shape) if model.bubble is None else grid.fetch(model.bubble[cells]),
            *(grid.fetch(values[cells]) for values in (model.volumes, model.shear, model.lame, model.bodies[1])),
            np.repeat(grid.rim @ on_side.T, model.dimension, axis=1),
        )

    def __getitem__(self, cells: slice) -> "FineCells":
        return FineCells(*(getattr(self, field.name)[cells] for field in fields(self)))


@dataclass(frozen=True)
class CellLoad:
    """A load on a coarse cell: rim `forces` b, `moments` m₀, `prescribed` rim values, and the clamped `interior`."""

    forces: np.ndarray
    moments: np.ndarray
    prescribed: np.ndarray
    interior: np.ndarray


class CoarseCell:
    """Its unknowns are ordered by position, with the rim's first. `numbers`, `fixed` and `place` describe the rim."""

    def __init__(self, fine: FineCells, mass: np.ndarray, length: float) -> None:
        self.fine, d = fine, fine.points.shape[-1]
        numbers, first, inverse = np.unique(fine.numbers, return_index=True, return_inverse=True)
        inverse = inverse.reshape(fine.numbers.shape)
        on_rim = np.bincount(inverse.ravel(), fine.on_rim.ravel()) > 0
        key = np.repeat(position_key(fine.points), d, axis=1).ravel()[first]
        order = np.lexsort((numbers % d, key, ~on_rim))
        self.of_cells, self.size, self.rim = np.argsort(order)[inverse], len(numbers), int(on_rim.sum())
        self._first = first[order]
        self.numbers, self.fixed, self.place = (self._pick(of)[: self.rim] for of in (fine.numbers, fine.fixed, fine.place))
        self._mass = fine.volume[:, None, None] * mass
        self._weights = WEIGHT * fine.shear / length**2
        self._length = length

    def _pick(self, cell_values: np.ndarray) -> np.ndarray:
        return cell_values.reshape(-1, *cell_values.shape[2:])[self._first]

    def _assemble(self, matrices: np.ndarray) -> Any:
        rows, columns = np.broadcast_arrays(self.of_cells[:, :, None], self.of_cells[:, None, :])
        return sparse.csr_array((matrices.ravel(), (rows.ravel(), columns.ravel())), shape=(self.size,) * 2)

    def _add_up(self, cell_values: np.ndarray) -> np.ndarray:
        total = np.zeros((self.size, *cell_values.shape[2:]))
        np.add.at(total, self.of_cells, cell_values)
        return total

    def rigid_motions(self, origin: np.ndarray, length: float) -> np.ndarray:
        """Return the rigid-body modes on the cell's unknowns."""
        modes = plugin.rigid_modes((self.fine.points - origin) / length)
        return self._pick(np.linalg.solve(self.fine.frame, modes.reshape(*self.of_cells.shape, -1)))

    def find_modes(self, wanted: int | None) -> tuple[np.ndarray, int]:
        """Return the modes, and how many the spectrum calls for."""
        fine = self.fine
        weighted = self._assemble(fine.lift.swapaxes(1, 2) @ (self._weights[:, None, None] * self._mass) @ fine.lift)
        rigid = self.rigid_motions(fine.points.mean(axis=(0, 1)), self._length)
        return lowest_modes(self._assemble(fine.stiffness), weighted, rigid, wanted)

    def condense(self, modes: np.ndarray) -> None:
        """Eliminate the interior, for the given modes."""
        fine, n = self.fine, self.rim
        self.modes, self.count = modes, modes.shape[1]
        self.shapes = fine.lift @ modes[self.of_cells]
        self.mode_forces = self._weights[:, None, None] * self._mass @ self.shapes
        self._at_nodes = self._add_up(fine.lift.swapaxes(1, 2) @ self.mode_forces)
        self._bubbles = fine.bubble @ self.mode_forces

        stiffness = self._assemble(fine.stiffness)
        self._solve = factorize(stiffness[n:, n:]).solve if n < self.size else np.copy
        to_rim = stiffness[:, :n].toarray()
        self._extension = self._solve(np.hstack([-to_rim[n:], self._at_nodes[n:]]))
        self.schur = to_rim[:n] + to_rim[n:].T @ self._extension[:, :n]
        self.schur = (self.schur + self.schur.T) / 2
        self.coupling = self._at_nodes[:n] + self._extension[:, :n].T @ self._at_nodes[n:]
        self.compliance = self._at_nodes[n:].T @ self._extension[:, n:]
        self.compliance += np.einsum("cmi,cmj->ij", self.mode_forces, self._bubbles)
        self.relaxation = np.linalg.inv(np.eye(self.count) + self.compliance)
        self.relaxed = self.schur + self.coupling @ self.relaxation @ self.coupling.T

    def load(self, force: np.ndarray, traction: np.ndarray, prescribed: np.ndarray) -> CellLoad:
        """Condense a load, given as the rows of a `Load` for this cell's fine cells."""
        fine, n = self.fine, self.rim
        forces = self._add_up(_times(fine.lift.swapaxes(1, 2), force) + _times(fine.frame.swapaxes(1, 2), traction))
        interior = self._solve(forces[n:])
        moments = interior @ self._at_nodes[n:] + np.einsum("cm,cmi->i", force, self._bubbles)
        values = np.zeros(n)
        if prescribed.any():
            values = self._pick(np.linalg.solve(fine.frame, prescribed[..., None])[..., 0])[:n] * self.fixed
        return CellLoad(forces[:n] + forces[n:] @ self._extension[:, :n], moments, values, interior)

    def uniform_loads(self) -> list[CellLoad]:
        """Return the loads of a uniform body force along each axis."""
        d, none = self.fine.points.shape[-1], np.zeros(self.of_cells.shape)
        return [self.load(self._mass[:, :, axis::d].sum(axis=2), none, none) for axis in range(d)]

    def projected(self, force: np.ndarray) -> np.ndarray:
        """Return the part of a body force that the modes' forces span."""
        return self.mode_forces @ np.einsum("cm,cmi->i", force, self.shapes)

    def source(self, load: CellLoad) -> np.ndarray:
        """Return the rim forces with which a load drives the relaxed problem."""
        return load.forces - self.coupling @ (self.relaxation @ load.moments) - self.relaxed @ load.prescribed

    def amplitudes(self, rim: np.ndarray, target: Any) -> np.ndarray:
        """Return c for rim values of the relaxed problem. The target is e − m₀."""
        return self.relaxation @ (target - self.coupling.T @ rim)

    def nodal(self, rim: np.ndarray, amplitudes: np.ndarray, load: CellLoad | None) -> np.ndarray:
        """Return the unknowns q of each fine cell."""
        interior = self._extension @ np.concatenate([rim, amplitudes])
        return np.concatenate([rim, interior if load is None else interior + load.interior])[self.of_cells]
