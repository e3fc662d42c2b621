"""The named and numbered boundaries or regions of a mesh, and the markers that stand for them."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from firecontact._case.table import Table, Vector, corners, label, several
from firecontact._readers.elements import NamedSet
from firecontact._readers.files import blame, fold
from firecontact._runtime.errors import InputError, suggest
from firecontact._runtime.types import Unchecked

Markers = tuple[int, ...]
# A number, a name, or the two corners of a box of facets.
Key = int | str | tuple[Vector, Vector]

_LISTED = 30
_LARGEST_MARKER = 2**30


@dataclass(frozen=True)
class Groups:
    """Maps names, numbers and boxes to mesh markers.

    A facet or cell has one marker, so a group that overlaps others stands for several. One that the case does not use
    may have none. `faults` says why a key cannot be used, and `advice` how to get groups at all. Boundaries have the
    `dimension` of their mesh, and can be boxes.
    """

    kind: str
    markers: dict[Key, Markers]
    faults: dict[Key, str] = field(default_factory=dict)
    advice: str = ""
    dimension: int = 0

    def find(self, value: Unchecked) -> Markers:
        """Return the markers of one name, number or box, or of a list of them."""
        return tuple(sorted({marker for key in several(value, read_key, self.dimension) for marker in self._find(key)}))

    @property
    def names(self) -> dict[str, int]:
        """The names that stand for one marker."""
        return {name: found[0] for name, found in self.markers.items() if isinstance(name, str) and len(found) == 1}

    def describe(self, marker: int) -> str:
        """Return the name, or else the number, of the smallest group that holds a marker."""
        holders = [key for key, found in self.markers.items() if marker in found]
        return _spelled(min(holders, key=lambda key: (len(self.markers[key]), isinstance(key, int))))

    def _find(self, entry: Key) -> Markers:
        for keys in (self.markers, self.faults):
            same = [entry] if entry in keys else [key for key in keys if fold(str(key)) == fold(str(entry))]
            if len(same) > 1:
                raise InputError(f"{entry!r} could be {' or '.join(map(repr, same))}. Spell it exactly.")
            if same and keys is self.faults:
                raise InputError(f"{_spelled(entry)} {self.faults[same[0]]}")
            if same:
                return self.markers[same[0]]
        ordered = sorted(self.markers, key=lambda key: isinstance(key, int))
        known = [str(key) for key in ordered if not isinstance(key, tuple)]
        hint = suggest(entry, known)
        if len(known) > _LISTED:
            hint = f"{hint.partition('Known: ')[0]}`firecontact inspect` lists all {len(known):,} names and numbers."
        raise InputError(f"the mesh has no {self.kind} {entry!r}. {f'{hint} ' if known else ''}{self.advice}".strip())


def read_key(value: Unchecked, dimension: int) -> Key:
    """Read a name or a number, and with a `dimension` also { box = [[low], [high]] }."""
    if not (dimension and isinstance(value, dict)):
        return label(value)
    if list(value) != ["box"]:
        raise InputError("must be a name, a number or { box = [[low corner], [high corner]] }, or a list of them")
    with blame("box"):
        low, high = corners(value["box"], dimension, flat=True).tolist()
    return tuple(low), tuple(high)


def _spelled(key: Key) -> str:
    return f"the box {[list(corner) for corner in key]}" if isinstance(key, tuple) else repr(key)


def mentioned(case: Table, tables: Sequence[str], keys: Sequence[str]) -> list[Any]:
    """Return the unchecked values of some keys in some tables, with lists taken apart.

    Only groups that a case uses need markers, and those must be known before its entries are read.
    """
    values = [entry[key] for name in tables for entry in case.entries(name) for key in keys if _has(entry, key)]
    return [entry for value in values for entry in (value if isinstance(value, list) else [value])]


def _has(entry: Unchecked, key: str) -> bool:
    return isinstance(entry, dict) and key in entry


class Catalogue:
    """Collects the sets of cells or of outer facets, and then gives markers to them."""

    def __init__(self, count: int, template: Groups) -> None:
        self.faults: dict[Key, str] = {}
        self._count = count
        self._template = template
        self.sets: list[NamedSet] = []
        self._places: dict[Key, Markers] = defaultdict(tuple)
        self._always: list[int] = []
        self._if_free: list[int] = []
        self._taken: set[str] = set()

    @property
    def declared(self) -> list[NamedSet]:
        """The sets that the mesh itself has, without sides and boxes."""
        return [self.sets[place] for place in sorted(self._always + self._if_free)]

    def has(self, key: Key) -> bool:
        """Tell whether a set, usable or not, has this key in any letter case."""
        return fold(str(key)) in self._taken

    def add(self, group: NamedSet, marked: str = "if free", box: Key | None = None) -> None:
        """Add a set, whose members are indices.

        Unless the case uses it, it is `marked` "always", "if free" (if no other marked set overlaps it) or "if used".
        """
        for key in self._keys(group, box):
            self._places[key] += (len(self.sets),)
        {"always": self._always, "if free": self._if_free, "if used": []}[marked].append(len(self.sets))
        self.sets.append(group)

    def refuse(self, group: NamedSet, fault: str, box: Key | None = None) -> None:
        """Say why a set cannot be used."""
        for key in self._keys(group, box):
            self.faults.setdefault(key, fault)

    def _keys(self, group: NamedSet, box: Key | None) -> list[Key]:
        keys = [key for key in (group.number, group.name, box) if key is not None]
        self._taken.update(fold(str(key)) for key in keys)
        return keys

    def mark(self, used: list[Any]) -> tuple[np.ndarray, Groups]:
        """Return the marker of each member, which is 0 outside all marked sets, and the markers of each key."""
        places = replace(self._template, markers=dict(self._places), faults=self.faults)
        chosen = set(self._always)
        for value in used:
            # The fault is reported when the entry is read, with its key.
            with suppress(InputError):
                chosen.update(places.find(value))
        covered = np.zeros(self._count, dtype=bool)
        for place in [*sorted(chosen), *self._if_free]:
            if place in chosen or not covered[self.sets[place].members].any():
                covered[self.sets[place].members] = True
                chosen.add(place)
        markers, found = _partition(self._count, {place: self.sets[place] for place in sorted(chosen)})
        named = {
            key: tuple(sorted({marker for place in group for marker in found[place]})) if chosen >= set(group) else ()
            for key, group in self._places.items()
        }
        return markers, replace(places, markers=named)


def _partition(count: int, sets: dict[int, NamedSet]) -> tuple[np.ndarray, dict[int, Markers]]:
    """Cut sets into pieces that do not overlap. Return the marker of each member, and the markers of each set.

    A set that stays whole keeps its number, if that can be a marker. Other pieces are numbered after all sets.
    """
    pieces = np.zeros(count, dtype=np.int64)
    made = 1
    for group in sets.values():
        before, after = np.unique(pieces[group.members], return_inverse=True)
        pieces[group.members] = made + after
        made += len(before)
    pieces_of = {place: np.unique(pieces[group.members]) for place, group in sets.items()}
    owners = {group.number or 0: place for place, group in reversed(sets.items())}
    owners = {number: place for number, place in owners.items() if 0 < number < _LARGEST_MARKER}
    markers = np.arange(made) + max(owners, default=0)
    markers[0] = 0
    for number, place in owners.items():
        if len(pieces_of[place]) == 1:
            markers[pieces_of[place]] = number
    return markers[pieces], {place: tuple(markers[found].tolist()) for place, found in pieces_of.items()}
