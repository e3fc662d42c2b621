"""Reads a phase map from a NumPy array, a picture or text. The content decides which, not the suffix."""

import re
from pathlib import Path
from tokenize import TokenError

import numpy as np

from firecontact._readers.files import decode, read_bytes
from firecontact._readers.phase_image import read_image
from firecontact._readers.phase_text import read_grid
from firecontact._readers.phases import PhaseMap, whole_numbers
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

_PICTURE = re.compile(rb"\x89PNG|GIF8[79]a|II[*+]\0|MM\0[*+]|BM.{4}\0\0|P[1-6]\s+[#\d]", re.DOTALL)


def read_phases(path: Path, dimension: int) -> PhaseMap:
    """Read the map for a mesh of the given dimension."""
    start = read_bytes(path, limits.BINARY_MAP_BYTES, count=64)
    if start.startswith(b"\xff\xd8\xff"):
        raise InputError("JPEG compression blurs phases into each other. Save the original picture as PNG.")
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook or an archive. Save the sheet as CSV, or the array with numpy.save.")
    if start.startswith(b"\x93NUMPY"):
        return _read_array(path, dimension)
    if path.suffix.lower() == ".npy":
        raise InputError("this is not a .npy file. Write it with numpy.save.")
    if dimension != 2:
        raise InputError("text and pictures are 2D, but the mesh is 3D. Use a .npy array indexed [x, y, z].")
    if _PICTURE.match(start):
        return read_image(path)
    data = read_bytes(path, limits.TEXT_MAP_BYTES)
    try:
        text = decode(data)
    except InputError as error:
        raise InputError(f"{error}. A phase map is CSV, PNG, TIFF, BMP, GIF, PGM or .npy.") from None
    return PhaseMap(read_grid(text)[::-1].T)


def _read_array(path: Path, dimension: int) -> PhaseMap:
    try:
        # Mapping the file shows its shape before anything is read.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError, OverflowError, SyntaxError, TokenError) as error:
        raise InputError(f"the array is cut short, damaged or not made of plain numbers ({error})") from None
    if array.ndim != dimension or not array.size:
        raise InputError(
            f"the array has the shape {array.shape}, but a {dimension}D mesh needs one indexed "
            f"[{', '.join('xyz'[:dimension])}]"
        )
    limits.check_map(array.size, limits.MAP_POINTS)
    return PhaseMap(whole_numbers(np.array(array)))
