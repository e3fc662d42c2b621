"""The TOML of a case file, and the `--set` overrides on top of it."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path

from firecontact._readers.files import decode, fold, read_bytes
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError
from firecontact._runtime.types import Unchecked

LISTS = ("material", "body_force", "support", "traction", "contact", "probe", "step")

_SYNTAX_HINTS = (
    ("[“”‘’„]", "Use straight quotes."),
    ("[\u200b\ufeff]", "The line holds an invisible character. Type it again."),
    ("[−–]", "Write a minus as '-'."),
    (r"\\", "Write paths with '/'."),
    (r"=\s*-?\d+,\d", "Write decimals with a point."),
    (r"[=\[,\s]-?\.\d|\d\.(?!\d)", "A decimal point needs a digit on each side."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=[\s\[]*[A-Za-z]", "Words need quotes."),
    (r"=[\s\d.eE+-]*\d\s*[*/^]", "A value is a plain number. Formulas are not evaluated."),
    (r"^\s*\[\w+\]", "A table can appear once. Entries that repeat take double brackets, as in [[material]]."),
)


def read_document(path: Path) -> dict[str, Unchecked]:
    """Return the tables of a case file, with their keys in lower case."""
    text = decode(read_bytes(path, limits.CASE_FILE_BYTES))
    try:
        with suppress(tomllib.TOMLDecodeError):
            return _fold_keys(tomllib.loads(text), "")
        # Text that is pasted from a web page or a PDF may have no-break spaces.
        return _fold_keys(tomllib.loads(re.sub("[\u00a0\u202f]", " ", text)), "")
    except InputError:
        raise
    except RecursionError:
        raise InputError("not valid TOML: the brackets are nested too deeply") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}{_show_line(text, str(error))}") from None


def _show_line(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    line = line[:100]
    if "overwrite" in message and "=" in line:
        hint = "The key appears twice in its table."
    else:
        hint = next((hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line.partition("#")[0])), "")
    return f": {line.strip()!r}. {hint}".rstrip()


def _fold_keys(value: Unchecked, place: str) -> Unchecked:
    """Fold the keys of all tables but PETSc's, whose letter case is for PETSc to judge."""
    if isinstance(value, list):
        return [_fold_keys(entry, f"{place}{index}.") for index, entry in enumerate(value)]
    if not isinstance(value, dict) or place.startswith("solver.petsc."):
        return value
    table: dict[str, Unchecked] = {}
    for key, entry in (_nested(value, place) if re.fullmatch(r"step\.(\d+\.)?", place) else value).items():
        if fold(key) in table:
            raise InputError(f"{place}{key}: appears twice, in different letter case. Spell it one way.")
        table[fold(key)] = _fold_keys(entry, f"{place}{fold(key)}.")
    return table


def _nested(step: dict[str, Unchecked], place: str) -> dict[str, Unchecked]:
    """Turn the keys of a step that stand in quotes, as "support.0.value", into the tables that TOML makes of others."""
    table = {key: value for key, value in step.items() if len(_split(key)) == 1}
    for dotted in [key for key in step if key not in table]:
        *parents, last = _split(dotted)
        holder: Unchecked = table
        for key in parents:
            holder = holder.setdefault(key, {}) if isinstance(holder, dict) else None
        if not isinstance(holder, dict) or last in holder:
            raise InputError(f"{place}{dotted}: appears twice")
        holder[last] = step[dotted]
    return table


def _split(dotted: str) -> list[str]:
    return [key.strip() for key in re.sub(r"\[(\d+)\]", r".\1", dotted).split(".")]


def override(document: dict[str, Unchecked], setting: str) -> str:
    """Apply one "dotted.key=value", and return the key as error messages spell it."""
    dotted, equals, text = setting.partition("=")
    keys = _split(dotted)
    if not equals or not all(keys) or not text.strip():
        raise InputError("expected KEY=VALUE, such as solver.tolerance=1e-8 or material.0.poisson=0.49")
    kept = 2 if [fold(key) for key in keys[:2]] == ["solver", "petsc"] else len(keys)
    keys[:kept] = map(fold, keys[:kept])
    return assign(document, keys, _value(text.strip()))


def assign(document: dict[str, Unchecked], keys: list[str], value: Unchecked) -> str:
    """Set the value that a path of keys leads to, and return that path as error messages spell it."""
    keys = list(keys)
    if keys[0] in LISTS and len(keys) > 1:
        entries = document.setdefault(keys[0], [])
        if not isinstance(entries, list):
            entries = document[keys[0]] = [entries]
        if not keys[1].isdecimal() and len(entries) <= 1:
            keys.insert(1, "0")
        if keys[1] == str(len(entries)):
            entries.append({})
    holder: Unchecked = document
    for depth, key in enumerate(keys[:-1]):
        slot = _slot(holder, key, keys[:depth])
        holder = holder.setdefault(slot, {}) if isinstance(holder, dict) else holder[slot]
    name = ".".join(keys)
    holder[_slot(holder, keys[-1], keys[:-1])] = _fold_keys(value, f"{name}.")
    return name


def _slot(holder: Unchecked, key: str, parents: list[str]) -> str | int:
    place = ".".join(parents)
    if isinstance(holder, dict):
        return key
    if not isinstance(holder, list):
        raise InputError(f"{place} is a value, and has no key '{key}'")
    if not key.isdecimal() or int(key) >= len(holder):
        raise InputError(f"{place} is a list of {len(holder)}. Pick an entry by its index from 0, as in {place}.0")
    return int(key)


def _value(text: str) -> Unchecked:
    """Read a TOML value, a bare word, or a flat list whose quotes the shell has taken."""
    with suppress(ValueError, RecursionError):
        (value,) = tomllib.loads(f"value = {text}").values()
        return value
    if re.fullmatch(r"\[[^\[\]{}]*\]", text):
        return [_value(entry.strip()) for entry in text[1:-1].split(",")]
    if text.startswith(("[", "{", '"', "'")):
        raise InputError(f"{text!r} is not a TOML value. Check its brackets and quotes.")
    with suppress(ValueError):
        return float(text)
    return {"true": True, "false": False}.get(text.lower(), text)
