"""One coarse cell, between the loads and fields on its fine cells and the condensed problem on its rim."""

from functools import cached_property

import numpy as np

from firecontact_plugins._cem.cell_mesh import CellMesh
from firecontact_plugins._cem.condensed import CellLoad, Condensed


class CoarseCell:
    """`touching` lists its rim unknowns that lie on the interface, and `places` their places there."""

    def __init__(self, mesh: CellMesh, matrices: Condensed) -> None:
        self.mesh, self.matrices = mesh, matrices
        self.touching = np.flatnonzero(mesh.place >= 0)
        self.places = mesh.place[self.touching]

    @cached_property
    def shapes(self) -> np.ndarray:
        """The displacement of each mode on each fine cell: (fine cells, values, modes)."""
        return self.mesh.fine.lift @ self.matrices.modes.values[self.mesh.of_cells]

    @cached_property
    def mode_forces(self) -> np.ndarray:
        """The body force s(p, ·) of each mode p, in the same shape."""
        return self.mesh.weighted_mass() @ self.shapes

    def standard_sources(self) -> np.ndarray:
        """Return the rim forces of the offline patch problems: modes, pockets, interface, uniform body forces."""
        own = self.matrices
        return np.hstack(
            [own.coupling @ own.relaxation, own.swelling_forces, -own.relaxed[:, self.touching], own.uniform_sources]
        )

    def load(self, force: np.ndarray, traction: np.ndarray, prescribed: np.ndarray) -> CellLoad:
        """Condense a load, given as the rows of a `Load` for this cell's fine cells."""
        mesh, fine = self.mesh, self.mesh.fine
        forces = mesh.summed(force[:, None] @ fine.lift + traction[:, None] @ fine.frame)
        moments = (force[:, None] @ fine.bubble).ravel() @ self.mode_forces.reshape(force.size, -1)
        values = np.zeros(mesh.rim)
        if prescribed.any():
            values = mesh.picked(np.linalg.solve(fine.frame, prescribed[..., None]))[: mesh.rim, 0] * mesh.fixed
        return self.matrices.load(forces, moments, values)

    def projected(self, force: np.ndarray) -> np.ndarray:
        """Return the part of a body force that the modes' forces span."""
        return self.mode_forces @ np.einsum("cm,cmi->i", force, self.shapes)

    def nodal(self, rim: np.ndarray, amplitudes: np.ndarray, load: CellLoad | None) -> np.ndarray:
        """Return the unknowns q of each fine cell, which give its displacement."""
        return self.matrices.unknowns(rim, amplitudes, load)[self.mesh.of_cells]

    def swollen(self, rim: np.ndarray) -> np.ndarray:
        """Return the part of the unknowns q of each fine cell that causes no stress."""
        return rim[self.mesh.swellings][self.mesh.pocket, None] * self.mesh.swelling
