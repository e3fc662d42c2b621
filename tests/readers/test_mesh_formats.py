"""One part, with each kind of cell, as Gmsh, VTK and meshio write it in each format."""

import contextlib
import re

import gmsh
import h5py
import meshio
import numpy as np
import pytest
from mesh_probes import boundary, case_for, problem_for, region, surface
from scipy.io import netcdf_file
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader, vtkUnstructuredGridWriter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from firecontact import InputError, Solver

# Two blocks side by side, which span 3 × 1 (× 1). Each entity has the number of its group.
PLATE = """
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {3, 0, 0};
Point(4) = {3, 1, 0}; Point(5) = {1, 1, 0}; Point(6) = {0, 1, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {7, -4, -3, -2}; Plane Surface(2) = {2};
Mesh.MeshSizeMax = 0.6;
"""
GROUPS_2D = 'Physical Surface("soft", 1) = {1}; Physical Surface("hard", 2) = {2}; Physical Curve("end", 3) = {3};'
GROUPS_3D = """
Physical Volume("soft", 1) = {1}; Physical Volume("hard", 2) = {2};
Physical Surface("end", 3) = Surface In BoundingBox{2.9, -1, -1, 4, 2, 2};
"""
LAYERED = "Extrude {0, 0, 1} { Surface{1, 2}; Layers{2}; Recombine; }" + GROUPS_3D
FREE = "Extrude {0, 0, 1} { Surface{1, 2}; }" + GROUPS_3D
KINDS = {
    "triangles": PLATE + GROUPS_2D,
    "quadrilaterals and triangles": PLATE + "Recombine Surface{2};" + GROUPS_2D,
    "tetrahedra": PLATE + FREE,
    "hexahedra and prisms": PLATE + "Recombine Surface{2};" + LAYERED,
    "pyramids": PLATE + "Recombine Surface{1, 2};" + FREE,
}
SECOND = "Mesh.ElementOrder = 2; Mesh.SecondOrderIncomplete = 1;"


def write(path, script, options=""):
    """Mesh a script, and let Gmsh save it in the format of the suffix."""
    path.with_suffix(".geo").write_text(f"{script}\n{options}\n", encoding="utf-8")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    with contextlib.ExitStack() as stack:
        stack.callback(gmsh.finalize)
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(path.with_suffix(".geo")))
        gmsh.model.mesh.generate(3)
        if "NbPartitions" in options:
            gmsh.model.mesh.partition(3)
        gmsh.write(str(path))
    return path


def through_vtk(path, script, options, configure):
    reader = vtkUnstructuredGridReader()
    reader.SetFileName(str(write(path.with_name("first.vtk"), script, options)))
    writer = vtkXMLUnstructuredGridWriter() if path.suffix == ".vtu" else vtkUnstructuredGridWriter()
    writer.SetInputConnection(reader.GetOutputPort())
    writer.SetFileName(str(path))
    configure(writer)
    writer.Write()
    return path


def through_meshio(path, script, **options):
    mesh = meshio.read(write(path.with_name("first.msh"), script), "gmsh")
    tags = {"medit:ref" if path.suffix == ".meshb" else "gmsh:physical": mesh.cell_data["gmsh:physical"]}
    meshio.write(path, meshio.Mesh(mesh.points, mesh.cells, cell_data=tags), **options)
    return path


