"""The named and numbered boundaries or regions of a mesh."""

from dataclasses import dataclass, field
from typing import Any

from firecontact._case.table import label, several
from firecontact._readers.files import fold
from firecontact._runtime.errors import InputError, suggest

Markers = tuple[int, ...]


@dataclass(frozen=True)
class Groups:
    """Maps names and numbers to mesh markers.

    A facet or cell has one marker, so a group that overlaps others stands for several.
    `faults` says why a name or number of the mesh file cannot be used, and `advice` how to get groups at all.
    """

    kind: str
    markers: dict[int | str, tuple[int, ...]]
    faults: dict[int | str, str] = field(default_factory=dict)
    advice: str = ""

    def find(self, value: Any) -> tuple[int, ...]:
        """Return the markers of one name or number, or of a list of them."""
        return tuple(sorted({marker for entry in several(value, label) for marker in self._find(entry)}))

    @property
    def names(self) -> dict[str, int]:
        """The names that stand for one marker."""
        return {name: found[0] for name, found in self.markers.items() if isinstance(name, str) and len(found) == 1}

    def describe(self, marker: int) -> str:
        """Return the name, or else the number, of the smallest group that holds a marker."""
        holders = [key for key, found in self.markers.items() if marker in found]
        return repr(min(holders, key=lambda key: (len(self.markers[key]), isinstance(key, int))))

    def _find(self, entry: int | str) -> tuple[int, ...]:
        for keys in (self.markers, self.faults):
            same = [entry] if entry in keys else [key for key in keys if fold(str(key)) == fold(str(entry))]
            if len(same) > 1:
                raise InputError(f"{entry!r} could be {' or '.join(map(repr, same))}. Spell it exactly.")
            if same and keys is self.faults:
                raise InputError(f"{entry!r} {self.faults[same[0]]}")
            if same:
                return self.markers[same[0]]
        known = [str(key) for key in sorted(self.markers, key=lambda key: isinstance(key, int))]
        raise InputError(f"the mesh has no {self.kind} {entry!r}. {suggest(entry, known) if known else self.advice}")
