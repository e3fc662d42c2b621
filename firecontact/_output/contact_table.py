"""The order of the points along the contact boundary, and contact.csv."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from firecontact._results.solution import ContactSurface


def contact_csv(contact: ContactSurface, dimension: int) -> str:
    """Return the text of contact.csv: entry by entry, along each curve in 2D, and by x, y and z in 3D."""
    points = contact.points.reshape(-1, dimension)
    if dimension == 2:
        order = list(dict.fromkeys(point for curve in curves(contact) for point in curve.tolist()))
    else:
        order = np.lexsort([*points.T[::-1], contact.entry]).tolist()
    rows = np.column_stack([points, contact.pressure, contact.gap])[order] + 0.0
    header = ",".join([*"xyz"[:dimension], "pressure", "gap"])
    return "\n".join([header, *(",".join(map(repr, row)) for row in rows.tolist()), ""])


def curves(contact: ContactSurface) -> list[np.ndarray]:
    """Return the points of each connected contact curve of a 2D body, in an order that depends on geometry alone.

    An open curve starts at its lower end along the axis on which its ends lie farthest apart.
    A closed one runs anticlockwise from its lowest x, and repeats its first point.
    """
    if not len(contact.points):
        return []
    order = np.lexsort([*contact.points.T[::-1], contact.entry]).tolist()
    neighbours: dict[int, set[int]] = {point: set() for point in order}
    for first, second in contact.facets.tolist():
        neighbours[first].add(second)
        neighbours[second].add(first)
    found = []
    for start in [point for point in order if len(neighbours[point]) % 2] + order:
        path = [start]
        while neighbours[path[-1]]:
            following = min(neighbours[path[-1]], key=lambda point: contact.points[point].tolist())
            neighbours[path[-1]].remove(following)
            neighbours[following].remove(path[-1])
            path.append(following)
        if len(path) > 1:
            found.append(_forwards(np.array(path), contact.points))
    return sorted(found, key=lambda curve: (contact.entry[curve[0]], *contact.points[curve[0]]))


def _forwards(curve: np.ndarray, points: np.ndarray) -> np.ndarray:
    x, y = (points[curve] - points[curve[0]]).T
    sense = x[:-1] @ y[1:] - x[1:] @ y[:-1] if curve[0] == curve[-1] else max(x[-1], y[-1], key=abs)
    return curve if sense >= 0 else curve[::-1]
