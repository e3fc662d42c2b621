"""The data of the bulk's fine cells, on the rank of their coarse cell."""

from dataclasses import dataclass

import numpy as np

from firecontact import plugin
from firecontact_plugins._cem.grid import CoarseGrid


@dataclass(frozen=True)
class FineCells:
    """Each array has a row for each fine cell. The matrices act on the unknowns q of `Bulk.unknowns`."""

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
        stiffness = grid.fetch(model.stiffness[cells])
        lift = frame if model.lift is None else grid.fetch(model.lift[cells])
        turned = (frame != np.eye(frame.shape[1])).any(axis=(1, 2))
        stiffness[turned] = frame[turned].swapaxes(1, 2) @ stiffness[turned] @ frame[turned]
        if model.lift is not None:
            lift[turned] = lift[turned] @ frame[turned]
        return cls(
            numbers,
            frame,
            fixed,
            place,
            grid.fetch(model.reference_nodes @ model.corners(cells)),
            stiffness,
            lift,
            np.broadcast_to(0.0, frame.shape) if model.bubble is None else grid.fetch(model.bubble[cells]),
            grid.fetch(model.volumes[cells]),
            grid.fetch(model.shear[cells]),
            grid.fetch(model.lame[cells]),
            grid.fetch(model.bodies[1][cells]),
            grid.rim @ on_side.T,
        )

    def rigid_motions(self, origin: np.ndarray, length: float) -> np.ndarray:
        """Return the rigid-body modes on the unknowns q: (cells, unknowns, modes)."""
        modes = plugin.rigid_modes((self.points - origin) / length)
        return np.linalg.solve(self.frame, modes.reshape(*self.numbers.shape, modes.shape[-1]))

    def __getitem__(self, cells: slice | np.ndarray) -> "FineCells":
        return FineCells(*(values[cells] for values in vars(self).values()))
