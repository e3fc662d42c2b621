"""The coarse problems: the best solution in the span of basis and interface correctors, for an interface displacement.

A solution is the load's corrector plus a combination y = (w, a) of the modes' functions and the others.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from firecontact_plugins._cem.basis import Basis
from firecontact_plugins._cem.cell import CoarseCell
from firecontact_plugins._cem.condensed import CellLoad
from firecontact_plugins._cem.grid import summed
from firecontact_plugins._cem.sparse_system import SparseSystem
from firecontact_plugins._cem.system import Block, SmallSystem

# Up to this many functions their Gram matrix is nearly full, and a sparse solver only adds its overhead.
FEW_FUNCTIONS = 1500

# For one coarse cell: rim values, amplitudes of the modes' forces, and amounts of the modes to add to the displacement.
Local = tuple[np.ndarray, np.ndarray, np.ndarray | None]


class CoarseProblem(ABC):
    """`stiffness` is the Schur complement on the interface."""

    stiffness: np.ndarray

    def __init__(self, cells: list[CoarseCell], basis: Basis) -> None:
        self._cells, self._basis = cells, basis

    def condense(self, loads: list[CellLoad | None], corrector: list[np.ndarray]) -> np.ndarray:
        """Take the cells' loads and the rim values of their corrector, and return the force on the interface."""
        self._loads, self._rim = loads, corrector
        self._amplitudes = [
            cell.matrices.amplitudes(rim, 0 if load is None else -load.moments)
            for cell, rim, load in zip(self._cells, corrector, loads, strict=True)
        ]
        return self._condense()

    @abstractmethod
    def _condense(self) -> np.ndarray: ...

    @abstractmethod
    def expand(self, interface: np.ndarray) -> Iterator[Local]:
        """Yield the solution on each of this rank's coarse cells."""


class DisplacementProblem(CoarseProblem):
    """Minimizes the potential energy. `motions` are the rim values of rigid motions that the supports allow.

    Localized functions only come close to such a motion, which would tie a loose body to the ground.
    So each joins the basis, less the interface correctors that take its values off the interface.
    """

    def __init__(self, cells: list[CoarseCell], basis: Basis, motions: list[np.ndarray], count: int) -> None:
        super().__init__(cells, basis)
        self._motions, n = motions, basis.modes
        gram = basis.gram([cell.matrices.roots for cell in cells])
        self._system = (SmallSystem if n <= FEW_FUNCTIONS else SparseSystem)(basis.comm, gram, n, basis.interface)
        values, holders = np.zeros((basis.interface, count)), np.zeros(basis.interface)
        for cell, motion in zip(cells, motions, strict=True):
            values[cell.places] += motion[cell.touching]
            holders[cell.places] += 1
        self._on_interface = summed(basis.comm, values) / summed(basis.comm, holders)[:, None]
        # A rigid motion has no energy, so eliminating these functions projects it out of the Schur complement.
        pull = self._system.schur @ self._on_interface
        energy = self._on_interface.T @ pull
        noise = 1e-14 * np.trace(self._on_interface.T @ (self._system.diagonal[n:, None] * self._on_interface))
        self._flexibility = np.linalg.inv(energy + noise * np.eye(count))
        self._rigid = self._flexibility @ pull.T
        self.stiffness = self._system.schur - pull @ self._rigid

    def _condense(self) -> np.ndarray:
        basis = self._basis
        forces = [
            (0 if load is None else load.forces) - cell.matrices.schur @ rim
            for cell, rim, load in zip(self._cells, self._rim, self._loads, strict=True)
        ]
        tested = basis.tested(
            force @ x - (cell.matrices.compliance @ own) @ c
            for cell, force, own, x, c in zip(
                self._cells, forces, self._amplitudes, basis.rim, basis.amplitudes, strict=True
            )
        )
        force = self._system.condense(tested)
        work = sum((f @ motion for f, motion in zip(forces, self._motions, strict=True)), np.zeros(len(self._rigid)))
        missing = summed(basis.comm, work) - force @ self._on_interface
        self._drift = self._flexibility @ missing
        return force + missing @ self._rigid

    def expand(self, interface: np.ndarray) -> Iterator[Local]:
        basis, rigid = self._basis, self._rigid @ interface + self._drift
        a = interface - self._on_interface @ rigid
        y = np.append(self._system.expand(a), a)
        for k, columns in enumerate(basis.columns):
            rim = self._rim[k] + basis.rim[k] @ y[columns] + self._motions[k] @ rigid
            yield rim, self._amplitudes[k] + basis.amplitudes[k] @ y[columns], None


class StressProblem(CoarseProblem):
    """Minimizes the complementary energy among the stresses that balance the load on every fine cell.

    Balance means that the amplitudes c of the modes' forces vanish. With the interface's displacement u and its
    reactions r, the solution is the saddle point of

        ½ Σ (xᵀSx + cᵀc) + λᵀc − uᵀr.

    The term cᵀc changes nothing where c = 0, and gives energy to the functions that have no stress.
    The multipliers λ are the moments of the displacement, with the opposite sign.
    """

    def __init__(self, cells: list[CoarseCell], basis: Basis) -> None:
        super().__init__(cells, basis)
        self._system = SparseSystem(basis.comm, self._blocks(), basis.size, basis.interface, multipliers=basis.modes)
        self.stiffness = -self._system.schur

    def _blocks(self) -> Iterator[Block]:
        basis = self._basis
        yield from basis.gram([(cell.matrices.roots[0], np.eye(cell.matrices.count)) for cell in self._cells])
        for k, (cell, columns) in enumerate(zip(self._cells, basis.columns, strict=True)):
            yield Block(columns, basis.size + np.r_[basis.own_modes[k]], basis.amplitudes[k].T)
            reactions = cell.matrices.schur[cell.touching] @ basis.rim[k]
            yield Block(columns, basis.size + basis.modes + cell.places, -reactions.T)

    def _condense(self) -> np.ndarray:
        basis = self._basis
        unbalanced, reaction, slopes = np.zeros(basis.modes), np.zeros(basis.interface), []
        for k, (cell, rim, load) in enumerate(zip(self._cells, self._rim, self._loads, strict=True)):
            schur = cell.matrices.schur
            unbalanced[basis.own_modes[k]] = self._amplitudes[k]
            forces = schur @ rim
            reaction[cell.places] = (forces if load is None else forces - load.forces)[cell.touching]
            pull = forces if load is None else forces - schur @ load.prescribed
            slopes.append(pull @ basis.rim[k] + self._amplitudes[k] @ basis.amplitudes[k])
        constraints = summed(basis.comm, np.append(-unbalanced, reaction))
        return -self._system.condense(np.append(-basis.tested(slopes), constraints))

    def expand(self, interface: np.ndarray) -> Iterator[Local]:
        basis = self._basis
        y, multipliers = np.split(self._system.expand(interface), [basis.size])
        for k, (cell, load) in enumerate(zip(self._cells, self._loads, strict=True)):
            rim = self._rim[k] + basis.rim[k] @ y[basis.columns[k]]
            held = np.where(cell.mesh.place >= 0, interface[cell.mesh.place], 0 if load is None else load.prescribed)
            added = -multipliers[basis.own_modes[k]] - (rim - held) @ cell.matrices.coupling
            yield rim, np.zeros(cell.matrices.count), added
