"""Pictures whose values Pillow would change, and stacks of slices."""

import io
import re
import zlib

import numpy as np
import pytest
import tifffile
from imagecodecs import png_encode
from PIL import Image, ImageOps

from firecontact import InputError
from firecontact._readers.phase_files import read_phases

# As on screen, and as [slice, row, column]. Neither has a symmetry.
PICTURE = np.array([[1, 1, 0, 2, 0], [0, 1, 0, 0, 3]], dtype=np.uint8)
STACK = np.random.default_rng(0).integers(4, size=(11, 2, 5), dtype=np.uint8)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "map.tif"


def shown(path, phase, dimension=2):
    """Return where a phase lies, in the layout of PICTURE or STACK."""
    phases = read_phases(path, dimension)
    return np.isin(phases.grid, phases.find(phase)).T[..., ::-1, :].tolist()


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("format", ["TIFF", "PNG"])
def test_orientations(path, orientation, format):
    image, exif = Image.fromarray(PICTURE), Image.Exif()
    exif[0x0112] = orientation
    image.info["exif"] = exif.tobytes()
    if format == "TIFF":
        tifffile.imwrite(path, PICTURE, extratags=[(0x0112, "H", 1, orientation)])
    else:
        image.save(path, format, exif=exif)
    assert shown(path, 1) == (np.asarray(ImageOps.exif_transpose(image)) == 1).tolist()


@pytest.mark.parametrize(
    ("dtype", "scale", "options"),
    [
        ("i8", 2**40 + 1, {}),
        ("f8", 2**30 + 1, {}),
        ("u4", 2**30 + 1, {"bigtiff": True}),
        ("i2", -300, {"byteorder": ">", "compression": "zlib"}),
        ("i4", 70000, {"byteorder": ">", "compression": "lzw"}),
        ("f4", 3, {"byteorder": ">", "compression": "zlib"}),
        ("u2", 300, {"byteorder": ">", "compression": "packbits"}),
        ("u1", 1, {"bitspersample": 4}),
    ],
)
def test_tiff_keeps_its_values(path, dtype, scale, options):
    tifffile.imwrite(path, PICTURE.astype(dtype) * scale, **options)
    assert shown(path, scale) == (PICTURE == 1).tolist()


def test_colours_and_greys_of_16_bits(path):
    levels = 1000 + PICTURE.astype(np.uint16)
    path.write_bytes(png_encode(np.dstack([levels] * 3)))
    assert shown(path, 1001) == (PICTURE == 1).tolist()
    path.write_bytes(png_encode(np.dstack([levels, 0 * levels, 0 * levels])))
    assert shown(path, "#03e900000000") == (PICTURE == 1).tolist()
    path.write_bytes(png_encode(np.dstack([PICTURE * np.uint16(0x1111), 0 * levels, 0 * levels])))
    assert shown(path, "#110000") == (PICTURE == 1).tolist()


def four_level_png():
    def chunk(data):
        return (len(data) - 4).to_bytes(4) + data + zlib.crc32(data).to_bytes(4)

    rows = b"".join(b"\0" + np.packbits(np.unpackbits(row[:, None], axis=1)[:, 6:]).tobytes() for row in PICTURE)
    header = b"IHDR" + (5).to_bytes(4) + (2).to_bytes(4) + bytes([2, 0, 0, 0, 0])
    return b"\x89PNG\r\n\x1a\n" + chunk(header) + chunk(b"IDAT" + zlib.compress(rows)) + chunk(b"IEND")


@pytest.mark.parametrize(
    "data",
    [
        b"P5 5 2 3\n" + PICTURE.tobytes(),
        b"P2\n# four phases\n5 2\n3\n" + " ".join(map(str, PICTURE.ravel())).encode(),
        b"P6 5 2 3\n" + np.repeat(PICTURE, 3).tobytes(),
        four_level_png(),
    ],
    ids=["P5", "P2", "P6", "PNG"],
)
def test_few_levels_keep_their_numbers(path, data):
    path.write_bytes(data)
    assert shown(path, 1) == shown(path, 85) == (PICTURE == 1).tolist()


