"""The result files of one solve."""

from __future__ import annotations

import json
import os
import time
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from firecontact._output import paraview
from firecontact._output.contact_arrays import contact_arrays
from firecontact._output.folder import RESULT_FILES, RESULT_PIECES, created, replacing, write_text
from firecontact._output.summary import summary_json
from firecontact._output.tables import contact_csv, history_csv
from firecontact._report.report import draw_report
from firecontact._report.views import photograph
from firecontact._results.fields import Fields
from firecontact._runtime.memory import small_pages
from firecontact._runtime.parallel import on_root, together
from firecontact._runtime.types import Function

if TYPE_CHECKING:
    from firecontact._results.solution import SolutionData

_SUMMARY, _CONTACT, _COLLECTION, _REPORT = RESULT_FILES
_HISTORY, _STEPS = "load_history.csv", "load_steps.pvd"
_ANY_PIECE = rf"{RESULT_PIECES}/((solution|step_\d+)(_\d+)?\.p?vtu|contact_\d+\.csv)"

# Pictures take about a second. Between load steps, they are drawn only after this many seconds without.
_PICTURE_INTERVAL = 15.0


def write_results(solution: SolutionData, directory: str | PathLike[str], title: str | None = None) -> None:
    """Write the result files, all of them or none. Collective."""
    ResultWriter(Path(directory), title).write(solution)


@dataclass(frozen=True, eq=False)
class _StepFiles:
    """The files that this rank wrote for the step that has this `displacement`, with the `_stamp` of each by name."""

    displacement: Function
    stamps: dict[str, tuple[int, ...]]


class ResultWriter:
    """Writes the results of one solve, as often as they grow. Each write replaces all the earlier files or none.

    `started` is the `time.perf_counter()` from which `seconds.total` counts. The methods are collective.
    """

    def __init__(self, folder: Path, title: str | None = None, started: float | None = None) -> None:
        self._folder, self._title, self._started = folder, title, started
        self._steps: dict[int, _StepFiles] = {}
        self._pictured = time.perf_counter()

    def write(self, solution: SolutionData) -> list[str]:
        """Write everything, and return the names of the files at the top of the folder."""
        return self._write(solution, interim=False)

    def checkpoint(self, solution: SolutionData) -> None:
        """Write a partial solution, at about the cost of its newest step alone."""
        self._write(solution, interim=True)

    @small_pages()
    def _write(self, solution: SolutionData, interim: bool) -> list[str]:
        comm = solution.problem.mesh.comm
        with_pictures = not interim or comm.bcast(time.perf_counter() - self._pictured > _PICTURE_INTERVAL)
        # An interim solution is its last step, whose files then serve solution.pvd too.
        shared = interim and bool(solution.steps)
        stem = f"{RESULT_PIECES}/{f'step_{len(solution.steps) - 1}' if shared else 'solution'}"
        texts = on_root(comm, lambda: _texts(solution, stem))
        files = [_SUMMARY, *texts, _REPORT]
        with replacing(comm, self._folder, _SUMMARY, _ANY_PIECE, self._earlier_history) as new:
            steps = {number: self._write_step(step, number, new) for number, step in enumerate(solution.steps)}
            pictures = None
            if with_pictures or not shared:
                fields, contact = Fields.of(solution), contact_arrays(solution)
                pictures = photograph(solution, fields)
            with together(comm):
                if not shared:
                    paraview.write_grid(fields, contact, new / stem, comm)
                if comm.rank == 0:
                    for name, text in texts.items():
                        write_text(new / name, text)
                    with created(new / _REPORT) as file:
                        draw_report(solution, pictures, self._title, file)
                    total = None if self._started is None else time.perf_counter() - self._started
                    write_text(new / _SUMMARY, summary_json(solution, self._title, files, total))
        self._steps = steps
        if with_pictures:
            self._pictured = time.perf_counter()
        return files

    def _write_step(self, step: SolutionData, number: int, new: Path) -> _StepFiles:
        """Put the files of a load step into the folder `new`: links to those of the last write, or else new ones."""
        comm, known = step.problem.mesh.comm, self._steps.get(number)
        if known is not None and known.displacement is not step.displacement:
            known = None
        if all(comm.allgather(known is not None and self._link(known, new))) and known is not None:
            return known
        fields, contact = Fields.of(step), contact_arrays(step)
        with together(comm):
            for name in known.stamps if known else ():
                (new / name).unlink(missing_ok=True)  # Writing through a link would change the earlier file.
            paths = paraview.write_grid(fields, contact, new / RESULT_PIECES / f"step_{number}", comm)
            if comm.rank == 0:
                paths.append(new / RESULT_PIECES / f"contact_{number}.csv")
                write_text(paths[-1], contact_csv(step.contact, fields.dimension))
            stamps = {path.relative_to(new).as_posix(): _stamp(path) for path in paths}
        return _StepFiles(step.displacement, stamps)

    def _link(self, files: _StepFiles, new: Path) -> bool:
        """Try to link to a step's files. Another run may have replaced them, and not every file system has links."""
        try:
            (new / RESULT_PIECES).mkdir(exist_ok=True)
            for name in files.stamps:
                os.link(self._folder / name, new / name)
            return all(_stamp(new / name) == stamp for name, stamp in files.stamps.items())
        except OSError:
            return False

    def _earlier_history(self) -> list[str]:
        """Return the files of a load history that belong to the earlier results, and so are not the user's own."""
        try:
            listed = json.loads((self._folder / _SUMMARY).read_bytes())["files"]
            return [name for name in (_HISTORY, _STEPS) if name in listed]
        except (OSError, ValueError, KeyError, TypeError):
            return []


def _texts(solution: SolutionData, stem: str) -> dict[str, str]:
    """Return the tables and the ParaView collections, by name. `stem` names the files of the solution's fields."""
    comm = solution.problem.mesh.comm
    texts = {
        _CONTACT: contact_csv(solution.contact, solution.problem.dimension),
        _COLLECTION: paraview.collection([(0.0, paraview.grid_name(stem, comm))]),
    }
    if len(solution.increments) > (0 if solution.problem.steps else 1):
        texts[_HISTORY] = history_csv(solution.increments)
    if solution.steps:
        grids = [paraview.grid_name(f"{RESULT_PIECES}/step_{number}", comm) for number in range(len(solution.steps))]
        texts[_STEPS] = paraview.collection([(number + 1.0, grid) for number, grid in enumerate(grids)])
    return texts


def _stamp(path: Path) -> tuple[int, ...]:
    """Return what changes when a file is replaced or edited, and stays when it is moved."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns
