"""`[[support]]`, `[[traction]]` and `[[contact]]`, as checked numbers and mesh markers."""

from dataclasses import dataclass
from typing import Any

from firecontact._case.domain import Body
from firecontact._case.groups import Markers
from firecontact._case.obstacles import KINDS, ObstacleEntry, read_obstacle
from firecontact._case.table import Table, Vector, at_least, choice, free_text, number, several, vector
from firecontact._runtime.errors import InputError, likewise


@dataclass(frozen=True)
class SupportEntry:
    """One `[[support]]`."""

    markers: Markers
    value: Vector
    components: tuple[str, ...]
    name: str


@dataclass(frozen=True)
class TractionEntry:
    """One `[[traction]]`. Its value is a vector, or a number for a pressure."""

    markers: Markers
    value: Vector | float
    name: str


@dataclass(frozen=True)
class ContactEntry:
    """One `[[contact]]`."""

    markers: Markers
    obstacle: ObstacleEntry
    friction: float
    move: Vector | None
    force: Vector | None
    name: str


@dataclass(frozen=True)
class Sides:
    """The boundary conditions of a case, or of the end of one of its steps."""

    supports: list[SupportEntry]
    tractions: list[TractionEntry]
    contacts: list[ContactEntry]
    warnings: list[str]

    @property
    def pairs(self) -> list[tuple[Markers, Markers]]:
        """The two boundaries of each contact between elastic bodies."""
        return [(entry.markers, entry.obstacle.partner) for entry in self.contacts if entry.obstacle.partner]


# For each marker, the components that supports hold, with their values.
_Held = dict[int, dict[str, Vector | float]]


def read_sides(case: Table, body: Body) -> Sides:
    """Read the boundary conditions, and refuse those that contradict each other."""
    held: _Held = {}
    supports = [
        _support(table, body, held) for table in case.tables("support", ("boundary", "value", "components", "name"))
    ]
    tractions, idle = [], []
    for table in case.tables("traction", ("boundary", "value", "pressure")):
        tractions.append(_traction(table, body))
        if all(set(body.domain.axes) <= set(held.get(marker, ())) for marker in tractions[-1].markers):
            idle.append(table.place)
    warnings = [f"{idle[0]}: has no effect, since a support fixes its boundary.{likewise(idle[1:])}"] if idle else []
    keys = ("boundary", *KINDS, "friction", "move", "force", "name")
    return Sides(supports, tractions, [_contact(table, body, held) for table in case.tables("contact", keys)], warnings)


def _support(table: Table, body: Body, held: _Held) -> SupportEntry:
    axes, boundaries = body.domain.axes, body.shape.boundaries
    markers = table.read("boundary", boundaries.find)
    value = table.optional("value", vector, len(axes)) or (0.0,) * len(axes)
    components = table.optional("components", several, choice, (*axes, "normal")) or list(axes)
    for marker in markers:
        for component in components:
            part = value if component == "normal" else value[axes.index(component)]
            if held.setdefault(marker, {}).setdefault(component, part) != part:
                side = boundaries.describe(marker)
                raise table.error("boundary", f"an earlier support holds {side} at another value in '{component}'")
    return SupportEntry(markers, value, tuple(dict.fromkeys(components)), _name(table))


def _traction(table: Table, body: Body) -> TractionEntry:
    markers = table.read("boundary", body.shape.boundaries.find)
    if "pressure" in table and "value" in table:
        raise InputError(f"{table.place}: has value and pressure. Give each an entry of its own: they add up.")
    if "pressure" in table:
        return TractionEntry(markers, table.read("pressure", number), _name(table))
    if "value" not in table:
        raise table.error("value", "is missing. Give a vector, or a number as `pressure`.")
    return TractionEntry(markers, table.read("value", vector, body.domain.dimension), _name(table))


def _contact(table: Table, body: Body, held: _Held) -> ContactEntry:
    shape = body.shape
    markers = table.read("boundary", shape.boundaries.find)
    for marker in markers:
        if marker in held and ("normal" in held[marker] or shape.normal_axes(marker) <= set(held[marker])):
            side = shape.boundaries.describe(marker)
            raise table.error("boundary", f"{side} is both fixed by a support and in contact. Keep one of the two.")
    obstacle = read_obstacle(table, body)
    if shared := set(markers) & set(obstacle.partner):
        side = shape.boundaries.describe(min(shared))
        raise table.error("against", f"{side} is on both sides of the contact. Give each side a boundary of its own.")

    move, force = (table.optional(key, vector, shape.dimension) for key in ("move", "force"))
    if move and force:
        raise InputError(f"{table.place}: has move and force, but an obstacle is driven by one of the two")
    if obstacle.partner and (move or force):
        raise table.error("move" if move else "force", "is for rigid obstacles. Load or move the other body instead.")
    if force and force[0] and body.domain.plane == "axisymmetric":
        raise table.error("force", "a body of revolution can be pressed along its axis alone, which is y")
    return ContactEntry(markers, obstacle, table.optional("friction", at_least, 0) or 0.0, move, force, _name(table))


def _name(table: Table) -> str:
    """Return the name of an entry. By default it is the boundary, as the user wrote it."""
    return table.read("name", free_text) if "name" in table else _spelling(table.values["boundary"])


def _spelling(boundary: Any) -> str:
    if isinstance(boundary, list):
        return ", ".join(map(_spelling, boundary))
    return f"box {boundary['box']}" if isinstance(boundary, dict) else str(boundary)
