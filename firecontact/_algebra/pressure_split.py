"""A fieldsplit of displacement and pressure, for stress methods under the user's own PETSc solvers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from firecontact._algebra.indexing import Selection, as_vector, by_rows
from firecontact._algebra.krylov import KrylovSolver, SoftModes
from firecontact._algebra.ksp import GMRES, PRESSURE_SPLIT
from firecontact._algebra.method import Method
from firecontact._runtime.types import KSP, Mat


@dataclass(frozen=True)
class PressureSplit:
    """A = `rest` + CᵀWC, where C = `flux` has a row for each pressure and W is diagonal.

    `softness` is 1/W, `compliance` stands for the diagonal of C·rest⁻¹·Cᵀ, and `amplification` is their largest ratio.
    """

    rest: Mat
    flux: Mat
    softness: np.ndarray
    compliance: np.ndarray
    amplification: float


class PressureSplitSolver(KrylovSolver):
    """Solves the Stokes-like system [rest Cᵀ; C −W⁻¹] through PETSc's fieldsplit.

    The rest is a compressible stiffness that multigrid handles, and the pressure has a diagonal preconditioner.
    Narrow gaps between stiff parts slow it down.
    """

    def __init__(
        self, matrix: Mat, listed: Selection, method: Method, modes: Callable[[], SoftModes], split: PressureSplit
    ) -> None:
        super().__init__(lambda: matrix, listed, method, modes)
        self._split = split

    def _without_springs(self) -> Mat:
        return by_rows(self._split.rest)

    def _default_options(self, symmetric: bool) -> Mapping[str, Any]:
        return PRESSURE_SPLIT if symmetric else PRESSURE_SPLIT | GMRES

    def _operators(self) -> tuple[Mat, Mat]:
        split, comm = self._split, self.listed.comm

        def diagonal(values: np.ndarray) -> Mat:
            matrix = PETSc.Mat().createAIJ(((len(values), None),) * 2, nnz=1, comm=comm)
            matrix.setDiagonal(as_vector(values, comm))
            return matrix

        system = [[split.rest, PETSc.Mat().createTranspose(split.flux)], [split.flux, diagonal(-split.softness)]]
        approximation = [[self._moderate, None], [split.flux, diagonal(split.softness + split.compliance)]]
        return PETSc.Mat().createNest(system, comm=comm), PETSc.Mat().createNest(approximation, comm=comm)

    def _configure(self, ksp: KSP) -> None:
        ksp.pc.setType("fieldsplit")
        ksp.pc.setFieldSplitIS(*zip(("displacement", "pressure"), self._approximation.getNestISs()[0], strict=True))

    def _displacement_ksp(self) -> KSP | None:
        pc = self._ksp.pc
        inner = pc.getFieldSplitSubKSP()[0] if pc.getType() == "fieldsplit" else None
        return inner if inner and inner.getOperators()[1] == self._moderate else None

    def _solve(self, b: np.ndarray, tolerance: float) -> np.ndarray:
        """The forces A x magnify an error in the volume by about λ/μ, so the solve must be that much better."""
        return super()._solve(b, max(tolerance / self._split.amplification, 1e-11))
