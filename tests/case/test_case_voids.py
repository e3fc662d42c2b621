"""Void cells, loose pieces, and boundaries that are sides or boxes. The MPI test runs this file as a script."""

import json
import re
import sys
import warnings
from pathlib import Path

import firedrake as fd
import numpy as np
import pytest
from scipy import ndimage

from firecontact import InputError, ModelWarning, Solver, _starters, read_case

PRESS = ["support={boundary='ymin'}", "contact={boundary='ymax', gap=-0.01}"]


@pytest.fixture
def scan(tmp_path):
    """`scan(solid, …)` reads a box of unit voxels, given as rows of text or as an array."""

    def read(solid, *overrides):
        if isinstance(solid, list):
            solid = np.array([list(row) for row in solid])[::-1].T != "."
        np.save(tmp_path / "scan.npy", solid)
        size = list(solid.shape)
        (tmp_path / "case.toml").write_text(
            f"mesh = {{ size = {size}, cells = {size}, phases = 'scan.npy' }}\n"
            "material = [{ young = 1, poisson = 0 }, { void = true, phase = 0 }]"
        )
        return read_case(tmp_path / "case.toml", overrides)

    return read


def built(case):
    with warnings.catch_warnings(record=True, action="always", category=ModelWarning) as caught:
        problem = case.problem()
    return problem, [str(warning.message) for warning in caught if warning.category is ModelWarning]


def volume(problem):
    return fd.assemble(problem.young * fd.dx)


def area(problem, markers):
    return sum(fd.assemble(1 * fd.ds(marker, domain=problem.mesh)) for marker in markers)


def test_the_map_stays_stretched_over_the_whole_box(scan):
    problem, found = built(
        scan(["....", ".##.", ".#.."], "support.boundary=ymin", "traction={boundary='void', pressure=1}")
    )
    assert problem.bounding_box.tolist() == [[1, 0], [3, 2]] and not found
    assert [volume(problem), area(problem, problem.tractions[0].boundary)] == pytest.approx([3, 7])


def test_islands_and_hanging_pieces_are_dropped_with_a_count(scan):
    problem, (message,) = built(scan(["##..t.", "##....", "###..i", "##.h..", "##...."], *PRESS))
    assert "dropped 2 islands and 1 piece hanging by a node or an edge that nothing holds: 6 of 28 cells" in message
    assert volume(problem) == pytest.approx(11)


@pytest.mark.parametrize("discretization", ["primal", "mixed"])
def test_a_column_among_debris_has_its_own_stiffness(scan, discretization):
    problem, _ = built(scan(["##...t", "##..i.", "##....", "##..i.", "##...i"], *PRESS))
    solution = Solver(problem, discretization=discretization, enforcement="exact").solve()
    assert solution.converged and solution.contact.force[1] == pytest.approx(-2 * 0.01 / 5)


def test_a_hinge_between_held_pieces_passes_no_force(scan):
    supports = "support=[{boundary='ymin'}, {boundary='ymax', value=[0,-0.1]}]"
    problem, (message,) = built(scan([".#", "#."], supports))
    assert "2 pieces meet only at nodes or edges" in message
    assert problem.mesh.num_vertices() == 8
    assert Solver(problem).solve().strain_energy == pytest.approx(0, abs=1e-12)


def test_loads_on_what_nothing_holds(scan):
    weight = ["support.boundary=ymin", "body_force.value=[0,-1]"]
    _, (message,) = built(scan(["##.h", "###.", "####"], *weight))
    assert "With them goes 10% of the load" in message
    island = ["##.i", "##..", "####"]
    with pytest.raises(InputError, match=r'1 loaded piece .* at \(3.*To drop 11.1% .* mesh.islands = "drop"'):
        scan(island, *weight).problem()
    assert volume(built(scan(island, *weight, "mesh.islands=drop"))[0]) == pytest.approx(8)
    with pytest.raises(InputError, match="No path of cells that share facets"):
        scan(["..#", "##."], "support.boundary=ymin", "traction={boundary='ymax', value=[0,-1]}").problem()


@pytest.mark.parametrize(
    ("settings", "kept"),
    [
        (["support.boundary=ymin", "traction={boundary=['void', 'xmax', 'ymax'], pressure=1}"], 8),
        (["support.boundary=[ymin,ymax]"], 8),
        (["support=[{boundary='ymin'}, {boundary='ymax', components='y'}]"], 6),
        (["support.boundary=ymin", "contact={boundary=['xmax', 'void'], gap=-0.1}"], 8),
        (["support.boundary=ymin", "contact={boundary='ymax'}", "body_force.value=[0,1]"], 8),
    ],
    ids=["in balance", "clamped", "on rollers alone", "wedged", "pressed on the obstacle"],
)
def test_what_holds_an_island(scan, settings, kept):
    assert volume(built(scan(["##.i", "##.i", "##.."], *settings))[0]) == pytest.approx(kept)


