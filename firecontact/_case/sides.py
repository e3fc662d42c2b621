"""`[[support]]`, `[[traction]]` and `[[contact]]`, as checked numbers and mesh markers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firecontact._case.box import Box
from firecontact._case.part import Part
from firecontact._case.table import Table, Vector, between, choice, number, several, vector
from firecontact._runtime.errors import InputError

_OBSTACLES = ("gap", "plane", "sphere")

Markers = tuple[int, ...]


@dataclass(frozen=True)
class Sides:
    """A support has a value and components, a traction a value, and a contact an obstacle's kind and arguments."""

    supports: list[tuple[Markers, Vector, tuple[str, ...]]]
    tractions: list[tuple[Markers, Vector]]
    contacts: list[tuple[Markers, str, tuple[Any, ...]]]
    warnings: list[str]


def read_sides(case: Table, shape: Box | Part) -> Sides:
    """Read the boundary conditions, and refuse those that contradict each other."""
    sides = Sides([], [], [], [])
    axes = tuple("xyz"[: shape.dimension])
    held: dict[int, dict[str, Any]] = {}

    for table in case.tables("support", ("boundary", "value", "components")):
        markers = table.read("boundary", shape.boundaries.find)
        value = table.read("value", vector, len(axes)) if "value" in table else (0.0,) * len(axes)
        names = table.read("components", several, choice, (*axes, "normal")) if "components" in table else axes
        for marker in markers:
            for name in names:
                part = value if name == "normal" else value[axes.index(name)]
                if held.setdefault(marker, {}).setdefault(name, part) != part:
                    side = shape.boundaries.describe(marker)
                    raise table.error("boundary", f"an earlier support holds {side} at another value in '{name}'")
        sides.supports.append((markers, value, tuple(dict.fromkeys(names))))

    for table in case.tables("traction", ("boundary", "value")):
        markers = table.read("boundary", shape.boundaries.find)
        sides.tractions.append((markers, table.read("value", vector, len(axes))))
        if all(set(axes) <= set(held.get(marker, ())) for marker in markers):
            sides.warnings.append(f"{table.place}: has no effect, since a support fixes its boundary")

    for table in case.tables("contact", ("boundary", *_OBSTACLES)):
        markers = table.read("boundary", shape.boundaries.find)
        for marker in markers:
            if marker in held and ("normal" in held[marker] or shape.normal_axes(marker) <= set(held[marker])):
                side = shape.boundaries.describe(marker)
                raise table.error("boundary", f"{side} is both fixed by a support and in contact. Keep one of the two.")
        sides.contacts.append((markers, *_obstacle(table, shape)))
    return sides


def _obstacle(contact: Table, shape: Box | Part) -> tuple[str, tuple[Any, ...]]:
    kinds = [kind for kind in _OBSTACLES if kind in contact]
    if len(kinds) > 1:
        raise InputError(f"{contact.place}: has {' and '.join(kinds)}, but an entry describes one obstacle")
    if "plane" in contact:
        plane = contact.table("plane", ("point", "normal"))
        point, normal = (plane.read(key, vector, shape.dimension) for key in ("point", "normal"))
        if not any(normal):
            raise plane.error("normal", "must not be zero")
        heights = (shape.points - point) @ normal
        if heights.max() <= 1e-9 * np.abs(heights).max():
            raise plane.error("normal", "the whole body lies inside the obstacle. The normal points towards the body.")
        return "plane", (point, normal)
    if "sphere" in contact:
        sphere = contact.table("sphere", ("center", "radius"))
        return "sphere", (sphere.read("center", vector, shape.dimension), sphere.read("radius", between, 0))
    return "gap", (contact.read("gap", number) if "gap" in contact else 0.0,)
