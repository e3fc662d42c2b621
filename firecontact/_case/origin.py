"""Tells a solver how the Problem of a case departs from what the case says, and makes one that does not."""

import zlib
from collections.abc import Callable
from dataclasses import fields, replace
from functools import cached_property

import numpy as np

from firecontact._case.box import Box
from firecontact._case.box_fit import BoxFit, box_warnings
from firecontact._case.case import Case
from firecontact._case.fitting import misses_phase_borders
from firecontact._case.part import Part
from firecontact._case.slicing import sizes
from firecontact._problem.origin import Departure, Origin
from firecontact._problem.problem import Problem
from firecontact._runtime.errors import InputError
from firecontact._runtime.firedrake_internals import owned_cell_nodes
from firecontact._runtime.parallel import summed, together
from firecontact._runtime.types import Comm, Function

# The map is sampled at these shares of the way from a cell's centroid to each of its corners.
_REACHES = (0.31, 0.77, 0.999)


class CaseOrigin(Origin):
    """The `problem` of a `case`, with the `fits` of its boxes. `build` makes the problem of another case."""

    def __init__(
        self, case: Case, fits: list[BoxFit], problem: Problem, build: Callable[[Case, Comm], Problem]
    ) -> None:
        self._fits, self._problem, self._build = fits, problem, build
        # The cells of the case may be freed, now that the problem has its mesh.
        self._case = replace(case, _shape=case._shape.hollow()) if isinstance(case._shape, Part) else case
        self.warnings = box_warnings(fits)
        self._checksums = self._present_checksums()
        self._fitted: Problem | None = None
        self._markers_agree = False

    def _present_checksums(self) -> list[int]:
        problem = self._problem
        forces = [step.body_force for step in problem.steps if step.body_force is not None]
        functions: list[Function] = [
            problem.mesh.coordinates,
            problem.young,
            problem.poisson,
            problem.body_force,
            *forces,
        ]
        return [zlib.crc32(np.ascontiguousarray(function.dat.data_ro).data) for function in functions]

    def departures(self) -> list[Departure]:
        found, inexact = [], [fit for fit in self._fits if not fit.is_exact]
        if inexact:
            worst = max(inexact, key=lambda fit: fit.misplaced / max(fit.asked, fit.selected))
            others = f" (it is the worst of {len(inexact):,} boxes that miss the mesh lines)" * (len(inexact) > 1)
            found.append(Departure(f"{worst.place} {worst.sizes}{others}", voids_guarantee=True))
        if (share := self._share_in_other_phase) is not None:
            size = f"about {share:.1%}" if share >= 0.001 else "under 0.1%"
            text = (
                "the figures are for the phases at the cells' centroids. The pixels of the map miss the mesh lines, so "
                f"{size} of the body has another phase there"
            )
            found.append(Departure(text, voids_guarantee=False))
        for fit in self._fits:
            if fit.margin:
                size = f"the {fit.measure} {fit.margin:.3g}"
                text = f"the box of {fit.place} grazes other sides over {size}, which is left out"
                found.append(Departure(text, voids_guarantee=False))
        return found

    @cached_property
    def _share_in_other_phase(self) -> float | None:
        """The share of the body in which the map has another phase than the cell, or None if there is no such place."""
        filling, mesh = self._case._filling, self._problem.mesh
        phases, bounds = filling.domain.phases, filling.domain.bounds
        if phases is None:
            return None
        corners = mesh.coordinates.dat.data_ro_with_halos[owned_cell_nodes(mesh.coordinates.function_space())]
        centroids, kinds, volumes = corners.mean(axis=1), filling.phase_kinds(), sizes(corners)

        def kind_at(points: np.ndarray) -> np.ndarray:
            return kinds[np.searchsorted(phases.present, phases.at(points, bounds))]

        own, differing = kind_at(centroids), np.zeros(len(corners))
        for reach in _REACHES:
            for corner in corners.swapaxes(0, 1):
                differing += kind_at(centroids + reach * (corner - centroids)) != own
        wrong, total = summed(mesh.comm, [volumes @ differing / (len(_REACHES) * corners.shape[1]), volumes.sum()])
        # Samples may miss a single pixel. On a box, the lines tell for sure.
        given = self._case._source.shape if self._case._source else None
        return wrong / total if wrong or (isinstance(given, Box) and misses_phase_borders(given, filling)) else None

    def fitted(self, problem: Problem) -> Problem | None:
        source, comm = self._case._source, problem.mesh.comm
        can_fit_phases = source is not None and isinstance(source.shape, Box) and self._share_in_other_phase is not None
        if source is None or (all(fit.is_exact for fit in self._fits) and not can_fit_phases):
            return None
        names = [field.name for field in fields(problem) if field.name != "_origin"]
        changes = {
            name: getattr(problem, name) for name in names if getattr(problem, name) is not getattr(self._problem, name)
        }
        if "mesh" in changes or comm.allreduce(self._present_checksums() != self._checksums):
            raise InputError("the mesh or its fields have been changed since the case was read")
        if self._fitted is None:
            with together(comm):
                case = self._case._fitted(self._fits) if comm.rank == 0 else None
            hollow = comm.bcast(case and case._hollow())
            self._markers_agree = (
                hollow._shape.boundaries.markers.items() >= self._case._shape.boundaries.markers.items()
            )
            self._fitted = self._build(case or hollow, comm)
        if changes and not self._markers_agree:
            raise InputError(f"`{next(iter(changes))}` has been changed since the case was read")
        return replace(self._fitted, **changes)