BY_NAME, BY_NUMBER, PHYSICAL = ("hard", "end"), (2, 3), "Mesh.SaveElementTagType = 2;"
# For each: the suffix, Gmsh's options or another writer, and what the sets are called.
FORMATS = {
    "msh 4.1": (".msh", "", BY_NAME),
    "msh 2.2": (".msh", "Mesh.MshFileVersion = 2.2; Mesh.Binary = 1;", BY_NAME),
    "inp": (".inp", "", BY_NAME),
    "med": (".med", "", BY_NAME),
    "nastran free": (".bdf", PHYSICAL + "Mesh.BdfFieldFormat = 0;", BY_NUMBER),
    "nastran small": (".bdf", PHYSICAL + "Mesh.BdfFieldFormat = 1;", BY_NUMBER),
    "nastran large": (".bdf", PHYSICAL + "Mesh.BdfFieldFormat = 2;", BY_NUMBER),
    "medit": (".mesh", PHYSICAL, BY_NUMBER),
    "vtk": (".vtk", "", BY_NUMBER),
    "vtk 5.1": (".vtk", lambda writer: writer.SetFileTypeToBinary(), BY_NUMBER),
    "vtu": (".vtu", lambda writer: None, ("CellEntityIds=2", 3)),
    "vtu raw": (".vtu", lambda writer: writer.EncodeAppendedDataOff(), BY_NUMBER),
    "vtu text": (".vtu", lambda writer: writer.SetDataModeToAscii(), BY_NUMBER),
    "xdmf": (".xdmf", {}, BY_NUMBER),
    "xdmf text": (".xdmf", {"data_format": "XML"}, BY_NUMBER),
    "meshb": (".meshb", {}, BY_NUMBER),
}


def saved(folder, format, script):
    suffix, how, names = FORMATS[format]
    path = folder / f"part{suffix}"
    if isinstance(how, dict):
        return through_meshio(path, script, **how), names
    return (through_vtk(path, script, "", how) if callable(how) else write(path, script, how)), names


def check_part(path, hard, end):
    problem = problem_for(path, f"support.boundary={end}")
    d = problem.dimension
    # A split that did not conform would leave surfaces inside.
    assert surface(problem) == pytest.approx([8 if d == 2 else 14, 1.5, 0.5, 0.5][: d + 1], rel=1e-5)
    assert surface(problem, problem.supports[0].boundary) == pytest.approx([1, 3, 0.5, 0.5][: d + 1], rel=1e-5)
    assert region(path, hard) == pytest.approx([2, 2, 0.5, 0.5][: d + 1], rel=1e-5)
    # Mid-edge nodes that were given to the wrong edges would seem to curve them.
    assert problem.curved_nodes is None


# Forms that differ only in how they store numbers take one kind of cell. Gmsh writes no prisms or pyramids for Medit.
PAIRS = [
    *((format, kind) for format in ("msh 4.1", "inp", "med", "nastran small", "vtk", "vtu", "xdmf") for kind in KINDS),
    *((format, "hexahedra and prisms") for format in ("msh 2.2", "nastran free", "nastran large", "meshb")),
    *((format, "pyramids") for format in ("vtk 5.1", "vtu raw", "vtu text", "xdmf text", "meshb")),
    *(("medit", kind) for kind in list(KINDS)[:3]),
]


@pytest.mark.parametrize(("format", "kind"), PAIRS)
def test_the_same_sets(tmp_path, format, kind):
    path, names = saved(tmp_path, format, KINDS[kind])
    check_part(path, *names)


@pytest.mark.parametrize("kind", list(KINDS)[1:4])
@pytest.mark.parametrize("format", ["msh 4.1", "inp", "med", "nastran large", "vtk", "vtu"])
def test_second_order(tmp_path, format, kind):
    path, names = saved(tmp_path, format, KINDS[kind] + SECOND)
    check_part(path, *names)


@pytest.mark.parametrize(
    ("format", "kind"), list(zip(["medit", "xdmf", "nastran small", "inp", "med"], KINDS, strict=True))
)
def test_the_same_uniform_stress(tmp_path, format, kind):
    path, (_, end) = saved(tmp_path, format, KINDS[kind])
    axes = "xyz"[: 3 if "Extrude" in KINDS[kind] else 2]
    rollers = ", ".join(f"{{boundary='{axis}min', components='{axis}'}}" for axis in axes)
    settings = [f"support=[{rollers}]", f"traction={{boundary='{end}', value={[-0.002, 0, 0][: len(axes)]}}}"]
    problem = problem_for(path, *settings, *["mesh.plane=stress"] * (len(axes) == 2))
    solution = Solver(problem).solve()
    exact = problem.mesh.coordinates.dat.data_ro * [-0.002, 0.0005, 0.0005][: len(axes)]
    assert solution.displacement.dat.data_ro == pytest.approx(exact, abs=1e-7)
    assert solution.strain_energy == pytest.approx(3 * 0.002**2 / 2, rel=1e-5)


