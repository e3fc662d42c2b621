"""Phrases that the report and the command share. This module loads no matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from firecontact._results.solution import SolutionData


def one_line(text: object, width: int) -> str:
    """Return a user's text without line breaks and control characters, cut to `width` characters."""
    plain = " ".join("".join(letter if letter.isprintable() else " " for letter in str(text)).split())
    return plain if len(plain) <= width else f"{plain[: width - 1]}…"


def contact_name(solution: SolutionData, entry: int) -> str:
    """Return the name of a contact entry or else its boundaries, as the user named them."""
    contact = solution.problem.contacts[entry]
    known = {marker: name for name, marker in solution.problem.boundary_names.items()}
    sides = np.atleast_1d(np.array(contact.boundary, dtype=object))
    names = ", ".join(side if isinstance(side, str) else known.get(side, f"side {side}") for side in sides)
    return one_line(contact.name or names, 24)


def finished_part(solution: SolutionData) -> str:
    """Name what a partial solution has finished: whole load steps, or else a share of the first."""
    if not solution.steps and solution.increments:
        return f"{solution.increments[-1].time:.1%} of step.0"
    return f"{len(solution.steps)} of {len(solution.problem.steps)} load steps"


def progress_of(solution: SolutionData) -> str:
    """Say how far a partial solution has come."""
    return f"these results are those after {finished_part(solution)}"
