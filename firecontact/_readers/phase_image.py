"""Turns the grey levels, palette indices or colours of a picture into phases."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from firecontact._readers.files import read_bytes
from firecontact._readers.phases import PhaseMap, distinct, whole_numbers
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

# Pillow reads more formats, but they are lossy or are drawn by other programs.
_FORMATS = ("PNG", "TIFF", "BMP", "GIF", "PPM")
_BITS = {"1": 1, "L": 8}
_GREY = 0x010101
_MOST_COLOURS = 2**16


def read_image(path: Path) -> PhaseMap:
    """Read a picture as a viewer shows it, with its first row on top."""
    image = _open(path)
    if image.mode.startswith(("I", "F")):
        grid = whole_numbers(np.asarray(image))
        levels = distinct(grid).tolist()
        namings = [_naming(levels, levels)]
        if set(levels) <= {0, 0xFFFF}:
            namings += _colour_namings(levels, [0xFFFFFF * bool(level) for level in levels])
        return PhaseMap(grid[::-1].T, namings)

    channels = np.asarray(image.convert("RGBA"))
    if channels[..., 3].min() < 255:
        raise InputError("the picture has transparent pixels, which show no phase. Flatten it onto a background.")
    colours = np.ascontiguousarray(channels).view(">u4")[..., 0] >> 8
    if image.mode == "P":
        grid = np.asarray(image)
        palette = np.zeros(256, dtype=int)
        palette[grid] = colours
        indices = distinct(grid).tolist()
        return PhaseMap(grid[::-1].T, [_naming(indices, indices), *_colour_namings(indices, palette[indices].tolist())])
    values = distinct(colours).tolist()
    if len(values) > _MOST_COLOURS:
        raise InputError(f"the picture has {len(values):,} colours. Segment it first, to one colour for each phase.")
    return PhaseMap(colours[::-1].T, _colour_namings(values, values))


def _open(path: Path) -> Any:
    from PIL import Image, ImageOps

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=_FORMATS) as image:
            limits.check_map(image.width * image.height, limits.IMAGE_PIXELS)
            if getattr(image, "n_frames", 1) > 1:
                raise InputError("the file holds several pictures. Keep one, or for 3D use a .npy array.")
            if "jpeg" in str(image.info.get("compression")):
                raise InputError("JPEG compression blurs phases into each other. Save the original picture as PNG.")
            if image.format == "BMP" and image.mode in _BITS and _bmp_bits(path) != _BITS[image.mode]:
                raise InputError("a BMP whose grey palette is this short cannot be read reliably. Save it as PNG.")
            return ImageOps.exif_transpose(image)
    except InputError:
        raise
    except Image.DecompressionBombError:
        raise InputError(
            f"the picture is past the limit of {limits.IMAGE_PIXELS:,} points. Reading it would need over "
            f"{limits.in_bytes(12 * limits.IMAGE_PIXELS)} of memory. Crop it or scale it down."
        ) from None
    except (OSError, ValueError, SyntaxError, EOFError, TypeError) as error:
        raise InputError(f"the picture is cut short or damaged ({error})") from None


def _bmp_bits(path: Path) -> int:
    """Return the bits of a pixel. Where a palette is grey, Pillow infers them from its length, and may be wrong."""
    return read_bytes(path, limits.BINARY_MAP_BYTES, count=29)[-1]


def _naming(values: list[int], names: Iterable[int | str]) -> dict[int | str, tuple[int, ...]]:
    naming: dict[int | str, tuple[int, ...]] = defaultdict(tuple)
    for value, name in zip(values, names, strict=True):
        naming[name] += (value,)
    return dict(naming)


def _colour_namings(values: list[int], colours: list[int]) -> list[dict[int | str, tuple[int, ...]]]:
    """Name values by their colour; by their level too if all are grey; and by 0 and 1 if all are black or white."""
    namings = [_naming(values, (f"#{colour:06x}" for colour in colours))]
    if all(colour % _GREY == 0 for colour in colours):
        namings.insert(0, _naming(values, (colour // _GREY for colour in colours)))
    if set(colours) <= {0, 0xFFFFFF}:
        namings.append(_naming(values, (int(colour > 0) for colour in colours)))
    return namings
