"""A sequence of solutions, for ParaView."""

from __future__ import annotations

import math
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from firecontact._output import paraview
from firecontact._output.contact_arrays import contact_arrays
from firecontact._output.folder import replacing, write_text
from firecontact._output.summary import figures
from firecontact._output.tables import Row, components, contact_csv, csv_text
from firecontact._results.fields import Fields
from firecontact._runtime.errors import InputError
from firecontact._runtime.parallel import together

if TYPE_CHECKING:
    from firecontact._results.solution import SolutionData

_ANY_STEP = r"series/(step_\d+(_\d+)?\.p?vtu|contact_\d+\.csv)"


class Series:
    """Load steps in `directory`: series.pvd for ParaView, and series.csv with the figures of each step.

    The files are whole after every step. The first step replaces an earlier series in the same folder.
    """

    def __init__(self, directory: str | PathLike[str]) -> None:
        self._folder = Path(directory).absolute()
        self._steps: list[tuple[float, str]] = []
        self._rows: list[Row] = []

    def append(self, solution: SolutionData, time: float | None = None) -> None:
        """Write one more step. Call it on all ranks.

        `time` places the step on ParaView's time axis, so it must grow. It is 0, 1, 2, … by default.
        """
        number, moment, comm = len(self._steps), self._next_time(time), solution.problem.mesh.comm
        rows = [*self._rows, _row(number, moment, solution)]
        if rows[-1].keys() != rows[0].keys():
            raise InputError("a series cannot hold both 2D and 3D solutions")
        fields, contact = Fields.of(solution), contact_arrays(solution)
        stale = None if self._steps else _ANY_STEP
        with replacing(comm, self._folder, index="series.pvd", stale=stale) as new, together(comm):
            paraview.write_grid(fields, contact, new / "series" / f"step_{number}", comm)
            steps = [*self._steps, (moment, paraview.grid_name(f"series/step_{number}", comm))]
            if comm.rank == 0:
                write_text(new / "series.csv", csv_text(rows))
                write_text(new / "series" / f"contact_{number}.csv", contact_csv(solution.contact, fields.dimension))
                write_text(new / "series.pvd", paraview.collection(steps))
        self._steps, self._rows = steps, rows

    def _next_time(self, time: float | None) -> float:
        if time is None:
            return self._steps[-1][0] + 1 if self._steps else 0.0
        if not isinstance(time, Real) or not math.isfinite(time):
            raise InputError(f"time must be a finite number, not {time!r}")
        if self._steps and float(time) <= self._steps[-1][0]:
            raise InputError(
                f"time must grow from step to step, since ParaView sorts by it, but {time} follows "
                f"{self._steps[-1][0]}. Leave it out to number the steps."
            )
        return float(time)


def _row(number: int, time: float, solution: SolutionData) -> Row:
    row = {"step": number, "time": time, "converged": int(solution.converged), "iterations": solution.iterations}
    for name, value in figures(solution).items():
        if name == "contact_force":
            row |= components(name, value)
        else:
            row[name] = float(value)
    return row | {"seconds": float(solution.seconds["solve"])}
