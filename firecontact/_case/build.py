"""Builds the Firedrake mesh and the Problem of a checked case."""

import warnings
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from firecontact._case.box import Box
from firecontact._case.case import Case
from firecontact._case.part import Part
from firecontact._case.sides import Sides
from firecontact._problem.conditions import Contact, LoadStep, Pressure, Probe, Support, Traction
from firecontact._problem.obstacles import Against, Cylinder, Gap, Obstacle, Plane, Sphere
from firecontact._problem.problem import Problem
from firecontact._readers.files import blame
from firecontact._runtime import limits
from firecontact._runtime.errors import ModelWarning
from firecontact._runtime.parallel import on_root, together
from firecontact._runtime.types import Comm

_OBSTACLES: dict[str, type[Obstacle]] = {
    "gap": Gap,
    "plane": Plane,
    "sphere": Sphere,
    "cylinder": Cylinder,
    "against": Against,
}


def build_problem(case: Case, comm: Comm) -> Problem:
    """Return the problem. Every rank raises the same errors, and the first gives the warnings."""
    comm = fd.COMM_WORLD if comm is None else comm
    filling, sides = case._filling, case._sides
    domain, shape = filling.domain, filling.domain.shape

    def warn(messages: list[str]) -> None:
        # A warning that the user has turned into an error must end all ranks.
        with together(comm):
            for message in messages if comm.rank == 0 else ():
                warnings.warn(f"{case.path}: {message}", ModelWarning, stacklevel=4)

    one_machine = len(set(comm.allgather(MPI.Get_processor_name()))) == 1
    warn(on_root(comm, lambda: _mesh_warnings(case, case._memory if one_machine else 0)) + sides.warnings)
    mesh = _box_mesh(shape, comm) if isinstance(shape, Box) else _part_mesh(shape, comm)

    corners = mesh.coordinates.dat.data_ro_with_halos[mesh.coordinates.cell_node_map().values]
    regions = np.zeros(len(corners), dtype=int)
    for marker in sorted({marker for entry in filling.entries for marker in entry.selectors.get("region", ())}):
        cells = mesh.cell_subset(marker).indices
        regions[cells[cells < len(regions)]] = marker
    centroids = corners.mean(axis=1)
    materials, forces, hidden = filling.assign(centroids, regions, comm.allgather)
    warn(hidden + filling.map_warnings(corners, comm.allgather))

    steps, before = [], [entry.values for entry in filling.forces]
    for step in case._steps:
        # A body force that stays the same Function tells the solver that the load on the bulk has not changed.
        body_force, after = None, [entry.values for entry in step.forces]
        if after != before:
            changed = replace(filling, forces=step.forces).assign(centroids, regions, comm.allgather)[1]
            body_force, before = _cell_function(mesh, changed, "body_force"), after
        steps.append(LoadStep(step.increments, body_force=body_force, **_conditions(step.sides)))

    return Problem(
        mesh,
        _cell_function(mesh, materials[:, 0], "young"),
        _cell_function(mesh, materials[:, 1], "poisson"),
        body_force=_cell_function(mesh, forces, "body_force"),
        **_conditions(sides),
        plane=domain.plane,
        boundary_names=shape.boundaries.names,
        probes=[Probe(probe.point, region=probe.region, name=probe.name) for probe in case._probes],
        steps=steps,
    )


def _conditions(sides: Sides) -> dict[str, Any]:
    """Return the boundary conditions as keyword arguments of a Problem or a LoadStep."""
    return {
        "supports": [
            Support(entry.markers, entry.value, entry.components, name=entry.name) for entry in sides.supports
        ],
        "tractions": [
            (Traction if isinstance(entry.value, tuple) else Pressure)(entry.markers, entry.value)
            for entry in sides.tractions
        ],
        "contacts": [
            Contact(
                entry.markers,
                _OBSTACLES[entry.obstacle.kind](**entry.obstacle.arguments),
                friction=entry.friction,
                move=entry.move,
                force=entry.force,
                name=entry.name,
            )
            for entry in sides.contacts
        ],
    }


def _mesh_warnings(case: Case, memory: int) -> list[str]:
    domain = case._filling.domain
    with blame(domain.size_key):
        found = [limits.check_memory(domain.shape.cell_count, memory, limits.machine_memory())]
    if isinstance(domain.shape, Part):
        found.append(domain.shape.loose_joints(case._sides.pairs))
    return [f"{domain.size_key}: {message}" for message in found if message]


def _box_mesh(box: Box, comm: Any) -> Any:
    return (fd.RectangleMesh if box.dimension == 2 else fd.BoxMesh)(*box.cells, *box.size, comm=comm)


def _part_mesh(part: Part, comm: Any) -> Any:
    """Build the whole mesh on the first rank, from where Firedrake distributes it."""
    held = slice(None) if comm.rank == 0 else slice(0)
    cells = part.cells[held].astype(PETSc.IntType)
    plex = PETSc.DMPlex().createFromCellList(part.dimension, cells, part.points[held], comm=comm)
    first_vertex = plex.getDepthStratum(0)[0]
    with together(comm):
        facets = [plex.getFullJoin(vertices)[0] for vertices in (part.facets[held] + first_vertex).tolist()]
    _label(plex, "Face Sets", np.array(facets), part.facet_markers[held])
    _label(plex, "Cell Sets", np.arange(len(cells)), part.cell_markers[held])
    return fd.Mesh(plex, comm=comm)


def _label(plex: Any, name: str, points: np.ndarray, markers: np.ndarray) -> None:
    plex.createLabel(name)
    for marker in np.unique(markers[markers > 0]):
        members = np.sort(points[markers == marker]).astype(PETSc.IntType)
        plex.getLabel(name).setStratumIS(marker, PETSc.IS().createGeneral(members, comm=PETSc.COMM_SELF))


def _cell_function(mesh: Any, values: np.ndarray, name: str) -> Any:
    """Return a DG0 Function with one value or vector for each cell that this rank owns."""
    space = (fd.FunctionSpace if values.ndim == 1 else fd.VectorFunctionSpace)(mesh, "DG", 0)
    function = fd.Function(space, name=name)
    function.dat.data_wo[space.cell_node_map().values[:, 0]] = values
    return function
