"""The syntax of Abaqus and CalculiX decks: keyword lines with parameters, each followed by lines of data."""

import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from firecontact._readers.includes import Deck, Passage
from firecontact._runtime.errors import InputError

_INCLUDE = re.compile(r'^[ \t]*\*[ \t]*include[ \t]*,\s*input[ \t]*=[ \t]*(?P<name>"[^"\n]*"|[^,\n]*).*', re.I | re.M)
# A comment, or a keyword line. One that ends in a comma goes on if the next line holds a parameter.
_STAR = re.compile(r"^[ \t]*\*(?:\*.*|(?P<keyword>(?:.*,[ \t]*\n(?=[^*\n]*=|[ \t]*generate\b))*.*))", re.I | re.M)
_FIELD = re.compile(r'(?:"[^"]*"|[^,"])+')


def fields(line: str) -> list[str]:
    """Return what stands between the commas of a line, without blanks and quotes."""
    found = (entry.strip().replace('"', "") for entry in (_FIELD.findall(line) if '"' in line else line.split(",")))
    return [entry for entry in found if entry]


@dataclass
class Card:
    """A keyword with its parameters and data. Keyword and parameter names are in upper case, without blanks."""

    keyword: str
    parameters: dict[str, str]
    place: str
    spelling: str
    data: list[Passage] = field(default_factory=list)

    def error(self, cause: str) -> InputError:
        """Return an error that names the card."""
        return InputError(f"{self.place}: *{self.spelling} {cause}")

    def need(self, name: str) -> str:
        """Return a parameter that must be there."""
        if not self.parameters.get(name):
            raise self.error(f"has no {name}=")
        return self.parameters[name]

    def lines(self) -> Iterator[tuple[str, Passage, int]]:
        """Yield each line of data that is not blank, with its passage and its index in that."""
        for passage in self.data:
            for index, line in enumerate(passage.text.split("\n")):
                if line.strip(" \t,"):
                    yield line, passage, index

    def reals(self) -> list[list[float]]:
        """Return the numbers of each line. An empty field is 0."""
        rows = []
        for line, passage, index in self.lines():
            try:
                entries = line.rstrip(" \t,").lower().replace("d", "e").split(",")
                rows.append([float(entry) if entry.strip() else 0.0 for entry in entries])
            except ValueError:
                raise _not_numbers(line, passage.place(index), "numbers with commas between") from None
        return rows

    def table(self, width: int) -> np.ndarray:
        """Return the first `width` numbers of each line, filled up with zeros."""
        try:
            with warnings.catch_warnings(action="ignore"):
                rows = np.loadtxt([line.rstrip(" \t,") for line, *_ in self.lines()], delimiter=",", ndmin=2)
            return np.pad(rows[:, :width], ((0, 0), (0, max(width - rows.shape[1], 0))))
        except ValueError:
            return np.array([(row + [0.0] * width)[:width] for row in self.reals()]).reshape(-1, width)

    def integers(self) -> np.ndarray | None:
        """Return all data as whole numbers, or None if there is anything else."""
        text = "\n".join(passage.text for passage in self.data).replace(",", " ")
        with suppress(ValueError, DeprecationWarning), warnings.catch_warnings(action="error"):
            return np.fromstring(text, dtype=np.int64, sep=" ") if text.strip() else np.empty(0, dtype=np.int64)
        return None

    def records(self, width: int) -> np.ndarray:
        """Return rows of `width` whole numbers. Each begins a line, and may run over several."""
        numbers = self.integers()
        filled, start = 0, None
        for line, passage, index in self.lines():
            entries = line.replace(",", " ").split()
            if numbers is None and not all(re.fullmatch(r"\+?[0-9]+", entry) for entry in entries):
                raise _not_numbers(line, passage.place(index), "whole numbers")
            start = start if filled else (passage, index)
            filled = 0 if filled + len(entries) == width else filled + len(entries)
            if filled > width:
                break
        if numbers is None or (filled and start):
            place = start[0].place(start[1]) if start else self.place
            raise InputError(f"{place}: an element of type {self.need('TYPE')} needs its number and {width - 1} nodes")
        return numbers.reshape(-1, width)


def _not_numbers(line: str, place: str, wanted: str) -> InputError:
    return InputError(f"{place}: expected {wanted}, not {line.strip()[:60]!r}")


def read_cards(path: Path) -> list[Card]:
    """Return the cards of a deck, with its includes followed."""
    deck, cards = Deck(path, _INCLUDE), [Card("", {}, "", "")]
    for passage in deck.passages():
        _add_cards(passage, cards)
    for card in cards:
        if "INPUT" in card.parameters and card.keyword in ("NODE", "ELEMENT", "NSET", "ELSET"):
            for passage in deck.included(card.need("INPUT"), card.place):
                _add_cards(passage, [card])
    return cards[1:]


def _add_cards(passage: Passage, cards: list[Card]) -> None:
    """Append the cards of a passage. Data before its first keyword belongs to the last card so far."""
    text, start, line = passage.text, 0, passage.line
    for star in _STAR.finditer(text):
        before = Passage(text[start : star.start()], passage.file, line)
        cards[-1].data.append(before)
        if star["keyword"] is not None:
            spelling, *entries = fields(star["keyword"].replace("\n", " ")) or [""]
            pairs = (entry.partition("=") for entry in entries)
            parameters = {"".join(name.upper().split()): value.strip() for name, _, value in pairs}
            place = before.place(before.text.count("\n"))
            cards.append(Card("".join(spelling.upper().split()), parameters, place, spelling[:40]))
        start, line = star.end(), line + text.count("\n", start, star.end())
    cards[-1].data.append(Passage(text[start:], passage.file, line))
