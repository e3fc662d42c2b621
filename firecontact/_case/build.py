"""Builds the Firedrake mesh and the Problem of a checked case."""

import warnings
from dataclasses import replace
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from firecontact._case.box import Box
from firecontact._case.box_fit import cell_fits
from firecontact._case.case import Case
from firecontact._case.drawing import nodes_from_entities
from firecontact._case.filling import Filling
from firecontact._case.groups import Markers
from firecontact._case.origin import CaseOrigin
from firecontact._case.part import Part
from firecontact._case.pieces import settle
from firecontact._case.plex import build_mesh
from firecontact._case.sides import Sides
from firecontact._problem.conditions import Contact, LoadStep, Pressure, Probe, Support, Traction
from firecontact._problem.obstacles import Against, Cylinder, Gap, Obstacle, Plane, Sphere
from firecontact._problem.problem import Problem
from firecontact._problem.surface_obstacle import Surface
from firecontact._readers.files import blame
from firecontact._runtime import limits
from firecontact._runtime.errors import InputError, ModelWarning
from firecontact._runtime.parallel import on_root, together
from firecontact._runtime.types import Comm, Function, Mesh

_OBSTACLES: dict[str, type[Obstacle]] = {
    "gap": Gap,
    "plane": Plane,
    "sphere": Sphere,
    "cylinder": Cylinder,
    "surface": Surface,
    "against": Against,
}


def build_problem(case: Case, comm: Comm) -> Problem:
    """Return the problem. Every rank raises the same errors, and the first gives the warnings."""
    comm = fd.COMM_WORLD if comm is None else comm
    filling, domain = case._filling, case._filling.domain

    def warn(messages: list[str]) -> None:
        # A warning that the user has turned into an error must end all ranks.
        with together(comm):
            for message in messages if comm.rank == 0 else ():
                warnings.warn(f"{case.path}: {message}", ModelWarning, stacklevel=4)

    one_machine = len(set(comm.allgather(MPI.Get_processor_name()))) == 1
    shape = case._shape
    found: list[str] = []
    with together(comm):
        if comm.rank == 0:
            shape, found = _settled(case, one_machine)
    curved_nodes = on_root(comm, lambda: _curved_nodes(shape))
    present, regions_present = comm.bcast(_markers(shape))
    warn(domain.notes + found + case._sides.warnings)
    mesh = build_mesh(shape, comm)

    corners = mesh.coordinates.dat.data_ro_with_halos[mesh.coordinates.cell_node_map().values]
    centroids, regions = corners.mean(axis=1), _regions(mesh, filling, regions_present, len(corners))
    if filling.warnings is None:
        warn(filling.check(centroids, regions, comm.allgather) + filling.map_warnings(corners, comm.allgather))
    else:
        warn(filling.warnings)
    materials, forces = filling.values(centroids, regions)

    obstacles = [_OBSTACLES[entry.obstacle.kind](**entry.obstacle.arguments) for entry in case._sides.contacts]
    steps, before = [], [entry.values for entry in filling.forces]
    for step in case._steps:
        # A body force that stays the same Function tells the solver that the load on the bulk has not changed.
        body_force, after = None, [entry.values for entry in step.forces]
        if after != before:
            changed = replace(filling, forces=step.forces).values(centroids, regions)[1]
            body_force, before = _cell_function(mesh, changed, "body_force"), after
        steps.append(LoadStep(step.increments, body_force=body_force, **_conditions(step.sides, obstacles, present)))

    problem = Problem(
        mesh,
        _cell_function(mesh, materials[:, 0], "young"),
        _cell_function(mesh, materials[:, 1], "poisson"),
        body_force=_cell_function(mesh, forces, "body_force"),
        **_conditions(case._sides, obstacles, present),
        plane=domain.plane,
        boundary_names=shape.boundaries.names,
        probes=_probes(case, regions_present),
        steps=steps,
        curved_nodes=curved_nodes,
        mesh_order=shape.mesh_order if isinstance(shape, Part) else 1,
        rounding=domain.rounding,
    )
    fits = cell_fits(filling, corners, regions, comm.allgather) if case._fits is None else case._fits
    if domain.phases is None and all(fit.is_exact and not fit.margin for fit in fits):
        return problem
    return replace(problem, _origin=CaseOrigin(case, fits, problem, build_problem))


