"""Decks in the manner of Abaqus/CAE, PrePoMax and Nastran preprocessors."""

import re

import numpy as np
import pytest
from mesh_probes import boundary, case_for, problem_for, region, surface

from firecontact import InputError, ModelWarning

# A brick of 2 × 1 × 1, placed twice: as it is, and shifted by 5 along x and then turned by 90° about the z axis.
CAE = """\
*Heading
** Job name: clamp Model name: Model-1
*Preprint, echo=NO, model=NO, history=NO, contact=NO
**
** PARTS
**
*Part, name="Jaw piece"
*Node
      1,           0.,           0.,           0.
      2,           1.,           0.,           0.
      3,           2.,           0.,           0.
      4,           0.,           1.,           0.
      5,           1.,           1.,           0.
      6,           2.,           1.,           0.
      7,           0.,           0.,           1.
      8,           1.,           0.,           1.
      9,           2.,           0.,           1.
     10,           0.,           1.,           1.
     11,           1.,           1.,           1.
     12,           2.,           1.,           1.
*Element, type=C3D8R
1,  1,  2,  5,  4,  7,  8, 11, 10
2,  2,  3,  6,  5,  8,  9, 12, 11
*Nset, nset=Tip
  2,  3,  5,  6,  8,  9, 11, 12
*Elset, elset=Tip
 2,
*Elset, elset=_PickedSet2, internal, generate
 1,  2,  1
*Elset, elset=_Grip_S4, internal
 2,
*Surface, type=ELEMENT, name=Grip
_Grip_S4, S4
** Section: Steel
*Solid Section, elset=_PickedSet2, material=Steel
,
*End Part
**
*Part, name=Unused
*Node
 1, 50., 50., 50.
*End Part
**
** ASSEMBLY
**
*Assembly, name=Assembly
**
*Instance, name=Jaw-1, part="Jaw piece"
*End Instance
**
*Instance, name="Jaw 2", part="Jaw piece"
          5.,           0.,           0.
          0.,           0.,           0.,           0.,           0.,           1., 90.
*End Instance
**
*Node
      1,           9.,           9.,           9.
*Nset, nset=RP, internal
 1,
*Nset, nset=Base, instance=Jaw-1, generate
  1,  10,   3
*Elset, elset=Base, instance=Jaw-1
 1,
*Elset, elset=_Top_S2, internal, instance=Jaw-1
 1,
*Elset, elset=_Top_S2, internal, instance="Jaw 2", generate
 1,  2,  1
*Surface, type=ELEMENT, name=Top
_Top_S2, S2
*Surface, type=ELEMENT, name="Skin of tip"
"Jaw 2".Tip,
*Surface, type=NODE, name=Base_CNS_, internal
Base, 1.
*Tie, name=Glue, adjust=yes
Top, Jaw-1.Grip
*End Assembly
*Material, name=Steel
*Elastic
210000., 0.3
*Step, name=Step-1, nlgeom=NO
*Static
1., 1., 1e-05, 1.
*Boundary
Base, ENCASTRE
*Node Output
U,
*End Step
"""


@pytest.fixture
def deck(tmp_path):
    def save(text, name="job.inp", **options):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, **options)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Jaw-1.Grip", [1, 2, 0.5, 0.5]),
        ("jaw 2.grip", [1, -0.5, 7, 0.5]),
        ("Grip", [2, 0.75, 3.75, 0.5]),
        ("Base", [1, 0, 0.5, 0.5]),
        ("Base_CNS_", [1, 0, 0.5, 0.5]),
        ("Top", [3, -0.5 / 3, 12.5 / 3, 1]),
        ("Skin of tip", [5, -0.5, 6.6, 0.5]),
        ("Jaw-1.Tip", [5, 1.6, 0.5, 0.5]),
    ],
)
def test_boundaries_of_placed_instances(deck, name, expected):
    assert boundary(deck(CAE), name) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "expected"),
    [("Jaw 2", [2, -0.5, 6, 0.5]), ("Tip", [2, 0.5, 3.5, 0.5]), ("Base", [1, 0.5, 0.5, 0.5])],
)
def test_regions_of_placed_instances(deck, name, expected):
    assert region(deck(CAE), name) == pytest.approx(expected)


