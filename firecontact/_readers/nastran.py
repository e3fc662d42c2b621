"""Reads the mesh of a Nastran or OptiStruct deck, in small, large or free fields.

meshio ignores coordinate systems, includes and sets, and misreads elements in large fields.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from firecontact._readers.elements import (
    HEXA,
    LINE,
    PATRAN_EDGES,
    PRISM,
    PYRAMID,
    QUAD,
    TETRA,
    TRIANGLE,
    Labels,
    MeshFile,
    NamedSet,
    Shape,
    by_value,
    joined,
)
from firecontact._readers.includes import Deck, Passage
from firecontact._runtime.errors import InputError

_INCLUDE = re.compile(r"""^[ \t]*include[ \t]+(?P<name>'[^']*'|"[^"]*"|\S+).*""", re.I | re.M)
_BULK = re.compile(r"^[ \t]*begin[ \t]+bulk.*", re.I | re.M)
# The shape of each card, and the most nodes that it lists.
_ELEMENTS = {
    "CTETRA": (TETRA, 10),
    "CHEXA": (HEXA, 20),
    "CPENTA": (PRISM, 15),
    **dict.fromkeys(("CPYRAM", "CPYRA"), (PYRAMID, 13)),
    **dict.fromkeys(("CTRIA3", "CTRIAR", "CPLSTN3", "CPLSTS3", "CTRAX3"), (TRIANGLE, 3)),
    **dict.fromkeys(("CTRIA6", "CPLSTN6", "CPLSTS6", "CTRAX6", "CTRIAX"), (TRIANGLE, 6)),
    **dict.fromkeys(("CQUAD4", "CQUADR", "CPLSTN4", "CPLSTS4", "CQUADX4"), (QUAD, 4)),
    **dict.fromkeys(("CQUAD8", "CQUAD9", "CQUAD", "CPLSTN8", "CPLSTS8", "CQUADX8", "CQUADX"), (QUAD, 8)),
    **dict.fromkeys(("CBAR", "CBEAM", "CROD"), (LINE, 2)),
}
# How preprocessors name a property or a set in a comment. Patran gives the name alone, before the property's card.
_PROPERTY_NAMES = (
    re.compile(r'\$HMNAME PROP\s+(\d+)\s*"([^"]+)"'),
    re.compile(r"\$ANSA_NAME(?:_COMMENT)?;(\d+);P[A-Z]+;([^;]+);"),
    re.compile(r"\$ Femap.{0,40} Property (\d+) : (.+)"),
    re.compile(r"\$\*\s+Property: (\d+)\s+name: (.+)"),
)
_SET_NAME = re.compile(r'\$HMSET\s+(\d+)\s+\d+\s*"([^"]+)"')
_PATRAN_NAME = re.compile(r"\$ Elements and Element Properties for region : (.+)")
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[+-])")


def read_nastran(path: Path) -> MeshFile:
    """Read the bulk data of a deck. Elements of one property form a numbered set."""
    bulk = _Bulk()
    for name, fields, passage, index in _cards(_bulk_section(list(Deck(path, _INCLUDE).passages()))):
        try:
            bulk.take(name, fields)
        except (ValueError, IndexError, OverflowError):
            shown = ", ".join(fields)[:80].rstrip(", ")
            raise InputError(f"{passage.place(index)}: the fields of this {name} are not right: {shown}") from None
    return bulk.finish()


def _bulk_section(passages: list[Passage]) -> list[Passage]:
    """Cut off what stands before BEGIN BULK. A file of bulk data alone needs no such line."""
    for index, passage in enumerate(passages):
        if start := _BULK.search(passage.text):
            line = passage.line + passage.text.count("\n", 0, start.end())
            return [Passage(passage.text[start.end() :], passage.file, line), *passages[index + 1 :]]
    return passages


