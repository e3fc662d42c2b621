"""Reads PNG, BMP, GIF and Netpbm pictures with the values that they store.

Pillow brings every picture to 8 bits a channel. Where that would change values, they are read another way.
"""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from firecontact._readers.elements import damage
from firecontact._readers.files import read_bytes
from firecontact._readers.phases import whole_numbers
from firecontact._readers.raster import Raster
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

SEVERAL = "the file holds several pictures. A 2D mesh takes one, and a 3D mesh a TIFF stack or a folder of slices."
# Pillow reads more formats, but they are lossy or are drawn by other programs.
_FORMATS = ("PNG", "TIFF", "BMP", "GIF", "PPM")
_BITS = {"1": 1, "L": 8}
_ORIENTATION = 0x0112
_NETPBM = re.compile(rb"P([2356])" + 3 * rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)" + rb"\s")


def read_image(path: Path) -> Raster:
    """Read one picture, turned as a viewer shows it."""
    from PIL import Image

    with damage("the picture"), warnings.catch_warnings(action="ignore"):
        try:
            image = Image.open(path, formats=_FORMATS)
        except Image.DecompressionBombError:
            raise InputError(
                f"the picture is past the limit of {limits.IMAGE_PIXELS:,} points. Reading it would need over "
                f"{limits.in_bytes(12 * limits.IMAGE_PIXELS)} of memory. Crop it or scale it down."
            ) from None
        with image:
            limits.check_map(image.width * image.height, limits.IMAGE_PIXELS)
            if getattr(image, "n_frames", 1) > 1:
                raise InputError(SEVERAL)
            return _raster(image, read_bytes(path, limits.BINARY_MAP_BYTES)).turned(
                image.getexif().get(_ORIENTATION, 1)
            )


def _raster(image: Any, data: bytes) -> Raster:
    if image.format == "PPM" and (header := _NETPBM.match(data)):
        return _netpbm(header, data[header.end() :])
    if image.format == "PNG" and data[24] == 16:
        from imagecodecs import png_decode

        return Raster.of_channels(np.atleast_3d(png_decode(data)), 0xFFFF)
    # Where a palette is grey, Pillow infers the bits of a pixel from its length, and may be wrong.
    if image.format == "BMP" and image.mode in _BITS and data[28] != _BITS[image.mode]:
        raise InputError("a BMP whose grey palette is this short cannot be read reliably. Save it as PNG.")
    if image.mode.startswith(("I", "F")):
        return Raster(whole_numbers(np.asarray(image)))
    shown = Raster.of_channels(np.asarray(image.convert("RGBA")), 255)
    if image.mode == "P":
        colours = np.reshape([*image.getpalette(), *[0] * 768][:768], (256, 3)) @ (1 << 16, 1 << 8, 1)
        return Raster(np.asarray(image), "index", palette=tuple(colours.tolist()))
    if image.format == "PNG" and data[24] in (2, 4):
        white = 2 ** data[24] - 1
        return Raster(shown.values // (255 // white), "level", white)
    return shown


def _netpbm(header: re.Match[bytes], body: bytes) -> Raster:
    kind, width, height, white = map(int, header.groups())
    shape = (height, width, 3 if kind in (3, 6) else 1)
    count = int(np.prod(shape))
    if kind >= 5:
        samples = np.frombuffer(body, ">u2" if white > 255 else "u1", count)
    else:
        samples = np.array(re.sub(rb"#[^\r\n]*", b"", body).split()[:count], dtype=np.int64)
    if samples.min() < 0 or samples.max() > white:
        raise InputError(f"the picture is damaged: it holds values past its maximum of {white}")
    return Raster.of_channels(samples.astype(np.uint16 if white > 255 else np.uint8).reshape(shape), white)
