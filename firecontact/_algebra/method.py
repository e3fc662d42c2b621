"""How the linear systems of one subproblem are solved."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from firecontact._algebra.options import PetscOptions


@dataclass(frozen=True)
class Method:
    """The choice for the "bulk", the "strip" or the "monolithic" body: a factorization or else `iterative` solvers.

    The user's PETSc `options` come on top of that choice.
    """

    name: str
    iterative: bool
    options: PetscOptions

    @property
    def prefix(self) -> str:
        return f"{self.name}_"

    def option(self, key: str) -> str | None:
        """Return what the user has set an option to, or None."""
        return self.options.value(self.prefix, key)

    def sets(self, *keys: str) -> bool:
        """Say whether the user has set any of these options."""
        return self.options.sets(self.prefix, *keys)

    def tunes(self, *starts: str) -> bool:
        """Say whether the user has set any option that starts in one of these ways."""
        return self.options.tunes(self.prefix, starts)

    @property
    def is_tuned(self) -> bool:
        """Whether the user has set any option of the Krylov method, the preconditioner or the factorization."""
        return self.tunes("ksp_", "pc_", "mat_")

    @property
    def picks_solver(self) -> bool:
        """Whether the user has named the Krylov method, or set any option of the preconditioner."""
        return self.tunes("ksp_type", "ksp_pc_side", "ksp_norm_type", "pc_", "fieldsplit_")

    @property
    def may_condense(self) -> bool:
        """Whether a partial factorization may stand in for a PETSc solver of the whole matrix."""
        return not self.iterative and not self.sets("ksp_type", "pc_type", "pc_factor_mat_solver_type")

    def inserted(self, defaults: Mapping[str, Any]) -> AbstractContextManager[None]:
        """Put the defaults, and the user's options over them, into PETSc's database for a while."""
        return self.options.inserted(self.prefix, defaults)
