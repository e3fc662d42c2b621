import csv
import errno
import io
import json
import os
import resource
import shutil
import signal
from dataclasses import replace
from itertools import count
from pathlib import Path

import firedrake as fd
import matplotlib
import numpy as np
import pytest
from made_solutions import displacement, made, stress, surface, wall
from PIL import Image
from result_files import array, contents, pictures_of, read_steps, through
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersGeneral import vtkWarpVector
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

import firecontact as fc
from firecontact._output import folder, write_results
from firecontact._output.tables import contact_csv
from firecontact._report.graphs import profiles
from firecontact._report.maps import contact_picture
from firecontact._report.raster import Camera
from firecontact._report.report import compose

TESTS = Path(__file__).parents[1]


def pixel_centres(camera):
    (left, bottom), (right, top) = camera.window
    columns, rows = ((np.arange(pixels) + 0.5) / pixels for pixels in camera.size)
    return np.meshgrid(left + (right - left) * columns, bottom + (top - bottom) * rows)


def table(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)


def circle(points=24):
    angle = 2 * np.pi * np.arange(points) / points
    ring = 0.5 + 0.25 * np.column_stack([np.cos(angle), np.sin(angle)])
    facets = [(i, (i + 1) % points) for i in range(points)]
    return ring, facets, np.maximum(0.4 - ring[:, 0], 0), np.maximum(ring[:, 0] - 0.4, 0)


@pytest.fixture(scope="module")
def solution():
    return made()


@pytest.fixture(scope="module")
def first_results(solution, tmp_path_factory):
    directory = tmp_path_factory.mktemp("first")
    write_results(solution, directory, title="First")
    return directory


@pytest.fixture
def earlier(first_results, tmp_path):
    return shutil.copytree(first_results, tmp_path / "results")


def test_summary_holds_the_figures(first_results):
    summary = json.loads((first_results / "summary.json").read_text())
    assert (summary["format"], summary["converged"], summary["iterations"], summary["ranks"]) == (1, True, 6, 1)
    assert (summary["strain_energy"], summary["contact_force"], summary["contact_area"]) == (0.25, [-1, -2], 0.5)
    assert summary["history"][1] == {"iteration": 2, "change": 0.05, "active": 4, "newton": 1, "krylov": 0}
    assert {"firecontact", "firedrake", "petsc", "python"} <= summary["versions"].keys()
    assert not {"error", "reduced_dofs"} & summary.keys()


def test_a_diverged_solve_gives_strict_json_and_a_marked_report(tmp_path):
    diverged = made(
        converged=np.False_,
        message="it diverged",
        strain_energy=np.float64("nan"),
        history=(fc.Step(1, 0.0, np.int64(0), 0, 0), fc.Step(2, np.inf, 0, 0, 0)),
        reduced_dofs=np.int32(7),
        error={"stress": np.nan},
        settings={"basis": Path("basis.npz"), "coarse_cells": (2, 2)},
    )
    diverged.stress.dat.data[:] = np.nan
    diverged.displacement.dat.data[:] = np.inf
    diverged.contact.pressure[:] = np.nan
    diverged.write(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["converged"], summary["strain_energy"], summary["reduced_dofs"]) == (False, None, 7)
    assert summary["error"] == {"stress": None}
    assert summary["settings"] == {"basis": "basis.npz", "coarse_cells": [2, 2]}
    assert "NOT CONVERGED: it diverged" in [t.get_text() for t in compose(diverged, pictures_of(diverged), None).texts]


def test_contact_table_is_ordered_and_exact(first_results):
    text = (first_results / "contact.csv").read_text()
    points, _, pressure, gap = wall()
    assert text.startswith("x,y,pressure,gap\n")
    assert np.array_equal(table(text), np.column_stack([points, pressure, gap]))


