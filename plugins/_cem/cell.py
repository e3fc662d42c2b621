"""One coarse cell, condensed onto its rim.

A local solution is given by its values x on the rim and by the amplitudes c of the forces Q = s(p, ·) of the modes p.
With the cell's own load, which condenses to rim forces b and moments m₀, it has

    the rim reaction  Sx − Q̃c − b,     the moments  m = Q̃ᵀx + Rc + m₀,     the energy  xᵀSx + cᵀRc.

The relaxed basis problems add the term s(πu, πv). For a target e that means c = e − m, and leaves the matrix
S + Q̃(I + R)⁻¹Q̃ᵀ on the rim.

In a stress basis, pressure in nearly incompressible material costs no energy and would not decay. So each pocket of
such material may swell by a uniform strain θ, which counts as one more rim unknown. Only a soft spring resists θ, so
the patch problems see a compressible material. One more basis function, driven by a force on θ, undoes that.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from firecontact import plugin
from firecontact_plugins._cem.grid import CoarseGrid, position_key
from firecontact_plugins._cem.spectrum import WEIGHT, factorize, lowest_modes

# The λ/μ above which pressure needs its own basis functions. It is 5 at ν = 0.417.
_INCOMPRESSIBLE = 5.0

# The bulk modulus of a pocket in the patch problems, over its shear modulus. The basis decays fastest near this value.
_SWELLING = 8.0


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
            grid.fetch(model.volumes[cells]),
            grid.fetch(model.shear[cells]),
            grid.fetch(model.lame[cells]),
            grid.fetch(model.bodies[1][cells]),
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


def _pockets(fine: FineCells) -> np.ndarray:
    """Label the connected pieces of nearly incompressible material of like stiffness. Other cells get −1."""
    order = np.argsort(fine.numbers, axis=None, kind="stable")
    twins = np.flatnonzero(np.diff(fine.numbers.ravel()[order]) == 0)
    first, second = (order[twins + step] // fine.numbers.shape[1] for step in (0, 1))
    tight = fine.lame > _INCOMPRESSIBLE * fine.shear
    alike = tight[first] & tight[second] & (abs(np.log(fine.shear[first] / fine.shear[second])) < 2)
    links = sparse.coo_array((np.ones(alike.sum()), (first[alike], second[alike])), shape=(len(tight),) * 2)
    labels = np.full(len(tight), -1)
    labels[tight] = np.unique(connected_components(links, directed=False)[1][tight], return_inverse=True)[1]
    return labels


class CoarseCell:
    """Its unknowns come in the order: those on the rim, the θ of its `pockets`, those inside; each by position.

    `numbers`, `fixed` and `place` describe the first two kinds, `rim` in all.
    """

    def __init__(self, number: int, fine: FineCells, mass: np.ndarray, length: float, equilibrated: bool) -> None:
        self.fine, d = fine, fine.points.shape[-1]
        numbers, first, inverse = np.unique(fine.numbers, return_index=True, return_inverse=True)
        inverse = inverse.reshape(fine.numbers.shape)
        on_rim = np.bincount(inverse.ravel(), fine.on_rim.ravel()) > 0
        key = np.repeat(position_key(fine.points), d, axis=1).ravel()[first]
        order = np.lexsort((numbers % d, key, ~on_rim))
        self._pocket = _pockets(fine) if equilibrated else np.full(len(fine.shear), -1)
        self.pockets, outer = int(self._pocket.max()) + 1, int(on_rim.sum())
        self.rim, self.size, self._swellings = outer + self.pockets, len(numbers) + self.pockets, slice(outer, None)
        place = np.argsort(order)
        self.of_cells = np.where(place < outer, place, place + self.pockets)[inverse]
        self._first = np.insert(first[order], outer, np.zeros(self.pockets, dtype=int))
        self.numbers, self.fixed, self.place = (
            self._pick(of)[: self.rim] for of in (fine.numbers, fine.fixed, fine.place)
        )
        self.numbers[outer:] = 2**62 + (number << 24) + np.arange(self.pockets)
        self.fixed[outer:], self.place[outer:] = False, -1
        self._mass = fine.volume[:, None, None] * mass
        self._weights = WEIGHT * fine.shear / length**2
        self._length = length

    def _swelling(self) -> np.ndarray:
        """Return the unknowns q of each fine cell under θ = 1."""
        points = self.fine.points
        arms = (points - points.mean(axis=1, keepdims=True)).reshape(*self.of_cells.shape, 1)
        return np.linalg.solve(self.fine.frame, arms)[..., 0] * (self._pocket >= 0)[:, None]

    def _pick(self, cell_values: np.ndarray) -> np.ndarray:
        return cell_values.reshape(-1, *cell_values.shape[2:])[self._first]

    def _assemble(self, matrices: np.ndarray, unknowns: np.ndarray) -> Any:
        rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
        return sparse.csr_array((matrices.ravel(), (rows.ravel(), columns.ravel())), shape=(self.size,) * 2)

    def _stiffness(self) -> Any:
        """Return the matrix of the energy of q − θ·swelling."""
        if not self.pockets:
            return self._assemble(self.fine.stiffness, self.of_cells)
        self._arms = self._swelling()
        identity = np.broadcast_to(np.eye(self.of_cells.shape[1]), self.fine.stiffness.shape)
        strain = np.concatenate([identity, -self._arms[..., None]], axis=2)
        unknowns = np.column_stack([self.of_cells, self._swellings.start + np.maximum(self._pocket, 0)])
        return self._assemble(strain.swapaxes(1, 2) @ self.fine.stiffness @ strain, unknowns)

    def rigid_motions(self, origin: np.ndarray, length: float) -> np.ndarray:
        """Return the rigid-body modes on the cell's unknowns."""
        modes = plugin.rigid_modes((self.fine.points - origin) / length)
        return self._pick(np.linalg.solve(self.fine.frame, modes.reshape(*self.of_cells.shape, -1)))

    def find_modes(self, wanted: int | None) -> tuple[np.ndarray, int]:
        """Return the modes, and how many the spectrum calls for."""
        fine = self.fine
        weighted = fine.lift.swapaxes(1, 2) @ (self._weights[:, None, None] * self._mass) @ fine.lift
        stiffness, weighted = (self._assemble(matrices, self.of_cells) for matrices in (fine.stiffness, weighted))
        rigid = self.rigid_motions(fine.points.mean(axis=(0, 1)), self._length)
        if self.pockets:
            # The θ take no part: they get a stiffness of their own and no mass.
            stiffness += sparse.diags_array((stiffness.diagonal() == 0).astype(float))
        return lowest_modes(stiffness, weighted, rigid, wanted)

    def condense(self, modes: np.ndarray) -> None:
        """Eliminate the interior, for the given modes."""
        fine, n = self.fine, self.rim
        self.count = modes.shape[1]
        self.shapes = fine.lift @ modes[self.of_cells]
        self.mode_forces = self._weights[:, None, None] * self._mass @ self.shapes
        self._at_nodes = np.zeros((self.size, self.count))
        np.add.at(self._at_nodes, self.of_cells, fine.lift.swapaxes(1, 2) @ self.mode_forces)
        self._bubbles = fine.bubble @ self.mode_forces

        stiffness = self._stiffness()
        self._solve = factorize(stiffness[n:, n:]).solve if n < self.size else np.copy
        to_rim = stiffness[:, :n].toarray()
        self._extension = self._solve(np.hstack([-to_rim[n:], self._at_nodes[n:]]))
        self.schur = to_rim[:n] + to_rim[n:].T @ self._extension[:, :n]
        self.schur = (self.schur + self.schur.T) / 2
        springs = _SWELLING * fine.points.shape[-1] ** 2 * np.bincount(self._pocket + 1, fine.shear * fine.volume)[1:]
        self.swelling_forces = np.eye(n)[:, self._swellings] * springs
        self.schur[:, self._swellings] += self.swelling_forces
        self.coupling = self._at_nodes[:n] + self._extension[:, :n].T @ self._at_nodes[n:]
        self.compliance = self._at_nodes[n:].T @ self._extension[:, n:]
        self.compliance += np.einsum("cmi,cmj->ij", self.mode_forces, self._bubbles)
        self.relaxation = np.linalg.inv(np.eye(self.count) + self.compliance)
        self.relaxed = self.schur + self.coupling @ self.relaxation @ self.coupling.T

    def load(self, force: np.ndarray, traction: np.ndarray, prescribed: np.ndarray) -> CellLoad:
        """Condense a load, given as the rows of a `Load` for this cell's fine cells."""
        fine, n = self.fine, self.rim
        at_nodes = (force[:, None] @ fine.lift + traction[:, None] @ fine.frame).ravel()
        forces = np.bincount(self.of_cells.ravel(), at_nodes, self.size)
        interior = self._solve(forces[n:])
        moments = interior @ self._at_nodes[n:] + force.ravel() @ self._bubbles.reshape(-1, self.count)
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
        """Return the unknowns q of each fine cell, which give its displacement."""
        interior = self._extension @ np.concatenate([rim, amplitudes])
        return np.concatenate([rim, interior if load is None else interior + load.interior])[self.of_cells]

    def swollen(self, rim: np.ndarray) -> np.ndarray:
        """Return the part of the unknowns q of each fine cell that causes no stress."""
        return rim[self._swellings][self._pocket, None] * self._arms
