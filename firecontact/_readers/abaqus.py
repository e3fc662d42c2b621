"""Reads the mesh of an Abaqus or CalculiX deck: parts, placed instances, sets and surfaces.

meshio keeps one *NODE block, ignores instances and drops every *SURFACE, so it cannot read what Abaqus/CAE writes.
"""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from firecontact._readers.abaqus_cards import Card, fields, read_cards
from firecontact._readers.elements import (
    HEXA,
    LINE,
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
    once_each,
)
from firecontact._readers.files import blame, fold
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

# The families of element types, whose group is the number of nodes, and the shape for each such number.
_FAMILIES = {
    re.compile(r"(?:[DAF]?C3D|DCC3D|F3D|SC|CSS)(\d+)[A-Z]*"): {
        **{4: TETRA, 10: TETRA, 5: PYRAMID, 6: PRISM, 15: PRISM},
        **{8: HEXA, 20: HEXA, 27: HEXA},
    },
    re.compile(r"(?:CPS|CPEG?|CG?AX|[DA]C2D|[DA]CAX|D?S|STRI|M3D|SFM3D)(\d)[A-Z]*5?"): {
        **{3: TRIANGLE, 6: TRIANGLE},
        **{4: QUAD, 8: QUAD, 9: QUAD},
    },
    re.compile(r"T[23]D(\d)[A-Z]*"): {2: LINE, 3: LINE},
}
_PLANES = {"CPS": "stress", "CPE": "strain", "CAX": "axisymmetric"}
_SETS = ("NSET", "ELSET", "SURFACE")
_GENERATORS = ("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY")
_SILENT = ("HEADING", "PREPRINT", "ASSEMBLY", "ENDASSEMBLY", "ENDSTEP", "")
# Conditions that join parts are named first in the note, since a model without them falls apart.
_JOINTS = ("TIE", "EQUATION", "MPC", "COUPLING", "RIGIDBODY", "EMBEDDEDELEMENT", "CONTACTPAIR")


@dataclass
class _Set:
    """Members of a set or surface, as pieces of indices into the MeshFile."""

    name: str
    pieces: list[np.ndarray] = field(default_factory=list)
    internal: bool = False
    hidden: bool = False
    outer_only: bool = False


@dataclass
class _Scope:
    """An instance, or what stands outside all of them. Each numbers its nodes and elements for itself."""

    name: str
    cards: list[Card] = field(default_factory=list)
    placement: Card | None = None
    first_node: int = 0
    node_labels: list[np.ndarray] = field(default_factory=list)
    element_labels: list[np.ndarray] = field(default_factory=list)
    first_element: int = 0
    # By keyword, then by folded name. A surface of nodes is an NSET.
    sets: dict[str, dict[str, _Set]] = field(default_factory=lambda: {kind: {} for kind in _SETS})

    @cached_property
    def nodes(self) -> Labels:
        return Labels(joined(self.node_labels), "node")

    @cached_property
    def elements(self) -> Labels:
        return Labels(joined(self.element_labels), "element")

    def set(self, kind: str, name: str) -> _Set:
        """Return a set, which is made if it is new."""
        return self.sets[kind].setdefault(fold(name), _Set(name))

    def indices(self, kind: str, labels: np.ndarray) -> np.ndarray:
        """Return nodes or elements by their labels. Those that were not read, such as springs, are passed over."""
        found = (self.nodes if kind == "NSET" else self.elements).look_up(labels)
        return found[found >= 0] + (self.first_node if kind == "NSET" else self.first_element)


def read_abaqus(path: Path) -> MeshFile:
    """Read a deck."""
    return _Reader(read_cards(path)).file


