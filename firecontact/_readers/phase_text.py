"""Reads a grid of whole numbers from text, as people, spreadsheets and scripts write it."""

import re
from collections import Counter

import numpy as np

from firecontact._readers.phase_layout import check_layout
from firecontact._readers.phases import not_whole
from firecontact._runtime.errors import InputError

# A spreadsheet's error values begin with # too, and must not pass for comments.
_COMMENT = re.compile(r"(#(?!N/A|DIV/0!|REF!|VALUE!|NUM!|NULL!|NAME\?)|//|^\s*%).*")
# Between commas, a spreadsheet puts a number with a decimal comma in quotes.
_QUOTED_DECIMAL = re.compile(r'(?<![^,\n])[ \t]*"([-−]?\d+),(\d+(?:[eE][-+]?\d+)?)"(?=[ \t]*(?:[,\n]|$))')
_FILLER = " \t,;|\"'\u00a0"
_PLAIN = str.maketrans({'"': None, "'": None, "−": "-", "\u00a0": " "})


def read_grid(text: str) -> np.ndarray:
    """Return the rows of the grid, the first on top. Comments, blank rows and titles above the grid are skipped."""
    lines = {}
    text = _QUOTED_DECIMAL.sub(r"\1.\2", text)
    for number, line in enumerate(text.translate(_PLAIN).split("\n"), start=1):
        line = _COMMENT.sub("", line) if any(mark in line for mark in "#/%") else line
        if line.strip(_FILLER).strip():
            lines[number] = line.rstrip(_FILLER)
    # Of the last lines, the one with most digits is a row of the grid, whatever stands above or below it.
    sample = max(list(lines.values())[-3:], key=lambda line: sum(map(str.isdigit, line)), default="")
    separator = _separator(sample)
    width = len(_fields(sample, separator))
    for number in list(lines):
        if not _is_title(_fields(lines[number], separator), width):
            break
        del lines[number]
    if not lines:
        raise InputError("the file holds no grid of numbers. Separate them by commas, semicolons, tabs or spaces.")

    margin = min(len(line) - len(line.lstrip(separator)) for line in lines.values()) if separator else 0
    rows = {number: _row(_fields(line[margin:], separator), number) for number, line in lines.items()}
    usual = Counter(map(len, rows.values())).most_common(1)[0][0]
    for number, row in rows.items():
        if len(row) != usual:
            raise InputError(f"the grid is ragged: line {number} has {len(row)} values, and other lines have {usual}")
    grid = np.array(list(rows.values()))
    check_layout(grid)
    return grid


def _separator(line: str) -> str | None:
    """Return what separates the values, or None for spaces. Between semicolons or tabs, a comma is a decimal mark."""
    if ";" not in line and re.search(r",\s|\s,", line):
        return ","
    return next((mark for mark in ";|\t," if mark in line.strip()), None)


def _fields(line: str, separator: str | None) -> list[str]:
    return (line if separator == "," else line.replace(",", ".")).split(separator)


def _is_number(field: str) -> bool:
    try:
        float(field)
    except ValueError:
        return False
    return True


def _is_title(fields: list[str], width: int) -> bool:
    """Tell a title or a header from a first row that has a fault in it."""
    numbers = sum(map(_is_number, fields))
    if numbers:
        return len(fields) != width and 2 * numbers <= len(fields)
    words = " ".join(fields)
    return bool(re.search(r"[^\W\deE]", words)) and not re.fullmatch(r"(\W*(N/?A|None|NULL))+\W*", words, re.I)


def _row(fields: list[str], line: int) -> np.ndarray:
    if len(fields) == 1 and re.fullmatch(r"0\d+", fields[0].strip()):
        raise InputError(f"line {line}: the digits run together. Separate them by commas, semicolons, tabs or spaces.")
    try:
        values = np.array(fields, dtype=float)
    except ValueError:
        values = np.array([float(field) if _is_number(field) else np.nan for field in fields])
    wrong = not_whole(values)
    if wrong.any():
        column = int(wrong.argmax())
        field = fields[column].strip()[:40]
        cause = f"{field!r} is not a whole number" if field else "the value is missing"
        raise InputError(f"line {line}, column {column + 1}: {cause}")
    return values.astype(np.int64)
