"""Reads STL files, text or binary, and checks that triangles form a closed surface."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from firecontact._readers.elements import point_text
from firecontact._readers.files import decode, read_bytes
from firecontact._readers.simplices import first_rows, has_repeats, row_numbers
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_VERTEX = re.compile(r"\bvertex[ \t]+(\S+)[ \t]+(\S+)[ \t]+(\S+)")
# Corners this near, as a share of the surface's size, are one vertex that was rounded in two ways.
_WELD = 2e-6


@dataclass(frozen=True, eq=False)
class ClosedSurface:
    """`triangles` are rows of indices into `points`.

    Edge 3t + k runs from corner k of triangle t to its next corner, and `twins` holds the same edge of the neighbour.
    """

    points: np.ndarray
    triangles: np.ndarray
    twins: np.ndarray


def read_stl(path: Path) -> np.ndarray:
    """Return the corners (n, 3, 3) of a file's triangles. Its normals are often wrong, and are not used."""
    data = read_bytes(path, limits.SURFACE_FILE_BYTES)
    count = int.from_bytes(data[80:84], "little")
    spare = len(data) - 84 - count * _RECORD.itemsize
    # A binary file may begin with "solid" too, so its length decides.
    if count and 0 <= spare < _RECORD.itemsize:
        with np.errstate(invalid="ignore"):
            return np.frombuffer(data, _RECORD, count, 84)["corners"].astype(float)
    if not re.search(rb"facet\s+normal|outer\s+loop", data[:4000].replace(b"\0", b""), re.I):
        if len(data) > 84 and b"\0" in data[80:]:
            raise InputError(
                f"this is not STL, or it is cut short: the header promises {count:,} triangles, "
                f"and there is room for {(len(data) - 84) // _RECORD.itemsize:,}"
            )
        raise InputError("this is not an STL file with triangles. Export the tool from CAD as STL.")
    return _read_text(decode(data).lower().replace("\u00a0", " "))


def _read_text(text: str) -> np.ndarray:
    # The name of a solid may hold any word. Some programs write decimal commas.
    text = re.sub(r"^[ \t]*(end ?)?solid\b.*", "", text, flags=re.M).replace(",", ".")
    try:
        corners = np.array(_VERTEX.findall(text), dtype=float)
    except ValueError:
        for vertex in _VERTEX.finditer(text):
            try:
                np.array(vertex.groups(), dtype=float)
            except ValueError:
                line = 1 + text.count("\n", 0, vertex.start())
                raise InputError(f"line {line}: a vertex needs three numbers, not {vertex[0][:80]!r}") from None
        raise
    facets = len(re.findall(r"\bend ?loop", text))
    if len(corners) != 3 * facets or not facets:
        raise InputError(f"the file is cut short or damaged: it has {len(corners):,} vertices for {facets:,} triangles")
    return corners.reshape(-1, 3, 3)


def close_surface(corners: np.ndarray) -> ClosedSurface:
    """Join triangles (n, 3, 3) at their vertices. Refuse them unless each edge then has two."""
    if len(corners) > limits.SURFACE_TRIANGLES:
        raise InputError(f"the surface has {len(corners):,} triangles, and the limit is {limits.SURFACE_TRIANGLES:,}")
    if not (np.abs(corners) < 1e100).all():
        raise InputError("the surface has a coordinate that is not finite")
    flat = corners.reshape(-1, 3)
    steps = np.rint((flat - flat.min(axis=0)) / (np.ptp(flat, axis=0).max() or 1.0) * 2.0**40).astype(np.int64)
    numbers = row_numbers(steps)
    points = flat[first_rows(numbers)]
    triangles, edges, uses = _edges(numbers.reshape(-1, 3))
    if (uses == 1).any():
        triangles, edges, uses = _edges(_welded(points, np.unique(edges[uses == 1]))[triangles])
    for wrong, fault, advice in (
        (uses == 1, "the surface is open: {} have a triangle on one side only", "Export the tool as a solid."),
        (uses > 2, "the surface branches: {} have more than two triangles", "Unite the solids that touch there."),
    ):
        if wrong.any():
            place = point_text(points[edges[wrong.argmax()]].mean(axis=0))
            count = row_numbers(edges[wrong]).max() + 1
            raise InputError(f"{fault.format(f'{count:,} of its edges')}, one of them at {place}. {advice}")
    if not len(triangles):
        raise InputError("the surface has no triangle with an area")
    pairs = np.argsort(row_numbers(edges), kind="stable").reshape(-1, 2)
    twins = np.empty(len(edges), dtype=np.int64)
    twins[pairs] = pairs[:, ::-1]
    return ClosedSurface(points, triangles, twins)


def _edges(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Drop triangles that have collapsed or that repeat. Return the rest, their edges, and how many share each."""
    triangles = triangles[~has_repeats(triangles)]
    triangles = triangles[np.sort(first_rows(row_numbers(np.sort(triangles, axis=1))))]
    edges = np.sort(triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    numbers = row_numbers(edges)
    return triangles, edges, np.bincount(numbers)[numbers]


def _welded(points: np.ndarray, loose: np.ndarray) -> np.ndarray:
    """Return the vertex that stands for each point, once those of the `loose` ones that nearly coincide are merged."""
    from scipy.spatial import KDTree

    size = np.ptp(points, axis=0).max()
    # Moved clear of the origin, at which the tree may never finish a split.
    moved = points[loose] - points.min(axis=0) + size
    _, near = KDTree(moved).query(moved, 12, distance_upper_bound=_WELD * max(size, np.abs(points).max()))
    vertices = np.arange(len(points))
    vertices[loose] = loose[near.min(axis=1)]
    return vertices