class _Reader:
    """Builds the MeshFile in three passes over all scopes: nodes, elements, and then sets and surfaces."""

    def __init__(self, cards: list[Card]) -> None:
        self._unread: dict[str, str] = {}
        self._skipped: Counter[str] = Counter()
        self._shells: Counter[str] = Counter()
        self._planes: set[str] = set()
        self._top = _Scope("")
        self._instances: dict[str, _Scope] = {}
        self._sort(cards)
        scopes = [*self._instances.values(), self._top]
        points: list[np.ndarray] = []
        for scope in scopes:
            scope.first_node = sum(map(len, points))
            points.append(self._nodes(scope))
            limits.check_nodes(scope.first_node + len(points[-1]))
        self.file = MeshFile("Abaqus", np.concatenate(points))
        if not len(self.file.points):
            raise InputError("the file has no *NODE, so it is not the mesh of an Abaqus or CalculiX deck")
        for scope in scopes:
            self._elements(scope)
        self._block_starts = np.cumsum([0, *(len(block.corners) for block in self.file.blocks)])
        for scope in scopes:
            # A surface may stand before the sets that it is made of.
            for card in sorted(scope.cards, key=lambda card: card.keyword == "SURFACE"):
                if card.keyword in _SETS:
                    (self._surface if card.keyword == "SURFACE" else self._set)(scope, card)
        self._name_sets()
        self._add_notes()

    def _sort(self, cards: list[Card]) -> None:
        """Hand each card to its scope. An instance gets the cards of its part too."""
        parts: dict[str, _Scope] = {}
        scope = self._top
        for card in cards:
            if card.keyword == "PART":
                scope = parts[fold(card.need("NAME"))] = _Scope(card.need("NAME"))
            elif card.keyword == "INSTANCE":
                if fold(card.need("PART")) not in parts:
                    raise card.error(f"places the part {card.need('PART')!r}, which the deck does not define before it")
                if fold(card.need("NAME")) in self._instances:
                    raise card.error(f"repeats the name {card.need('NAME')!r}")
                scope = _Scope(card.need("NAME"), list(parts[fold(card.need("PART"))].cards), card)
                self._instances[fold(scope.name)] = scope
            elif card.keyword in ("ENDPART", "ENDINSTANCE"):
                scope = self._top
            elif card.keyword in _GENERATORS:
                raise card.error("is not carried out. Write the deck with all of its nodes and elements listed.")
            elif card.keyword in ("NODE", "ELEMENT", "SYSTEM", *_SETS):
                scope.cards.append(card)
            elif card.keyword not in _SILENT:
                self._unread.setdefault(card.keyword, card.spelling)
        if scope is not self._top:
            raise InputError(f"the file is cut short: the part or instance {scope.name!r} has no end")
        self._instances = self._instances or parts

    def _nodes(self, scope: _Scope) -> np.ndarray:
        blocks, origin, axes, count = [np.empty((0, 3))], np.zeros(3), np.eye(3), scope.first_node
        for card in scope.cards:
            if card.keyword == "SYSTEM":
                origin, axes = _system(card)
            elif card.keyword == "NODE":
                rows = card.table(4)
                if not (np.abs(rows[:, 0]) < 2**53).all() or (rows[:, 0] % 1).any():
                    raise card.error("has a line that does not begin with a whole number")
                scope.node_labels.append(rows[:, 0].astype(np.int64))
                blocks.append(origin + _cartesian(rows[:, 1:], card) @ axes)
                if card.parameters.get("NSET"):
                    scope.set("NSET", card.need("NSET")).pieces.append(count + np.arange(len(rows)))
                count += len(rows)
        points = np.concatenate(blocks)
        return _placed(points, scope.placement) if scope.placement else points

    def _elements(self, scope: _Scope) -> None:
        scope.first_element = self.file.element_count
        for card in scope.cards:
            if card.keyword != "ELEMENT":
                continue
            kind = card.need("TYPE").upper()
            group = scope.set("ELSET", card.parameters["ELSET"]) if card.parameters.get("ELSET") else _Set("")
            shape, count = _element_type(kind)
            if shape is None:
                if kind.startswith("C3D"):
                    raise card.error(f"has the type {kind}, whose nodes are not known here")
                self._skipped[kind] += sum(not line.rstrip().endswith(",") for line, *_ in card.lines())
                continue
            rows = card.records(1 + count)
            labels = rows[:, [1, count]] if shape is LINE else rows[:, 1:]
            with blame(card.place):
                # A node 0 stands for a mid-edge node that is left out.
                absent = (
                    (labels == 0) & (np.arange(labels.shape[1]) >= shape.corners) & (scope.nodes.look_up(labels) < 0)
                )
                nodes = scope.first_node + scope.nodes.find(np.where(absent, labels[:, :1], labels))
            group.pieces.append(self.file.add(shape, np.where(absent, -1, nodes)))
            scope.element_labels.append(rows[:, 0])
            if shape.dimension == 2:
                self._shells[kind] += len(rows) if kind.startswith(("S", "M3D")) else 0
                self._planes.add(_PLANES.get(kind[:3], ""))
        if len(repeated := scope.elements.repeated()):
            raise InputError(f"the element {repeated[0]} is defined twice{scope.name and f' in {scope.name!r}'}")
        if scope.name:
            self._top.set("ELSET", scope.name).pieces.append(np.arange(scope.first_element, self.file.element_count))

    def _set(self, scope: _Scope, card: Card) -> None:
        kind, source = card.keyword, scope
        if "INSTANCE" in card.parameters:
            if fold(card.need("INSTANCE")) not in self._instances:
                raise card.error(f"names the instance {card.need('INSTANCE')!r}, which the deck does not have")
            source = self._instances[fold(card.need("INSTANCE"))]
        if "GENERATE" in card.parameters:
            pieces = [_generated(source, card, row) for row in card.reals()]
        elif (labels := card.integers()) is not None:
            pieces = [source.indices(kind, labels)]
        else:
            pieces = []
            for line, passage, index in card.lines():
                with blame(passage.place(index)):
                    pieces += [self._members(source, kind, entry) for entry in fields(line)]
        if kind == "NSET" and card.parameters.get("ELSET"):
            with blame(card.place):
                pieces.append(self._nodes_of(self._members(source, "ELSET", card.need("ELSET"))))
        group = scope.set(kind, card.need(kind))
        group.pieces = [once_each(joined(group.pieces + pieces))]
        group.internal = "INTERNAL" in card.parameters or group.name.startswith("Internal-")

    def _resolve(self, scope: _Scope, kind: str, entry: str) -> tuple[_Scope, str]:
        """Take the instance off the front of "Instance.7" or "Instance.Set"."""
        if fold(entry) not in scope.sets[kind]:
            for dot in re.finditer(r"\.", entry):
                if instance := self._instances.get(fold(entry[: dot.start()].rpartition(".")[2])):
                    return instance, entry[dot.end() :]
        return scope, entry

    def _members(self, scope: _Scope, kind: str, entry: str) -> np.ndarray:
        """Return what one entry of a data line stands for: a label or the name of a set."""
        scope, name = self._resolve(scope, kind, entry)
        if name.isdecimal() and len(name) < 19:
            return scope.indices(kind, np.array([int(name)]))
        if fold(name) not in scope.sets[kind]:
            raise InputError(f"there is no *{kind} {entry[:80]!r} before this line")
        return joined(scope.sets[kind][fold(name)].pieces)

    def _in_blocks(self, elements: np.ndarray) -> list[tuple[int, np.ndarray]]:
        """Return the blocks that hold some elements, each with their rows in it."""
        blocks = np.searchsorted(self._block_starts, elements, side="right") - 1
        return [(block, elements[places] - self._block_starts[block]) for block, places in by_value(blocks)]

    def _nodes_of(self, elements: np.ndarray) -> np.ndarray:
        blocks = [(self.file.blocks[block], rows) for block, rows in self._in_blocks(elements)]
        parts = [part[rows].ravel() for b, rows in blocks for part in (b.corners, b.middles) if part is not None]
        return np.setdiff1d(joined(parts), -1)

    def _surface(self, scope: _Scope, card: Card) -> None:
        kind = {"ELEMENT": "ELSET", "NODE": "NSET"}.get(card.parameters.get("TYPE", "ELEMENT").upper())
        combine = card.parameters.get("COMBINE", "").upper()
        if kind is None or combine not in ("", "UNION") or "CROP" in card.parameters:
            self._unread[f"SURFACE {card.need('NAME')}"] = f"Surface {card.need('NAME')}"
            return
        surface = scope.set("NSET" if kind == "NSET" else "SURFACE", card.need("NAME"))
        faces: dict[str, list[np.ndarray]] = defaultdict(list)
        for line, passage, index in card.lines():
            entry, *rest = fields(line) or [""]
            with blame(passage.place(index)):
                if combine:
                    surface.pieces += [self._members(scope, "SURFACE", name) for name in (entry, *rest)]
                    surface.outer_only = True
                elif kind == "NSET":
                    surface.pieces.append(self._members(scope, kind, entry))
                else:
                    faces[rest[0].upper() if rest else ""].append(self._members(scope, kind, entry))
                    owner, name = self._resolve(scope, kind, entry)
                    if rest and (group := owner.sets[kind].get(fold(name))):
                        group.hidden = group.internal
        for face, pieces in faces.items():
            surface.outer_only |= not face
            for block, rows in self._in_blocks(joined(pieces)):
                surface.pieces += self._faces(block, rows, face, card)

    def _faces(self, index: int, rows: np.ndarray, face: str, card: Card) -> list[np.ndarray]:
        """Return one face of some elements of a block, such as "S2", or all of their faces for ""."""
        block = self.file.blocks[index]
        if block.shape is LINE or (block.shape.dimension == 2 and face in ("SPOS", "SNEG")):
            return [self._block_starts[index] + rows]
        sides = {f"{letter}{k + 1}": side for k, side in enumerate(block.shape.sides) for letter in "SE"}
        if face and face not in sides:
            if block.shape.dimension == 2 and face in ("S4", "S5", "S6", "SP", "SN"):
                return []  # CalculiX numbers the faces of a shell as those of the solid that it becomes.
            raise card.error(f"names the face {face[:20]!r}, which {block.shape.plural} do not have")
        return [self.file.add_sides(block, rows, side) for side in ([sides[face]] if face else block.shape.sides)]

    def _name_sets(self) -> None:
        """List the sets. One of an instance is "Instance.Set", and "Set" stands for it in all instances together."""
        for kind in _SETS:
            found = dict(self._top.sets[kind])
            for instance in self._instances.values():
                for key, group in instance.sets[kind].items():
                    if group.hidden:
                        continue
                    name = f"{instance.name}.{group.name}"
                    found.setdefault(fold(name), _Set(name, group.pieces, outer_only=group.outer_only))
                    if key not in self._top.sets[kind]:
                        found.setdefault(key, _Set(group.name, outer_only=group.outer_only)).pieces += group.pieces
            listed = self.file.node_sets if kind == "NSET" else self.file.element_sets
            listed += [NamedSet(s.name, None, joined(s.pieces), s.outer_only) for s in found.values() if not s.hidden]

    def _add_notes(self) -> None:
        if self._unread:
            keywords = sorted(self._unread, key=lambda keyword: keyword not in _JOINTS)
            listed = ", ".join(f"*{self._unread[keyword]}" for keyword in keywords[:8])
            more = f" and {len(keywords) - 8} more" if len(keywords) > 8 else ""
            self.file.notes.append(
                f"only the mesh of the deck is read, and not {listed}{more}. "
                "Materials, loads, supports and contact come from the case file."
            )
        if any(block.shape.dimension == 3 for block in self.file.blocks):
            self._skipped += self._shells
        if self._skipped:
            listed = ", ".join(f"{count:,} {kind}" for kind, count in self._skipped.items())
            self.file.notes.append(f"elements that are neither solid nor plane are left out: {listed}")
        if len(self._planes) == 1:
            self.file.plane = self._planes.pop() or None


