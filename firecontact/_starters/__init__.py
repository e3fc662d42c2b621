"""Starter cases. Each folder holds a case file of the folder's name, whose first line describes it, and its data."""

import os
from pathlib import Path

from firecontact._runtime.errors import InputError, suggest

_HERE = Path(__file__).parent


def names() -> dict[str, str]:
    """Return the name and a one-line description of each starter."""
    cases = sorted(_HERE.glob("*/*.toml"))
    return {case.stem: case.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for case in cases}


def write(name: str, directory: str | os.PathLike[str]) -> list[Path]:
    """Copy a starter into a folder, and return its files, the case file first.

    If any of them is there already with other content, nothing is written.
    """
    known = names()
    wanted = name.strip().lower().removesuffix(".toml")
    if wanted not in known:
        raise InputError(f"there is no example {name!r}. {suggest(name, known)}")
    sources = sorted((_HERE / wanted).iterdir(), key=lambda source: (source.suffix != ".toml", source.name))
    contents = {Path(directory, source.name): source.read_bytes() for source in sources}
    try:
        missing = [target for target in contents if not os.path.lexists(target)]
        for target, content in contents.items():
            if target not in missing and not (target.is_file() and target.read_bytes() == content):
                raise InputError(f"{target}: exists already, and differs from the example. Pick another folder.")
        Path(directory).mkdir(parents=True, exist_ok=True)
        for target in missing:
            _create(target, contents[target])
    except OSError as error:
        raise InputError(f"{error.filename or directory}: cannot write the example: {error.strerror}") from None
    return list(contents)


def _create(target: Path, content: bytes) -> None:
    """Write a new file whole or not at all, since a part of one would pass for the user's own edit."""
    file = target.open("xb")
    try:
        with file:
            file.write(content)
    except BaseException:
        target.unlink()
        raise