def test_a_closed_curve_is_listed_once_and_plotted_uncut(solution):
    contact = surface([circle(), wall()])
    rows = table(contact_csv(contact, 2))
    assert np.array_equal(rows[:, :2], np.vstack([np.roll(circle()[0], 12, axis=0), wall()[0]]))
    ring, _ = profiles(made(contacts=[fc.Contact(1), fc.Contact(2)], contact=contact))
    assert ring.pressure[0] == ring.pressure[-1] == 0
    assert ring.position[-1] == pytest.approx(np.pi / 2, rel=0.01)


def test_a_body_with_no_contact_and_no_load_is_written(tmp_path):
    still = made(fd.UnitCubeMesh(1, 1, 1), contacts=[], contact=surface(dimension=3), history=())
    still.stress.zero()
    still.displacement.zero()
    still.write(tmp_path)
    assert (tmp_path / "contact.csv").read_text() == "x,y,z,pressure,gap\n"
    Image.open(tmp_path / "report.png").verify()


@pytest.mark.parametrize(
    "dimension, u, sigma, plane",
    [
        (2, ("CG", 1), ("DG", 0), "strain"),
        (2, ("CG", 2), ("DG", 1), "stress"),
        (2, ("DG", 1), ("JM", 1), "strain"),
        (3, ("CG", 1), ("DG", 0), "strain"),
        (3, ("DG", 2), ("DG", 1), "strain"),
    ],
)
def test_vtk_reads_the_fields_back(tmp_path, dimension, u, sigma, plane):
    mesh = fd.UnitSquareMesh(4, 4) if dimension == 2 else fd.UnitCubeMesh(4, 2, 2)
    fc.Series(tmp_path).append(made(mesh, u, sigma, plane))
    (grid,) = read_steps(tmp_path / "series.pvd").values()
    points = vtk_to_numpy(grid.GetPoints().GetData())
    x = points.T[:dimension]
    moved = vtk_to_numpy(through(vtkWarpVector(), grid).GetPoints().GetData()) - points
    assert moved[:, :dimension] == pytest.approx(np.transpose(displacement(x, u[1])), abs=1e-6)

    sizes = array(through(vtkCellSizeFilter(), grid), "Area" if dimension == 2 else "Volume")
    assert sizes == pytest.approx(1 / len(sizes))
    assert [sizes @ array(grid, name) for name in ("young", "poisson", "subdomain")] == pytest.approx(
        [500.5, 0.3, 0.25]
    )

    written = array(grid, "stress").reshape(-1, 3, 3)
    expected = np.zeros_like(written)
    expected[:, :dimension, :dimension] = np.transpose(stress(x if sigma[1] else x[:, 0], sigma[1]))
    if (dimension, plane) == (2, "strain"):
        expected[:, 2, 2] = 0.3 * np.trace(expected, axis1=1, axis2=2)
    principal = np.linalg.eigvalsh(expected)
    assert written == pytest.approx(expected)
    assert array(grid, "von_mises") == pytest.approx(
        np.linalg.norm(principal - np.roll(principal, 1, 1), axis=1) / 2**0.5
    )


def test_triangles_cover_exactly_their_pixels():
    points = np.array([[0.0, 0], [2, 0], [0, 1]])
    camera = Camera.framing(np.eye(2), points, 5000)
    for triangle in ([0, 1, 2], [0, 2, 1]):
        pixels, _, weights = camera.cover(points, np.array([triangle, [0, 0, 1]]))
        x, y = pixel_centres(camera)
        expected = np.where(x / 2 + y < 1, x, np.nan)
        assert camera.image(pixels, weights @ points[triangle, 0]) == pytest.approx(expected, abs=1e-4, nan_ok=True)


def test_the_picture_shows_the_fields_where_they_are():
    picture = pictures_of(made(u=("CG", 2), sigma=("DG", 1))).body
    x = pixel_centres(picture.camera)
    assert np.abs(picture.layers["displacement"] - np.linalg.norm(displacement(x, 2), axis=0)).max() < 1e-5
    assert np.array_equal(picture.layers["young"], np.where(x[0] < 0.5, 1000, 1))
    assert np.array_equal(picture.layers["strip"], x[0] > 0.75)