def _element_type(kind: str) -> tuple[Shape | None, int]:
    for pattern, shapes in _FAMILIES.items():
        if match := pattern.fullmatch(kind):
            return shapes.get(int(match[1])), int(match[1])
    return None, 0


def _generated(scope: _Scope, card: Card, row: list[float]) -> np.ndarray:
    first, last, stride = [*row, 1.0][:3] if len(row) > 1 else (row[0], row[0], 1.0)
    if not (0 <= first <= last < 2**53 and 0 <= stride < 2**53):
        raise card.error(f"generates from {first:g} to {last:g} in steps of {stride:g}, which is no range")
    labels = scope.nodes if card.keyword == "NSET" else scope.elements
    return scope.indices(card.keyword, labels.within(int(first), int(last), max(int(stride), 1)))


def _cartesian(coordinates: np.ndarray, card: Card) -> np.ndarray:
    system = card.parameters.get("SYSTEM", "R").upper()
    if system == "R":
        return coordinates
    radius, around, last = coordinates[:, 0], np.radians(coordinates[:, 1]), coordinates[:, 2]
    if system == "S":
        radius, last = radius * np.cos(np.radians(last)), radius * np.sin(np.radians(last))
    elif system != "C":
        raise card.error(f"has SYSTEM={system}, which is none of R, C and S")
    return np.column_stack([radius * np.cos(around), radius * np.sin(around), last])