def test_a_pgm_of_more_than_8_bits(path):
    path.write_bytes(b"P5 5 2 1000\n" + (300 * PICTURE.astype(int)).astype(">u2").tobytes())
    assert shown(path, 300) == (PICTURE == 1).tolist()


def pillow_pages(path, **options):
    first, *rest = map(Image.fromarray, STACK)
    first.save(path, save_all=True, append_images=rest, **options)


def page_by_page(path):
    with tifffile.TiffWriter(path) as writer:
        for page in STACK:
            writer.write(page)
        writer.write(STACK[0, :1], subfiletype=1)


@pytest.mark.parametrize(
    "save",
    [
        lambda path: tifffile.imwrite(path, STACK),
        lambda path: tifffile.imwrite(path, STACK == 1),
        lambda path: tifffile.imwrite(path, STACK, imagej=True),
        lambda path: tifffile.imwrite(path, STACK, imagej=True, truncate=True, metadata={"axes": "ZYX"}),
        lambda path: tifffile.imwrite(path, STACK, ome=True, metadata={"axes": "ZYX"}),
        lambda path: tifffile.imwrite(path, STACK, colormap=np.tile(np.arange(256, dtype="u2") * 257, (3, 1))),
        lambda path: pillow_pages(path, compression="tiff_lzw"),
        page_by_page,
    ],
    ids=["tifffile", "booleans", "ImageJ", "ImageJ past 4 GB", "OME", "palette", "Pillow", "with a thumbnail"],
)
def test_a_stack_in_one_file(path, save):
    save(path)
    assert shown(path, 1, 3) == (STACK == 1).tolist()


def test_three_slices_that_were_saved_as_colours(path):
    tifffile.imwrite(path, STACK[:3], photometric="rgb", planarconfig="separate")
    assert shown(path, 1, 3) == (STACK[:3] == 1).tolist()


@pytest.fixture
def folder(tmp_path):
    for index, page in enumerate(STACK):
        Image.fromarray(page).save(tmp_path / f"Scan 7_{index}.{'TIF' if index % 2 else 'png'}")
    for other in ("._Scan 7_0.png", "Thumbs.db", "scan.log"):
        (tmp_path / other).write_text("not a slice")
    return tmp_path


def test_a_folder_is_in_the_order_of_its_numbers(folder):
    assert shown(folder, 1, 3) == (STACK == 1).tolist()


@pytest.mark.parametrize(
    ("name", "picture", "cause"),
    [
        ("Scan 7_13.png", STACK[0], "a slice is missing between Scan 7_10.png and Scan 7_13.png"),
        ("Scan 7_03.png", STACK[0], "Scan 7_03.png and Scan 7_3.TIF have the same number"),
        ("preview.png", STACK[0], "preview.png is not named as the other slices are"),
        ("Scan 7_4.png", STACK[0, :1], "Scan 7_4.png has 5 × 1 pixels, and Scan 7_0.png has 5 × 2"),
        ("Scan 7_4.png", STACK[0].astype("u2"), "Scan 7_4.png has another bit depth"),
    ],
)
def test_faults_of_a_folder(folder, name, picture, cause):
    Image.fromarray(picture).save(folder / name)
    with pytest.raises(InputError, match=re.escape(cause)):
        read_phases(folder, 3)


def test_a_stack_that_is_cut_short_is_never_read_as_a_thinner_one(path, caplog):
    for save in (pillow_pages, lambda path: tifffile.imwrite(path, STACK, imagej=True)):
        save(path)
        data = path.read_bytes()
        for length in range(20, len(data) - 40, 41):
            path.write_bytes(data[:length])
            try:
                assert shown(path, 1, 3) == (STACK == 1).tolist()
            except InputError as error:
                assert "cut short" in str(error)
    assert not caplog.records


def test_stacks_that_cannot_be_used(path):
    tifffile.imwrite(path, np.stack([STACK, STACK], axis=1), imagej=True, metadata={"axes": "ZCYX"})
    with pytest.raises(InputError, match="several channels"):
        read_phases(path, 3)
    buffer = io.BytesIO()
    Image.fromarray(PICTURE).save(buffer, "TIFF", compression="jpeg")
    path.write_bytes(buffer.getvalue())
    with pytest.raises(InputError, match="JPEG"):
        read_phases(path, 2)