def _cards(passages: list[Passage]) -> Iterator[tuple[str, list[str], Passage, int]]:
    """Yield the name, the data fields and the place of each card. A comment is a card "$" of one field."""
    card: tuple[str, list[str], Passage, int] | None = None
    for passage in passages:
        comments = []
        for index, whole in enumerate(passage.text.split("\n")):
            line = whole.partition("$")[0].rstrip()
            if not line or line.startswith(("#", "//")):
                comments.append(("$", [whole.strip()], passage, index))
                continue
            head, fields = _split(line)
            if card and (not head or head[0] in "+*"):
                card[1].extend(fields)
                continue
            yield from [card, *comments] if card else comments
            if head.startswith("ENDDATA"):
                return
            card, comments = (head.rstrip("* "), fields, passage, index), []
    if card:
        yield card


def _split(line: str) -> tuple[str, list[str]]:
    """Return the first field of a line, and its eight or four data fields."""
    if "," in line[:80]:
        head, *fields = (field.strip() for field in line.split(","))
        count = 4 if "*" in head else 8
        if len(fields) > count + 1 or fields[-1].lstrip("-").replace(".", "").isdecimal() and len(fields) > count:
            return head.upper(), fields  # A long line, which needs no continuation.
        return head.upper(), (fields + [""] * count)[:count]
    line = line.expandtabs(8)
    width = 16 if "*" in line[:8] else 8
    return line[:8].strip().upper(), [line[start : start + width].strip() for start in range(8, 72, width)]


def _real(field: str) -> float:
    """Read a number such as 1.5-3, which is 0.0015. A blank is 0."""
    try:
        return float(field or 0)
    except ValueError:
        return float(_BARE_EXPONENT.sub("e", field.lower().replace("d", "e")))


def _whole(field: str) -> int:
    if len(field) > 18:
        raise OverflowError
    return int(field or 0)