DISC = 'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Mesh.MeshSizeMin = 0.5;'
DRUM = DISC + "Recombine Surface{1}; Extrude {0, 0, 1} { Surface{1}; Layers{2}; Recombine; }"


@pytest.mark.parametrize(("script", "order"), [(DISC, 2), (DISC, 3), (DISC, 4), (DISC, 5), (DRUM, 2), (DRUM, 3)])
def test_curved_nodes_lie_on_the_true_surface(tmp_path, script, order):
    problem = problem_for(write(tmp_path / "part.msh", script, f"Mesh.ElementOrder = {order};"))
    chords, nodes = problem.curved_nodes.swapaxes(0, 1)
    wall = (chords[:, 2] > 0.1) & (chords[:, 2] < 0.9) if problem.dimension == 3 else slice(None)
    assert np.hypot(*chords[wall, :2].T).min() < 0.99
    assert np.hypot(*nodes[wall, :2].T) == pytest.approx(1, abs=2e-4)
    # Each is above the middle of an edge of the mesh, and in 3D the diagonals have one too.
    x = problem.mesh.coordinates
    corners = x.dat.data_ro[x.cell_node_map().values]
    middles = ((corners[:, :, None] + corners[:, None]) / 2).reshape(-1, problem.dimension)
    assert np.linalg.norm(chords[:, None] - middles, axis=2).min(axis=1).max() < 1e-12
    assert len(chords) == problem.mesh.exterior_facets.set.size * problem.dimension // 2


def msh(path, points, elements):
    """Write rows of an element type and its nodes, counted from 0."""
    nodes = "".join(f"{k + 1} {x!r} {y!r} {z!r}\n" for k, (x, y, z) in enumerate(np.asarray(points, float).tolist()))
    rows = "".join(f"{k + 1} {kind} 0 {' '.join(str(n + 1) for n in row)}\n" for k, (kind, *row) in enumerate(elements))
    path.write_text(
        f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(points)}\n{nodes}$EndNodes\n"
        f"$Elements\n{len(elements)}\n{rows}$EndElements\n"
    )
    return path


CUBE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]])


@pytest.mark.parametrize("seed", range(4))
def test_distorted_hexahedra_in_any_numbering_fill_their_box(tmp_path, seed):
    random = np.random.default_rng(seed)
    grid = np.indices((5, 5, 5)).reshape(3, -1).T
    points = grid + random.uniform(-0.38, 0.38, grid.shape) * (grid % 4 > 0)
    order = random.permutation(len(points))
    cells = np.argsort(order)[(np.indices((4, 4, 4)).reshape(3, -1).T[:, None] + CUBE) @ (25, 5, 1)]
    cells[::2] = np.roll(cells[::2], 4, axis=1)
    path = msh(tmp_path / "part.msh", points[order], [(5, *cell) for cell in cells])
    problem = problem_for(path)
    x = problem.mesh.coordinates
    corners = x.dat.data_ro[x.cell_node_map().values]
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 6 == pytest.approx(64)
    assert surface(problem)[0] == pytest.approx(96)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("points", "elements", "area"),
    [
        (CUBE, [(5, 0, 1, 2, 2, 4, 5, 6, 6), (6, 0, 2, 3, 4, 6, 7)], 6),
        ([*CUBE, [0.5, 0.5, 2]], [(5, *range(8)), (4, 4, 5, 7, 8), (4, 5, 6, 7, 8)], 5 + np.sqrt(5)),
        ([[0, 0, 0], [2, 0, 0], [0.5, 0.5, 0], [0, 2, 0]], [(3, 0, 1, 2, 3)], 4 + np.sqrt(10)),
        ([*CUBE[:2], [0.5, 0.5, 0], *CUBE[3:6], [0.5, 0.5, 1], CUBE[7]], [(5, *range(8))], 3 + np.sqrt(2)),
    ],
    ids=["collapsed", "no pyramid between", "dented", "straight corner"],
)
def test_awkward_cells(tmp_path, points, elements, area, seed):
    order = np.random.default_rng(seed).permutation(len(points))
    renumbered = [(kind, *np.argsort(order)[nodes]) for kind, *nodes in elements]
    assert surface(problem_for(msh(tmp_path / "part.msh", np.array(points)[order], renumbered)))[0] == pytest.approx(
        area
    )


