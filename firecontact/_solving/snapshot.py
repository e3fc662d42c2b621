"""Notices whether anything that a model was built from has changed since."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import extract_type

from firecontact._runtime.types import Comm


class Snapshot:
    """Copies of the present values of all Constants and Functions in some `sources`.

    A source is a UFL form or expression, or a list or mapping that holds some. Anything else is passed over. The values
    are compared one by one, since Firedrake's version counters miss a change through an array that the user has kept.
    """

    def __init__(self, sources: Iterable[Any], comm: Comm) -> None:
        self._comm = comm
        coefficients = {id(coefficient): coefficient for coefficient in _coefficients(list(sources))}
        self._copies = [(part, part.dat.data_ro.copy()) for whole in coefficients.values() for part in _parts(whole)]

    def is_current(self) -> bool:
        """Say whether all values are still the same, on all ranks. Collective."""
        has_changed = not all(np.array_equal(part.dat.data_ro, values) for part, values in self._copies)
        return not self._comm.allreduce(has_changed)


def _coefficients(source: Any) -> Iterator[Any]:
    if isinstance(source, ufl.Form | ufl.core.expr.Expr):
        yield from extract_type(source, fd.Constant)
        yield from extract_type(source, fd.Function)
    elif isinstance(source, Mapping | list | tuple):
        for entry in source.values() if isinstance(source, Mapping) else source:
            yield from _coefficients(entry)


def _parts(coefficient: Any) -> tuple[Any, ...]:
    """A Function on a mixed space keeps an array for each of its fields."""
    return coefficient.subfunctions if isinstance(coefficient, fd.Function) else (coefficient,)
