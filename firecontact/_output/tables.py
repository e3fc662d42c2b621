"""The CSV files. They hold no text from users, which a spreadsheet could take for a formula: entries go by number."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from firecontact._report.curves import curves
from firecontact._results.solution import STATUS

if TYPE_CHECKING:
    from firecontact._results.solution import ContactSurface, Increment

Row = dict[str, float]


def csv_text(rows: Sequence[Row]) -> str:
    """Return a table of Python numbers at full precision. All rows have the same keys, and there is at least one."""
    return "\n".join([",".join(rows[0]), *(",".join(map(repr, row.values())) for row in rows), ""])


def components(name: str, vector: np.ndarray) -> Row:
    """Return the columns name_x, name_y and, in 3D, name_z."""
    return {f"{name}_{axis}": float(value) + 0.0 for axis, value in zip("xyz", vector, strict=False)}


def contact_csv(contact: ContactSurface, dimension: int) -> str:
    """Return the text of contact.csv: entry by entry, along each curve in 2D, and by x, y and z in 3D."""
    points, axes = contact.points.reshape(-1, dimension), "xyz"[:dimension]
    if dimension == 2:
        order = list(dict.fromkeys(point for curve in curves(contact) for point in curve.tolist()))
    else:
        order = np.lexsort([*points.T[::-1], contact.entry]).tolist()
    header, columns = [*axes, "pressure", "gap"], [points, contact.pressure, contact.gap]
    for name, vectors in (("shear", contact.shear), ("slip", contact.slip)):
        if vectors is not None:
            header += [f"{name}_{axis}" for axis in axes]
            columns.append(vectors)
    lines = [",".join(map(repr, row)) for row in (np.column_stack(columns)[order] + 0.0).tolist()]
    if contact.status is not None:
        header.append("status")
        lines = [f"{line},{STATUS[status]}" for line, status in zip(lines, contact.status[order].tolist(), strict=True)]
    return "\n".join([",".join(header), *lines, ""])


def history_csv(increments: Sequence[Increment]) -> str:
    """Return the text of load_history.csv, with a row for each increment."""
    return csv_text([_history_row(increment) for increment in increments])


def _history_row(increment: Increment) -> Row:
    row = {"step": int(increment.step), "time": float(increment.time), "newton": int(increment.newton)}
    if increment.contacts:
        row |= components("contact_force", np.sum([contact.force for contact in increment.contacts], axis=0))
    row["dissipated"] = float(increment.dissipated)
    for number, value in enumerate(increment.support_travel):
        row |= components(f"support_{number}_value", value)
    for number, (contact, move) in enumerate(zip(increment.contacts, increment.tool_travel, strict=True)):
        name = f"contact_{number}"
        for key, vector in (("force", contact.force), ("move", move), ("travel", contact.travel)):
            row |= components(f"{name}_{key}", vector)
        for key in ("normal_force", "area", "max_pressure", "stick_area"):
            if (figure := getattr(contact, key)) is not None:
                row[f"{name}_{key}"] = float(figure)
    return row
