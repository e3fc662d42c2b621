"""Reads the text files of a deck, which include each other."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from firecontact._readers.files import blame, decode, locate, read_bytes
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError


@dataclass(frozen=True)
class Passage:
    """Whole lines of a deck, and the number of the first. `file` is the name of an included file, or else empty."""

    text: str
    file: str
    line: int

    def place(self, lines: int = 0) -> str:
        """Name the line that comes so many after the first."""
        return f"line {self.line + lines}" + (f" of {self.file}" if self.file else "")


class Deck:
    """A main file and those that it includes. `include` matches such a statement, with the file as its group `name`."""

    def __init__(self, path: Path, include: re.Pattern[str]) -> None:
        self._main = path
        self._include = include
        self._bytes = self._files = 0

    def passages(self) -> Iterator[Passage]:
        """Yield the text in order, with that of included files in the place of each statement."""
        return self._read(self._main, "", [])

    def included(self, name: str, place: str, chain: list[Path] | None = None) -> list[Passage]:
        """Return the text of a file that the deck names. It lies beside the main file or beside its includer."""
        chain = chain or [self._main.resolve()]
        name = name.strip().strip("\"'")
        with blame(place):
            try:
                path = locate(self._main.parent, name)
            except InputError:
                try:
                    path = locate(chain[-1].parent, name)
                except InputError:
                    raise InputError(f"there is no file {name!r} to include, seen from the deck's folder") from None
            if path.resolve() in chain:
                circle = [*chain[chain.index(path.resolve()) :], path]
                raise InputError(f"the includes form a circle: {' → '.join(entry.name for entry in circle)}")
            if len(chain) >= limits.INCLUDE_DEPTH or self._files >= limits.INCLUDED_FILES:
                raise InputError(
                    f"a deck may include {limits.INCLUDED_FILES:,} files, up to {limits.INCLUDE_DEPTH} deep"
                )
        return list(self._read(path, path.name, chain))

    def _read(self, path: Path, label: str, chain: list[Path]) -> Iterator[Passage]:
        try:
            empty = label and path.is_file() and not path.stat().st_size
            data = b"" if empty else read_bytes(path, limits.DECK_BYTES)
            self._bytes, self._files = self._bytes + len(data), self._files + 1
            limits.check_file(self._bytes, limits.DECK_BYTES)
            text = decode(data).replace("\u00a0", " ")
        except InputError as error:
            raise InputError(f"{label}: {error}" if label else str(error)) from None
        start, line = 0, 1
        for statement in self._include.finditer(text):
            before = Passage(text[start : statement.start()], label, line)
            yield before
            name = "".join(part.strip() for part in statement["name"].split("\n"))
            yield from self.included(name, before.place(before.text.count("\n")), [*chain, path.resolve()])
            start, line = statement.end(), line + text.count("\n", start, statement.end())
        yield Passage(text[start:], label, line)
