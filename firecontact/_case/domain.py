"""The `[mesh]` table: the shape of the body, and the phases in it."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from firecontact._case.box import Box, read_box
from firecontact._case.groups import Groups, Key, mentioned
from firecontact._case.part import Part, centroids, make_part
from firecontact._case.sets import region_catalogue
from firecontact._case.table import Table, boolean, choice, text
from firecontact._readers.files import blame, locate
from firecontact._readers.mesh_files import read_mesh
from firecontact._readers.phase_files import read_phases
from firecontact._readers.phases import PhaseMap
from firecontact._readers.simplex_mesh import SimplexMesh
from firecontact._readers.stl import ClosedSurface
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError

_MODELS = {"stress": "plane stress", "strain": "plane strain", "axisymmetric": "a body of revolution"}


@dataclass(frozen=True, eq=False)
class Whole:
    """A mesh with all of its cells, void ones too, and with markers for its regions but not yet for its boundaries.

    One that has been cut along boxes keeps the `curved_nodes` and the `mesh_order` of the file, and the normals that
    its boxes of facets were `facing`.
    """

    mesh: SimplexMesh
    cell_markers: np.ndarray
    regions: Groups
    curved_nodes: np.ndarray | None = None
    mesh_order: int | None = None
    facing: dict[Key, np.ndarray] | None = None

    @classmethod
    def marked(cls, mesh: SimplexMesh, case: Table) -> "Whole":
        """Mark the regions that a case uses."""
        used = mentioned(case, ("material", "body_force", "probe"), ("region",))
        return cls(mesh, *region_catalogue(mesh).mark(used))

    @property
    def dimension(self) -> int:
        return self.mesh.dimension

    @property
    def cell_count(self) -> int:
        return len(self.mesh.cells)

    @property
    def bounds(self) -> np.ndarray:
        return self.mesh.bounds

    def cell_data(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the centroid and the region marker of every cell."""
        return centroids(self.mesh.points, self.mesh.cells), self.cell_markers

    def carve(self, solid: np.ndarray, case: Table) -> Part:
        """Keep some cells, and mark the boundaries that a case uses."""
        part = make_part(self.mesh, solid, (self.cell_markers, self.regions), _boundaries(case), self.facing)
        return (
            part
            if self.mesh_order is None
            else replace(part, curved_nodes=self.curved_nodes, mesh_order=self.mesh_order)
        )


@dataclass(frozen=True, eq=False)
class Domain:
    """What `[mesh]` says, with its files read.

    `file` is the mesh file, `folder` the one that paths start from, and `notes` are warnings about the file.
    With `drop_islands`, loose pieces are dropped even if they are loaded. `rounding` is as in a Problem.
    """

    dimension: int
    bounds: np.ndarray
    regions: Groups
    phases: PhaseMap | None
    plane: str
    file: Path | None
    folder: Path
    drop_islands: bool = False
    rounding: bool = True
    notes: list[str] = field(default_factory=list)

    @property
    def size_key(self) -> str:
        """The key that decides the number of cells."""
        return "mesh.file" if self.file else "mesh.cells"

    @property
    def axes(self) -> tuple[str, ...]:
        return tuple("xyz"[: self.dimension])


@dataclass(frozen=True, eq=False)
class Body:
    """A domain with the cells that are to be solved, and with its boundaries marked.

    `tools` keeps the STL files that have been read, since each step reads the contacts again.
    """

    domain: Domain
    shape: Box | Part
    tools: dict[Path, ClosedSurface] = field(default_factory=dict)


def read_domain(case: Table, folder: Path) -> tuple[Domain, Box | Whole]:
    """Read `[mesh]`. Its paths are relative to `folder`."""
    mesh = case.table("mesh", ("size", "cells", "file", "phases", "plane", "islands", "rounding"))
    if ("file" in mesh) == ("size" in mesh or "cells" in mesh):
        raise InputError("mesh: give either `size` and `cells` for a box, or `file` for a mesh file")
    file = mesh.optional("file", lambda name: locate(folder, text(name)))
    shape = Whole.marked(_mesh_file(file), case) if file else read_box(mesh)
    domain = Domain(
        dimension=shape.dimension,
        bounds=shape.bounds,
        regions=shape.regions,
        phases=mesh.optional("phases", _phases, folder, shape.dimension),
        plane=_plane(mesh, shape),
        file=file,
        folder=folder,
        drop_islands=mesh.optional("islands", choice, ("auto", "drop")) == "drop",
        rounding=mesh.optional("rounding", boolean) is not False,
    )
    if isinstance(shape, Whole):
        notes = [f"mesh.file: {note}" for note in shape.mesh.notes]
        if shape.mesh.plane not in (None, domain.plane) and ("plane" not in mesh or shape.mesh.plane == "axisymmetric"):
            notes.append(
                f"mesh.plane: the elements of the file are for {_MODELS[shape.mesh.plane or '']}, but the case is "
                f'solved as {_MODELS[domain.plane]}. Set plane = "{shape.mesh.plane}" to follow the file.'
            )
        domain = replace(domain, notes=notes)
    return domain, shape


def as_arrays(box: Box, case: Table) -> Whole:
    """Return the cells of a box, for a case that removes some or selects single facets."""
    limits.check_arrays(box.cell_count, limits.machine_memory())
    return Whole.marked(box.mesh(), case)


def selects_facets(case: Table) -> bool:
    """Tell whether any boundary is a box."""
    return any(isinstance(value, dict) for value in _boundaries(case))


def _boundaries(case: Table) -> list[object]:
    return mentioned(case, ("support", "traction", "contact"), ("boundary", "against"))


def _plane(mesh: Table, shape: Box | Whole) -> str:
    plane = mesh.optional("plane", choice, ("strain", "stress", "axisymmetric")) or "strain"
    if plane == "stress" and shape.dimension == 3:
        raise mesh.error("plane", "plane stress needs a 2D mesh, and this one is 3D")
    if plane == "axisymmetric":
        low, high = shape.bounds[:, 0]
        if shape.dimension == 3:
            raise mesh.error("plane", "a body of revolution is given by its 2D section, and this mesh is 3D")
        if low < -1e-9 * (high - low):
            raise mesh.error("plane", f"x is the radius of a body of revolution, but the mesh reaches x = {low:g}")
    return plane


def _mesh_file(path: Path) -> SimplexMesh:
    with blame(f"mesh.file: {path}"):
        return read_mesh(path)


def _phases(name: object, folder: Path, dimension: int) -> PhaseMap:
    path = locate(folder, text(name))
    with blame(path):
        return read_phases(path, dimension)
