"""Phase maps, in every form that they are saved in."""

import io
import warnings

import numpy as np
import pytest
from PIL import Image

from firecontact import InputError, ModelWarning, read_case

# As on screen, with the first row on top. It has no symmetry.
PICTURE = np.array([[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1]], dtype=np.uint8)
CSV = "1,1,0,0\n0,1,0,0\n0,0,0,1\n"
STIFF = {(0, 2), (1, 2), (1, 1), (3, 0)}

CASE = """
mesh = { size = [4.0, 3.0], cells = [4, 3], phases = "map" }
material = [{ young = 1, poisson = 0.3 }, { phase = 1, young = 9, poisson = 0.3 }]
"""


@pytest.fixture
def read(tmp_path):
    def read(data, *overrides):
        (tmp_path / "case.toml").write_text(CASE)
        (tmp_path / "map").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_case(tmp_path / "case.toml", overrides)

    return read


def stiff_squares(case):
    """Return the unit squares or cubes that hold cells of the second material."""
    import firedrake as fd

    problem = case.problem()
    centroids = fd.Function(fd.VectorFunctionSpace(problem.mesh, "DG", 0)).interpolate(problem.mesh.coordinates)
    return set(map(tuple, centroids.dat.data_ro[problem.young.dat.data_ro == 9].astype(int).tolist()))


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


def saved(image, format="PNG", **options):
    buffer = io.BytesIO()
    (Image.fromarray(image) if isinstance(image, np.ndarray) else image).save(buffer, format, **options)
    return buffer.getvalue()


def coloured(*colours):
    return np.array(colours, dtype=np.uint8)[PICTURE]


def indexed(*colours):
    image = Image.frombytes("P", (4, 3), PICTURE.tobytes())
    image.putpalette([channel for colour in colours for channel in colour])
    return image


def turned_by_exif():
    exif = Image.Exif()
    exif[0x0112] = 3
    return saved(PICTURE[::-1, ::-1], exif=exif)


BLACK, WHITE, RED, BLUE = (0, 0, 0), (255, 255, 255), (255, 0, 0), (0, 0, 255)
SAME = {
    "csv": CSV,
    "bom": CSV.encode("utf-8-sig"),
    "utf16": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": "sep=;\n" + CSV.replace(",", ";").replace("1", "1,0"),
    "spaces": " " + CSV.replace(",", "   "),
    "comma and tab": CSV.replace(",", ",\t"),
    "exponents": CSV.replace("1", "1.0e+00").replace(",", " "),
    "quoted decimal commas": CSV.replace("0", '"0.0"').replace("1", '"1.0"').replace(".", ","),
    "quoted": CSV.replace("1", '"1"'),
    "comment": "# 4 3 2 1\n" + CSV.replace("\n", " # row\n"),
    "title": "Échantillon 7, 4 x 3,,\n".encode("cp1252") + CSV.encode(),
    "header": "c0,c1,c2,c3\n" + CSV,
    "blank rows": "\n" + CSV.replace("\n", "\n,,,\n\n"),
    "margins": "".join(f",{row},,\n" for row in CSV.split()),
    "npy": npy(PICTURE[::-1].T),
    "npy of floats": npy(PICTURE[::-1].T.astype(">f4")),
    "npy of booleans": npy(PICTURE[::-1].T > 0),
    "grey": saved(PICTURE),
    "black and white": saved(255 * PICTURE),
    "1-bit": saved(PICTURE > 0),
    "16-bit": saved(PICTURE.astype(np.uint16)),
    "16-bit black and white": saved(65535 * PICTURE.astype(np.uint16)),
    "float tiff": saved(PICTURE.astype(np.float32), "TIFF"),
    "rgb": saved(coloured(BLACK, (1, 1, 1))),
    "rgba": saved(coloured((*BLACK, 255), (*WHITE, 255))),
    "palette": saved(indexed(RED, BLUE)),
    "bmp": saved(PICTURE > 0, "BMP"),
    "black and white palette": saved(indexed(BLACK, WHITE)),
    "gif": saved(255 * PICTURE, "GIF"),
    "pgm": "P2\n4 3\n1\n" + CSV.replace(",", " "),
    "exif": turned_by_exif(),
    "enlarged": saved(np.kron(PICTURE, np.ones((5, 5), dtype=np.uint8))),
}


@pytest.mark.filterwarnings("error::firecontact.ModelWarning")
@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_body(read, form):
    assert stiff_squares(read(SAME[form])) == STIFF


@pytest.mark.parametrize(
    ("image", "phase"),
    [
        (coloured(RED, BLUE), "#0000FF"),
        (indexed(RED, BLUE), "#0000ff"),
        (indexed(WHITE, BLACK), "#000000"),
        (indexed((90, 90, 90), (40, 40, 40)), 40),
        (255 * PICTURE, 255),
        (3000 * PICTURE.astype(np.uint16), 3000),
    ],
)
def test_phases_by_colour_or_level(read, image, phase):
    assert stiff_squares(read(saved(image), f"material.1.phase={phase}")) == STIFF


def test_voxels(read):
    voxels = np.zeros((2, 3, 4), dtype=int)
    voxels[1, 0, 2], voxels[0, 2, 3], voxels[0, 0, 0] = 1, 7, 2
    case = read(npy(voxels), "mesh.size=[2,3,4]", "mesh.cells=[2,3,4]", "material.1.phase=[1,7]")
    assert stiff_squares(case) == {(1, 0, 2), (0, 2, 3)}