def test_a_note_says_what_is_not_read(deck):
    case = case_for(deck(CAE), "contact={boundary='Jaw-1.Grip', against='Jaw 2.Grip'}")
    with pytest.warns(
        ModelWarning, match=r"only the mesh of the deck is read, and not \*Tie, \*Solid Section"
    ) as found:
        case.problem()
    assert sum(warning.category is ModelWarning for warning in found) == 1


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (str.upper, {"encoding": "utf-16", "newline": "\r\n"}),
        (str.lower, {"encoding": "utf-8-sig", "newline": "\r"}),
        (lambda text: text.replace(", ", ",\t").replace("\n", " \n\n").replace("clamp", "é"), {"encoding": "cp1252"}),
        (lambda text: text.replace(", instance=", ",\n instance=").replace("2.,", "0.2D+01,"), {}),
    ],
)
def test_as_people_save_it(deck, change, options):
    assert boundary(deck(change(CAE), **options), "Top") == pytest.approx([3, -0.5 / 3, 12.5 / 3, 1])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2.,           1.,           0.", "2.,  l., 0.", "line 14: expected numbers with commas between"),
        (" 11, 10\n", " 11\n", "line 22: an element of type C3D8R needs its number and 8 nodes"),
        (" 11, 10\n", " 11, 99\n", "line 21: the node 99 is used, but the file does not define it"),
        ("2,  2,  3,  6", "1,  2,  3,  6", "the element 1 is defined twice in 'Jaw-1'"),
        ("_Grip_S4, S4", "_Grip, S4", "line 33: there is no *ELSET '_Grip'"),
        ("_Grip_S4, S4", "_Grip_S4, S7", "names the face 'S7', which hexahedra do not have"),
        ('1, part="Jaw piece"', "1, part=Jaw", "places the part 'Jaw', which the deck does not define"),
        ("Base, instance=Jaw-1,", "Base, instance=Jaw-9,", "names the instance 'Jaw-9'"),
        ("*Element, type=C3D8R", "*Element", "line 21: *Element has no TYPE="),
        ("*Element, type=C3D8R", "*Element, type=SPRINGA", "no solid or plane elements"),
        ("*Element, type=C3D8R", "*Ngen\n1, 3\n*Element, type=C3D8R", "*Ngen is not carried out"),
        ("1., 90.", "0., 90.", "two points that coincide"),
        (CAE[CAE.index("*End Part") :], "", "cut short"),
        ("*Heading", "*Include, input=more.inp", "line 1: there is no file 'more.inp' to include"),
    ],
)
def test_faults_name_their_place(deck, old, new, cause):
    with pytest.raises(InputError, match=f"job.inp: .*{re.escape(cause)}"):
        case_for(deck(CAE.replace(old, new, 1)))


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("support.boundary=RP", "'RP' is a set of nodes that holds no whole outer facet"),
        ("support.boundary=Jaw-1", "is a set of solid cells, and a boundary must be one of faces"),
        ("material.region=Top", "is a set of faces, and a region must be one of solid cells"),
    ],
)
def test_sets_of_the_wrong_kind(deck, setting, cause):
    with pytest.raises(InputError, match=cause):
        case_for(deck(CAE), setting)


NODES = "1, 0.0E+000, 0, 0\n2, 6.0E+000, 0, 0\n3, 0, 6, 0\n4, 0, 0, 6\n5, 6, 0, 6\n6, 0, 6, 6\n"


@pytest.mark.parametrize(
    ("kind", "nodes", "centroids"),
    [
        ("C3D4", "1, 2, 3, 4", [[2, 2, 0], [2, 0, 2], [2, 2, 2], [0, 2, 2]]),
        ("C3D6", "1, 2, 3,\n4, 5, 6", [[2, 2, 0], [2, 2, 6], [3, 0, 3], [3, 3, 3], [0, 3, 3]]),
        ("CPE3", "1, 2, 3", [[3, 0], [3, 3], [0, 3]]),
    ],
)
def test_faces_as_prepomax_names_them(deck, kind, nodes, centroids):
    text = f"** Nodes ++++\n*Node\n{NODES}*Element, Type={kind}, Elset=Solid_part-1\n7, {nodes}\n"
    text += "*Elset, Elset=Internal_Selection-1_Solid_Section-1\nSolid_part-1\n"
    for k in range(1, len(centroids) + 1):
        text += (
            f"*Elset, Elset=Internal-1_f{k}_S{k}\n7\n*Surface, Name=f{k}, Type=Element\nInternal-1_f{k}_S{k}, S{k}\n"
        )
    for k, centroid in enumerate(centroids, start=1):
        assert boundary(deck(text), f"f{k}")[1:] == pytest.approx(centroid)
    assert region(deck(text), "Internal_Selection-1_Solid_Section-1") == region(deck(text), "Solid_part-1")


def test_a_node_set_takes_no_half_of_a_face(deck):
    # Of the top, three corners are in the set, whichever way its diagonal runs.
    for nodes in ("1, 2, 7, 8, 4, 10", "1, 4, 7, 10, 5, 11"):
        assert boundary(deck(CAE.replace("Jaw-1, generate\n  1,  10,   3", f"Jaw-1\n{nodes}")), "Base")[0] == 2


