"""Reads a phase map from a NumPy array, pictures or text. The content decides which, not the suffix."""

import re
from collections import Counter
from pathlib import Path
from tokenize import TokenError

import numpy as np

from firecontact._readers.files import blame, decode, fold, read_bytes
from firecontact._readers.phase_image import SEVERAL, read_image
from firecontact._readers.phase_text import read_grid
from firecontact._readers.phase_tiff import read_tiff
from firecontact._readers.phases import PhaseMap, whole_numbers
from firecontact._readers.raster import LOSSY, Raster, stacked
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

_TIFF = re.compile(rb"II[*+]\0|MM\0[*+]")
_PICTURE = re.compile(rb"\x89PNG|GIF8[79]a|BM.{4}\0\0|P[1-6]\s+[#\d]", re.DOTALL)
_SLICES = (".tif", ".tiff", ".png", ".bmp", ".gif", ".pgm", ".pbm", ".ppm")
_FLAT = (
    "text and pictures are 2D, but the mesh is 3D. "
    "Use a TIFF of many pages, a folder of slices, or a .npy array indexed [x, y, z]."
)


def read_phases(path: Path, dimension: int | None = None) -> PhaseMap:
    """Read the map for a mesh of the given dimension, or of any."""
    if path.is_dir():
        if dimension == 2:
            raise InputError("this is a folder, and a 2D mesh takes one picture")
        return _read_folder(path).phase_map()
    start = read_bytes(path, limits.BINARY_MAP_BYTES, count=64)
    if start.startswith(b"\xff\xd8\xff"):
        raise InputError(LOSSY)
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a workbook or an archive. Save the sheet as CSV, or the array with numpy.save.")
    if start.startswith(b"\x93NUMPY"):
        return _read_array(path, dimension)
    if path.suffix.lower() == ".npy":
        raise InputError("this is not a .npy file. Write it with numpy.save.")
    if _TIFF.match(start):
        raster = read_tiff(path, in_3d=dimension != 2, volume=dimension == 3)
        if dimension is None and raster.values.ndim == 2:
            raster = read_tiff(path, in_3d=False)
        if dimension not in (None, raster.values.ndim):
            raise InputError(SEVERAL if dimension == 2 else _FLAT)
        return raster.phase_map()
    if dimension == 3:
        raise InputError(_FLAT)
    if _PICTURE.match(start):
        return read_image(path).phase_map()
    data = read_bytes(path, limits.TEXT_MAP_BYTES)
    try:
        text = decode(data)
    except InputError as error:
        raise InputError(f"{error}. A phase map is CSV, PNG, TIFF, BMP, GIF, PGM or .npy.") from None
    return PhaseMap(read_grid(text)[::-1].T)


def _read_folder(folder: Path) -> Raster:
    paths, slices = _slice_files(folder), []
    for path in paths:
        with blame(path.name):
            is_tiff = _TIFF.match(read_bytes(path, limits.BINARY_MAP_BYTES, count=4))
            slices.append(read_tiff(path, in_3d=True) if is_tiff else read_image(path))
            if slices[-1].values.ndim != 2:
                raise InputError("a slice in a folder must be one picture. To use this stack, name the file itself.")
        limits.check_map(slices[-1].values.size * len(paths), limits.MAP_POINTS)
    return stacked(slices, [path.name for path in paths])


def _slice_files(folder: Path) -> list[Path]:
    """Return the pictures of a folder in the order of the numbers in their names, which must have no hole."""
    try:
        paths = [path for path in folder.iterdir() if path.suffix.lower() in _SLICES and not path.name.startswith(".")]
    except OSError as error:
        raise InputError(f"cannot list the folder: {error.strerror}") from None
    if not paths:
        raise InputError("the folder holds no slices, which are TIFF, PNG, BMP, GIF or PGM pictures")
    numbers = {path: [int(digits) for digits in re.findall(r"[0-9]+", path.stem)] for path in paths}
    patterns = {path: re.sub(r"[0-9]+", "0", fold(path.stem)) for path in sorted(paths)}
    usual = Counter(patterns.values()).most_common(1)[0][0]
    if "0" not in usual:
        return list(patterns)
    paths.sort(key=lambda path: (numbers[path], path.name))
    if odd := [path.name for path in paths if patterns[path] != usual]:
        raise InputError(f"{odd[0]} is not named as the other slices are. Move it out of the folder.")
    varying = [column for column in zip(*(numbers[path] for path in paths), strict=True) if len(set(column)) > 1]
    steps = np.diff(varying[0]) if len(varying) == 1 else np.ones(len(paths) - 1) * bool(varying)
    for index, step in enumerate(steps):
        if step == 0 or step > steps[steps > 0].min():
            pair = f"{paths[index].name} and {paths[index + 1].name}"
            raise InputError(f"a slice is missing between {pair}" if step else f"{pair} have the same number")
    return paths


def _read_array(path: Path, dimension: int | None) -> PhaseMap:
    try:
        # Mapping the file shows its shape before anything is read.
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError, OverflowError, SyntaxError, TokenError) as error:
        raise InputError(f"the array is cut short, damaged or not made of plain numbers ({error})") from None
    dimension = dimension or min(max(array.ndim, 2), 3)
    if array.ndim != dimension or not array.size:
        raise InputError(
            f"the array has the shape {array.shape}, but a {dimension}D mesh needs one indexed "
            f"[{', '.join('xyz'[:dimension])}]"
        )
    limits.check_map(array.size, limits.MAP_POINTS)
    return PhaseMap(whole_numbers(np.array(array)))
