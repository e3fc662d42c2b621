"""Case files: syntax, keys, values, overrides and limits. None of this builds a mesh."""

import codecs
import re
import subprocess
import sys
import unicodedata
from pathlib import Path

import pytest

from firecontact import InputError, _starters, read_case
from firecontact._case.case import _solver_table
from firecontact._runtime import limits

CASE = """\
title = "Joint étanche"

[mesh]
size = [2.0, 1.0]
cells = [4, 2]

[[material]]
young = 10.0
poisson = 0.3

[[support]]
boundary = "xmin"

[[contact]]
boundary = "xmax"

[solver]
tolerance = 1e-7
"""


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "seal.toml"
    path.write_text(CASE, encoding="utf-8")
    return path


def refusal(path, *overrides):
    with pytest.raises(InputError) as caught:
        read_case(path, overrides)
    message = str(caught.value)
    assert message.startswith(f"{path}: ") and "\n" not in message
    return message


def test_attributes(path):
    case = read_case(str(path))
    assert (case.path, case.title, case.solver) == (path, "Joint étanche", {"tolerance": 1e-7})
    path.write_text("format = 1\n" + CASE.partition("\n")[2])
    assert read_case(path).title == "seal"


def test_reading_loads_no_firedrake(tmp_path):
    cases = [_starters.write(name, tmp_path)[0] for name in _starters.names()]
    script = (
        "import sys, firecontact\n"
        "for case in sys.argv[1:]: firecontact.read_case(case)\n"
        "print(*sorted({'firedrake', 'ufl', 'petsc4py', 'mpi4py', 'scipy', 'PIL'} & set(sys.modules)))"
    )
    result = subprocess.run([sys.executable, "-c", script, *cases], capture_output=True, text=True, check=True)
    assert result.stdout.split() == []


