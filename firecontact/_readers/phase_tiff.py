"""Reads TIFF files of one page or of many, through tifffile."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from firecontact._readers.elements import damage
from firecontact._readers.phase_image import read_image
from firecontact._readers.phases import whole_numbers
from firecontact._readers.raster import LOSSY, Raster, stacked
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = range(4)
_JPEG = (6, 7, 33007, 34892)
# tifffile logs these faults, and goes on with the pages that it has.
_LOST_PAGES = re.compile(r"invalid (page )?offset|corrupted|failed to (read|reshape)|invalid circular|is missing")


def read_tiff(path: Path, in_3d: bool, volume: bool = False) -> Raster:
    """Return the picture of a file, or all of its pages as slices.

    `in_3d` tells whether the file is for a 3D mesh, and `volume` whether it must fill that by itself.
    """
    import tifffile

    with damage("the picture"), _logged_faults(), tifffile.TiffFile(path) as tiff:
        pages: list[Any] = list(tiff.pages)
        pages = [page for page in pages if not (page.is_reduced or page.is_mask)] or pages[:1]
        first, series = pages[0], tiff.series[0]
        if any(page.compression in _JPEG for page in pages):
            raise InputError(LOSSY)
        limit = limits.MAP_POINTS if in_3d else limits.IMAGE_PIXELS
        limits.check_map(max(series.size, sum(page.size for page in pages)) // first.samplesperpixel, limit)
        if volume and series.kind == "shaped" and len(pages) == 1 and series.ndim == 3:
            # By default, tifffile saves an array with three or four slices or columns as one picture in colour.
            return Raster(whole_numbers(series.asarray()), "level", _white(first))
        if first.photometric > _PALETTE:
            if _orientation(first) > 1 or len(pages) > 1:
                raise InputError("the picture is in CMYK, Lab or the like. Save it in grey or RGB.")
            return read_image(path)
        sizes = [size for size, axis in zip(series.shape, series.axes, strict=True) if axis not in "YXS" and size > 1]
        if len(sizes) > 1:
            raise InputError(f"the stack has several channels or times (axes {series.axes}). Save one of them.")
        if math.prod(sizes) > len(pages):
            # A very large stack may describe its first page alone.
            return _raster(series.asarray(), series.axes, first, in_3d)
        slices = [_raster(page.asarray(), page.axes, page, in_3d) for page in pages]
        return slices[0] if len(slices) == 1 else stacked(slices, [f"page {k + 1}" for k in range(len(slices))])


def _white(page: Any) -> int:
    return 2**page.bitspersample - 1 if page.dtype.kind in "bu" and page.bitspersample <= 16 else 0


def _orientation(page: Any) -> int:
    return int(page.tags.valueof("Orientation", 1))


def _raster(samples: np.ndarray, axes: str, page: Any, in_3d: bool) -> Raster:
    channels = np.moveaxis(samples, axes.index("S"), -1) if "S" in axes else samples[..., None]
    channels, white = channels.view(np.uint8) if channels.dtype == bool else channels, _white(page)
    if page.photometric == _PALETTE:
        Raster.of_channels(channels, white)
        colours = (page.colormap.T.astype(np.int64) >> (8 if page.colormap.max() > 255 else 0)) @ (1 << 16, 1 << 8, 1)
        return Raster(channels[..., 0], "index", palette=tuple(colours.tolist())).turned(_orientation(page))
    # Samples past the colour are opacity only if the file says so.
    opacity = int(any(page.extrasamples[:1]))
    if page.photometric != _RGB and channels.shape[-1] > 1 + opacity:
        raise InputError(f"the picture has {channels.shape[-1]} channels that are not colours. Save one of them.")
    raster = Raster.of_channels(channels[..., : (3 if page.photometric == _RGB else 1) + opacity], white)
    # tifffile marks an array of booleans so too. In a scan they are meant as they were saved.
    array_of_booleans = in_3d and white == 1 and page.parent.is_shaped
    if page.photometric == _WHITE_IS_ZERO and 0 < white <= 255 and not array_of_booleans:
        raster = Raster(white - raster.values, "level", white)
    return raster.turned(_orientation(page))


@contextmanager
def _logged_faults() -> Iterator[None]:
    """Keep tifffile's log off the screen, and raise an error if it tells of lost pages."""
    logger, records = logging.getLogger("tifffile"), BufferingHandler(10**6)
    propagated, logger.propagate = logger.propagate, False
    logger.addHandler(records)
    try:
        yield
    finally:
        logger.removeHandler(records)
        logger.propagate = propagated
    for record in records.buffer:
        if fault := _LOST_PAGES.search(record.getMessage()):
            raise InputError(f"the picture is cut short or damaged ({fault[0]})")