@pytest.mark.parametrize("options", ["", "Mesh.MshFileVersion = 2.2;"])
def test_gmsh_group_zero(tmp_path, options):
    path = write(tmp_path / "part.msh", KINDS["triangles"].replace('"end", 3', '"end", 77'), options)
    path.write_text(re.sub(r'(?<=\n1 )77(?= ")|(?<= 1 )77(?= 2 )|(?<= 1 2 )77(?= 3 )', "0", path.read_text()))
    assert " 77 2 " not in path.read_text().partition("$Nodes")[0]
    check_part(path, "hard", "end")
    assert boundary(path, 0) == pytest.approx([1, 3, 0.5])


def test_gmsh_sections_may_repeat_or_be_unknown(tmp_path):
    path = write(tmp_path / "part.msh", KINDS["triangles"], "Mesh.MshFileVersion = 2.2;")
    between = "$My-Notes\n$Nodes\n$EndMy-NotesNot\n$EndMy-Notes\nloose words\n"

    def in_two(section):
        name, rows = section[1], section[2].splitlines(keepends=True)[1:]
        return between.join(f"${name}\n{len(half)}\n{''.join(half)}$End{name}\n" for half in (rows[:2], rows[2:]))

    text = re.sub(r"\$(PhysicalNames|Nodes|Elements)\n(.*)\$End\1\n", in_two, path.read_text(), flags=re.DOTALL)
    path.write_text("$Comments\nof $MeshFormat 2.2\n$EndComments\n" + text)
    check_part(path, "hard", "end")


@pytest.mark.parametrize("options", ["", "Mesh.Binary = 1; Mesh.PartitionCreateGhostCells = 1;"])
def test_gmsh_partitions(tmp_path, options):
    path = write(tmp_path / "part.msh", KINDS["tetrahedra"], "Mesh.NbPartitions = 3;" + options)
    assert b"$PartitionedEntities" in path.read_bytes()
    check_part(path, "hard", "end")


def test_med_groups_of_nodes_and_families_without_a_group(tmp_path):
    path = write(tmp_path / "part.med", KINDS["hexahedra and prisms"])
    with h5py.File(path, "r+") as file:
        (mesh,), (families,) = file["ENS_MAA"].values(), file["FAS"].values()
        (state,) = mesh.values()
        x = state["NOE/COO"][()].reshape(3, -1)[0]
        state["NOE/FAM"][...] = np.where(x == 0, 5, 6)
        for number, name in ((5, "côté gauche"), (6, None)):
            family = families.require_group(f"NOEUD/FAM_{number}")
            family.attrs["NUM"] = number
            if name:
                names = family.create_dataset("GRO/NOM", (1,), dtype="80i1")
                names[0] = np.frombuffer(name.encode().ljust(80), dtype="i1")
    assert boundary(path, "Côté gauche") == pytest.approx([1, 0, 0.5, 0.5])


def test_xdmf_with_tags_in_further_grids(tmp_path):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["x"], file["cells"] = 2.0 * CUBE[:4, :2], [[0, 1, 2], [0, 2, 3]]
        file["edges"], file["tags"] = [[2, 1], [3, 0]], [[7], [8]]

    def item(name):
        return f'<DataItem Dimensions="1" Format="HDF">data.h5:/{name}</DataItem>'

    (tmp_path / "part.xdmf").write_text(
        f"""<?xml version="1.0"?><!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>
        <Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
        <Grid Name="mesh"><Topology TopologyType="Triangle">{item("cells")}</Topology>
        <Geometry GeometryType="XY">{item("x")}</Geometry></Grid>
        <Grid Name="facet_tags"><xi:include xpointer="xpointer(/Xdmf/Domain/Grid/Geometry)"/>
        <Topology TopologyType="PolyLine" NodesPerElement="2">{item("edges")}</Topology>
        <Attribute Name="facet_tags" Center="Cell">{item("tags")}</Attribute></Grid></Domain></Xdmf>"""
    )
    assert boundary(tmp_path / "part.xdmf", 7) == pytest.approx([2, 2, 1])
    (tmp_path / "data.h5").unlink()
    with pytest.raises(InputError, match="there is no file .*data.h5"):
        case_for(tmp_path / "part.xdmf")


