"""Replaces a set of files in a folder, either all of them or none.

New files are written to a hidden folder inside the target. Then the earlier files are moved out and the new ones in.
The index, the file that vouches for the others, leaves first and arrives last. A swap that a kill cut short
therefore never looks whole, and the next write undoes it.
"""

import fcntl
import json
import os
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from firecontact._runtime.errors import InputError
from firecontact._runtime.parallel import on_root
from firecontact._runtime.types import Comm

RESULT_FILES = ("summary.json", "contact.csv", "solution.pvd", "report.png")
RESULT_PIECES = "solution"
_HIDDEN = ".firecontact-unfinished"


def check_folder(folder: Path) -> None:
    """Raise InputError unless results can be written to `folder`. Leaves nothing behind."""
    try:
        for name in RESULT_FILES:
            _refuse_folder(folder / name)
        for target in (folder, folder / RESULT_PIECES):
            nearest = next(path for path in (target, *target.parents) if os.path.lexists(path))
            if not nearest.is_dir():
                raise NotADirectoryError(f"{nearest} is not a folder")
            with tempfile.TemporaryFile(dir=nearest, buffering=0) as file:
                file.write(b"A full disk refuses this.")
    except OSError as error:
        raise InputError(f"--out: cannot write to {folder}: {error.strerror or error}") from error


@contextmanager
def replacing(
    comm: Comm, folder: Path, index: str, stale: str | None = None, obsolete: Callable[[], Iterable[str]] = tuple
) -> Iterator[Path]:
    """Yield an empty folder for all ranks to write in, and then move its files to `folder`. Collective.

    Files one folder down from `folder` are removed if their relative path matches the pattern `stale`. So are those
    that `obsolete` names, which is called on rank 0 while the earlier files are still in place.
    """
    hidden = folder / _HIDDEN

    def begin() -> None:
        folder.mkdir(parents=True, exist_ok=True)
        cleanup.enter_context(_locked(folder))
        _clear(folder, hidden)
        cleanup.callback(_clear, folder, hidden)
        (hidden / "new").mkdir(parents=True)

    with ExitStack() as cleanup:
        on_root(comm, begin)
        yield hidden / "new"
        comm.Barrier()
        on_root(comm, lambda: _swap(folder, hidden, index, stale, obsolete()))
        on_root(comm, cleanup.close)


@contextmanager
def created(path: Path) -> Iterator[BinaryIO]:
    """Open a new binary file, and see it onto the disk: some file systems report lack of space only then."""
    path.parent.mkdir(exist_ok=True)
    with path.open("wb") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def write_text(path: Path, text: str) -> None:
    """Write a new UTF-8 file."""
    with created(path) as file:
        file.write(text.encode())


def _refuse_folder(path: Path) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder")


def _swap(folder: Path, hidden: Path, index: str, stale: str | None, obsolete: Iterable[str]) -> None:
    new = hidden / "new"
    written = [path.relative_to(new).as_posix() for path in new.rglob("*") if path.is_file()]
    arriving = sorted(written, key=lambda name: (name == index, "/" not in name, name))
    beside = [
        f"{child.name}/{path.name}"
        for child in new.iterdir()
        if child.is_dir()
        for path in (folder / child.name).glob("*")
    ]
    outdated = sorted(
        {*obsolete, *(name for name in beside if stale and re.fullmatch(stale, name))}.difference(written)
    )
    leaving = [name for name in [*reversed(arriving), *outdated] if os.path.lexists(folder / name)]
    for name in leaving:
        _refuse_folder(folder / name)
    write_text(hidden / "draft.json", json.dumps({"arriving": arriving, "leaving": leaving}))
    with _uninterrupted():
        _move(hidden / "draft.json", hidden / "plan.json")
        for name in leaving:
            _move(folder / name, hidden / "earlier" / name)
        for name in arriving:
            _move(new / name, folder / name)
        _clear(folder, hidden)


def _clear(folder: Path, hidden: Path) -> None:
    """Undo a swap that did not reach its last file, and remove the hidden folder. Safe to stop and repeat."""
    new, earlier, plan = hidden / "new", hidden / "earlier", hidden / "plan.json"
    with _uninterrupted():
        if plan.exists():
            names = json.loads(plan.read_text())
            if (new / names["arriving"][-1]).exists():
                for name in names["arriving"]:
                    if not (new / name).exists():
                        with suppress(FileNotFoundError):
                            _move(folder / name, new / name)
                for name in reversed(names["leaving"]):
                    if os.path.lexists(earlier / name):
                        _move(earlier / name, folder / name)
            plan.unlink()
        shutil.rmtree(hidden, ignore_errors=True)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    os.replace(source, target)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Keep other writers out, where the file system has locks."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C, `kill` and a closed terminal until the block ends."""
    held: list[int] = []
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) is not None:
                handlers[number] = signal.signal(number, lambda caught, _: held.append(caught))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for caught in held:
            signal.raise_signal(caught)
