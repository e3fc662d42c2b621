"""The coarse problems: the best solution in the span of basis and interface correctors, for an interface displacement.

A solution is the load's corrector plus a combination y = (w, a) of the modes' functions and the others.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lu_factor, lu_solve

from firecontact_plugins._cem.basis import Basis
from firecontact_plugins._cem.cell import CellLoad, CoarseCell

# For one coarse cell: rim values, amplitudes of the modes' forces, and amounts of the modes to add to the displacement.
Local = tuple[np.ndarray, np.ndarray, np.ndarray | None]


class _Gram:
    """Solves with a Gram matrix, whose functions may depend on each other."""

    def __init__(self, matrix: np.ndarray) -> None:
        diagonal = matrix.diagonal()
        self._scale = 1 / np.sqrt(np.maximum(diagonal, 1e-16 * diagonal.max() or 1))
        scaled = matrix * np.outer(self._scale, self._scale)
        for shift in 10.0 ** np.arange(-15, 0):
            try:
                self._factor = cho_factor(scaled + shift * np.eye(len(scaled)))
                break
            except np.linalg.LinAlgError:
                continue

    def solve(self, b: np.ndarray) -> np.ndarray:
        return (cho_solve(self._factor, (b.T * self._scale).T, check_finite=False).T * self._scale).T


class CoarseProblem(ABC):
    """`stiffness` is the Schur complement on the interface."""

    stiffness: np.ndarray

    def __init__(self, cells: list[CoarseCell], basis: Basis) -> None:
        self._cells, self._basis = cells, basis

    def condense(self, loads: list[CellLoad | None], corrector: list[np.ndarray]) -> np.ndarray:
        """Take the cells' loads and the rim values of their corrector, and return the force on the interface."""
        self._loads, self._rim = loads, corrector
        self._amplitudes = [
            cell.amplitudes(rim, 0 if load is None else -load.moments)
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
        gram = basis.gram(
            x.T @ (cell.schur @ x) + c.T @ (cell.compliance @ c)
            for cell, x, c in zip(cells, basis.rim, basis.amplitudes, strict=True)
        )
        values, holders = np.zeros((basis.size - n, count)), np.zeros(basis.size - n)
        for cell, motion in zip(cells, motions, strict=True):
            values[cell.place[cell.place >= 0]] += motion[cell.place >= 0]
            holders[cell.place[cell.place >= 0]] += 1
        self._on_interface = basis.summed(values) / basis.summed(holders)[:, None]
        self._modes = _Gram(gram[:n, :n])
        self._following = self._modes.solve(gram[:n, n:])
        localized = gram[n:, n:] - gram[n:, :n] @ self._following
        # A rigid motion has no energy, so eliminating these functions projects it out of the Schur complement.
        pull = localized @ self._on_interface
        energy = self._on_interface.T @ pull
        noise = 1e-14 * np.trace(self._on_interface.T @ (gram.diagonal()[n:, None] * self._on_interface))
        self._flexibility = np.linalg.inv(energy + noise * np.eye(count))
        self._rigid = self._flexibility @ pull.T
        self.stiffness = localized - pull @ self._rigid

    def _condense(self) -> np.ndarray:
        basis, n = self._basis, self._basis.modes
        forces = [
            (0 if load is None else load.forces) - cell.schur @ rim
            for cell, rim, load in zip(self._cells, self._rim, self._loads, strict=True)
        ]
        tested = basis.tested(
            force @ x - (cell.compliance @ own) @ c
            for cell, force, own, x, c in zip(
                self._cells, forces, self._amplitudes, basis.rim, basis.amplitudes, strict=True
            )
        )
        self._unloaded = self._modes.solve(tested[:n])
        force = tested[n:] - tested[:n] @ self._following
        work = sum((f @ motion for f, motion in zip(forces, self._motions, strict=True)), np.zeros(len(self._rigid)))
        missing = basis.summed(work) - force @ self._on_interface
        self._drift = self._flexibility @ missing
        return force + missing @ self._rigid

    def expand(self, interface: np.ndarray) -> Iterator[Local]:
        basis, rigid = self._basis, self._rigid @ interface + self._drift
        a = interface - self._on_interface @ rigid
        y = np.append(self._unloaded - self._following @ a, a)
        for k, columns in enumerate(basis.columns):
            rim = self._rim[k] + basis.rim[k] @ y[columns] + self._motions[k] @ rigid
            yield rim, self._amplitudes[k] + basis.amplitudes[k] @ y[columns], None


class StressProblem(CoarseProblem):
    """Minimizes the complementary energy among the stresses that balance the load on every fine cell.

    Balance means that the modes' forces cancel, which fixes w for each a. The multipliers of that condition are
    the moments of the displacement.
    """

    def __init__(self, cells: list[CoarseCell], basis: Basis) -> None:
        super().__init__(cells, basis)
        n = basis.modes
        self._gram = basis.gram(x.T @ (cell.schur @ x) for cell, x in zip(cells, basis.rim, strict=True))
        balance, reaction = np.zeros((n, basis.size)), np.zeros((basis.interface, basis.size))
        for k, (cell, columns) in enumerate(zip(cells, basis.columns, strict=True)):
            balance[basis.own_modes[k], columns] = basis.amplitudes[k]
            reaction[np.ix_(cell.place[cell.place >= 0], columns)] = cell.schur[cell.place >= 0] @ basis.rim[k]
        balance, self._reaction = basis.summed(balance), basis.summed(reaction)
        self._balance = lu_factor(balance[:, :n])
        self._balanced = np.vstack([-lu_solve(self._balance, balance[:, n:]), np.eye(basis.size - n)])
        self._energy = _Gram(self._balanced.T @ (self._gram @ self._balanced))
        self._tractions = self._reaction @ self._balanced
        stiffness = self._tractions @ self._energy.solve(self._tractions.T)
        self.stiffness = (stiffness + stiffness.T) / 2

    def _condense(self) -> np.ndarray:
        basis, n = self._basis, self._basis.modes
        unbalanced, reaction, slopes = np.zeros(n), np.zeros(basis.interface), []
        for k, (cell, rim, load) in enumerate(zip(self._cells, self._rim, self._loads, strict=True)):
            unbalanced[basis.own_modes[k]] = self._amplitudes[k]
            forces, touching = cell.schur @ rim, cell.place >= 0
            reaction[cell.place[touching]] = (forces if load is None else forces - load.forces)[touching]
            slopes.append((forces if load is None else forces - cell.schur @ load.prescribed) @ basis.rim[k])
        self._y = np.zeros(basis.size)
        self._y[:n] = -lu_solve(self._balance, basis.summed(unbalanced), check_finite=False)
        self._slope = basis.tested(slopes)
        self._pull = (self._gram @ self._y + self._slope) @ self._balanced
        return self._tractions @ self._energy.solve(self._pull) - basis.summed(reaction) - self._reaction @ self._y

    def expand(self, interface: np.ndarray) -> Iterator[Local]:
        basis = self._basis
        y = self._y + self._balanced @ self._energy.solve(interface @ self._tractions - self._pull)
        slope = self._gram @ y + self._slope - interface @ self._reaction
        multipliers = lu_solve(self._balance, slope[: basis.modes], trans=1, check_finite=False)
        for k, (cell, load) in enumerate(zip(self._cells, self._loads, strict=True)):
            rim = self._rim[k] + basis.rim[k] @ y[basis.columns[k]]
            held = np.where(cell.place >= 0, interface[cell.place], 0 if load is None else load.prescribed)
            yield rim, np.zeros(cell.count), multipliers[basis.own_modes[k]] - (rim - held) @ cell.coupling
