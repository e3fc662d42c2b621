"""The Problem that a case builds, on one rank and on several. The MPI tests run this file as a script."""

import json
import sys
import warnings
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest

from firecontact import Gap, InputError, ModelWarning, Plane, Sphere, _starters, read_case
from firecontact._runtime import limits

CASE = """
mesh = { size = [3.0, 2.0], cells = [3, 2], plane = "Stress" }
material = [{ young = 2, poisson = 0.1 }, { young = 5, poisson = 0.4, box = [[1, 0], [3, 1]] }]
body_force = [{ value = [0, -1] }, { value = [4, -2], box = [[0, 0], [1, 2]] }]
support = [{ boundary = "xmin", value = [0.5, 0], components = ["Normal", "y"] }]
traction = [{ boundary = ["ymin", "ymax"], value = [7, 0] }]
contact = [
    { boundary = "xmax", gap = -0.25 },
    { boundary = "ymin", plane = { point = [0, -1], normal = [0, 2] } },
    { boundary = "ymax", sphere = { center = [1, 5], radius = 3 } },
]
"""
UNIT_CUBE = 'mesh = { size = [1, 2, 3], cells = [2, 3, 1] }\nmaterial = { young = 1, poisson = 0 }\ntitle = "cube"'


@pytest.fixture
def path(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


def integral(expression):
    return float(fd.assemble(expression * fd.dx))


@pytest.mark.filterwarnings("error::firecontact.ModelWarning")
def test_a_whole_case(path):
    problem = read_case(path).problem()
    assert problem.plane == "stress"
    assert [integral(problem.young), integral(problem.poisson)] == pytest.approx([4 * 2 + 2 * 5, 4 * 0.1 + 2 * 0.4])
    assert [integral(part) for part in problem.body_force] == pytest.approx([8, -6 - 4])
    (support,), (traction,) = problem.supports, problem.tractions
    assert (support.boundary, support.value, support.components) == ((1,), (0.5, 0), ("normal", "y"))
    assert (traction.boundary, traction.value) == ((3, 4), (7, 0))
    assert [contact.obstacle for contact in problem.contacts] == [Gap(-0.25), Plane((0, -1), (0, 2)), Sphere((1, 5), 3)]


@pytest.mark.parametrize("text", [CASE, UNIT_CUBE], ids=["2D", "3D"])
def test_boxes_are_cut_and_named_as_firedrake_does(path, text):
    path.write_text(text)
    case = read_case(path)
    problem, box = case.problem(), case._shape
    centroids = fd.Function(fd.VectorFunctionSpace(problem.mesh, "DG", 0)).interpolate(problem.mesh.coordinates)
    assert sorted(box.cell_data()[0].round(9).tolist()) == sorted(centroids.dat.data_ro.round(9).tolist())
    space = problem.mesh.coordinates.function_space()
    assert len(problem.boundary_names) == 2 * problem.dimension
    for name, marker in problem.boundary_names.items():
        axis = "xyz".index(name[0])
        side = problem.mesh.coordinates.dat.data_ro[fd.DirichletBC(space, 0, marker).nodes, axis]
        assert set(side) == {0 if name.endswith("min") else box.size[axis]}


@pytest.mark.parametrize("unit", [1.0, 0.02, 0.7, 3e-7, 1.1e5])
def test_boxes_that_meet_on_centroids_share_no_cell_in_any_units(path, unit):
    # The only centroids are at 1/3 and 2/3 of the side.
    boxes = [[[0, 0], [unit * 2 / 3, unit]], [[unit * 2 / 3, 0], [unit, unit]]]
    forces = ", ".join(f"{{value=[{n + 1},0], box={box}}}" for n, box in enumerate(boxes))
    path.write_text(UNIT_CUBE)
    case = read_case(path, [f"mesh.size=[{unit},{unit}]", "mesh.cells=[1,1]", f"body_force=[{forces}]"])
    assert sorted(case.problem().body_force.dat.data_ro[:, 0]) == [1, 2]


@pytest.mark.parametrize(
    ("setting", "warning"),
    [
        ("material.2={young=1, poisson=0}", "case.toml: material.1: has no effect"),
        ("support.1.boundary=[ymin,ymax]", "case.toml: traction.0: has no effect"),
    ],
)
def test_entries_without_effect_are_warnings(path, setting, warning):
    with pytest.warns(ModelWarning, match=warning):
        read_case(path, [setting, "contact=[]"]).problem()


def test_a_mesh_far_past_the_memory_is_refused_before_it_is_built(path, monkeypatch):
    monkeypatch.setattr(limits, "machine_memory", lambda: 8 * 10**9)
    with pytest.raises(InputError, match="case.toml: mesh.cells: 50,000,000 cells need about 150 GB .* has 8 GB"):
        read_case(path, ["mesh.cells=[5000,5000]"]).problem()


def test_three_ranks(tmp_path, path, mpi):
    for name in ("part", "model1"):
        _starters.write(name, tmp_path)
    result = mpi(3, __file__, str(tmp_path), timeout=200)
    assert result.returncode == 0, result.stderr
    ranks = json.loads(result.stdout.splitlines()[-1])
    stiff = np.loadtxt(tmp_path / "inclusions.csv", delimiter=",")[::-1]
    moment = np.mean((1 + 999 * stiff) * (np.arange(64)[:, None] + 0.5) / 64)
    disc = np.pi * 7**2
    for rank, found in enumerate(ranks):
        assert found["part"] == pytest.approx([3e3 * (1800 - 2 * disc) + 210e3 * disc, 60, 14 * np.pi], rel=0.01)
        assert found["part"] == pytest.approx(found["part alone"], rel=1e-12)
        assert found["model1"] == pytest.approx(moment)
        assert found["two cells"] == pytest.approx(3 * 2 + 3 * 5)
        assert found["warnings"] == (1 if rank == 0 else 0)
        assert "material.1.box: selects no cell" in found["errors"][0]
        assert "cells have no material" in found["errors"][1]
        assert found["errors"] == ranks[0]["errors"]


def on_each_rank(folder):
    from firecontact._case import case

    def sizes(problem):
        sides = [fd.ds(problem.boundary_names[name], domain=problem.mesh) for name in ("top", "hole")]
        return [integral(problem.young), *(float(fd.assemble(1 * side)) for side in sides)]

    part = read_case(folder / "part.toml")
    found = {"part": sizes(part.problem()), "part alone": sizes(part.problem(fd.COMM_SELF)), "errors": []}
    problem = read_case(folder / "model1.toml").problem()
    found["model1"] = integral(problem.young * fd.SpatialCoordinate(problem.mesh)[1])
    found["two cells"] = integral(
        read_case(folder / "case.toml", ["mesh.cells=[1,1]", "body_force=[]"]).problem().young
    )
    with warnings.catch_warnings(record=True, action="always", category=ModelWarning) as caught:
        read_case(folder / "model1.toml", ["mesh.cells=[16,16]"]).problem()
    found["warnings"] = sum(warning.category is ModelWarning for warning in caught)

    # As for a large mesh, selections are now first tried on the distributed cells.
    case._QUICK_CELLS = 0
    for setting in ("material.1.box=[[5,5],[6,6]]", "material.0.box=[[0,0],[3,1.5]]"):
        unchecked = read_case(folder / "case.toml", [setting])
        with pytest.raises(InputError) as error:
            unchecked.problem()
        found["errors"].append(str(error.value))
    return found


if __name__ == "__main__":
    everything = fd.COMM_WORLD.gather(on_each_rank(Path(sys.argv[1])))
    if everything:
        print(json.dumps(everything))
