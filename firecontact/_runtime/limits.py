"""The largest input that is accepted, and estimates of the memory that it needs."""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from firecontact._runtime.errors import InputError

CASE_FILE_BYTES = 10**7
TEXT_MAP_BYTES = 10**9
BINARY_MAP_BYTES = 10**10
MESH_FILE_BYTES = 10**10
DECK_BYTES = 2 * 10**9
INCLUDED_FILES = 10_000
INCLUDE_DEPTH = 50
SURFACE_FILE_BYTES = 10**9
SURFACE_TRIANGLES = 5 * 10**6
IMAGE_PIXELS = 160 * 10**6
MAP_POINTS = 2 * 10**9
CELLS = 2 * 10**8
# The estimates are rough, so a run is refused only if it needs this many times the machine's memory.
MEMORY_EXCESS = 4

_BYTES_PER_LISTED_CELL = 500
_BYTES_PER_CELL = {
    2: {"P1": 3_000, "P2": 14_000, "mixed": 20_000, "arnold-winther": 60_000},
    3: {"P1": 3_500, "P2": 45_000, "mixed": 110_000},
}


def in_bytes(count: float) -> str:
    """Return a size such as "1.5 GB"."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def _told_apart(larger: int, smaller: int) -> tuple[str, str]:
    """Return two sizes as text. If they would round to the same, they are given to the byte."""
    texts = in_bytes(larger), in_bytes(smaller)
    return texts if texts[0] != texts[1] else (f"{larger:,} bytes", f"{smaller:,} bytes")


def check_file(size: int, limit: int) -> None:
    """Refuse a file of `size` bytes if it is past its limit."""
    if size > limit:
        held, allowed = _told_apart(size, limit)
        raise InputError(
            f"the file holds {held}, and the limit is {allowed}. "
            f"Reading it would need about {in_bytes(4 * size)} of memory."
        )


def check_array(size: int) -> None:
    """Refuse an array of `size` bytes in a compressed mesh file, if the file could not hold it uncompressed."""
    if size > MESH_FILE_BYTES:
        held, allowed = _told_apart(size, MESH_FILE_BYTES)
        raise InputError(f"the file holds an array of {held}, and the limit is {allowed}")


def check_nodes(nodes: int) -> None:
    """Refuse a deck whose instances add up to more nodes than any mesh within the limit has."""
    if nodes > CELLS:
        raise InputError(f"the mesh has over {CELLS:,} nodes, which is the limit")


def check_map(points: int, limit: int) -> None:
    """Refuse a phase map if it is past its limit."""
    if points > limit:
        raise InputError(
            f"the map has {points:,} points, and the limit is {limit:,}. "
            f"Reading it would need about {in_bytes(12 * points)} of memory. Crop it or scale it down."
        )


def solve_memory(cells: int, dimension: int, settings: Mapping[str, Any]) -> int:
    """Estimate the peak bytes of a solve, over all ranks, from the settings of its plugin."""
    costs = _BYTES_PER_CELL[dimension]
    if "element" in settings:
        return cells * costs.get(str(settings["element"]), costs["mixed"])
    return cells * costs["P2" if settings.get("degree") == 2 else "P1"]


def check_cells(cells: int, memory: int) -> None:
    """Refuse a mesh that is too large for any machine."""
    if cells > CELLS:
        raise InputError(
            f"the mesh has {cells:,} cells, and the limit is {CELLS:,}. "
            f"Solving would need about {in_bytes(memory)} of memory."
        )


def check_arrays(cells: int, available: int) -> None:
    """Refuse to list the cells of a box and their facets, if that alone would not fit in memory."""
    if cells * _BYTES_PER_LISTED_CELL > available:
        needed, present = _told_apart(cells * _BYTES_PER_LISTED_CELL, available)
        raise InputError(
            f"sorting {cells:,} cells, void ones too, needs about {needed} of memory, and this machine has {present}. "
            "Use fewer cells."
        )


def check_memory(cells: int, memory: int, available: int) -> str | None:
    """Refuse a solve that is far too large for one machine. Return a warning if it only may be."""
    if memory <= available:
        return None
    needed, present = _told_apart(memory, available)
    message = (
        f"{cells:,} cells need about {needed} of memory, and this machine has {present}. "
        "Use fewer cells, a cheaper element or several machines."
    )
    if memory > MEMORY_EXCESS * available:
        raise InputError(message)
    return message


def machine_memory() -> int:
    """Return the bytes of memory of this machine, or of the container if that has less."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path(limit).read_text()))
    return memory