BAD = {
    "line 2 has 3 values, and other lines have 4": CSV.replace("0,1,0,0", "0,1,0"),
    "line 1 has 2 values": "4,3\n" + CSV,
    "line 2, column 2: the value is missing": CSV.replace("0,1,0,0", "0,,0,0"),
    "line 1, column 1: 'l' is not a whole number": "l" + CSV[1:],
    "line 1, column 1: '#N/A'": "#N/A" + CSV[1:],
    "line 1, column 1: 'NA'": "NA,NA,NA,NA\n" + CSV,
    "line 3, column 4: '0.5'": CSV[:-2] + "0.5",
    "line 4, column 1: 'total'": CSV + "total,2,0,1",
    "the digits run together": CSV.replace(",", ""),
    "the first row counts 0, 1, 2": "0,1,2,3\n" + CSV,
    "the first column counts 1, 2, 3": "".join(f"{n},{row}\n" for n, row in enumerate(2 * CSV.split(), start=1)),
    "the first column counts 3, 2, 1": "".join(f"{3 - n},{row}\n" for n, row in enumerate([*CSV.split(), "0,0,0,0"])),
    "the first row counts 5, 15, 25": "5,15,25,35\n" + CSV,
    "the last row counts 1, 2, 3": CSV + "1,2,3,4\n",
    "the first row counts 0, 10, 20": "0,10,20,30,40\n"
    + "".join(f"{9 - n},{row}\n" for n, row in enumerate(CSV.split())),
    "the last row holds the sums": CSV + "1,2,0,1\n",
    "the last column holds the sums": "1,1,0,0,2\n0,1,0,0,1\n0,0,0,1,1\n",
    "a list of 12 points": "".join(f"{x} {y} {value}\n" for (y, x), value in np.ndenumerate(PICTURE)),
    "a list of 12 points with": "".join(f"{4 * y + x},{x},{y},{value}\n" for (y, x), value in np.ndenumerate(PICTURE)),
    "holds no grid": "# nothing\n",
    "the map has no phase 1. It has the phases 0, 2": CSV.replace("1", "2"),
    'It has the phases 0 = "#000000", 128 = "#808080"': saved(128 * PICTURE),
    'It has the phases "#0000ff", "#ff0000"': saved(coloured(RED, BLUE)),
    "1 is the palette index of one colour and the grey level of another": saved(indexed(WHITE, BLACK)),
    "transparent": saved(coloured((*BLACK, 0), (*WHITE, 255))),
    "JPEG": saved(255 * PICTURE, "JPEG"),
    "several pictures": saved(PICTURE, "TIFF", save_all=True, append_images=[Image.fromarray(PICTURE)]),
    "the picture is cut short": saved(PICTURE)[:45],
    "limit is 160,000,000": b"P5\n13000 13000\n255\n",
    "past the limit of 160,000,000": b"P5\n90000 90000\n255\n",
    "cannot be read reliably": saved(indexed(BLACK, WHITE), "BMP"),
    "not a text file. A phase map is CSV": b"RIFF\0\0\0\0WEBP",
    "workbook": b"PK\3\4",
    "the array is cut short": npy(PICTURE)[:-3],
    "not made of plain numbers": npy(np.array([[{}]])),
    "the map holds nan": npy(np.array([[1, np.nan]])),
    "has the shape (2, 2, 2), but a 2D mesh": npy(np.ones((2, 2, 2))),
    "material.1.phase: selects no cell": npy(np.pad([[1]], (0, 39))),
}


@pytest.mark.parametrize("cause", BAD)
def test_faults_are_named(read, cause):
    with pytest.raises(InputError) as caught:
        read(BAD[cause])
    assert cause in str(caught.value)


def test_a_flat_map_does_not_fill_a_3d_mesh(read):
    with pytest.raises(InputError, match=r"mesh\.phases: .*map: text and pictures are 2D"):
        read(CSV, "mesh.size=[1,1,1]", "mesh.cells=[2,2,2]")


def test_a_coarse_mesh_is_a_warning_only_where_it_loses_features(read):
    x, y = np.indices((256, 256))
    disc, stripes = np.hypot(x - 128, y - 128) < 90, x % 7 < 3
    with warnings.catch_warnings(action="error", category=ModelWarning):
        read(npy(disc), "mesh.cells=[32,32]").problem()
    with pytest.warns(ModelWarning, match="mesh.cells: the mesh is too coarse for the phase map of 256 × 256"):
        read(npy(stripes), "mesh.cells=[32,32]").problem()


def test_smoothed_edges_are_a_warning(read):
    blurred = 255 * PICTURE
    blurred[0, 2] = 254
    with pytest.warns(ModelWarning, match="no entry names the phases 0 .*, 254 "):
        read(saved(blurred), "material.1.phase=255").problem()


def test_an_unused_map_is_a_warning(read):
    with pytest.warns(ModelWarning, match="the map has no effect"):
        read(CSV, "material.1={young=9, poisson=0}").problem()


@pytest.mark.parametrize("unit", [1.0, 0.02, 0.7, 3e-7, 1.1e5])
@pytest.mark.filterwarnings("ignore::firecontact.ModelWarning")
def test_centroids_on_pixel_edges_take_the_higher_pixel_in_any_units(read, unit):
    # Centroids lie at 1/3 and 2/3 of each of 7 cells, on the lower edges of the pixels 1 and 2 of each three.
    case = read(",".join(7 * "012"), f"mesh.size=[{unit},{unit}]", "mesh.cells=[7,1]", "material.0.phase=2")
    assert sorted(case.problem().young.dat.data_ro) == 7 * [1] + 7 * [9]


@pytest.mark.parametrize(
    "text", ["0\n1\n2\n3\n", "0,0,0,0\n1,1,1,1\n2,2,2,2\n3,3,3,3\n", "1,2,3,4\n5,6,7,8\n9,10,11,12\n"]
)
def test_layers_and_numbered_grains_are_phases(read, text):
    assert stiff_squares(read(text, "mesh.cells=[4,12]"))
