"""Friction, load steps, bodies of revolution and bounds in the result files, from made-up solutions."""

import csv
import errno
import json
import os
from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from made_solutions import NAME, certified, cycle, displacement, made, rough, surface
from result_files import array, contents, pictures_of, read_steps
from vtkmodules.util.numpy_support import vtk_to_numpy

import firecontact as fc
from firecontact._command.closing import closing_summary
from firecontact._output import paraview
from firecontact._output.results import ResultWriter
from firecontact._report.graphs import profiles
from firecontact._report.histories import load_paths
from firecontact._report.report import compose


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def grid_of(solution, folder):
    fc.Series(folder).append(solution)
    (grid,) = read_steps(folder / "series.pvd").values()
    return grid, vtk_to_numpy(grid.GetPoints().GetData())


def first_steps(whole, count):
    steps, increments = whole.steps[:count], whole.increments[: 4 * count]
    return replace(steps[-1], problem=whole.problem, steps=steps, increments=increments, partial=True, converged=False)


@pytest.fixture(scope="module")
def whole():
    return certified(cycle())


@pytest.fixture(scope="module")
def written(whole, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cycle")
    whole.write(folder)
    return folder


def test_the_summary_lists_entries_steps_and_the_bound(written):
    found = summary(written)
    assert (found["partial"], found["cells"], found["checks"]["equilibrium"]) == (False, 32, 1e-12)
    (contact,) = found["contacts"]
    assert [contact.get(key) for key in ("name", "force", "stick_area", "move")] == [NAME, [-1, -2], 0.3, None]
    assert found["reactions"] == [{"name": "_held", "force": [1, 2]}]
    assert found["probes"] == [{"name": "probe 0", "displacement": [0.1, 0.1], "stress": np.eye(3).tolist()}]
    assert [step["strain_energy"] for step in found["steps"]] == [1, 2, 3]
    assert all(found["steps"][-1][key] == found[key] for key in ("contact_force", "contacts", "reactions", "probes"))
    assert [found["bound"][key] for key in ("stress", "strain_energy", "guaranteed")] == [0.009, [0.24, 0.26], True]
    assert sorted([*found["files"], "solution"]) == sorted(os.listdir(written))


def test_the_tables_hold_friction_and_the_history_but_no_name(written):
    table = rows(written / "contact.csv")
    assert list(table[0]) == ["x", "y", "pressure", "gap", "shear_x", "shear_y", "slip_x", "slip_y", "status"]
    assert [row["status"] for row in table] == 5 * ["open"] + 2 * ["stick"] + 2 * ["slip"]
    assert (float(table[-1]["shear_y"]), float(table[-1]["slip_y"])) == (-1 / 12, 1)
    history = rows(written / "load_history.csv")
    assert [float(row["support_0_value_y"]) for row in history[3::2]] == [0, 0.5, 1, 0, -1]
    assert [float(row["contact_force_y"]) for row in history[3::2]] == [0, -0.5, -0.5, 0.5, 0.5]
    assert not any("=" in path.read_text() for path in written.rglob("*.csv"))


def test_paraview_gets_each_step_and_the_error_of_each_cell(written):
    steps = read_steps(written / "load_steps.pvd")
    peak = max(displacement([1, 1], 1))
    assert {time: array(grid, "displacement").max() for time, grid in steps.items()} == pytest.approx(
        {time: time * peak for time in (1, 2, 3)}
    )
    (grid,) = read_steps(written / "solution.pvd").values()
    corners = vtk_to_numpy(grid.GetPoints().GetData())[vtk_to_numpy(grid.GetCells().GetConnectivityArray())]
    assert array(grid, "cell_error") == pytest.approx(corners[:, 0].reshape(-1, 3).mean(axis=1))


@pytest.mark.parametrize("u, sigma", [(("CG", 1), ("DG", 0)), (("CG", 2), ("DG", 1))])
def test_paraview_gets_the_contact_quantities_on_the_wall(u, sigma, tmp_path):
    grid, points = grid_of(rough(u=u, sigma=sigma), tmp_path)
    wall, y = points[:, 0] == 1, points[:, 1]
    pressure, corner = array(grid, "contact_pressure"), wall & (y == 1)
    assert pressure[wall] == pytest.approx(np.maximum(y[wall] - 0.5, 0) / 3)
    assert not pressure[points[:, 0] <= 0.75].any()
    assert array(grid, "contact_shear")[corner][0] == pytest.approx([0, -1 / 12, 0])
    assert array(grid, "contact_slip")[corner][0] == pytest.approx([0, 1, 0])
    assert np.array_equal(array(grid, "contact_status"), wall * np.digitize(y, [0.7, 0.9]))


def test_a_vertex_of_two_entries_shows_the_higher_pressure(tmp_path):
    side = np.linspace(0, 1, 5)
    chains = [
        (np.column_stack(axes), [(i, i + 1) for i in range(4)], np.full(5, pressure), np.zeros(5))
        for axes, pressure in (((side**0, side), 3.0), ((side, side**0), 2.0))
    ]
    grid, points = grid_of(made(contacts=[fc.Contact(2), fc.Contact(4)], contact=surface(chains)), tmp_path)
    assert np.array_equal(array(grid, "contact_pressure"), np.select([points[:, 0] == 1, points[:, 1] == 1], [3, 2]))


def test_the_hoop_stress_is_the_third_axis(tmp_path):
    ring = made(plane="axisymmetric")
    x = fd.SpatialCoordinate(ring.problem.mesh)
    ring = replace(ring, hoop_stress=fd.Function(fd.FunctionSpace(ring.problem.mesh, "DG", 2)).interpolate(9 * x[1]))
    grid, points = grid_of(ring, tmp_path)
    hoop = 9 * points[:, 1]
    assert array(grid, "hoop_stress") == pytest.approx(hoop) and array(grid, "stress")[:, 8] == pytest.approx(hoop)
    mises = np.sqrt((9 + (4 - hoop) ** 2 + (1 - hoop) ** 2) / 2 + 12)
    assert array(grid, "von_mises") == pytest.approx(mises)
    assert pictures_of(ring).body.layers["hoop_stress"][-1] == pytest.approx(9, rel=0.01)


@pytest.mark.parametrize(
    "driver, label", [("support", "travel of _held"), ("tool", "travel of tool"), ("contact", "mean travel")]
)
def test_the_travel_that_changes_draws_the_hysteresis_loop(driver, label):
    _, sliding = load_paths(cycle(driver=driver))
    assert sliding.travel_label.startswith(label) and sliding.force_label.endswith("in y")
    assert sliding.travel[sliding.step_ends].tolist() == [0, 0, 1, -1]
    assert sliding.forces[4:, 0].tolist() == [0, 0.25, 0.5, 0.5, 0.5, 0, -0.5, -0.5, -0.5]


def test_with_no_travel_the_force_goes_against_the_steps():
    (path,) = load_paths(cycle(driver="none"))
    assert (path.travel_label, path.travel[-1]) == ("load steps", 3)


def test_shear_and_slip_have_the_sign_of_the_curve():
    (line,) = profiles(rough())
    assert (line.along, line.shear[-1], line.slip[-1]) == ("y", -1 / 12, 1)


def test_the_pieces_of_a_porous_face_are_one_line():
    points = np.array([[1, 0], [1, 0.2], [1, 0.5], [1, 0.9], [0, 0.1], [0, 0.6]])
    contact = surface([(points, [(0, 1), (2, 3), (4, 5)], np.ones(6), np.zeros(6))])
    assert [line.lane for line in profiles(made(contact=contact))] == [0, 1, 1]


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_report_and_the_closing_summary_show_it_all_and_names_stay_text(dimension, tmp_path):
    mesh = fd.UnitSquareMesh(4, 4) if dimension == 2 else fd.UnitCubeMesh(4, 2, 2)
    part = certified(cycle(2, "tool", dimension, mesh=mesh))
    part.write(tmp_path)
    sheet = " ".join(text.get_text() for text in compose(part, pictures_of(part), NAME).texts)
    closing = closing_summary(part, tmp_path, ["summary.json"])
    for words in ("Shear", "Slip", "Force against travel in y", "Error of each cell", "Refinement"):
        assert words in sheet
    for text in (sheet, closing):
        assert "PARTIAL" in text and "2 of 3 load steps" in text and part.bound.message in text
        assert NAME.partition("\n")[0] in text and "\x1b" not in text
    assert "_held" in closing and "probe 0" in closing


@pytest.mark.parametrize("trouble", [None, "no links", "another run"])
def test_checkpoints_are_whole_and_write_each_step_once(whole, written, tmp_path, monkeypatch, trouble):
    def refuse(*_):
        raise OSError(errno.EPERM, "no links here")

    writer, stems, write_grid = ResultWriter(tmp_path), [], paraview.write_grid
    monkeypatch.setattr(paraview, "write_grid", lambda *given: stems.append(given[2].name) or write_grid(*given))
    if trouble == "no links":
        monkeypatch.setattr(os, "link", refuse)
    for count in (1, 2):
        writer.checkpoint(first_steps(whole, count))
        found = summary(tmp_path)
        assert (found["partial"], found["converged"], len(found["steps"])) == (True, False, count)
        last = read_steps(tmp_path / "load_steps.pvd")[count]
        (shown,) = read_steps(tmp_path / "solution.pvd").values()
        assert np.array_equal(array(shown, "displacement"), array(last, "displacement"))
    if trouble == "another run":
        ResultWriter(tmp_path).checkpoint(first_steps(replace(whole, steps=whole.steps[::-1]), 2))
    writer.write(whole)
    assert contents(tmp_path) == contents(written)
    assert trouble or stems == ["step_0", "step_1", "step_2", "solution"]


def test_a_later_run_removes_the_history_but_not_a_file_of_the_user(whole, tmp_path):
    ResultWriter(tmp_path).checkpoint(first_steps(whole, 2))
    single = made()
    single.write(tmp_path)
    assert set(contents(tmp_path)) == {*summary(tmp_path)["files"], "solution/solution.vtu"}
    assert [step["strain_energy"] for step in summary(tmp_path)["steps"]] == [0.25]
    (tmp_path / "load_history.csv").write_text("mine")
    single.write(tmp_path)
    assert (tmp_path / "load_history.csv").read_text() == "mine"
