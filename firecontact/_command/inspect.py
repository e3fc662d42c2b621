"""`firecontact inspect`. It loads no Firedrake."""

import argparse
import io
import os
from pathlib import Path

from firecontact._case import read_case
from firecontact._command.job import Job
from firecontact._command.panels import SOFTWARE, draw
from firecontact._command.survey import Survey
from firecontact._readers.files import blame
from firecontact._readers.mesh_files import is_mesh, read_mesh
from firecontact._readers.phase_files import read_phases
from firecontact._runtime.errors import InputError
from firecontact._runtime.parallel import on_root


def inspect(arguments: argparse.Namespace, job: Job) -> int:
    """List and draw what a file holds, and return the exit status."""
    path: Path = arguments.case
    survey = Survey()

    def listing() -> str:
        _fill(survey, path, arguments.set)
        return "\n".join(survey.lines)

    job.say(on_root(job.comm, listing))
    job.say(f"The picture is {on_root(job.comm, lambda: _save(survey, path, arguments.out))}")
    return 0


def _fill(survey: Survey, path: Path, overrides: list[str]) -> None:
    suffix = path.suffix.lower()
    if overrides and suffix != ".toml":
        raise InputError("--set is for case files, whose names end in .toml")
    case = read_case(path, overrides) if suffix == ".toml" else None
    with blame(path):
        if case:
            survey.add_case(case)
        elif suffix == ".stl":
            survey.add_tool(path)
        elif is_mesh(path):
            survey.add_mesh(read_mesh(path))
        else:
            survey.add_map(read_phases(path))


def _save(survey: Survey, source: Path, out: Path) -> Path:
    """Write the picture whole or not at all. It replaces only an earlier picture of this command."""
    name = source.resolve().name
    target = out if out.suffix.lower() == ".png" else out / f"{name}.inspect.png"
    if source.is_dir() and target.parent.resolve() == source.resolve():
        raise InputError(f"--out: in {target.parent} the picture would pass for a slice. Name another folder.")
    picture, partial = io.BytesIO(), target.with_name(f".{target.name}.{os.getpid()}")
    draw(name, survey.panels, picture)
    try:
        if target.exists() and not _is_ours(target):
            raise InputError(f"--out: {target} exists, and is not a picture of this command. Name another file.")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(picture.getvalue())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"--out: cannot write {target}: {error.strerror or error}") from None
    return target


def _is_ours(picture: Path) -> bool:
    with picture.open("rb") as file:
        return SOFTWARE.encode() in file.read(500)