@pytest.mark.parametrize("height", [0.0, 0.3, 0.5, 1.0])
def test_a_section_goes_through_the_highest_pressure(height):
    points = np.array([[1, height, 0.5], [1, 0.6, 0.9], [1, 0.7, 0.1]])
    contact = surface([(points, [(0, 1, 2)], np.array([1.0, 0, 0]), np.zeros(3))], 3)
    section = pictures_of(made(fd.UnitCubeMesh(4, 2, 2), contact=contact)).section
    x, z = pixel_centres(section.camera)
    assert section.cut == pytest.approx((1, height), abs=1e-6)
    assert np.abs(section.layers["displacement"] - np.linalg.norm(displacement([x, height, z], 1), axis=0)).max() < 1e-5


def test_the_surface_view_shows_the_near_side():
    cube = made(fd.UnitCubeMesh(4, 2, 2))
    body = pictures_of(cube).body
    right, up, eye = body.camera.axes
    ray = np.tensordot(np.stack(pixel_centres(body.camera), axis=-1), [right, up], axes=1)
    crossings = (np.array([0, 1])[:, None, None, None] - ray) / eye
    near, far = crossings.max(axis=0).min(axis=-1), crossings.min(axis=0).max(axis=-1)
    hit = np.moveaxis(ray + near[..., None] * eye, -1, 0)
    assert eye[0] > 0
    assert (
        np.abs(body.layers["displacement"] - np.linalg.norm(displacement(hit, 1), axis=0))[near > far + 0.01].max()
        < 1e-4
    )
    assert np.isnan(body.layers["young"][near < far - 0.01]).all()

    pressure_map = contact_picture(cube.contact, 0, cube.problem.bounding_box, None)
    assert np.abs(pressure_map.layers["pressure"] - pixel_centres(pressure_map.camera)[0] / 6).max() < 1e-5


def test_a_small_pressed_zone_is_shown_close_up():
    y = np.linspace(0, 1, 401)
    pressure = np.maximum(1 - ((y - 0.3) / 0.01) ** 2, 0)
    chain = (np.column_stack([np.ones_like(y), y]), [(i, i + 1) for i in range(400)], pressure, 1 - pressure)
    hertz = made(contact=surface([chain]))
    pictures = pictures_of(hertz)
    (axes,) = (axes for axes in compose(hertz, pictures, None).axes if axes.get_ylabel() == "pressure")
    for low, high in (axes.get_xlim(), pictures.closeup.camera.window[:, 1]):
        assert 0.27 < low < 0.29 < 0.31 < high < 0.33