def test_vtk_cells_with_nodes_of_their_own_and_sets_of_meshio(tmp_path):
    sets = {"left": [np.array([0])], "right": [np.array([1])]}
    mesh = meshio.Mesh(
        np.vstack([CUBE, CUBE + (1.0, 0, 0)]), [("hexahedron", np.arange(16).reshape(2, 8))], cell_sets=sets
    )
    meshio.write(tmp_path / "part.vtu", mesh)
    assert surface(problem_for(tmp_path / "part.vtu"))[0] == pytest.approx(10)
    assert region(tmp_path / "part.vtu", "right") == pytest.approx([1, 1.5, 0.5, 0.5])


def test_vtk_voxels_are_read_and_strips_refused(tmp_path):
    points = "".join(f"{x} {y} {z}\n" for z in (0, 3) for y in (0, 2) for x in (0, 1))
    text = f"# vtk DataFile Version 3.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 8 float\n{points}"
    (tmp_path / "part.vtk").write_text(text + "CELLS 1 9\n8 0 1 2 3 4 5 6 7\nCELL_TYPES 1\n11\n")
    assert surface(problem_for(tmp_path / "part.vtk"))[0] == pytest.approx(22)
    (tmp_path / "part.vtk").write_text(text + "CELLS 2 14\n8 0 1 2 3 4 5 6 7\n4 0 1 2 3\nCELL_TYPES 2\n11\n6\n")
    with pytest.raises(InputError, match="part.vtk: the mesh has cells of VTK's type 6"):
        case_for(tmp_path / "part.vtk")


# For each type: its corners, and the centroid of each side in the order of the Exodus manual.
EXODUS = {
    "HEX8": (CUBE, [[3, 0, 3], [6, 3, 3], [3, 6, 3], [0, 3, 3], [3, 3, 0], [3, 3, 6]]),
    "TETRA": (CUBE[[0, 1, 3, 4]], [[2, 0, 2], [2, 2, 2], [0, 2, 2], [2, 2, 0]]),
    "WEDGE": (CUBE[[0, 1, 3, 4, 5, 7]], [[3, 0, 3], [3, 3, 3], [0, 3, 3], [2, 2, 0], [2, 2, 6]]),
    "PYRAMID5": (CUBE[:5], [[2, 0, 2], [4, 2, 2], [2, 4, 2], [0, 2, 2], [3, 3, 0]]),
    "QUAD4": (CUBE[:4, :2], [[3, 0], [6, 3], [3, 6], [0, 3]]),
    "SHELL4": (CUBE[:4, :2], [None, None, [3, 0], [6, 3], [3, 6], [0, 3]]),
    "TRISHELL3": (CUBE[[0, 1, 3]], [None, None, [3, 0], [3, 3], [0, 3]]),
    "TRI": (CUBE[[0, 1, 3]], [[3, 0], [3, 3], [0, 3]]),
    "TRI3": (CUBE[[0, 1, 3], :2], [[3, 0], [3, 3], [0, 3]]),
}