def test_includes_are_followed_and_a_circle_is_refused(deck):
    deck(NODES, "mesh data/nodes.txt")
    deck("*Element, type=C3D4\n1, 1, 2, 3, 4\n", "mesh data/cells.inp")
    deck("*NODE\n*INCLUDE, INPUT=nodes.txt\n*include,input=cells.inp\n", "mesh data/all.inp")
    main = deck('*Include, input="mesh data\\all.inp"\n')
    assert boundary(main, "zmin")[0] == pytest.approx(18)
    assert boundary(deck("*Node, input=mesh data/nodes.txt\n*Include, input=mesh data/cells.inp"), "zmin")[0] == 18
    deck("*Element, type=C3D4\n1, 1, 2, 3, x\n", "mesh data/cells.inp")
    with pytest.raises(InputError, match="line 2 of cells.inp: expected whole numbers"):
        case_for(main)
    deck("**\n*Include, input=job.inp\n", "mesh data/cells.inp")
    with pytest.raises(InputError, match="line 2 of cells.inp: the includes form a circle: job.inp → cells.inp → job"):
        case_for(main)


def test_shells_and_springs_beside_solids_are_counted(deck):
    others = "*Element, type=S3R\n2, 4, 5, 6\n*Element, type=SPRINGA, elset=soft\n3, 1, 5\n4, 2, 6\n"
    with pytest.warns(ModelWarning, match="are left out: 2 SPRINGA, 1 S3R"):
        case_for(deck(f"*Node\n{NODES}*Element, type=C3D4\n1, 1, 2, 3, 4\n{others}")).problem()


def test_a_flat_deck_places_its_nodes_with_system(deck):
    path = deck(f"*System\n1., 2., 3., 1., 3., 3.\n0., 2., 3.\n*Node\n{NODES}*System\n*Element, type=C3D4\n1, 1,2,3,4")
    assert problem_for(path).bounding_box == pytest.approx(np.array([[-5, 2, 3], [1, 8, 9]]))


def test_elements_for_another_model_are_a_warning(deck):
    path = deck("*Node\n1, 1., 0.\n2, 2., 0.\n3, 1., 1.\n*Element, type=CAX3\n1, 1, 2, 3\n")
    with pytest.warns(ModelWarning, match='for a body of revolution, .* Set plane = "axisymmetric"'):
        case_for(path).problem()


def fixed(*fields, width=8):
    return f"{fields[0]:<8}" + "".join(f"{field:>{width}}" for field in fields[1:]) + "\n"


# A brick from (1, 0, 0) to (3, 1, 0.5). Its top is given in a cylindrical system that is raised by 0.5.
NASTRAN = (
    "SOL 101\nCEND\nSET 1 = 1,2,\n 3\nBEGIN BULK\n"
    '$HMNAME PROP                   4"Housing" 5\n'
    + fixed("PSOLID", 4, 1)
    + fixed("CHEXA", 10, 4, 1, 2, 3, 4, 5, 6, "+E1")
    + "$ a comment inside a card\n"
    + fixed("+E1", 7, 8)
    + "GRID           1        1.0000000.0000000.000000\n"
    + fixed("GRID*", 2, "", "3.0D+00", "0.", width=16)
    + fixed("*", "0.", width=16)
    + "GRID,3,,.3+1,10.-1,\n"
    + "grid\t4\t\t1.\t1.\t0.\n"
    + "INCLUDE 'top\n  .dat'\n"
    + fixed("SET1", 30, 5, "THRU", 8)
    + "ENDDATA\nGRID,1,,9.,9.,9.\n"
)
TOP = (
    fixed("CORD2C", 9, 0, 0.0, 0.0, 0.5, 0.0, 0.0, 1.5)
    + fixed("", 1.0, 0.0, 0.5)
    + "GRID,5,9,1.,0.,0.\nGRID,6,9,3.,0.,0.\n"
    + f"GRID,7,9,{np.sqrt(10)},{np.degrees(np.arctan(1 / 3))},0.\nGRID,8,9,{np.sqrt(2)},45.,0.\n"
)


def test_nastran_fields_systems_names_and_sets(deck):
    deck(TOP, "top.dat")
    path = deck(NASTRAN, "job.bdf")
    assert region(path, "Housing") == region(path, 4) == pytest.approx([1, 2, 0.5, 0.25])
    assert boundary(path, "set_30") == pytest.approx([2, 2, 0.5, 0.5])
    assert surface(problem_for(path))[0] == pytest.approx(7)
    with pytest.warns(ModelWarning, match="only the mesh of the deck is read, and not PSOLID"):
        case_for(path).problem()
    deck(TOP.replace("45.", "4x."), "top.dat")
    with pytest.raises(InputError, match="line 6 of top.dat: the fields of this GRID are not right"):
        case_for(path)
    deck(TOP.replace("GRID,5,9", "GRID,5,8"), "top.dat")
    with pytest.raises(InputError, match="the coordinate system 8 needs a CORD2R"):
        case_for(path)
