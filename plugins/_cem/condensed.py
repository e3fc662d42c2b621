"""The matrices of one coarse cell, condensed onto its rim.

A local solution is given by its values x on the rim and by the amplitudes c of the forces Q = s(p, ·) of the modes p.
With the cell's own load, which condenses to rim forces b and moments m₀, it has

    the rim reaction  Sx − Q̃c − b,     the moments  m = Q̃ᵀx + Rc + m₀,     the energy  xᵀSx + cᵀRc.

The relaxed basis problems add the term s(πu, πv). For a target e that means c = e − m, and leaves the matrix
S + Q̃(I + R)⁻¹Q̃ᵀ on the rim.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from firecontact_plugins._cem.cell_mesh import CellMesh
from firecontact_plugins._cem.cholesky import root, solver
from firecontact_plugins._cem.spectrum import lowest_modes

# The bulk modulus of a pocket in the patch problems, over its shear modulus. The basis decays fastest near this value.
_SWELLING = 8.0


@dataclass(frozen=True)
class CellLoad:
    """A load on a coarse cell: rim `forces` b, `moments` m₀, `prescribed` rim values, and the clamped `interior`."""

    forces: np.ndarray
    moments: np.ndarray
    prescribed: np.ndarray
    interior: np.ndarray


@dataclass(frozen=True)
class Modes:
    """A column of `values` on a cell's unknowns for each mode, and the number of modes that its spectrum calls for."""

    values: np.ndarray
    needed: int


class Condensed:
    """S is `schur`, Q̃ `coupling`, R `compliance`, (I + R)⁻¹ `relaxation`, and the last matrix above `relaxed`.

    `modes` are saved ones, or the number to find, or None to follow the spectrum. Congruent cells share one object.
    """

    def __init__(self, mesh: CellMesh, modes: Modes | int | None) -> None:
        fine, n = mesh.fine, mesh.rim
        self._rim, mass = n, mesh.weighted_mass()
        stiffness, weighted = mesh.assemble(fine.stiffness), mesh.assemble(fine.lift.swapaxes(1, 2) @ mass @ fine.lift)
        if not isinstance(modes, Modes):
            # The θ take no part: they get a stiffness of their own and no mass.
            spare = sparse.diags_array((stiffness.diagonal() == 0).astype(float)) if mesh.pockets else 0
            rigid = mesh.rigid_motions(fine.points[0, 0], mesh.length)
            modes = Modes(*lowest_modes(stiffness + spare, weighted, rigid, modes))
        self.modes, self.count = modes, modes.values.shape[1]
        self._at_nodes = weighted @ modes.values

        stiffness = mesh.swelling_stiffness() if mesh.pockets else stiffness
        self._solve = solver(stiffness[n:, n:])
        to_rim = stiffness[:, :n].toarray() if sparse.issparse(stiffness) else stiffness[:, :n]
        self._extension = self._solve(np.hstack([-to_rim[n:], self._at_nodes[n:]]))
        self.schur = to_rim[:n] + stiffness[:n, n:] @ self._extension[:, :n]
        self.schur = (self.schur + self.schur.T) / 2
        springs = _SWELLING * mesh.dimension**2 * np.bincount(mesh.pocket + 1, fine.shear * fine.volume)[1:]
        self.swelling_forces = np.eye(n)[:, mesh.swellings] * springs
        self.schur[:, mesh.swellings] += self.swelling_forces
        self.coupling = self._at_nodes[:n] + self._extension[:, :n].T @ self._at_nodes[n:]
        mode_forces = mass @ (fine.lift @ modes.values[mesh.of_cells])
        bubbles = (fine.bubble @ mode_forces).reshape(-1, self.count)
        self.compliance = self._at_nodes[n:].T @ self._extension[:, n:]
        self.compliance += mode_forces.reshape(-1, self.count).T @ bubbles
        self.relaxation = np.linalg.inv(np.eye(self.count) + self.compliance)
        self.relaxed = self.schur + self.coupling @ self.relaxation @ self.coupling.T

        # The rim forces of a uniform body force along each axis.
        self.uniform_sources = np.empty((n, mesh.dimension))
        for axis in range(mesh.dimension):
            force = np.outer(fine.volume, mesh.reference_mass[:, axis :: mesh.dimension].sum(axis=1))
            load = self.load(mesh.summed(force[:, None] @ fine.lift), force.ravel() @ bubbles, np.zeros(n))
            self.uniform_sources[:, axis] = self.source(load)

    @cached_property
    def roots(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrices F with FᵀF = S, and with FᵀF = R."""
        return root(self.schur), root(self.compliance)

    def load(self, forces: np.ndarray, moments: np.ndarray, prescribed: np.ndarray) -> CellLoad:
        """Condense forces on all unknowns. `moments` are those that the load has while all unknowns are zero."""
        n = self._rim
        interior = self._solve(forces[n:])
        on_rim = forces[:n] + forces[n:] @ self._extension[:, :n]
        return CellLoad(on_rim, moments + interior @ self._at_nodes[n:], prescribed, interior)

    def source(self, load: CellLoad) -> np.ndarray:
        """Return the rim forces with which a load drives the relaxed problem."""
        return load.forces - self.coupling @ (self.relaxation @ load.moments) - self.relaxed @ load.prescribed

    def amplitudes(self, rim: np.ndarray, target: np.ndarray | float) -> np.ndarray:
        """Return c for rim values of the relaxed problem. The target is e − m₀."""
        return self.relaxation @ (target - self.coupling.T @ rim)

    def unknowns(self, rim: np.ndarray, amplitudes: np.ndarray, load: CellLoad | None) -> np.ndarray:
        """Return all unknowns of the cell."""
        interior = self._extension @ np.concatenate([rim, amplitudes])
        return np.concatenate([rim, interior if load is None else interior + load.interior])