@pytest.mark.parametrize(
    "data",
    [
        CASE.encode("utf-8-sig"),
        CASE.encode("utf-16"),
        codecs.BOM_UTF16_BE + CASE.encode("utf-16-be"),
        CASE.encode("utf-16-le"),
        CASE.encode("utf-32"),
        CASE.encode("cp1252"),
        CASE.replace("\n", "\r\n").encode(),
        CASE.replace("\n", "\r").encode(),
        CASE.replace(" = ", "\u00a0=\u00a0").encode(),
        CASE.replace("[solver]\ntol", "[Solver]\nTOL").replace("xmin", "XMin").replace("young", "Young").encode(),
        CASE.replace("[[material]]", "[material]").replace("[4, 2]", "[4.0, 2e0]").encode(),
    ],
    ids=["bom", "utf16", "utf16be", "unmarked", "utf32", "cp1252", "crlf", "cr", "nbsp", "letter case", "loose"],
)
def test_everyday_forms(path, data):
    path.write_bytes(data)
    case = read_case(path)
    assert (case.title, case.solver) == ("Joint étanche", {"tolerance": 1e-7})


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("material.0.poisson=0.5", "material.0.poisson: must lie strictly between -1 and 0.5, not 0.5"),
        ("material.0.poisson=-1", "material.0.poisson: must lie strictly between"),
        ("material.0.young=0", "material.0.young: must be greater than 0"),
        ("material.0.young=nan", "material.0.young: must be a finite number, not nan"),
        ("material.0.young=inf", "material.0.young: must be a finite number"),
        (f"material.0.young={10**400}", "material.0.young: must be a finite number"),
        ("material.0.young=true", "material.0.young: must be a number, not true"),
        ("material.0.young=__import__('os')", "material.0.young: must be a number"),
        ("material.0.yong=1", "material.0.yong: unknown key. Did you mean 'young'?"),
        ("material.1.young=1", "material.1.poisson: is missing"),
        ("material=[]", "material: is missing"),
        ("material.0.phase=1", "material.0.phase: there is no phase map"),
        ("material.0.region=core", "material.0.region: the mesh has no region 'core'. Only Gmsh"),
        ("material.0.box=[[0,0],[1,1]]", "material: 8 of 16 cells have no material"),
        ("material.0.box=[[0,0],[0.1,1]]", "material.0.box: selects no cell"),
        ("material.0.box=[[0,1],[2,0]]", "y runs from 1 to 0"),
        ("material.0.box=[0,0,2,1]", "material.0.box: must be two corners"),
        ("materials.young=1", "materials: unknown table or key. Did you mean 'material'?"),
        ("mesh.cells=[4,2,2]", "mesh.cells: must be a vector of length 2"),
        ("mesh.cells=[4,0]", "mesh.cells: must be numbers of cells"),
        ("mesh.cells=[4,2.5]", "mesh.cells: must be a whole number"),
        ("mesh.size=[1,-1]", "mesh.size: must be greater than 0"),
        ("mesh.size=1", "mesh.size: must be a vector of length 2 or 3"),
        ("mesh.file=a.msh", "mesh: give either"),
        ("mesh.plane=stres", "mesh.plane: 'stres' is not a choice. Did you mean 'stress'?"),
        ("mesh={size=[1,1,1], cells=[1,1,1], plane='stress'}", "mesh.plane: plane stress needs a 2D mesh"),
        ("mesh.phases=seal.tom", "Did you mean 'seal.toml'?"),
        ("body_force.0.value=[1,2,3]", "body_force.0.value: must be a vector of length 2"),
        ("support.0.boundary=zmin", "support.0.boundary: the mesh has no side 'zmin'"),
        ("support.0.boundary=[]", "support.0.boundary: the list is empty"),
        ("support.0.components=[z]", "support.0.components: 'z' is not a choice"),
        ("support.0.boundary=[xmin,xmax]", "contact.0.boundary: 'xmax' is both fixed by a support and in contact"),
        ("support.1={boundary='xmax', components=['x']}", "'xmax' is both fixed"),
        ("support.1={boundary='xmax', components='normal'}", "'xmax' is both fixed"),
        ("support.1={boundary='xmin', value=[0,1]}", "an earlier support holds 'xmin' at another value in 'y'"),
        ("traction.0.boundary=ymax", "traction.0.value: is missing"),
        ("contact.plane={point=[2,0], normal=[0,0]}", "contact.0.plane.normal: must not be zero"),
        ("contact.plane={point=[2,0], normal=[1,0]}", "contact.0.plane.normal: the whole body lies inside"),
        ("contact.sphere={center=[3,0], radius=0}", "contact.0.sphere.radius: must be greater than 0"),
        ("contact.sphere={centre=[3,0], radius=1}", "Did you mean 'center'?"),
        ("contact.0={boundary='xmax', gap=0, sphere={}}", "contact.0: has gap and sphere"),
        ("solver.tolerence=1e-3", "solver.tolerence: unknown key"),
        ("solver.discretization=mixd", "Did you mean 'mixed'?"),
        ("solver=1", "solver: must be one table"),
        ("format=2", "format: the file has format 2, and this firecontact reads format 1. Upgrade"),
        ("title=[1]", "title: must be text"),
        ("mesh.cells", "--set mesh.cells: expected KEY=VALUE"),
        ("mesh.cells=[4,", "is not a TOML value"),
        ("material.2.young=1", "material is a list of 1"),
        ("title.x=1", "title is a value"),
        (
            "mesh.cells=[100000,100000]",
            "20,000,000,000 cells, and the limit is 200,000,000. Solving would need about 60 TB",
        ),
    ],
)
def test_bad_values(path, setting, expected):
    assert expected in refusal(path, setting)


def test_an_error_says_whether_it_came_from_an_override(path):
    assert refusal(path, "material.young=-1").endswith("(from --set material.young=-1)")
    path.write_text(CASE.replace("10.0", "-1"))
    assert "--set" not in refusal(path, "material.poisson=0.1")


