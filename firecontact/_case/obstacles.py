"""The keys of a `[[contact]]` that say what its boundary touches."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from firecontact._case.domain import Body
from firecontact._case.groups import Markers
from firecontact._case.table import Table, Vector, between, boolean, number, text, vector
from firecontact._readers.files import blame, locate
from firecontact._readers.stl import ClosedSurface, close_surface, read_stl
from firecontact._runtime.errors import InputError


@dataclass(frozen=True)
class ObstacleEntry:
    """The key that names an obstacle, and the arguments of its class, which cannot be made without Firedrake."""

    kind: str
    arguments: dict[str, Any] = field(default_factory=dict)

    @property
    def partner(self) -> Markers:
        """The elastic boundary on the other side. A rigid obstacle has none."""
        return self.arguments["boundary"] if self.kind == "against" else ()


def read_obstacle(contact: Table, body: Body) -> ObstacleEntry:
    """Read the one obstacle of an entry. Without any, it touches the boundary all along."""
    kinds = [kind for kind in KINDS if kind in contact]
    if kinds == ["gap", "against"]:
        kinds = ["against"]
    if len(kinds) > 1:
        raise InputError(f"{contact.place}: has {' and '.join(kinds)}, but an entry describes one obstacle")
    kind = kinds[0] if kinds else "gap"
    return ObstacleEntry(kind, KINDS[kind](contact, body))


def _gap(contact: Table, body: Body) -> dict[str, Any]:
    return {"width": contact.optional("gap", number) or 0.0}


def _against(contact: Table, body: Body) -> dict[str, Any]:
    return {"boundary": contact.read("against", body.shape.boundaries.find), "gap": contact.optional("gap", number)}


def _plane(contact: Table, body: Body) -> dict[str, Any]:
    plane, dimension = contact.table("plane", ("point", "normal")), body.domain.dimension
    return {"point": plane.read("point", vector, dimension), "normal": plane.read("normal", _direction, dimension)}


def _sphere(contact: Table, body: Body) -> dict[str, Any]:
    sphere = contact.table("sphere", ("center", "radius", "inside"))
    return {"center": sphere.read("center", vector, body.domain.dimension), **_round(sphere)}


def _cylinder(contact: Table, body: Body) -> dict[str, Any]:
    if body.domain.dimension == 2:
        raise contact.error("cylinder", "needs a 3D mesh. In 2D, a `sphere` is a disc, and a `plane` a straight wall.")
    cylinder = contact.table("cylinder", ("point", "axis", "radius", "inside"))
    return {
        "point": cylinder.read("point", vector, 3),
        "axis": cylinder.read("axis", _direction, 3),
        **_round(cylinder),
    }


def _surface(contact: Table, body: Body) -> dict[str, Any]:
    if body.domain.dimension == 2:
        raise contact.error("surface", "needs a 3D mesh. In 2D, use a `plane` or a `sphere`, or mesh the tool too.")
    return {"source": contact.read("surface", _stl, body)}


def _stl(name: Any, body: Body) -> ClosedSurface:
    path = locate(body.domain.folder, text(name))
    if path not in body.tools:
        with blame(path):
            body.tools[path] = close_surface(read_stl(path))
    return body.tools[path]


def _round(table: Table) -> dict[str, Any]:
    return {"radius": table.read("radius", between, 0), "inside": bool(table.optional("inside", boolean))}


def _direction(value: Any, dimension: int) -> Vector:
    direction = vector(value, dimension)
    if not any(direction):
        raise InputError("must not be zero")
    return direction


KINDS: dict[str, Callable[[Table, Body], dict[str, Any]]] = {
    "gap": _gap,
    "plane": _plane,
    "sphere": _sphere,
    "cylinder": _cylinder,
    "surface": _surface,
    "against": _against,
}
