"""Hands the user's PETSc options to the solvers under their prefixes."""

import pkgutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import firedrake as fd
from firedrake.petsc import PETSc

from firecontact._runtime.errors import InputError, SolverError
from firecontact._runtime.types import Comm

PREFIXES = ("bulk_", "strip_", "monolithic_")


def petsc_reason(error: PETSc.Error) -> str:
    """Return the message of a PETSc error without its call stack."""
    lines = [line.split("] ", 1)[-1].strip() for line in str(error).splitlines()[1:]]
    return " ".join(line for line in lines if "() at " not in line) or str(error)


def _in_database(prefix: str) -> dict[str, str]:
    """Return the options with a prefix that PETSc's own database holds, without that prefix."""
    return {
        key.removeprefix(prefix): value for key, value in PETSc.Options().getAll().items() if key.startswith(prefix)
    }


def _check_preconditioners(options: Mapping[str, Any]) -> None:
    """Refuse those that would crash the process."""
    for key, name in options.items():
        if key.endswith("pc_type") and name == "eisenstat":
            raise InputError(f"solver.petsc: {key} = eisenstat needs an operator that is a stored matrix. Use sor.")
        if not key.endswith("_python_type"):
            continue
        try:
            found = pkgutil.resolve_name(str(name))
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(f"solver.petsc: {key} = {name} cannot be imported: {error}") from None
        if isinstance(found, type) and issubclass(found, (fd.PCBase, fd.SNESBase)):
            raise InputError(
                f"solver.petsc: {key} = {name} needs the form and the function space of a Firedrake solver, and "
                "these solvers have only a matrix. Use an algebraic preconditioner, such as gamg, asm or lu."
            )


class PetscOptions:
    """An option with one of the PREFIXES reaches that solver. One without reaches all of them."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._given = dict(given)
        self._used: set[str] = set()

    def _sources(self, prefix: str) -> dict[str, str]:
        general = {key: key for key in self._given if not key.startswith(PREFIXES)}
        return general | {key.removeprefix(prefix): key for key in self._given if key.startswith(prefix)}

    def sets(self, prefix: str, *keys: str) -> bool:
        """Say whether the user has set any of these options for a solver, here or in PETSc's own database."""
        return any(key in self._sources(prefix) or PETSc.Options().hasName(prefix + key) for key in keys)

    def tunes(self, prefix: str, starts: tuple[str, ...]) -> bool:
        """Say whether the user has set any option of a solver that starts in one of these ways."""
        return any(key.startswith(starts) for key in (*self._sources(prefix), *_in_database(prefix)))

    def value(self, prefix: str, key: str) -> str | None:
        """Return what the user has set an option to for a solver, or None."""
        source = self._sources(prefix).get(key)
        if source:
            return "true" if self._given[source] in (None, "") else str(self._given[source])
        return PETSc.Options().getString(prefix + key, "") or "true" if self.sets(prefix, key) else None

    def unused(self, comm: Comm) -> list[str]:
        return sorted(set(self._given).difference(*comm.allgather(self._used)))

    @contextmanager
    def inserted(self, prefix: str, defaults: Mapping[str, Any]) -> Iterator[None]:
        """Put a solver's options into PETSc's database for a while, and report PETSc's errors as ours."""
        database, sources = PETSc.Options(), self._sources(prefix)
        wanted = {**defaults, **{key: self._given[source] for key, source in sources.items()}}
        _check_preconditioners(wanted | _in_database(prefix))
        ours = [key for key in wanted if key in sources or not database.hasName(prefix + key)]
        earlier = {key: database.getString(prefix + key) for key in ours if database.hasName(prefix + key)}
        for key in ours:
            database.delValue(prefix + key)
            database[prefix + key] = wanted[key]
        try:
            yield
        except PETSc.Error as error:
            # These codes stand for an unknown type, a value out of range and a value of the wrong kind.
            if sources and error.ierr in (86, 63, 62):
                raise InputError(f"solver.petsc: PETSc refuses an option: {petsc_reason(error)}") from None
            raise SolverError(f"PETSc failed in the {prefix[:-1]} solve: {petsc_reason(error)}") from None
        finally:
            self._used.update(source for key, source in sources.items() if database.used(prefix + key))
            for key in ours:
                database.delValue(prefix + key)
            for key, value in earlier.items():
                database[prefix + key] = value
