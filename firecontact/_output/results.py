"""The four result files of one solve."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from firecontact._output import paraview
from firecontact._output.contact_table import contact_csv
from firecontact._output.folder import RESULT_FILES, RESULT_PIECES, created, replacing, write_text
from firecontact._output.summary import summary_json
from firecontact._report.report import draw_report
from firecontact._report.views import photograph
from firecontact._results.fields import Fields
from firecontact._runtime.memory import small_pages
from firecontact._runtime.parallel import together

if TYPE_CHECKING:
    from firecontact._results.solution import SolutionData

_SUMMARY, _CONTACT, _COLLECTION, _REPORT = RESULT_FILES
_ANY_PIECE = rf"{RESULT_PIECES}/solution(_\d+)?\.p?vtu"


@small_pages()
def write_results(solution: SolutionData, directory: str | PathLike[str], title: str | None = None) -> None:
    """Write summary.json, contact.csv, solution.pvd and report.png, all of them or none. Collective."""
    comm = solution.problem.mesh.comm
    fields = Fields.of(solution)
    pictures = photograph(solution, fields)
    with replacing(comm, Path(directory), index=_SUMMARY, stale=_ANY_PIECE) as new, together(comm):
        step = paraview.write_step(fields, new / RESULT_PIECES / "solution", comm.rank, comm.size)
        if comm.rank == 0:
            write_text(new / _COLLECTION, paraview.collection([(0.0, f"{RESULT_PIECES}/{step}")]))
            write_text(new / _CONTACT, contact_csv(solution.contact, fields.dimension))
            write_text(new / _SUMMARY, summary_json(solution, title))
            with created(new / _REPORT) as file:
                draw_report(solution, pictures, title, file)
