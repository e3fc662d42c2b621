"""`firecontact inspect`."""

import re

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image

from firecontact import _starters
from firecontact._command.main import main

TETRAHEDRON = np.array([[0, 0, 1], [1, 0, 2], [0, 1, 2], [0, 0, 2]])[[[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]]
CASE = """
mesh = { size = [2, 1, 1], cells = [2, 2, 2], phases = "scan.npy" }
material = [{ young = 3, poisson = 0.25 }, { void = true, phase = 1 }]
body_force.value = [0, 0, -1]
support = { boundary = "xmin", name = "_$x^$\\u001b[2J" }
traction = { boundary = "void", pressure = 2 }
probe = { point = [0, 0, 0] }
contact = [
    { boundary = "zmax", surface = "tool.stl" },
    { boundary = "zmin", plane = { point = [0, 0, 0], normal = [0, 0, 1] }, friction = 0.2 },
    { boundary = "ymin", cylinder = { point = [0, -1, 0], axis = [1, 0, 0], radius = 1 } },
    { boundary = "ymax", sphere = { center = [1, 2, 0], radius = 1 }, move = [0, -0.1, 0] },
]
"""


@pytest.fixture
def inspect(tmp_path, monkeypatch, capsys):
    """`inspect(*argv)` runs the command in a new folder, and returns its status and its words."""
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", np.arange(8).reshape(2, 2, 2) == 7)
    loops = ("".join("vertex {} {} {}\n".format(*corner) for corner in triangle) for triangle in TETRAHEDRON)
    (tmp_path / "tool.stl").write_text("".join(f"outer loop\n{loop}endloop\n" for loop in loops))
    (tmp_path / "case.toml").write_text(CASE)

    def run(*argv):
        status = main(["inspect", *argv])
        return status, re.sub(" +", " ", "".join(capsys.readouterr()))

    return run


def colours_shown(picture):
    """Return how many of the first colours fill a part of the views, left of the legends."""
    pixels = np.asarray(Image.open(picture).convert("RGB"))[:, :950].astype(int)
    palette = np.rint(255 * np.array(colormaps["tab10"].colors[:7]))
    return sum((np.abs(pixels - colour).max(axis=2) <= 1).sum() > 200 for colour in palette)


def test_a_mesh_is_listed_and_drawn_without_firedrake(tmp_path, mpi):
    _starters.write("part", tmp_path)
    run = mpi(None, "-X", "importtime", "-m", "firecontact", "inspect", "part.msh", cwd=tmp_path)
    text = re.sub(" +", " ", run.stdout)
    assert run.returncode == 0 and "firedrake" not in run.stderr.split()
    assert "extent (0, 0) to (60, 30)" in text and "top = 2 40 facets length 60 (0, 30) to (60, 30)" in text
    assert float(re.search(r"insert = 2 .* area (\S+)", text)[1]) == pytest.approx(np.pi * 7**2, rel=0.01)
    assert colours_shown(tmp_path / "part.msh.inspect.png") == 5


def test_a_case(inspect):
    status, text = inspect("case.toml", "--out", "pictures", "--set", "material.0.young=4")
    assert status == 0 and "\x1b" not in text
    assert "material.0 E = 4, ν = 0.25 volume 1.75" in text
    assert "traction.0 void area 1.25 pressure 2" in text
    assert "contact.1 zmin area 2 plane, friction 0.2" in text
    assert "contact.3 ymax area 1.5 sphere, move (0, -0.1, 0)" in text
    assert colours_shown("pictures/case.toml.inspect.png") >= 2


def test_a_map_and_a_tool(inspect):
    assert "phase 1 1 points 12.50%" in inspect("scan.npy")[1]
    assert colours_shown("scan.npy.inspect.png") == 2
    assert "extent (0, 0, 1) to (1, 1, 2)" in inspect("tool.stl")[1]


def test_only_its_own_picture_is_replaced(inspect, tmp_path):
    Image.new("L", (2, 2)).save("map.png")
    mine = (tmp_path / "map.png").read_bytes()
    assert inspect("map.png", "--out", "shown.png")[0] == inspect("map.png", "--out", "shown.png")[0] == 0
    status, text = inspect("map.png", "--out", "map.png")
    assert status == 2 and "map.png exists, and is not a picture of this command" in text
    assert (tmp_path / "map.png").read_bytes() == mine


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        (["absent.inp"], "absent.inp: there is no such file"),
        (["scan.npy", "--set", "a=1"], "--set is for case files"),
        (["case.toml", "--set", "support.boundary=top"], "the mesh has no side 'top'"),
        (["tool.stl", "--out", "scan.npy/new"], "--out: cannot write"),
    ],
)
def test_bad_input(inspect, argv, cause):
    status, text = inspect(*argv)
    assert status == 2 and cause in text
