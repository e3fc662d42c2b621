"""Reads a mesh of any format. To add one, write a function from a path to a MeshFile, and list it in `FORMATS`."""

from collections.abc import Callable
from pathlib import Path

from firecontact._readers.abaqus import read_abaqus
from firecontact._readers.elements import MeshFile
from firecontact._readers.exodus import read_exodus
from firecontact._readers.files import read_bytes
from firecontact._readers.med import read_med
from firecontact._readers.medit import read_medit
from firecontact._readers.msh import read_msh
from firecontact._readers.nastran import read_nastran
from firecontact._readers.simplex_mesh import SimplexMesh, to_simplices
from firecontact._readers.vtk import read_vtk
from firecontact._readers.vtu import read_vtu
from firecontact._readers.xdmf import read_xdmf
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

FORMATS: dict[str, Callable[[Path], MeshFile]] = {
    ".msh": read_msh,
    ".inp": read_abaqus,
    **dict.fromkeys((".med", ".rmed", ".mmed"), read_med),
    **dict.fromkeys((".exo", ".e", ".g", ".gen", ".ex2", ".exii"), read_exodus),
    **dict.fromkeys((".xdmf", ".xmf"), read_xdmf),
    ".vtk": read_vtk,
    ".vtu": read_vtu,
    **dict.fromkeys((".bdf", ".nas", ".fem", ".dat", ".blk"), read_nastran),
    **dict.fromkeys((".mesh", ".meshb"), read_medit),
}
_KNOWN = "Gmsh .msh, Abaqus or CalculiX .inp, .med, Exodus .exo, .xdmf, .vtk, .vtu, Nastran .bdf or Medit .mesh"

_CAD = "this is CAD geometry, not a mesh. Mesh it first, as with: gmsh -3 '{name}' -o '{stem}.msh'"
_SURFACE = (
    'this is a surface, and a body needs a mesh of its volume. Put `Merge "{name}"; Surface Loop(1) = Surface{{:}}; '
    "Volume(1) = {{1}};` into '{stem}.geo', and run `gmsh -3` on that. A rigid tool is the `surface` of a contact."
)
_NATIVE = "only the program that wrote this file can read it. Export the mesh, or the geometry as STEP to mesh in Gmsh."
_NOT_MESHES = {
    ".geo": "this is a geometry script, not a mesh. Mesh it first: gmsh -3 '{name}'",
    **dict.fromkeys((".step", ".stp", ".iges", ".igs", ".brep", ".brp"), _CAD),
    **dict.fromkeys((".stl", ".obj", ".ply", ".off", ".vtp", ".3mf", ".wrl"), _SURFACE),
    **dict.fromkeys((".sldprt", ".ipt", ".catpart", ".prt", ".x_t", ".x_b", ".sat", ".fcstd", ".f3d"), _NATIVE),
    **dict.fromkeys((".cae", ".odb", ".pmx", ".cub", ".cub5", ".dxf", ".dwg"), _NATIVE),
    ".unv": "I-deas files are not read. Export it as MED, or convert it: gmsh '{name}' -save -o '{stem}.msh'",
}


def is_mesh(path: Path) -> bool:
    """Tell whether a file is meant as a mesh: by its suffix, or by Gmsh's first line."""
    if path.is_dir():
        return False
    return path.suffix.lower() in FORMATS | _NOT_MESHES or b"$MeshFormat" in read_bytes(
        path, limits.MESH_FILE_BYTES, 99
    )


def read_mesh(path: Path) -> SimplexMesh:
    """Read a mesh file, and split its cells into simplices. The suffix decides the format, unless it is Gmsh's."""
    suffix, start = path.suffix.lower(), read_bytes(path, limits.MESH_FILE_BYTES, count=100_000)
    if start.startswith(b"version https://git-lfs"):
        raise InputError("this is a Git LFS pointer, not the file itself. Fetch it with `git lfs pull`.")
    if suffix in _NOT_MESHES:
        raise InputError(_NOT_MESHES[suffix].format(name=path.name, stem=path.stem))
    plain = start.replace(b"\0", b"")
    if b"$MeshFormat" in (plain[:100] if suffix in FORMATS else plain):
        suffix = ".msh"
    elif suffix == ".msh" and b"$MeshFormat" not in plain and b"*node" in plain.lower():
        suffix = ".inp"  # CalculiX GraphiX calls its decks so.
    if suffix not in FORMATS:
        raise InputError(f"this is not a Gmsh mesh, and its suffix is that of no other format. A mesh is {_KNOWN}.")
    return to_simplices(FORMATS[suffix](path))
