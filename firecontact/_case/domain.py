"""The `[mesh]` table: the shape of the body, and the phases in it."""

from dataclasses import dataclass
from pathlib import Path

from firecontact._case.box import Box, read_box
from firecontact._case.part import Part, read_part
from firecontact._case.table import Table, choice, text
from firecontact._readers.files import blame, locate
from firecontact._readers.phase_files import read_phases
from firecontact._readers.phases import PhaseMap
from firecontact._runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class Domain:
    """What `[mesh]` says, with its files read."""

    shape: Box | Part
    phases: PhaseMap | None
    plane: str

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple("xyz"[: self.shape.dimension])

    @property
    def size_key(self) -> str:
        """The key that decides the number of cells."""
        return "mesh.cells" if isinstance(self.shape, Box) else "mesh.file"


def read_domain(case: Table, folder: Path) -> Domain:
    """Read `[mesh]`. Its paths are relative to `folder`."""
    mesh = case.table("mesh", ("size", "cells", "file", "phases", "plane"))
    if ("file" in mesh) == ("size" in mesh or "cells" in mesh):
        raise InputError("mesh: give either `size` and `cells` for a box, or `file` for a Gmsh mesh")
    shape = mesh.read("file", _part, folder) if "file" in mesh else read_box(mesh)
    plane = mesh.optional("plane", choice, ("strain", "stress", "axisymmetric")) or "strain"
    if plane == "stress" and shape.dimension == 3:
        raise mesh.error("plane", "plane stress needs a 2D mesh, and this one is 3D")
    if plane == "axisymmetric":
        low, high = shape.bounds[:, 0]
        if shape.dimension == 3:
            raise mesh.error("plane", "a body of revolution is given by its 2D section, and this mesh is 3D")
        if low < -1e-9 * (high - low):
            raise mesh.error("plane", f"x is the radius of a body of revolution, but the mesh reaches x = {low:g}")
    return Domain(shape, mesh.read("phases", _phases, folder, shape.dimension) if "phases" in mesh else None, plane)


def _part(name: object, folder: Path) -> Box | Part:
    path = locate(folder, text(name))
    with blame(path):
        return read_part(path)


def _phases(name: object, folder: Path, dimension: int) -> PhaseMap:
    path = locate(folder, text(name))
    with blame(path):
        return read_phases(path, dimension)
