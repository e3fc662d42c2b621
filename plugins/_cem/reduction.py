"""The multiscale bulk, and what it does for each load."""

from typing import Any

import numpy as np

from firecontact import plugin
from firecontact_plugins._cem.basis import Basis
from firecontact_plugins._cem.condensed import CellLoad
from firecontact_plugins._cem.correctors import Correctors
from firecontact_plugins._cem.fine import FineCells
from firecontact_plugins._cem.galerkin import CoarseProblem, DisplacementProblem, StressProblem
from firecontact_plugins._cem.grid import CoarseGrid, summed
from firecontact_plugins._cem.offline import Offline


class MultiscaleBulk(plugin.Reduction):
    """CEM-GMsFEM on the bulk, with the interface unknowns kept fine."""

    def __init__(self, bulk: plugin.Bulk, settings: dict[str, Any], equilibrated: bool, progress: plugin.Progress):
        self._bulk, self._given = bulk, settings
        self._grid = grid = CoarseGrid(bulk, settings["coarse_cells"])
        self._fine = FineCells.fetch(bulk, grid)
        offline = Offline(bulk, grid, self._fine, settings, equilibrated, progress)
        self._cells = cells = offline.cells
        basis = Basis(grid, cells, offline.answers, bulk.interface_unknowns)
        self._correctors = Correctors(grid, cells, offline.patches, basis)
        self._problem: CoarseProblem = (
            StressProblem(cells, basis) if equilibrated else DisplacementProblem(cells, basis, *self._free_motions())
        )
        self.stiffness, self.dofs = self._problem.stiffness, basis.size
        counts = grid.collect([cell.matrices.count for cell in cells])
        self.settings = {
            "coarse_cells": settings["coarse_cells"],
            "modes": max(counts) if settings["modes"] == "auto" else settings["modes"],
            "modes_per_cell": {"least": min(counts), "mean": sum(counts) / len(counts), "most": max(counts)},
            "oversampling": offline.layers,
            "basis_reloaded": offline.reloaded,
        }

    def _free_motions(self) -> tuple[list[np.ndarray], int]:
        """Return the rim values, on each coarse cell, of the rigid motions that the bulk's supports allow."""
        model, comm, meshes = self._bulk.model, self._grid.comm, [cell.mesh for cell in self._cells]
        bodies = np.unique(self._grid.collect([mesh.fine.body[0] for mesh in meshes]))
        centre = model.problem.bounding_box.mean(axis=0)

        def by_body(body: np.ndarray, motions: np.ndarray) -> np.ndarray:
            """Give each body columns of its own."""
            columns = (body[:, None] == bodies)[:, :, None] * motions[:, None]
            return columns.reshape(len(motions), len(bodies) * motions.shape[1])

        held = self._fine[self._fine.fixed.any(axis=1)]
        blocked = by_body(held.body[held.fixed.nonzero()[0]], held.rigid_motions(centre, model.size)[held.fixed])
        resistance, motions = np.linalg.eigh(summed(comm, blocked.T @ blocked))
        free = motions[:, resistance <= 1e-13 * max(resistance[-1], 1)]
        if not free.size:
            return [np.zeros((mesh.rim, 0)) for mesh in meshes], 0
        rigid = ((mesh.fine.body[:1], mesh.rigid_motions(centre, model.size)[: mesh.rim]) for mesh in meshes)
        return [by_body(*own) @ free for own in rigid], free.shape[1]

    def condense(self, load: plugin.Load) -> np.ndarray:
        grid = self._grid
        force, traction, prescribed = map(grid.fetch, (load.force, load.traction, load.prescribed))
        loaded = force.any(axis=1) | traction.any(axis=1) | prescribed.any(axis=1)
        self._loads: list[CellLoad | None] = []
        for cell, own in zip(self._cells, grid.slices, strict=True):
            if loaded[own].any() and not self._given["load_corrector"]:
                force[own] = cell.projected(force[own])
            self._loads.append(cell.load(force[own], traction[own], prescribed[own]) if loaded[own].any() else None)
        self._force = force
        self._force_at_home = load.force if self._given["load_corrector"] else grid.send_back(force)
        return self._problem.condense(self._loads, self._correctors.solve(self._loads))

    def expand(self, values: np.ndarray) -> plugin.State:
        grid, fine = self._grid, self._fine
        unknowns, additions = np.empty(fine.numbers.shape), np.zeros(self._force.shape)
        solutions = list(self._problem.expand(values))
        for cell, own, load, (rim, amplitudes, added) in zip(
            self._cells, grid.slices, self._loads, solutions, strict=True
        ):
            unknowns[own] = cell.nodal(rim, amplitudes, load)
            if added is not None:
                additions[own] = cell.shapes @ added
        displacement = additions + np.einsum("cij,cj->ci", fine.lift, unknowns)
        displacement += np.einsum("cij,cj->ci", fine.bubble, self._force)
        if not self._given.get("fine_displacement", True):
            for cell, own in zip(self._cells, grid.slices, strict=True):
                displacement[own] = cell.shapes @ np.einsum("cm,cmi->i", displacement[own], cell.mode_forces)
        for cell, own, (rim, _, _) in zip(self._cells, grid.slices, solutions, strict=True):
            if cell.mesh.pockets:
                unknowns[own] -= cell.swollen(rim)
        nodal = np.einsum("cij,cj->ci", fine.frame, unknowns)
        return plugin.State(grid.send_back(nodal), self._force_at_home, grid.send_back(displacement))
