"""The order of the points along the contact boundaries of a 2D body."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from firecontact._results.solution import ContactSurface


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
