"""The keys and the hooks that turn a fine discretization into a multiscale one."""

from __future__ import annotations

import math
import os
from typing import Any

import firecontact
from firecontact import plugin


def _coarse_cells(value: Any) -> int | list[int]:
    count = plugin.Option.count(None).parse
    return [count(entry) for entry in value] if isinstance(value, list | tuple) else count(value)


def _path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError(f"must be the name of a file, not {value!r}")
    return os.fspath(value)


class Multiscale(plugin.Discretization):
    """Reduces the bulk by CEM-GMsFEM. Comes before the fine discretization in a plugin's base classes."""

    options = {
        "coarse_cells": plugin.Option("auto", _coarse_cells),
        "modes": plugin.Option.count("auto"),
        "oversampling": plugin.Option.count("auto"),
        "load_corrector": plugin.Option.switch(True),
        "basis": plugin.Option(None, _path),
    }

    # Whether the basis has continuous tractions, on patches with a free rim.
    # Otherwise it has continuous displacements, on patches with a clamped rim.
    equilibrated: bool

    def check(self, dimension: int, enforcement: str) -> None:
        super().check(dimension, enforcement)
        counts = self.settings["coarse_cells"]
        if isinstance(counts, list) and len(counts) != dimension:
            raise firecontact.InputError(f"solver.coarse_cells: needs {dimension} numbers, one an axis, not {counts}")

    def _grid(self, problem: firecontact.Problem) -> list[int]:
        """Return the coarse cells along each axis: by default about cubes, at least four fine cells wide."""
        counts, d = self.settings["coarse_cells"], problem.dimension
        if counts != "auto":
            return counts if isinstance(counts, list) else [counts] * d
        import firedrake as fd

        extent = problem.bounding_box[1] - problem.bounding_box[0]
        squares = fd.FunctionSpace(problem.mesh, "DG", 0).dim() / math.factorial(d)
        wanted = min(squares / 4**d, max(256, squares / 16**2) if d == 2 else 343)
        size = (extent.prod() / max(wanted, 3**d)) ** (1 / d)
        return [max(1, round(length / size + 1e-6)) for length in extent]

    def strip_width(self, problem: firecontact.Problem) -> float:
        return float(((problem.bounding_box[1] - problem.bounding_box[0]) / self._grid(problem)).min())

    def reduce(self, bulk: plugin.Bulk, progress: plugin.Progress) -> plugin.Reduction:
        from firecontact_plugins._cem.reduction import MultiscaleBulk

        settings = self.settings | {"coarse_cells": self._grid(bulk.model.problem)}
        return MultiscaleBulk(bulk, settings, self.equilibrated, progress)
