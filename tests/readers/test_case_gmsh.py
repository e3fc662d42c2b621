"""Meshes as Gmsh itself writes them, checked by lengths, areas and volumes."""

import contextlib
import re

import firedrake as fd
import gmsh
import pytest

from firecontact import InputError, ModelWarning, read_case

# Two unit squares side by side. The second is clockwise, point 7 is in no cell, and the groups overlap.
PLATE = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0};
Point(4) = {2, 1, 0}; Point(5) = {1, 1, 0}; Point(6) = {0, 1, 0}; Point(7) = {9, 9, 9};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, -4, -3, -2}; Plane Surface(2) = {2};
Mesh.MeshSizeMax = 0.4;
"""
GROUPS = """
Physical Point("centre", 1) = {7};
Physical Curve("Left", 1) = {6};
Physical Curve("bord inférieur", 2) = {1, -2};
Physical Curve("corner", 3) = {2, 3};
Physical Curve("seam", 4) = {7};
Physical Curve(5) = {4, 5, 6};
Physical Surface("body", 1) = {1, 2};
Physical Surface("insert", 2) = {2};
"""
SOLID = """
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 2, 3}; Box(2) = {1, 0, 0, 2, 2, 3};
BooleanFragments{Volume{1, 2}; Delete;}{}
Physical Point(1) = {1}; Physical Curve("edge", 1) = {1};
Physical Surface("insert", 1) = Surface In BoundingBox{-1, -1, -0.1, 4, 3, 0.1};
Physical Volume("body", 1) = {1, 2}; Physical Volume("insert", 2) = {2};
Mesh.MeshSizeMin = 2;
"""
CASE = """
mesh.file = "ma pièce.msh"
material = [{ young = 1, poisson = 0.3, region = 1 }, { young = 10, poisson = 0.3, region = "Insert" }]
"""
UNIFORM = "material={young=1, poisson=0.3}"
FORMATS = pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4.1, 0), (4.1, 1)])


@pytest.fixture
def mesh(tmp_path):
    """`mesh(script)` runs Gmsh, and returns a case file and its mesh file."""

    def mesh(script, version=4.1, binary=0):
        (tmp_path / "part.geo").write_text(script + "\n", encoding="utf-8")
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        with contextlib.ExitStack() as stack:
            stack.callback(gmsh.finalize)
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.open(str(tmp_path / "part.geo"))
            gmsh.model.mesh.generate(3)
            gmsh.option.setNumber("Mesh.MshFileVersion", version)
            gmsh.option.setNumber("Mesh.Binary", binary)
            gmsh.write(str(tmp_path / "ma pièce.msh"))
        (tmp_path / "case.toml").write_text(CASE, encoding="utf-8")
        return tmp_path / "case.toml", tmp_path / "ma pièce.msh"

    return mesh


def measure(problem, markers):
    """Return the size of a boundary and the integral of x over it."""
    x = fd.SpatialCoordinate(problem.mesh)[0]
    parts = [fd.ds(marker, domain=problem.mesh) for marker in markers]
    return [sum(fd.assemble(integrand * part) for part in parts) for integrand in (1, x)]


def check_plate(case):
    sides = ["left", "bord inférieur", "corner", 5, ["corner", "2"]]
    overrides = [f"traction.{n}={{boundary={side!r}, value=[0,1]}}" for n, side in enumerate(sides)]
    problem = read_case(case, overrides).problem()
    assert problem.dimension == 2
    assert problem.bounding_box.tolist() == [[0, 0], [2, 1]]
    assert fd.assemble(problem.young * fd.SpatialCoordinate(problem.mesh)[0] * fd.dx) == pytest.approx(0.5 + 15)
    found = [value for traction in problem.tractions for value in measure(problem, traction.boundary)]
    assert found == pytest.approx([1, 0, 2, 2, 2, 3.5, 3, 2, 3, 4])
    assert problem.boundary_names == {"Left": 1}


@FORMATS
@pytest.mark.filterwarnings("error::firecontact.ModelWarning")
def test_triangles(mesh, version, binary):
    check_plate(mesh(PLATE + GROUPS, version, binary)[0])


@pytest.mark.parametrize("option", ["Mesh.SaveAll = 1;", "Mesh.SaveParametric = 1;", "Mesh.FirstNodeTag = 1e12;"])
def test_save_options(mesh, option):
    check_plate(mesh(PLATE + GROUPS + option)[0])


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\r"), ("utf-8-sig", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")]
)
def test_saved_again_by_an_editor(mesh, encoding, newline):
    case, file = mesh(PLATE + GROUPS)
    file.write_text(file.read_text(encoding="utf-8"), encoding=encoding, newline=newline)
    check_plate(case)


@FORMATS
def test_tetrahedra(mesh, version, binary):
    case, _ = mesh(SOLID, version, binary)
    problem = read_case(case, ["contact.boundary=insert"]).problem()
    assert fd.assemble(problem.young * fd.dx) == pytest.approx(6 + 120)
    assert measure(problem, problem.contacts[0].boundary) == pytest.approx([6, 9])
    with pytest.raises(InputError, match="'edge' is a Physical Curve, and a boundary .* must be a Physical Surface"):
        read_case(case, ["contact.boundary=edge"])


@FORMATS
def test_no_physical_groups(mesh, version, binary):
    case, _ = mesh(PLATE, version, binary)
    assert fd.assemble(read_case(case, [UNIFORM]).problem().young * fd.dx) == pytest.approx(2)
    with pytest.raises(InputError, match="It has no Physical Curve"):
        read_case(case, [UNIFORM, "support.boundary=1"])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["support.boundary=seam"], "support.0.boundary: 'seam' lies wholly inside the body"),
        (["support.boundary=4"], "4 lies wholly inside the body"),
        (["support.boundary=lefft"], "the mesh has no boundary 'lefft'"),
        (["support.boundary=insert"], "'insert' is a Physical Surface"),
        (["material.1.region=corner"], "'corner' is a Physical Curve"),
        (["material.1.region=7"], "the mesh has no region 7. Known: body, insert, 1, 2"),
        (["material.0.region=2"], "cells have no material"),
        (["material.1.box=[[0,0],[1,1]]"], "material.1: selects no cell, since none meets region and box"),
        (["support.boundary=2", "contact.boundary=corner"], "is both fixed by a support and in contact"),
        (["support={boundary='Left', components='x'}", "contact.boundary=5"], "'Left' is both fixed"),
    ],
)
def test_groups_that_cannot_be_used(mesh, settings, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read_case(mesh(PLATE + GROUPS)[0], settings)


@pytest.mark.parametrize("version", [2.2, 4.1])
@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (PLATE + "Physical Curve(1) = {1};", "no triangles or tetrahedra.*Physical Surface"),
        (SOLID.replace("Physical Volume", "//") + "Physical Surface(9) = Surface{:};", "add a Physical Volume"),
    ],
    ids=["curves only", "shell"],
)
def test_meshes_that_cannot_be_used(mesh, script, cause, version):
    with pytest.raises(InputError, match=f"case.toml: mesh.file: .*ma pièce.msh: .*{cause}"):
        read_case(mesh(script, version)[0])


def test_groups_lost_in_saving(mesh):
    with pytest.raises(InputError, match="Mesh.SaveAll drops all groups"):
        read_case(mesh(PLATE + GROUPS + "Mesh.SaveAll = 1;", 2.2)[0])
    case, _ = mesh(PLATE + "Physical Surface(1) = {1}; Physical Curve(1) = {1, 2};")
    with pytest.raises(InputError, match="border no cell"):
        read_case(case, [UNIFORM, "support.boundary=1"])


def test_other_files(mesh):
    case, _ = mesh(PLATE, 4.0)
    with pytest.raises(InputError, match="MSH version 4, and 2.2 or 4.1 is needed"):
        read_case(case)
    with pytest.raises(InputError, match="geometry script"):
        read_case(case, ["mesh.file=part.geo"])
    with pytest.raises(InputError, match="not a Gmsh mesh"):
        read_case(case, ["mesh.file=case.toml"])


@FORMATS
def test_a_file_with_a_piece_missing_is_refused(mesh, version, binary):
    case, file = mesh(PLATE + GROUPS, version, binary)
    data = file.read_bytes()
    ends = [data.index(end) for end in (b"\n$EndNodes", b"\n$EndElements")]
    cut_short = [data[:length] for length in range(15, len(data) - 2, 97)]
    for damaged in cut_short + [data[: end - 40] + data[end:] for end in ends]:
        file.write_bytes(damaged)
        with pytest.raises(InputError, match="cut short|damaged"):
            read_case(case)


@pytest.mark.parametrize(
    ("node", "cause"),
    [
        ("4 0.5 0.5 0", r"degenerate cells.*1 in all, one at \(0.5, 0.5\)"),
        ("5 1 1 0", "node 4"),
        ("4 nan 1 0", "finite"),
    ],
)
def test_bad_nodes(mesh, node, cause):
    case, file = mesh(PLATE)
    file.write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 0 1 0\n{node}\n$EndNodes\n"
        "$Elements\n2\n1 2 0 1 2 3\n2 2 2 1 1 2 4 3\n$EndElements\n"
    )
    with pytest.raises(InputError, match=cause):
        read_case(case)


def test_parts_that_are_not_bonded_are_a_warning(mesh):
    case, _ = mesh(SOLID.replace("BooleanFragments", "//"))
    with pytest.warns(ModelWarning, match="2 pieces that share no node.*BooleanFragments"):
        read_case(case).problem()