def _unit(vector: np.ndarray, card: Card) -> np.ndarray:
    if not 0 < np.linalg.norm(vector) < np.inf:
        raise card.error("gives an axis by two points that coincide")
    return vector / np.linalg.norm(vector)


def _system(card: Card) -> tuple[np.ndarray, np.ndarray]:
    """Return the origin and the axes, as rows, of a *SYSTEM: by its origin, a point on x and one in the x-y plane."""
    rows = card.reals()
    origin, on_x = np.array([*(rows[0] if rows else ()), *[0.0] * 6][:6]).reshape(2, 3)
    if not rows or len(rows[0]) <= 3:
        return origin, np.eye(3)
    if len(rows) > 1:
        x = _unit(on_x - origin, card)
        z = _unit(np.cross(x, [*rows[1], 0.0, 0.0][:3] - origin), card)
    else:
        x, z = _unit((on_x - origin) * (1, 1, 0), card), np.array([0.0, 0.0, 1.0])
    return origin, np.array([x, np.cross(z, x), z])


def _placed(points: np.ndarray, card: Card) -> np.ndarray:
    """Shift the nodes of an instance, and then turn them about an axis through two points, by degrees."""
    rows = card.reals()
    if rows and len(rows[0]) <= 3:
        points = points + [*rows.pop(0), 0.0, 0.0][:3]
    if not rows:
        return points
    if len(rows) > 1 or len(rows[0]) != 7:
        raise card.error("needs a line of three numbers for its shift, and may have one of seven for its turn")
    start, angle = np.array(rows[0][:3]), np.radians(rows[0][6])
    if not angle:
        return points
    axis, arms = _unit(rows[0][3:6] - start, card), points - start
    along = np.outer(arms @ axis, axis)
    return start + along + np.cos(angle) * (arms - along) + np.sin(angle) * np.cross(axis, arms)
