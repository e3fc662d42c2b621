"""Displacement and stress at the probes of a problem.

Firedrake's point evaluation picks any one cell at a point, which depends on the number of ranks and may belong to the
wrong body. Here a probe is the mean over all cells of its region that hold it.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from firecontact._problem.values import interpolated
from firecontact._results.fields import broken_polynomials, whole_stress
from firecontact._results.solution import ProbeResult
from firecontact._runtime.errors import InputError, ModelWarning
from firecontact._runtime.firedrake_internals import boundary_facets, global_node_numbers, owned_cell_nodes
from firecontact._runtime.parallel import joined, summed
from firecontact._runtime.types import Function, Mesh

if TYPE_CHECKING:
    from firecontact._problem.problem import Problem

# Lengths, as shares of a cell's diameter.
_TIE = 1e-6  # Cells whose distances from a probe differ by less all hold it.
_ROUNDED = 2e-3  # A point that was typed with a few digits may miss a side by this much.
_REACH = 0.25  # No curved side bulges farther out of its facets.

_CREASE = np.radians(50)  # Facets that meet at a larger angle form an edge, and no curved side.
_UNMARKED = -1  # Firedrake's marker of the facets that have none


@dataclass(frozen=True, eq=False)
class _Place:
    """The `cells` of this rank that hold a probe, and the probe's `barycentric` coordinates in each.

    `count` is the number of such cells on all ranks.
    """

    cells: np.ndarray
    barycentric: np.ndarray
    count: int


def check_probes(problem: Problem) -> None:
    """Raise InputError for a probe outside its body, and warn of one that lies on two bodies. Collective."""
    if not problem.probes:
        return
    locator = _Locator(problem)
    for number in range(len(problem.probes)):
        if locator.spans_bodies(locator.place(number)) and problem.mesh.comm.rank == 0:
            message = f"probe.{number} lies on two bodies, and reports their mean. Pick one with `region`."
            warnings.warn(message, ModelWarning, stacklevel=2)


def probe_results(
    problem: Problem, displacement: Function, stress: Function, hoop_stress: Function | None
) -> tuple[ProbeResult, ...]:
    """Return the fields at each probe, the same on all ranks. Collective."""
    if not problem.probes:
        return ()
    locator, comm = _Locator(problem), problem.mesh.comm
    places = [locator.place(number) for number in range(len(problem.probes))]
    displacements, stresses, poissons = (
        _evaluate(field, places) for field in (displacement, stress, problem._cell_materials[1])
    )
    hoops = [None] * len(places) if hoop_stress is None else _evaluate(hoop_stress, places)
    results = []
    for number, (probe, place) in enumerate(zip(problem.probes, places, strict=True)):
        whole = whole_stress(stresses[number], problem.plane, poissons[number], hoops[number])
        means = (summed(comm, values.sum(axis=0)) / place.count for values in (displacements[number], whole))
        results.append(ProbeResult(f"probe {number}" if probe.name is None else probe.name, *means))
    return tuple(results)


class _Locator:
    """Finds the cells that hold each probe. Its methods are collective."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._comm = problem, problem.mesh.comm
        coordinates = problem.mesh.coordinates
        self._points = coordinates.dat.data_ro_with_halos
        self._cells = owned_cell_nodes(coordinates.function_space())
        self._vertex_numbers = global_node_numbers(coordinates.function_space())[0]
        corners = self._points[self._cells.T]
        low, high = corners.min(axis=0), corners.max(axis=0)
        self._diameters = np.linalg.norm(high - low, axis=1)
        self._low, self._high = low - _REACH * self._diameters[:, None], high + _REACH * self._diameters[:, None]

    def place(self, number: int) -> _Place:
        """Locate a probe. One that lies between a facet and its curved side is moved onto the facet."""
        probe = self._problem.probes[number]
        point = self._problem._constant_vector(probe.point, f"probe.{number}.point")
        cells = np.flatnonzero(((self._low <= point) & (point <= self._high)).all(axis=1))
        if probe.region is not None:
            cells = np.intersect1d(cells, _region_cells(self._problem.mesh, probe.region, number))
        distances, barycentric = _closest_points(self._points[self._cells[cells]], point)
        nearest = joined(self._comm, distances).min(initial=np.inf)
        holds = distances <= nearest + _TIE * self._diameters[cells]
        diameters = joined(self._comm, self._diameters[cells[holds]])
        rounding = _ROUNDED * diameters.max(initial=0)
        if not len(diameters) or (nearest > rounding and nearest > rounding + self._bulge(cells[holds], point)):
            low, high = map(_vector_text, self._problem.bounding_box)
            where = "the body" if probe.region is None else "its region"
            raise InputError(
                f"probe.{number}.point: {_vector_text(point)} lies outside {where}. The mesh spans {low} to {high}."
            )
        return _Place(cells[holds], barycentric[holds], len(diameters))

    def spans_bodies(self, place: _Place) -> bool:
        """Whether the cells of a probe lack a common vertex, which those of one body always have."""
        vertices = joined(self._comm, self._vertex_numbers[self._cells[place.cells]])
        return bool(np.unique(vertices, return_counts=True)[1].max() < place.count)

    def _bulge(self, cells: np.ndarray, point: np.ndarray) -> float:
        """Return twice the height by which the smooth side can rise above the facet of `cells` nearest to a point.

        An arc that turns by the angle θ from one chord of length h to the next rises by hθ/8.
        """
        mesh = self._problem.mesh
        owners, sides = boundary_facets(mesh, (_UNMARKED, *map(int, mesh.exterior_facets.unique_markers)))
        vertices = self._vertex_numbers[self._cells[owners]]
        around = np.isin(vertices, joined(self._comm, self._vertex_numbers[self._cells[cells]])).any(axis=1)
        # Facet i of a cell lies opposite to its corner i, which comes first here.
        order = (sides[around, None] + np.arange(self._cells.shape[1])) % self._cells.shape[1]
        nodes = np.take_along_axis(self._cells[owners[around]], order, axis=1)
        corners, vertices = joined(self._comm, self._points[nodes]), joined(self._comm, self._vertex_numbers[nodes])
        if not len(corners):
            return 0.0
        normals = np.linalg.inv(corners[:, 1:] - corners[:, :1]).sum(axis=2)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        distances, bulge = _closest_points(corners[:, 1:], point)[0], 0.0
        for facet in np.flatnonzero(distances <= (1 + _TIE) * distances.min()):
            neighbours = np.isin(vertices[:, 1:], vertices[facet, 1:]).any(axis=1)
            angles = np.arccos(np.clip(normals[neighbours] @ normals[facet], -1, 1))
            diameter = np.linalg.norm(np.ptp(corners[facet, 1:], axis=0))
            bulge = max(bulge, float(diameter * angles[angles < _CREASE].max() / 4))
        return bulge