def exodus(path, kind, form):
    """Write two blocks of one element each, as Cubit does. The side sets are on the second, which is at the origin."""
    corners, sides = EXODUS[kind]
    points, count = np.vstack([6.0 * corners + [9, 0, 0][: corners.shape[1]], 6.0 * corners]), len(corners)

    def names(*words):
        return np.array(words, dtype="S33").view("S1").reshape(len(words), 33)

    variables = {
        **{f"coord{axis}": column for axis, column in zip("xyz", points.T, strict=False)},
        **{"eb_prop1": [20, 10], "eb_names": names("", "near")},
        **{f"connect{k + 1}": 1 + k * count + np.arange(count)[None] for k in (0, 1)},
        **{"ss_prop1": 1 + np.arange(len(sides)), "ss_names": names(*[""] * (len(sides) - 1), "last")},
        **{f"{key}_ss{k}": [2 if key == "elem" else k] for k in range(1, len(sides) + 1) for key in ("elem", "side")},
        **{"ns_prop1": [1], "node_ns1": 1 + np.flatnonzero(points[:, 0] == 0)},
    }
    with h5py.File(path, "w") if form == "netCDF-4" else netcdf_file(path, "w", version=2) as file:
        for name, values in variables.items():
            values = np.asarray(values, dtype=None if "names" in name or "coord" in name else np.int32)
            if form == "netCDF-4":
                file.create_dataset(name, data=values).attrs["elem_type"] = np.bytes_(kind)
                continue
            for axis, size in enumerate(values.shape):
                file.createDimension(f"{name}_{axis}", size)
            variable = file.createVariable(name, values.dtype, [f"{name}_{axis}" for axis in range(values.ndim)])
            variable[:], variable.elem_type = values, kind
    return path


@pytest.mark.parametrize(("kind", "form"), [*((kind, "classic") for kind in EXODUS), ("HEX8", "netCDF-4")])
def test_exodus_blocks_side_sets_and_node_sets(tmp_path, kind, form):
    path, sides = exodus(tmp_path / "part.e", kind, form), EXODUS[kind][1]
    used = {number: centroid for number, centroid in enumerate(sides, start=1) if centroid}
    loads = ", ".join(f"{{boundary={name!r}, pressure=0}}" for name in [*used, "last", "nodeset_1"])
    problem = problem_for(path, f"traction=[{loads}]")
    *numbered, last, nodes = (surface(problem, traction.boundary)[1:] for traction in problem.tractions)
    assert np.array([*numbered, last]) == pytest.approx(np.array([*used.values(), sides[-1]]))
    assert nodes[0] == 0
    assert region(path, 10) == region(path, "near") and region(path, 10)[1] < 6 < region(path, "block_20")[1]


@pytest.mark.parametrize(
    "format", ["inp", "med", "nastran small", "medit", "vtk", "vtu", "xdmf text", "meshb", "exodus"]
)
def test_a_damaged_file_gets_a_message_and_never_a_traceback(tmp_path, format, capfd):
    if format == "exodus":
        path = exodus(tmp_path / "part.exo", "HEX8", "classic")
    else:
        path, _ = saved(tmp_path, format, KINDS["hexahedra and prisms"])
    data, random, refused = path.read_bytes(), np.random.default_rng(1), 0
    capfd.readouterr()
    for start in random.integers(len(data), size=12):
        for damaged in (data[:start], data[:start] + data[start + 7 :], data[:start] + b"?" + data[start + 1 :]):
            path.write_bytes(damaged)
            try:
                case_for(path)
            except InputError as error:
                refused += 1
                assert path.name in str(error) or "mesh.file" in str(error)
                assert "\n" not in str(error)
    assert refused >= 8
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("part.STEP", "ISO-10303-21;", "CAD geometry, not a mesh. Mesh it first, as with: gmsh -3 'part.STEP'"),
        ("part.stl", "solid part", "a body needs a mesh of its volume"),
        ("part.sldprt", "?", "Export the mesh"),
        ("part.mesh", "MFEM mesh v1.0", "a mesh of MFEM"),
        ("part.med", "version https://git-lfs.github.com/spec/v1", "Git LFS pointer"),
        ("part.exo", "text", "not an Exodus file"),
        ("part.inp", "[JUNCTIONS]", "has no *NODE"),
        ("part.dat", "1 2 3", "has no GRID card"),
        ("part.vtk", "# vtk DataFile Version 2.0\nx\nASCII\nDATASET POLYDATA", "this is a surface"),
        ("part.xyz", "1 2 3", "A mesh is Gmsh .msh, Abaqus or CalculiX .inp"),
    ],
)
def test_what_is_not_a_mesh(tmp_path, name, content, cause):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=re.escape(cause)):
        case_for(tmp_path / name)