@pytest.mark.parametrize("seed", range(3))
def test_random_scans_keep_what_faces_join_to_the_base(scan, seed):
    solid = np.random.default_rng(seed).random((6, 5, 7)) < 0.45
    labels, _ = ndimage.label(solid)
    platen = "contact={boundary='zmax', plane={point=[0,0,7], normal=[0,0,-1]}}"
    problem, _ = built(scan(solid, "support.boundary=zmin"))
    based = np.isin(labels, labels[..., 0]) & solid
    assert volume(problem) == pytest.approx(based.sum())
    faces = sum(np.abs(np.diff(np.pad(based, 1).astype(int), axis=axis)).sum() for axis in range(3))
    assert fd.assemble(1 * fd.ds(domain=problem.mesh)) == pytest.approx(faces)
    assert area(problem, problem.supports[0].boundary) == pytest.approx(solid[..., 0].sum())
    if based[..., -1].any():
        assert volume(built(scan(solid, "support.boundary=zmin", platen))[0]) == pytest.approx(based.sum())


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_box_of_facets_leaves_the_cells_and_sides_as_they_were(tmp_path, dimension):
    size, low, high = [0.3, 0.7, 1.1][:dimension], [0.1, 0.7, 0][:dimension], [0.2, 0.7, 1.1][:dimension]
    (tmp_path / "case.toml").write_text(
        f"mesh = {{ size = {size}, cells = {[3, 2, 2][:dimension]} }}\nmaterial = {{ young = 1, poisson = 0 }}"
    )
    plain = read_case(tmp_path / "case.toml").problem()
    loads = f"traction=[{{boundary={{box=[{low},{high}]}}, pressure=1}}, {{boundary='ymax', pressure=1}}]"
    problem, _ = built(read_case(tmp_path / "case.toml", [loads, f"support.boundary=[{{box=[{low},{high}]}},'xmin']"]))
    depth = 1.1 if dimension == 3 else 1
    assert [area(problem, load.boundary) for load in problem.tractions] == pytest.approx([0.1 * depth, 0.3 * depth])
    assert problem.supports[0].name == f"box [{low}, {high}], xmin"
    assert problem.boundary_names == {name: n for name, n in plain.boundary_names.items() if name != "ymax"}

    def cells(mesh):
        corners = mesh.coordinates.dat.data_ro[mesh.coordinates.cell_node_map().values]
        return sorted(map(sorted, corners.round(9).tolist()))

    assert cells(problem.mesh) == cells(plain.mesh)


def test_sides_and_boxes_on_a_mesh_file_with_a_void_region(tmp_path):
    path = _starters.write("part", tmp_path)[0]
    whole = read_case(path).problem()
    low, high = whole.bounding_box
    inner = f"{{box=[{(low + 1).tolist()},{(high - 1).tolist()}]}}"
    loads = f"traction=[{{boundary={inner}, pressure=1}}, {{boundary='YMax', pressure=1}}]"
    problem, _ = built(read_case(path, [loads, "material.1={void=true, region='insert'}"]))
    # The wall of the hole, and that of the insert, each of radius 7.
    assert [area(problem, load.boundary) for load in problem.tractions] == pytest.approx([28 * np.pi, 60], rel=0.01)


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("material.1.young=1", "material.1.void: stands in place of young and poisson"),
        ("material.1.void=1", "must be true or false"),
        ("material.2.void=true", "all cells are void"),
        ("support.boundary=ymax", "'ymax' has no facet at y = 2, since the cells there are void"),
        ("support.boundary={box=[[0,1.5],[2,2]]}", "holds the centroid of no outer facet. The nearest is at ("),
        ("support.boundary={box=[[1,0],[0,0]]}", "support.0.boundary: box: selects no facet, since x runs from 1 to 0"),
        ("support.boundary={box=[[0,0,0],[1,1,1]]}", "must be a vector of length 2"),
        ("support.boundary={bx=1}", "must be a name, a number or { box"),
        ("mesh.islands=keep", "mesh.islands: 'keep' is not a choice"),
    ],
)
def test_bad_values(scan, setting, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        scan(["..", "##"], setting)


TWO_SQUARES = """*Node
1,0,0\n2,1,0\n3,1,1\n4,0,1\n5,0,1\n6,1,1\n7,1,2\n8,0,2
*Element, type=CPE4\n1,1,2,3,4\n2,5,6,7,8
*Surface, name=lower\n1, S3
*Surface, name=upper\n2, S1
"""


def test_bodies_that_touch_are_a_warning_unless_a_contact_joins_them(tmp_path):
    (tmp_path / "two.inp").write_text(TWO_SQUARES)
    path = tmp_path / "case.toml"
    path.write_text("mesh.file = 'two.inp'\nmaterial = {young = 1, poisson = 0}\nsupport.boundary = 'ymin'")
    problem, found = built(read_case(path, ["contact={boundary='upper', against='lower'}"]))
    assert volume(problem) == pytest.approx(2) and not found
    assert "in 2 pieces that share no node" in built(read_case(path, ["support.1.boundary=ymax"]))[1][0]
    assert "dropped 1 island" in built(read_case(path))[1][0]


def test_only_the_first_rank_holds_the_mesh(scan, tmp_path, mpi):
    scan(["##..i", "###..", "##.h."])
    result = mpi(2, __file__, str(tmp_path / "case.toml"), timeout=200)
    assert result.returncode == 0, result.stderr
    first, second = json.loads(result.stdout.splitlines()[-1])
    assert (first.pop("cells"), second.pop("cells")) == (18, 0)
    assert first == second and first["sizes"] == pytest.approx([7, 2])
    assert "has no side 'top'" in first["errors"][0] and "nothing holds it" in first["errors"][1]


def on_each_rank(path):
    case = read_case(path, ["support.boundary=xmin", "contact.boundary=ymax"], comm=fd.COMM_WORLD)
    problem, errors = built(case)[0], []
    for settings in (["support.boundary=top"], ["support.boundary=xmin", "body_force.value=[0,1]"]):
        with pytest.raises(InputError) as error:
            read_case(path, settings, comm=fd.COMM_WORLD).problem()
        errors.append(str(error.value))
    sizes = [volume(problem), area(problem, problem.contacts[0].boundary)]
    return {"cells": case._shape.cell_count, "sizes": sizes, "errors": errors}


if __name__ == "__main__":
    everything = fd.COMM_WORLD.gather(on_each_rank(Path(sys.argv[1])))
    if everything:
        print(json.dumps(everything))