def _region_cells(mesh: Mesh, region: int | Sequence[int], number: int) -> np.ndarray:
    """Return the local cells that have one of a probe's markers. Collective."""
    markers = np.array(region, dtype=object).ravel().tolist()
    if not markers or any(isinstance(marker, bool) or not isinstance(marker, Integral) for marker in markers):
        raise InputError(f"probe.{number}.region must be a cell marker of the mesh, or a list of them, not {region!r}")
    cells = []
    for marker in markers:
        with suppress(ValueError):  # All ranks raise it for a marker that none of them has.
            cells.append(mesh.cell_subset(int(marker)).indices)
    if not mesh.comm.allreduce(sum(map(len, cells))):
        raise InputError(f"probe.{number}.region: no cell of the mesh has the marker {region!r}")
    return np.concatenate(cells)


def _closest_points(corners: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distance of a point from each simplex (n, corners, d), and the nearest point's barycentric place."""
    offsets, count = corners - point, corners.shape[1]
    distances, barycentric = np.full(len(corners), np.inf), np.zeros(corners.shape[:2])
    # The nearest point is the projection onto one of the simplex's vertices, edges, faces or its inside.
    for first, *others in (face for size in range(count) for face in combinations(range(count), size + 1)):
        weights = np.zeros_like(barycentric)
        if others:
            edges = offsets[:, others] - offsets[:, [first]]
            weights[:, others] = -np.einsum("ni,nie->ne", offsets[:, first], np.linalg.pinv(edges))
        weights[:, first] = 1 - weights.sum(axis=1)
        distance = np.linalg.norm(np.einsum("nc,nci->ni", weights, offsets), axis=1)
        better = (weights >= 0).all(axis=1) & (distance < distances)
        distances[better], barycentric[better] = distance[better], weights[better]
    return distances, barycentric


def _evaluate(function: Function, places: list[_Place]) -> list[np.ndarray]:
    """Return, for each place, a Function's values in its cells, with the shape (cells, ...). Collective."""
    element, space = function.ufl_element(), function.function_space()
    if element.family() not in ("Lagrange", "Discontinuous Lagrange"):
        # This space holds the same polynomials, on the pieces of a split cell too, and needs no Piola map.
        variant = "alfeld" if space.finat_element.complex.is_macrocell() else None
        space = broken_polynomials(function, element.embedded_superdegree, variant)
        function = interpolated(function, space)
    basis = getattr(space.finat_element, "base_element", space.finat_element).fiat_equivalent
    coefficients, nodes = function.dat.data_ro_with_halos, owned_cell_nodes(space)
    values = []
    for place in places:
        shapes = np.zeros((nodes.shape[1], 0))
        if len(place.cells):
            (shapes,) = basis.tabulate(0, place.barycentric[:, 1:]).values()
        values.append(np.einsum("nc,cn...->c...", shapes, coefficients[nodes[place.cells]]))
    return values


def _vector_text(vector: np.ndarray) -> str:
    return f"({', '.join(f'{entry:g}' for entry in vector)})"