def test_a_slender_body_and_any_title_are_drawn_whatever_the_matplotlib_settings(tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        write_results(made(fd.RectangleMesh(8, 1, 1e3, 1)), tmp_path, title=r"$\nonsense{$ 接触 " * 20)
        assert matplotlib.rcParams["text.usetex"]
    assert Image.open(tmp_path / "report.png").getpixel((0, 0)) == (255, 255, 255)


def test_three_ranks_write_the_same_and_a_later_run_removes_their_pieces(mpi, solution, earlier):
    serial = contents(earlier)
    mine = {"notes.txt": b"mine", "solution/cut.vtu": b"mine"}
    for name, content in mine.items():
        (earlier / name).write_bytes(content)
    script = """
import sys
from made_solutions import fc, fd, made
from firecontact._output import write_results
write_results(made(), sys.argv[1], "First")
made(fd.UnitSquareMesh(1, 1)).write(sys.argv[2])
"""
    run = mpi(3, "-c", script, earlier, earlier.parent / "empty-rank", env={"PYTHONPATH": str(TESTS)})
    assert run.returncode == 0, run.stderr
    assert read_steps(earlier / "solution.pvd")[0].GetNumberOfCells() == 32
    assert read_steps(earlier.parent / "empty-rank/solution.pvd")[0].GetNumberOfCells() == 2
    assert not (earlier / "solution/solution.vtu").exists()
    parallel = np.asarray(Image.open(earlier / "report.png"), dtype=int)
    assert np.abs(parallel - np.asarray(Image.open(io.BytesIO(serial["report.png"])))).mean() < 0.01

    write_results(solution, earlier, "First")
    assert contents(earlier) == serial | mine


@pytest.mark.parametrize("limit", [1000, 20_000], ids=["in the piece", "in the report"])
def test_a_short_write_keeps_the_earlier_results(solution, earlier, limit):
    before, limits = contents(earlier), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            replace(solution, strain_energy=9.0).write(earlier)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(earlier) == before


OLD = {"index": b"old", "table": b"old", "parts/1": b"old", "parts/2": b"old", "parts/mine": b"mine"}
NEW = {"index": b"new", "table": b"new", "parts/1": b"new", "picture": b"new"}


def put(directory, files):
    for name, content in files.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_bytes(content)


def swap(directory, monkeypatch, before_each_move):
    move = os.replace
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", lambda *paths: (before_each_move(), move(*paths)))
        with folder.replacing(fd.COMM_SELF, directory, index="index", stale=r"parts/\d") as new:
            put(new, NEW)


def test_a_kill_during_the_swap_never_looks_whole_and_is_undone(tmp_path, monkeypatch):
    directory, moments = tmp_path / "results", []
    put(directory, OLD)
    swap(directory, monkeypatch, lambda: moments.append(shutil.copytree(directory, tmp_path / str(len(moments)))))
    assert contents(directory) == NEW | {"parts/mine": b"mine"}
    assert len(moments) > 8
    for killed in moments:
        visible = {name: content for name, content in contents(killed).items() if not name.startswith(".")}
        assert visible == OLD or "index" not in visible
        with pytest.raises(KeyboardInterrupt), folder.replacing(fd.COMM_SELF, killed, index="index"):
            raise KeyboardInterrupt
        assert contents(killed) == OLD


@pytest.mark.parametrize("failing", range(9))
def test_a_failed_move_is_undone(tmp_path, monkeypatch, failing):
    moves = count()

    def fail_once():
        if next(moves) == failing:
            raise OSError(errno.ENOSPC, "full")

    put(tmp_path, OLD)
    with pytest.raises(OSError, match="full"):
        swap(tmp_path, monkeypatch, fail_once)
    assert contents(tmp_path) == OLD


def test_ctrl_c_waits_for_the_end_of_the_swap(tmp_path, monkeypatch):
    put(tmp_path, OLD)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        swap(tmp_path, monkeypatch, lambda: signal.raise_signal(signal.SIGINT))
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    assert contents(tmp_path) == NEW | {"parts/mine": b"mine"}


def test_a_series_is_whole_after_each_step_and_replaces_an_earlier_one(solution, earlier):
    results, series = contents(earlier), fc.Series(earlier)
    later = replace(
        solution, converged=False, strain_energy=np.float64(2), displacement=solution.displacement.copy(True)
    )
    later.displacement.zero()
    series.append(solution)
    assert list(read_steps(earlier / "series.pvd")) == [0]
    series.append(later, time=np.float64(2.5))
    for time in (2.5, np.nan, "3"):
        with pytest.raises(fc.InputError, match="time must"):
            series.append(solution, time)
    steps = read_steps(earlier / "series.pvd")
    assert {time: array(grid, "displacement").any() for time, grid in steps.items()} == {0: True, 2.5: False}
    rows = csv.DictReader((earlier / "series.csv").read_text().splitlines())
    assert [(row["time"], row["converged"], row["strain_energy"], row["contact_force_y"]) for row in rows] == [
        ("0.0", "1", "0.25", "-2.0"),
        ("2.5", "0", "2.0", "-2.0"),
    ]

    fc.Series(earlier).append(later)
    assert sorted(os.listdir(earlier / "series")) == ["contact_0.csv", "step_0.vtu"]
    assert results.items() <= contents(earlier).items()
