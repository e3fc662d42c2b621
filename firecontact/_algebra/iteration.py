"""One Krylov solve under a method's options, and how it fails."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from firecontact._algebra.indexing import as_vector, free_dropped
from firecontact._algebra.ksp import check_solved
from firecontact._algebra.method import Method
from firecontact._runtime.errors import SolverError
from firecontact._runtime.types import KSP


class KrylovFailure(SolverError):
    """A Krylov solve has not converged. A factorization of the same matrix may well succeed."""


@dataclass(frozen=True)
class Budgeted(Method):
    """A method whose Krylov solver fails once all its solves together have taken so many `steps`."""

    steps: int


@dataclass(frozen=True)
class Iteration:
    """A `ksp` with the `defaults` that lie under its method's options."""

    ksp: KSP
    method: Method
    defaults: Mapping[str, Any]

    def run(
        self, b: np.ndarray, tolerance: float, spent: int, prepare: Callable[[], None] = lambda: None
    ) -> np.ndarray:
        """Solve from zero, to a relative tolerance unless the user has set one.

        Earlier solves have `spent` steps. `prepare` is called first, with the options in place.
        """
        ksp, method, x = self.ksp, self.method, np.zeros(len(b))
        if not method.sets("ksp_rtol"):
            # GMRES measures the residual in a norm that says less about the error than that of CG or MINRES.
            ksp.setTolerances(rtol=max(tolerance * (1e-2 if ksp.getType() == "gmres" else 1), 1e-11))
        if isinstance(method, Budgeted):
            ksp.setTolerances(max_it=int(np.clip(method.steps - spent, 1, ksp.max_it)))
        try:
            with method.inserted(self.defaults):
                self._solve(b, x, prepare)
        except SolverError as error:
            raise KrylovFailure(str(error)) from None
        free_dropped(ksp.comm)
        check_solved(ksp, method.name, KrylovFailure)
        return x

    def _solve(self, b: np.ndarray, x: np.ndarray, prepare: Callable[[], None]) -> None:
        try:
            prepare()
            self.ksp.solve(as_vector(b, self.ksp.comm), as_vector(x, self.ksp.comm))
        except PETSc.Error as error:
            # An interrupt arrives in one of our callbacks, and must not pass for a failed solve.
            if isinstance(cause := error.__cause__ or error.__context__, KeyboardInterrupt):
                raise cause from None
            raise
