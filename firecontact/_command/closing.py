"""The summary that `firecontact solve` prints at its end."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from firecontact._report.wording import one_line, progress_of
from firecontact._results.fields import von_mises

if TYPE_CHECKING:
    from firecontact._results.solution import ContactResult, SolutionData

_MOST_ENTRIES = 12  # of each list; summary.json has them all


def closing_summary(solution: SolutionData, folder: Path, files: Sequence[str]) -> str:
    """Return the verdict, the figures of the last finished step, and where the files are."""
    contact, bound = solution.contact, solution.bound
    # Components at the level of rounding, beside the largest force, are shown as zero.
    forces = [contact.force, *(entry.force for entry in solution.contacts), *(r.force for r in solution.reactions)]
    scale = max([float(np.abs(forces).max()), *(entry.normal_force for entry in solution.contacts)])
    rows = [
        ("strain energy", f"{solution.strain_energy:.6g}"),
        ("contact force", _vector(contact.force, scale)),
        ("contact area", f"{contact.area:.6g}"),
        ("max pressure", f"{contact.max_pressure:.6g}"),
        ("max penetration", f"{contact.max_penetration:.3g}"),
        ("error estimate", f"{solution.error_estimate:.2%} in stress, from the mesh"),
        *((f"{name} error", f"{value:.3g}") for name, value in (solution.error or {}).items()),
    ]
    if solution.boundary_moved:
        rows.append(("sides rounded", f"by up to {solution.boundary_moved:.3g}"))
    rough = any(entry.stick_area is not None for entry in solution.contacts)
    if rough and solution.increments:
        rows.append(("lost in slip", f"{solution.increments[-1].dissipated:.6g}"))
    lines = [_verdict(solution), *_table(rows)]
    if rough or len(solution.contacts) > 1 or any(entry.move is not None for entry in solution.contacts):
        lines += _list("Contacts", [(entry.name, _contact(entry, scale)) for entry in solution.contacts])
    lines += _list("Reactions", [(entry.name, _vector(entry.force, scale)) for entry in solution.reactions])
    lines += _list(
        "Probes",
        [
            (probe.name, f"displacement {_vector(probe.displacement)}, von Mises {von_mises(probe.stress):.6g}")
            for probe in solution.probes
        ],
    )
    if bound is not None:
        lines += ["Accuracy", textwrap.fill(bound.message, 100, initial_indent="  ", subsequent_indent="  ")]
    return "\n".join([*lines, f"Results are in {folder}: {', '.join(files)}"])


def _verdict(solution: SolutionData) -> str:
    work = _counted(solution.iterations, "iteration")
    if len(solution.increments) > 1:
        work = _counted(len(solution.increments), "increment")
    size = f"{solution.dofs:,} unknowns"
    if solution.reduced_dofs is not None:
        size += f" ({solution.reduced_dofs:,} reduced)"
    verdict = f"{'Converged in' if solution.converged else 'NOT CONVERGED after'} {work}: {size}"
    verdict += f", {solution.seconds['solve']:.2f} s"
    return f"{verdict}\nPARTIAL: {progress_of(solution)}." if solution.partial else verdict


def _contact(entry: ContactResult, scale: float) -> str:
    text = f"force {_vector(entry.force, scale)}"
    # All round a bore, the pressure adds up to no force.
    if np.linalg.norm(entry.force) < 0.5 * entry.normal_force:
        text += f", normal force {entry.normal_force:.6g}"
    text += f", area {entry.area:.6g}, max pressure {entry.max_pressure:.6g}"
    if entry.stick_area is not None:
        text += f", stick area {entry.stick_area:.6g}"
    return text if entry.move is None else f"{text}, move {_vector(entry.move)}"


def _list(heading: str, rows: list[tuple[str, str]]) -> list[str]:
    shown = [(one_line(name, 40), text) for name, text in rows[:_MOST_ENTRIES]]
    more = [f"  and {len(rows) - len(shown)} more in summary.json"] if len(rows) > len(shown) else []
    return [heading, *_table(shown), *more] if rows else []


def _table(rows: list[tuple[str, str]]) -> list[str]:
    width = max([18, *(len(name) for name, _ in rows)])
    return [f"  {name:<{width}}  {text}" for name, text in rows]


def _vector(vector: np.ndarray, scale: float = 0.0) -> str:
    shown = np.where(np.abs(vector) < 1e-10 * max(scale, np.abs(vector).max()), 0.0, vector)
    return f"({', '.join(f'{component + 0:.6g}' for component in shown)})"


def _counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"
