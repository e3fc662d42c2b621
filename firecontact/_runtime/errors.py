"""What can go wrong, and the wording that the messages share."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """The problem, a setting or a file is wrong. The message names the cause.

    If a part gives way partway through the first load step, `solution` holds the last finished increment.
    """

    solution: Any = None


class EquilibriumLost(InputError):
    """A part rolls, tips or slides away."""


class SolverError(RuntimeError):
    """A PETSc solve failed. The message gives PETSc's reason."""


class InstallationError(RuntimeError):
    """This Firedrake or PETSc cannot run firecontact. The message says which can."""


class ModelWarning(UserWarning):
    """The problem can be solved, but the answer may not be the one that the user wants."""


def suggest(word: object, known: Iterable[str]) -> str:
    """Return a sentence that names the nearest known word, or else all of them."""
    known = list(known)
    nearest = get_close_matches(str(word).lower(), known, n=1)
    choices = f"Known: {', '.join(known) or 'none'}."
    return f"Did you mean '{nearest[0]}'? {choices}" if nearest else choices


def likewise(others: Sequence[str], named: int = 3) -> str:
    """Return a sentence to append to a warning about one entry, for the others that it holds for. It names a few."""
    more = f" and {len(others) - named:,} more" if len(others) > named else ""
    return f" The same holds for {', '.join(others[:named])}{more}." if others else ""
