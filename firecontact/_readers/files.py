"""Finds, reads and decodes files, however they were saved."""

import codecs
import stat
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path

from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def blame(place: object) -> Iterator[None]:
    """Put the name of a file or key before the message of any input error in the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__


def fold(name: str) -> str:
    """Return a name without its letter case, outer spaces and choice of Unicode form."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def locate(folder: Path, name: str) -> Path:
    """Return the file that a case in `folder` names. A name may be spelled as Windows or macOS would accept it."""
    try:
        if (folder / name).exists():
            return folder / name
        path = folder / Path(name.strip().replace("\\", "/")).expanduser()
        if path.exists():
            return path
        nearby = sorted(entry.name for entry in path.parent.iterdir()) if path.parent.is_dir() else []
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot look for {name!r}: {error}") from None
    same = [entry for entry in nearby if fold(entry) == fold(path.name)]
    if len(same) == 1:
        return path.with_name(same[0])
    nearest = same or get_close_matches(path.name, nearby, n=1)
    hint = f"Did you mean '{nearest[0]}'?" if nearest else "Paths are relative to the case file."
    raise InputError(f"there is no file {str(path)!r}. {hint}")


def read_bytes(path: Path, limit: int, count: int | None = None) -> bytes:
    """Return a file of at most `limit` bytes, or its first `count` bytes."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError("this is a folder, not a file")
        if not stat.S_ISREG(status.st_mode):
            raise InputError("this is not a regular file")
        limits.check_file(status.st_size, limit)
        with path.open("rb") as file:
            data = file.read(count)
    except FileNotFoundError:
        raise InputError("there is no such file") from None
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}") from None
    if not data:
        raise InputError("the file is empty")
    return data


def decode(data: bytes) -> str:
    """Return text whose lines end in a line feed.

    What is neither marked nor valid UTF-8 is taken as Windows-1252. Numbers read the same in every code page,
    and a name that is decoded wrongly matches nothing, so this guess cannot change a result.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8-sig":
            raise InputError("the file is neither UTF-8 text nor whole UTF-16 or UTF-32 text") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