def test_a_contact_side_may_be_held_along_itself(path):
    read_case(path, ["support.1={boundary='xmax', components=['y']}"])


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("0.3", "0,3", "line 9, column 12): 'poisson = 0,3'. Write decimals with a point"),
        ("0.3", ".3", "a digit on each side"),
        ('"xmin"', "xmin", "Words need quotes"),
        ('"xmin"', "“xmin”", "straight quotes"),
        ("10.0", "2*5", "Formulas are not evaluated"),
        ("young = 10.0", "young = 10.0\nyoung = 1", "appears twice"),
        ("young = 10.0", "young = 10.0\nYoung = 1", "material.0.Young: appears twice, in different letter case"),
        ("[solver]", "[mesh]", "A table can appear once"),
        ("10.0", "[" * 5000, "nested too deeply"),
        (CASE, "", "the file is empty"),
        (CASE, "# nothing", "mesh: is missing"),
        (CASE, "abc\0\0", "not a text file"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_syntax(path, old, new, expected):
    path.write_text(CASE.replace(old, new), encoding="utf-8")
    assert expected in refusal(path)


def test_missing_file_and_folder(tmp_path):
    assert "no such file" in refusal(tmp_path / "absent.toml")
    assert "a folder" in refusal(tmp_path)


def test_overrides_take_toml_values_and_bare_words(path):
    settings = [
        "Solver.Discretization=mixed",
        "solver.tolerance = .001",
        "solver.max_iterations=7",
        "solver.petsc.bulk_mat_mumps_icntl_14=200",
        "solver.petsc.strip_ksp_monitor=True",
        "solver.petsc.ksp_view_mat=ascii:A=1.txt",
        "solver.petsc.ksp_ICNTL='7'",
    ]
    assert read_case(path, settings).solver == {
        "discretization": "mixed",
        "tolerance": 0.001,
        "max_iterations": 7,
        "petsc": {
            "bulk_mat_mumps_icntl_14": 200,
            "strip_ksp_monitor": True,
            "ksp_view_mat": "ascii:A=1.txt",
            "ksp_ICNTL": "7",
        },
    }


@pytest.mark.parametrize(
    "name", ["mes données/éprouvette.csv", "mes données\\éprouvette.csv", "mes données/Éprouvette.CSV"]
)
def test_paths_are_relative_to_the_case_file(path, name):
    folder = path.parent / "mes données"
    folder.mkdir()
    (folder / unicodedata.normalize("NFD", "éprouvette.csv")).write_text("3,4")
    assert "It has the phases 3, 4" in refusal(path, f"mesh.phases={name}", "material.phase=5")


def test_a_saved_basis_lies_beside_the_case_file(tmp_path):
    table = _solver_table({"basis": "cache/basis.npz", "modes": 3}, tmp_path)
    assert table == {"basis": f"{tmp_path}/cache/basis.npz", "modes": 3}


def test_a_file_past_its_limit_is_not_read(path):
    with path.open("ab") as file:
        file.truncate(2 * 10**7)
    assert "the file holds 20 MB, and the limit is 10 MB" in refusal(path)
    path.write_bytes(b"#" * (10**7 + 1))
    assert "the file holds 10,000,001 bytes, and the limit is 10,000,000 bytes" in refusal(path)


@pytest.mark.parametrize(
    ("settings", "memory"),
    [(["solver.degree=2"], "280 TB"), (["solver.discretization=mixed", "solver.element=arnold-winther"], "1.2 PB")],
)
def test_the_memory_estimate_follows_the_element(path, settings, memory):
    assert f"about {memory} of memory" in refusal(path, "mesh.cells=[100000,100000]", *settings)


def test_memory_is_a_warning_before_it_is_an_error():
    assert limits.check_memory(1000, 7 * 10**9, 8 * 10**9) is None
    assert "about 9 GB of memory, and this machine has 8 GB" in limits.check_memory(1000, 9 * 10**9, 8 * 10**9)
    with pytest.raises(InputError, match="about 40 GB"):
        limits.check_memory(1000, 40 * 10**9, 8 * 10**9)


def test_the_example_and_overrides_of_the_manual(path):
    page = (Path(__file__).parents[2] / "docs/case-file.md").read_text(encoding="utf-8")
    path.write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    overrides = re.findall(r"^\| `([\w.]+=\S+)` \|", page, re.MULTILINE)
    assert len(overrides) >= 6
    assert read_case(path, overrides).solver == {"discretization": "mixed", "petsc": {"ksp_rtol": 1e-10}}
