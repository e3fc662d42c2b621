"""Declarations of solver keys, and the checks on their values."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real

from firecontact._runtime.errors import InputError, suggest
from firecontact._runtime.types import Unchecked


@dataclass(frozen=True)
class Option:
    """A key of `[solver]`. `parse` returns the clean value, or raises ValueError with the cause.

    The default is always accepted as it stands, so it can be a word such as "auto".
    """

    default: Unchecked
    parse: Callable[[Unchecked], Unchecked]

    @classmethod
    def choice(cls, *choices: Unchecked) -> "Option":
        """One of a few words or whole numbers. The first is the default."""

        def parse(value: Unchecked) -> Unchecked:
            word = value.strip().lower() if isinstance(value, str) else value
            if isinstance(word, bool) or word not in choices:
                raise ValueError(f"{value!r} is not a choice. {suggest(value, map(str, choices))}")
            return choices[choices.index(word)]

        return cls(choices[0], parse)

    @classmethod
    def positive(cls, default: Unchecked, below: float = math.inf) -> "Option":
        """A finite number above zero."""

        def parse(value: Unchecked) -> float:
            if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
                bound = f" below {below:g}" if below < math.inf else ""
                raise ValueError(f"must be a positive number{bound}, not {value!r}")
            return float(value)

        return cls(default, parse)

    @classmethod
    def count(cls, default: Unchecked, least: int = 1) -> "Option":
        """A whole number."""

        def parse(value: Unchecked) -> int:
            whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
            if isinstance(value, bool) or not whole or value < least:
                raise ValueError(f"must be a whole number of at least {least}, not {value!r}")
            return int(value)

        return cls(default, parse)

    @classmethod
    def switch(cls, default: bool) -> "Option":
        """True or false."""

        def parse(value: Unchecked) -> bool:
            if not isinstance(value, bool):
                raise ValueError(f"must be true or false, not {value!r}")
            return value

        return cls(default, parse)

    def read(self, key: str, given: Mapping[str, Unchecked]) -> Unchecked:
        """Return the clean value of `key` in `given`, or the default."""
        value = given.get(key, self.default)
        if value is self.default or (isinstance(value, str) and value.strip().lower() == self.default):
            return self.default
        try:
            return self.parse(value)
        except ValueError as error:
            raise InputError(f"solver.{key}: {error}") from None
