"""`[[step]]`: the loads at the end of each step, found by applying its keys to the case and reading that again."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from firecontact._case.document import assign
from firecontact._case.domain import Body
from firecontact._case.filling import Entry, read_forces
from firecontact._case.sides import ContactEntry, Sides, read_sides
from firecontact._case.table import Table, show, whole
from firecontact._readers.files import blame
from firecontact._runtime.errors import InputError, suggest

# The keys of each table that a step may change.
_CHANGEABLE = {
    "support": ("value",),
    "traction": ("value", "pressure"),
    "body_force": ("value",),
    "contact": ("move", "force"),
}
_RULE = "A step may change the values of supports, tractions and body forces, and a contact's `move` and `force`."


@dataclass(frozen=True, eq=False)
class StepEntry:
    """One `[[step]]`, with all loads as they are at its end."""

    increments: int | None
    sides: Sides
    forces: list[Entry]


def read_steps(case: Table, body: Body) -> list[StepEntry]:
    """Read the steps. Each starts from the values that the one before has left."""
    loads = Table({name: deepcopy(case.entries(name)) for name in _CHANGEABLE}, "", tuple(_CHANGEABLE))
    steps: list[StepEntry] = []
    for index, keys in enumerate(case.entries("step")):
        if not isinstance(keys, dict):
            raise InputError(f"step.{index}: must be a table, [[step]], not {show(keys)}")
        try:
            steps.append(_step(keys, loads, body))
            _check_drives(steps[0].sides.contacts, steps[-1].sides.contacts)
        except InputError as error:
            raise InputError(f"step.{index}.{error}") from None
    return steps


def _step(keys: dict[str, Any], loads: Table, body: Body) -> StepEntry:
    increments = None
    for path, value in _leaves(keys):
        with blame(".".join(path)):
            if path == ["increments"]:
                increments = _increments(value)
            else:
                _check_changeable(path, loads)
                assign(loads.values, path, deepcopy(value))
    return StepEntry(increments, read_sides(loads, body), read_forces(loads, body.domain))


def _leaves(table: dict[str, Any]) -> Iterator[tuple[list[str], Any]]:
    """Yield the values of nested tables, each with the keys that lead to it. `[[step.support]]` counts its entries."""
    for key, value in table.items():
        if isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
            value = {str(index): entry for index, entry in enumerate(value)}
        if isinstance(value, dict):
            yield from (([key, *path], leaf) for path, leaf in _leaves(value))
        else:
            yield [key], value


def _increments(value: Any) -> int:
    if not 1 <= whole(value) <= 10**6:
        raise InputError(f"must lie between 1 and 1,000,000, not {show(value)}")
    return int(value)


def _check_changeable(path: list[str], loads: Table) -> None:
    name, *rest = path
    if name not in _CHANGEABLE:
        raise InputError(f"a step has no such key. {_RULE} {suggest(name, ('increments', *_CHANGEABLE))}")
    count = len(loads.entries(name))
    if not count:
        raise InputError(f"the case has no [[{name}]]. Add the entry there, with a value of zero if it starts later.")
    if rest and rest[0].isdecimal():
        if int(rest.pop(0)) >= count:
            raise InputError(f"the last [[{name}]] of the case is {name}.{count - 1}, since entries count from 0")
    elif count > 1:
        raise InputError(f"the case has {count} of [[{name}]]. Pick one by its index from 0, as in {name}.0")
    if not rest or rest[0] not in _CHANGEABLE[name]:
        raise InputError(f"cannot change in a step. {_RULE}")


def _check_drives(first: list[ContactEntry], later: list[ContactEntry]) -> None:
    for index, (before, after) in enumerate(zip(first, later, strict=True)):
        if after.force and not before.force:
            raise InputError(
                f"contact.{index}.force: an obstacle has a force in every step or in none. Give it one from the start."
            )


def check_planes(ends: list[Sides], body: Body) -> None:
    """Refuse a plane whose normal is reversed, given the conditions at the end of each step."""
    for index, history in enumerate(zip(*(sides.contacts for sides in ends), strict=True)):
        if history[0].obstacle.kind != "plane":
            continue
        point, normal = (np.array(history[0].obstacle.arguments[key]) for key in ("point", "normal"))
        if history[0].force:
            # The force decides where the plane ends up, so its place tells nothing.
            forces = np.array([entry.force for entry in history])
            if (forces @ normal < -1e-9 * np.linalg.norm(forces, axis=1) * np.linalg.norm(normal)).any():
                raise InputError(
                    f"contact.{index}.force: pulls the plane away from the body. It is the force on the body, and "
                    "the plane's normal points towards the body."
                )
            continue
        heights = (body.shape.points - point) @ normal
        retreat = max(0.0, *(-normal @ entry.move if entry.move else 0.0 for entry in history))
        if heights.max() + retreat <= 1e-9 * np.abs(heights).max():
            raise InputError(
                f"contact.{index}.plane.normal: the whole body lies inside the obstacle. "
                "The normal points towards the body."
            )