def _settled(case: Case, one_machine: bool) -> tuple[Box | Part, list[str]]:
    """Return the cells that are to be solved, and warnings about them."""
    shape, domain = case._shape, case._filling.domain
    found: list[str] = []
    if not shape.cell_count:
        raise InputError("the case was read with a `comm`, and this rank was not its first, so it holds no mesh")
    with blame(domain.size_key):
        if isinstance(shape, Part):
            shape, found = settle(shape, case._filling, case._ends)
        memory = shape.cell_count * case._cell_memory if one_machine else 0
        if message := limits.check_memory(shape.cell_count, memory, limits.machine_memory()):
            found.append(message)
    return shape, [f"{domain.size_key}: {message}" for message in found]


def _curved_nodes(shape: Box | Part) -> np.ndarray | None:
    if isinstance(shape, Box):
        return None
    return shape.curved_nodes if shape.entities is None else nodes_from_entities(shape.entities)


def _markers(shape: Box | Part) -> tuple[set[int], set[int]]:
    """Return the markers of facets and of cells that are left, once void cells and loose pieces are gone."""
    if isinstance(shape, Box):
        return set(shape.boundaries.names.values()), set()
    return set(np.unique(shape.facet_markers).tolist()), set(np.unique(shape.cell_markers).tolist())


def _probes(case: Case, present: set[int]) -> list[Probe]:
    probes = []
    for index, probe in enumerate(case._probes):
        region = probe.region and tuple(marker for marker in probe.region if marker in present)
        if region == ():
            raise InputError(f"probe.{index}.region: its cells are void, or have been dropped since nothing holds them")
        probes.append(Probe(probe.point, region=region, name=probe.name))
    return probes


def _regions(mesh: Mesh, filling: Filling, present: set[int], count: int) -> np.ndarray:
    """Return the marker of each of this rank's cells, if an entry uses it, and else 0."""
    regions = np.zeros(count, dtype=int)
    for marker in sorted(
        present & {marker for entry in filling.entries for marker in entry.selectors.get("region", ())}
    ):
        cells = mesh.cell_subset(marker).indices
        regions[cells[cells < count]] = marker
    return regions


def _conditions(sides: Sides, obstacles: list[Obstacle], present: set[int]) -> dict[str, Any]:
    """Return the boundary conditions as keyword arguments of a Problem or a LoadStep.

    Markers that are not `present` lay on pieces that have been dropped.
    """

    def kept(markers: Markers) -> Markers:
        return tuple(marker for marker in markers if marker in present)

    return {
        "supports": [
            Support(kept(entry.markers), entry.value, entry.components, name=entry.name) for entry in sides.supports
        ],
        "tractions": [
            (Traction if isinstance(entry.value, tuple) else Pressure)(kept(entry.markers), entry.value)
            for entry in sides.tractions
            if kept(entry.markers)
        ],
        "contacts": [
            Contact(
                kept(entry.markers),
                obstacle,
                friction=entry.friction,
                move=entry.move,
                force=entry.force,
                name=entry.name,
            )
            for entry, obstacle in zip(sides.contacts, obstacles, strict=True)
        ],
    }


def _cell_function(mesh: Mesh, values: np.ndarray, name: str) -> Function:
    """Return a DG0 Function with one value or vector for each cell that this rank owns."""
    space = (fd.FunctionSpace if values.ndim == 1 else fd.VectorFunctionSpace)(mesh, "DG", 0)
    function = fd.Function(space, name=name)
    function.dat.data_wo[space.cell_node_map().values[:, 0]] = values
    return function