class _Bulk:
    """Collects the cards that make up the mesh. They may come in any order."""

    def __init__(self) -> None:
        self._grids: list[tuple[int, int]] = []  # The label, and the coordinate system or -1.
        self._coordinates: list[list[float]] = []
        self._default_system = 0
        self._systems: dict[int, tuple[str, int, np.ndarray]] = {}  # The kind, the system of its points, and those.
        self._elements: dict[tuple[Shape, int], list[list[int]]] = defaultdict(list)
        self._sets: list[tuple[int, str, list[tuple[int, int]]]] = []  # The number, what it holds, and ranges.
        self._property_names: dict[int, str] = {}
        self._set_names: dict[int, str] = {}
        self._next_name: str | None = None
        self._unread: Counter[str] = Counter()

    def take(self, name: str, fields: list[str]) -> None:
        if name == "GRID":
            self._grids.append((_whole(fields[0] or "?"), _whole(fields[1] or "-1")))
            self._coordinates.append([_real(fields[k]) for k in (2, 3, 4)])
        elif name in _ELEMENTS:
            shape, most = _ELEMENTS[name]
            nodes = [_whole(field) for field in fields[2 : 2 + most]]
            if len(nodes) < shape.corners or not all(nodes[: shape.corners]):
                raise ValueError
            count = most if any(nodes[shape.corners :]) else shape.corners
            row = [_whole(fields[0]), _whole(fields[1] or fields[0]), *nodes, *[0] * (count - len(nodes))]
            self._elements[shape, count].append(row[: 2 + count])
        elif name in ("CORD2R", "CORD2C", "CORD2S"):
            points = np.array([_real(field) for field in fields[2:11]]).reshape(3, 3)
            self._systems[_whole(fields[0])] = (name[-1], _whole(fields[1]), points)
        elif name == "GRDSET":
            self._default_system = _whole(fields[1])
        elif name == "SET1":
            self._sets.append((_whole(fields[0]), "", _ranges(fields[1:])))
        elif name in ("SET3", "SET") and fields[1].upper() in ("GRID", "ELEM") and _is_list(fields[2]):
            self._sets.append((_whole(fields[0]), fields[1].upper(), _ranges(fields[2:])))
        elif name == "$":
            self._comment(fields[0][:200])
        else:
            if self._next_name and name.startswith("P") and fields[0].isdecimal():
                self._property_names[int(fields[0])], self._next_name = self._next_name, None
            self._unread[name] += 1

    def _comment(self, text: str) -> None:
        for pattern in _PROPERTY_NAMES:
            if match := pattern.match(text):
                self._property_names[int(match[1])] = match[2].strip()
        if match := _SET_NAME.match(text):
            self._set_names[int(match[1])] = match[2].strip()
        if match := _PATRAN_NAME.match(text):
            self._next_name = match[1].strip()

    def finish(self) -> MeshFile:
        if not self._grids:
            raise InputError("the file has no GRID card, so it is not the mesh of a Nastran deck")
        labels, systems = np.array(self._grids).T
        points = np.array(self._coordinates)
        for system, rows in by_value(np.where(systems < 0, self._default_system, systems)):
            points[rows] = self._to_basic(points[rows], system, ())
        file, nodes = MeshFile("Nastran", points), Labels(labels, "GRID")
        if (points[nodes.find(labels)] != points).any():
            raise InputError(f"the GRID {nodes.repeated()[0]} is defined twice")
        tables = [np.array(rows) for rows in self._elements.values()]
        for (shape, _), table in zip(self._elements, tables, strict=True):
            used = table[:, 2:]
            indices = np.where(used == 0, -1, nodes.find(np.where(used == 0, used[:, :1], used)))
            file.add(shape, indices, PATRAN_EDGES.get(shape))
        for number, members in by_value(joined([table[:, 1] for table in tables])):
            file.element_sets.append(NamedSet(self._property_names.get(number), number, members))

        elements = Labels(joined([table[:, 0] for table in tables]), "element")
        solid = np.repeat([shape.dimension for shape, _ in self._elements], [len(table) for table in tables])
        for number, holds, ranges in self._sets:
            name = self._set_names.get(number, f"set_{number}")
            if holds != "ELEM":
                file.node_sets.append(NamedSet(name, None, _in_ranges(nodes, ranges)))
            if holds != "GRID":
                # A SET1 does not say what it holds. As a boundary it is nodes, and as a region cells.
                members = _in_ranges(elements, ranges)
                members = members if holds else members[solid[members] == solid.max(initial=0)]
                file.element_sets.append(NamedSet(name, None, members))
        if self._unread:
            names = sorted(self._unread, key=lambda name: not name.startswith(("RB", "MPC", "C")))
            file.notes.append(
                f"only the mesh of the deck is read, and not {', '.join(names[:8])}"
                f"{f' and {len(names) - 8} more' if len(names) > 8 else ''}. "
                "Materials, loads, supports and contact come from the case file."
            )
        return file

    def _to_basic(self, points: np.ndarray, system: int, chain: tuple[int, ...]) -> np.ndarray:
        """Turn coordinates in a rectangular, cylindrical or spherical system into basic ones."""
        if not system:
            return points
        if system not in self._systems or system in chain or len(chain) > 100:
            raise InputError(f"the coordinate system {system} needs a CORD2R, CORD2C or CORD2S that rests on others")
        kind, parent, frame = self._systems[system]
        origin, on_z, in_xz = self._to_basic(frame, parent, (*chain, system))
        y = np.cross(on_z - origin, in_xz - origin)
        if not np.linalg.norm(y) > 0:
            raise InputError(f"the three points of the coordinate system {system} lie on a line")
        axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
        if kind != "R":
            radius, around, height = points[:, 0], np.radians(points[:, 1]), points[:, 2]
            if kind == "S":
                radius, around, height = radius * np.sin(around), np.radians(height), radius * np.cos(around)
            points = np.column_stack([radius * np.cos(around), radius * np.sin(around), height])
        return origin + points @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))


def _is_list(field: str) -> bool:
    return field.upper() in ("", "LIST") or field.isdecimal()


def _ranges(fields: list[str]) -> list[tuple[int, int]]:
    """Read a list such as 1, 4, THRU, 9 as the first and last label of each run."""
    ranges: list[tuple[int, int]] = []
    words = iter(field.upper() for field in fields if field.upper() not in ("", "LIST", "SKIN"))
    for word in words:
        if word == "THRU":
            ranges[-1] = (ranges[-1][0], _whole(next(words, "?")))
        else:
            ranges.append((_whole(word), _whole(word)))
    return ranges


def _in_ranges(labels: Labels, ranges: list[tuple[int, int]]) -> np.ndarray:
    return labels.find(np.unique(joined([labels.within(first, last) for first, last in ranges])))
