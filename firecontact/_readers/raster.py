"""The pixels of a picture or of a stack of them, and the names that their phases go by."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from firecontact._readers.phases import Naming, PhaseMap, distinct, whole_numbers
from firecontact._runtime.errors import InputError

LOSSY = "JPEG compression blurs phases into each other. Save the original picture as PNG."
_GREY = 0x010101
_WHITE = 0xFFFFFF
_MOST_COLOURS = 2**16


@dataclass(frozen=True, eq=False)
class Raster:
    """`values` is indexed [row, column] or [slice, row, column], with the first row on top.

    The `kind` of the values is "level", "index" or "colour". `white` is the highest value of a level or of a colour's
    channel, or 0 if there is none. A colour packs three channels of 8 or 16 bits. `palette` holds colours of 8 bits.
    """

    values: np.ndarray
    kind: str = "level"
    white: int = 0
    palette: tuple[int, ...] = ()

    @classmethod
    def of_channels(cls, channels: np.ndarray, white: int) -> "Raster":
        """Take grey or RGB along the last axis, either of which may be followed by opacity."""
        if channels.shape[-1] in (2, 4):
            if channels[..., -1].min() < (white or 1):
                raise InputError(
                    "the picture has transparent pixels, which show no phase. Flatten it onto a background."
                )
            channels = channels[..., :-1]
        if (channels == channels[..., :1]).all():
            return cls(whole_numbers(channels[..., 0]), "level", white)
        if not 0 < white <= 0xFFFF:
            raise InputError("the picture has colours of more than 16 bits a channel. Save it in grey.")
        return cls(_packed(np.moveaxis(channels, -1, 0), white), "colour", white)

    def turned(self, orientation: int) -> "Raster":
        """Apply the orientation tag of TIFF and Exif, as a viewer does."""
        values = self.values.swapaxes(-1, -2) if orientation in (5, 6, 7, 8) else self.values
        rows, columns = (-1 if orientation in flipped else 1 for flipped in ((3, 4, 7, 8), (2, 3, 6, 7)))
        return Raster(values[..., ::rows, ::columns], self.kind, self.white, self.palette)

    def as_colours(self) -> "Raster":
        """Return the same picture in colours, which slices of different kinds can share."""
        if self.kind == "index":
            return Raster(np.array(self.palette, dtype=np.uint32)[self.values], "colour", 255)
        if self.kind == "level" and self.white in (1, 255):
            return Raster(self.values.astype(np.uint32) * (255 // self.white * _GREY), "colour", 255)
        return self

    def phase_map(self) -> PhaseMap:
        """Return the grid with y upwards, and z along the slices."""
        grid = np.ascontiguousarray(self.values[..., ::-1, :]).T
        values = distinct(grid).tolist()
        if self.kind == "level":
            return PhaseMap(grid, self._level_namings(values))
        if self.kind == "index":
            colours = [self.palette[index] for index in values]
            return PhaseMap(grid, [_naming(values, values), *_colour_namings(values, colours)])
        if len(values) > _MOST_COLOURS:
            raise InputError(
                f"the picture has {len(values):,} colours. Segment it first, to one colour for each phase."
            )
        bits = 8 if self.white <= 255 else 16
        channels = np.array([[value >> shift & 2**bits - 1 for value in values] for shift in (2 * bits, bits, 0)])
        shown = _packed(channels >> 8 if self.white == 0xFFFF else np.rint(channels * 255 / self.white), 255).tolist()
        if len(set(shown)) == len(values):
            return PhaseMap(grid, _colour_namings(values, shown))
        return PhaseMap(grid, [_naming(values, (f"#{value:012x}" for value in values))])

    def _level_namings(self, levels: list[int]) -> list[Naming]:
        """A level goes by the number that the file stores, and by how it is shown unless that names another."""
        stored, white = _naming(levels, levels), self.white or 0xFFFF
        if white > 255 and not set(levels) <= {0, white}:
            return [stored]
        by_level, by_colour, *binary = _colour_namings(levels, [round(level * 255 / white) * _GREY for level in levels])
        others = (
            {name: found for name, found in naming.items() if name not in stored} for naming in (by_level, *binary)
        )
        return [stored, by_colour, *others]


def stacked(slices: list[Raster], names: list[str]) -> Raster:
    """Return slices as one raster. `names` says which is which in a message."""
    if len({(entry.kind, entry.white, entry.palette) for entry in slices}) > 1:
        slices = [entry.as_colours() for entry in slices]
    first = slices[0]
    for entry, name in zip(slices, names, strict=True):
        if entry.values.shape != first.values.shape:
            sizes = (" × ".join(map(str, raster.values.shape[::-1])) for raster in (entry, first))
            raise InputError(f"{name} has {next(sizes)} pixels, and {names[0]} has {next(sizes)}")
        if (entry.kind, entry.white) != (first.kind, first.white):
            raise InputError(f"{name} has another bit depth than {names[0]}")
    return Raster(np.stack([entry.values for entry in slices]), first.kind, first.white, first.palette)


def _packed(channels: np.ndarray, white: int) -> np.ndarray:
    bits, kind = (8, np.uint32) if white <= 255 else (16, np.int64)
    red, green, blue = (channel.astype(kind) for channel in channels)
    return red << 2 * bits | green << bits | blue


def _naming(values: list[int], names: Iterable[int | str]) -> Naming:
    naming: Naming = defaultdict(tuple)
    for value, name in zip(values, names, strict=True):
        naming[name] += (value,)
    return dict(naming)


def _colour_namings(values: list[int], colours: list[int]) -> list[Naming]:
    """Name values by their colour; by their level too if all are grey; and by 0 and 1 if all are black or white."""
    namings = [_naming(values, (f"#{colour:06x}" for colour in colours))]
    if all(colour % _GREY == 0 for colour in colours):
        namings.insert(0, _naming(values, (colour // _GREY for colour in colours)))
    if set(colours) <= {0, _WHITE}:
        namings.append(_naming(values, (int(colour > 0) for colour in colours)))
    return namings
