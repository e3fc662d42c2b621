"""Typed access to one table of a case file. Every error names its key."""

import math
import reprlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from firecontact._readers.files import blame, fold
from firecontact._runtime.errors import InputError, suggest
from firecontact._runtime.types import Unchecked

T = TypeVar("T")
Vector = tuple[float, ...]


class Table:
    """A table that holds none but the `known` keys. `place` is its dotted key, as `--set` spells it."""

    def __init__(self, values: Unchecked, place: str, known: Sequence[str]) -> None:
        if not isinstance(values, dict):
            raise InputError(f"{place}: must be one table with keys from {', '.join(known)}, not {show(values)}")
        self.values = values
        self.place = place
        for key in values:
            if key not in known:
                raise self.error(key, f"unknown {'key' if place else 'table or key'}. {suggest(key, known)}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def name(self, key: str) -> str:
        """Return the dotted name of a key."""
        return f"{self.place}.{key}" if self.place else key

    def error(self, key: str, cause: str) -> InputError:
        """Return the error for a key."""
        return InputError(f"{self.name(key)}: {cause}")

    def read(self, key: str, parse: Callable[..., T], *arguments: Any) -> T:
        """Return `parse(value, *arguments)` for a key that must be there."""
        if key not in self.values:
            raise self.error(key, "is missing")
        with blame(self.name(key)):
            return parse(self.values[key], *arguments)

    def optional(self, key: str, parse: Callable[..., T], *arguments: Any) -> T | None:
        """Like `read`, but return None for a key that is not there."""
        return self.read(key, parse, *arguments) if key in self.values else None

    def table(self, key: str, known: Sequence[str]) -> "Table":
        """Return a table that must be there."""
        return Table(self.read(key, lambda values: values), self.name(key), known)

    def entries(self, key: str) -> list[Unchecked]:
        """Return the unchecked entries of a list of tables. A single table counts as a list of one."""
        entries = self.values.get(key, [])
        return entries if isinstance(entries, list) else [entries]

    def tables(self, key: str, known: Sequence[str]) -> list["Table"]:
        """Return a list of tables."""
        return [Table(entry, f"{self.name(key)}.{index}", known) for index, entry in enumerate(self.entries(key))]


def show(value: Unchecked) -> str:
    """Return a value as it would stand in the file, cut short if it is long."""
    return str(value).lower() if isinstance(value, bool) else reprlib.repr(value)


def number(value: Unchecked) -> float:
    """A finite number."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        hint = ". Write it without quotes or units." if isinstance(value, str) else ""
        raise InputError(f"must be a number, not {show(value)}{hint}")
    if not -1e300 < value < 1e300:
        raise InputError(f"must be a finite number, not {show(value)}")
    return float(value)


def between(value: Unchecked, low: float, high: float = math.inf) -> float:
    """A number strictly between two bounds."""
    if not low < number(value) < high:
        bounds = f"lie strictly between {low:g} and {high:g}" if high < math.inf else f"be greater than {low:g}"
        raise InputError(f"must {bounds}, not {show(value)}")
    return float(value)


def at_least(value: Unchecked, low: float) -> float:
    """A number that is not below a bound."""
    if number(value) < low:
        raise InputError(f"must be at least {low:g}, not {show(value)}")
    return float(value)


def boolean(value: Unchecked) -> bool:
    """True or false."""
    if not isinstance(value, bool):
        raise InputError(f"must be true or false, without quotes, not {show(value)}")
    return value


def whole(value: Unchecked) -> int:
    """A whole number, which may be written as 1.0 or 1e3."""
    if not number(value).is_integer():
        raise InputError(f"must be a whole number, not {show(value)}")
    return int(value)


def vector(value: Unchecked, dimension: int) -> Vector:
    """One number for each axis."""
    if not isinstance(value, list) or len(value) != dimension:
        raise InputError(f"must be a vector of length {dimension}, since the mesh is {dimension}D, not {show(value)}")
    return tuple(map(number, value))


def corners(value: Unchecked, dimension: int, flat: bool = False) -> np.ndarray:
    """The low and the high corner of a box, as two rows. One that may be `flat` can have no extent along an axis."""
    if not isinstance(value, list) or len(value) != 2 or not all(isinstance(corner, list) for corner in value):
        raise InputError(f"must be two corners, such as {[[0] * dimension, [1] * dimension]}, not {show(value)}")
    rows = np.array([vector(corner, dimension) for corner in value])
    for axis, low, high in zip("xyz", *rows, strict=False):
        if low > high or (low == high and not flat):
            raise InputError(
                f"selects no {'facet' if flat else 'cell'}, since {axis} runs from {low:g} to {high:g}. "
                "Give the low corner, then the high one."
            )
    return rows


def text(value: Unchecked) -> str:
    """A string that is not blank."""
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise InputError(f"must be a name in quotes, not {show(value)}")
    return value


def free_text(value: Unchecked) -> str:
    """A title or a name for the results. A number or a date will do, since `--set` needs no quotes."""
    if isinstance(value, dict | list | bool):
        raise InputError(f"must be text in quotes, not {show(value)}")
    return str(value)


def choice(value: Unchecked, choices: Sequence[str]) -> str:
    """One of a few words, in any letter case."""
    if not isinstance(value, str) or fold(value) not in choices:
        raise InputError(f"{show(value)} is not a choice. {suggest(value, choices)}")
    return fold(value)


def several(value: Unchecked, parse: Callable[..., T], *arguments: Any) -> list[T]:
    """One value or a list of them."""
    if value == []:
        raise InputError("the list is empty")
    return [parse(entry, *arguments) for entry in (value if isinstance(value, list) else [value])]


def label(value: Unchecked) -> int | str:
    """A name or a whole number."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise InputError(f"must be a name or a whole number, or a list of them, not {show(value)}")
    return value if isinstance(value, str) else whole(value)
