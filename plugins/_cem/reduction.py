"""The multiscale bulk: its offline stage, and what it does for each load."""

from typing import Any

import numpy as np

import firecontact
from firecontact import plugin
from firecontact_plugins._cem.basis import Basis, Correctors, standard_sources
from firecontact_plugins._cem.cell import CellLoad, CoarseCell, FineCells
from firecontact_plugins._cem.galerkin import CoarseProblem, DisplacementProblem, StressProblem
from firecontact_plugins._cem.grid import CoarseGrid
from firecontact_plugins._cem.patches import Patches, check_patch_size
from firecontact_plugins._cem.store import BasisFile, Offline

# The most functions in the coarse problem. Every rank holds a few dense matrices of this size.
MAX_FUNCTIONS = 16000


class MultiscaleBulk(plugin.Reduction):
    """CEM-GMsFEM on the bulk, with the interface unknowns kept fine."""

    def __init__(self, bulk: plugin.Bulk, settings: dict[str, Any], equilibrated: bool, progress: plugin.Progress):
        self._bulk, self._given, self._progress = bulk, settings, progress
        model = bulk.model
        self._grid = grid = CoarseGrid(bulk, settings["coarse_cells"])
        rigid = model.dimension * (model.dimension + 1) // 2
        least = rigid if settings["modes"] == "auto" else max(rigid, settings["modes"])
        _check_functions(min(least * len(grid.owner), model.space.dim()), bulk.interface_unknowns)
        self._fine = FineCells.fetch(bulk, grid)
        mass = np.kron(model.reference_mass, np.eye(model.dimension))
        self._cells = cells = [
            CoarseCell(int(number), self._fine[own], mass, grid.spacing.max(), equilibrated)
            for number, own in zip(grid.mine, grid.slices, strict=True)
        ]

        file = None
        if settings["basis"] is not None:
            made_with = {
                key: settings[key] for key in settings.keys() - {"basis", "load_corrector", "fine_displacement"}
            }
            made_with = {
                "discretization": "mixed-cem" if equilibrated else "primal-cem",
                **dict(sorted(made_with.items())),
            }
            file = BasisFile(settings["basis"], made_with, grid, cells, model.problem.bounding_box)
        saved = file.read() if file else None
        offline, patches = self._offline(saved, equilibrated)
        if file and not saved:
            file.write(offline)

        basis = Basis(grid, cells, offline.answers, bulk.interface_unknowns)
        self._correctors = Correctors(grid, cells, patches, basis, offline.answers)
        self._problem: CoarseProblem = (
            StressProblem(cells, basis) if equilibrated else DisplacementProblem(cells, basis, *self._free_motions())
        )
        self.stiffness, self.dofs = self._problem.stiffness, basis.size
        counts = grid.collect([cell.count for cell in cells])
        self.settings = {
            "coarse_cells": settings["coarse_cells"],
            "modes": max(counts) if settings["modes"] == "auto" else settings["modes"],
            "modes_per_cell": {"least": min(counts), "mean": sum(counts) / len(counts), "most": max(counts)},
            "oversampling": offline.layers,
            "basis_reloaded": saved is not None,
        }

    def _offline(self, saved: Offline | None, equilibrated: bool) -> tuple[Offline, Patches]:
        grid, cells, given, progress = self._grid, self._cells, self._given, self._progress
        advised = self._advised_layers(equilibrated)
        layers = saved.layers if saved else advised if given["oversampling"] == "auto" else given["oversampling"]
        entries = np.array(grid.collect([cell.rim**2.0 for cell in cells]))
        members = grid.patches(layers)
        check_patch_size(max(entries[patch].sum() for patch in members))

        modes, needed = (saved.modes, saved.needed) if saved else ([], [])
        with progress.bar(len(cells), "Coarse cells") as bar, plugin.together(grid.comm):
            for k, cell in enumerate(cells):
                if not saved:
                    found, count = cell.find_modes(None if given["modes"] == "auto" else given["modes"])
                    modes.append(found)
                    needed.append(count)
                cell.condense(modes[k])
                bar.update()
        _check_functions(
            grid.comm.allreduce(sum(cell.count + cell.pockets for cell in cells)), self._bulk.interface_unknowns
        )
        patches = Patches(grid, cells, members, equilibrated)
        self._advise(needed, layers, advised, patches)
        if saved:
            return saved, patches
        with progress.bar(len(cells), "Patches") as bar:
            answers = patches.solve(dict(zip(grid.mine.tolist(), map(standard_sources, cells), strict=True)), bar)
        return Offline(layers, modes, needed, answers), patches

    def _advised_layers(self, equilibrated: bool) -> int:
        """Each layer gains about a digit. Fine grids, contrast, slender bodies and locking each lose some."""
        ends = self._grid.collect([(cell.fine.shear.min(), cell.fine.shear.max()) for cell in self._cells])
        counts, contrast = self._given["coarse_cells"], np.max(ends) / np.min(ends)
        layers = 1.3 + 0.4 * np.log2(max(counts)) + 0.35 * np.log10(contrast) + np.log10(max(counts) / min(counts))
        if not equilibrated:
            tightness = max(self._grid.collect([(cell.fine.lame / cell.fine.shear).max() for cell in self._cells]))
            layers *= max(tightness / 4, 1) ** 0.25
        return max(3, int(np.ceil(layers)))

    def _advise(self, needed: list[int], layers: int, advised: int, patches: Patches) -> None:
        """Warn if the user's own numbers look too small. With patches that cover the bulk, any will do."""
        grid, modes = self._grid, self._given["modes"]
        if all(len(members) == len(grid.owner) for members in patches.members):
            return
        needed = grid.collect(needed)
        if modes != "auto" and modes < max(needed):
            self._progress.warn(
                f"solver.modes = {modes} looks too small: the spectra of {sum(n > modes for n in needed)} coarse "
                f"cells call for up to {max(needed)}. Leave it out to follow them. Rigid-body modes are always kept."
            )
        if layers < advised - 1:
            self._progress.warn(
                f"solver.oversampling = {layers} looks too small: this grid and contrast call for {advised} layers. "
                "Check the error with verify."
            )

    def _free_motions(self) -> tuple[list[np.ndarray], int]:
        """Return the rim values, on each coarse cell, of the rigid motions that the bulk's supports allow."""
        model, cells = self._bulk.model, self._cells
        bodies = np.unique(self._grid.collect([cell.fine.body[0] for cell in cells]))
        rigid = [cell.rigid_motions(model.problem.bounding_box.mean(axis=0), model.size)[: cell.rim] for cell in cells]
        rigid = [np.kron(bodies == cell.fine.body[0], own) for cell, own in zip(cells, rigid, strict=True)]
        blocked = sum(self._grid.collect([own[c.fixed].T @ own[c.fixed] for c, own in zip(cells, rigid, strict=True)]))
        resistance, motions = np.linalg.eigh(blocked)
        free = motions[:, resistance <= 1e-13 * max(resistance[-1], 1)]
        return [own @ free for own in rigid], free.shape[1]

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
            if cell.pockets:
                unknowns[own] -= cell.swollen(rim)
        nodal = np.einsum("cij,cj->ci", fine.frame, unknowns)
        return plugin.State(grid.send_back(nodal), self._force_at_home, grid.send_back(displacement))


def _check_functions(modes: int, interface: int) -> None:
    if modes + interface > MAX_FUNCTIONS:
        raise firecontact.InputError(
            f"solver.coarse_cells: the coarse problem would have {modes:,} modes and {interface:,} interface unknowns, "
            f"and need about {32e-9 * (modes + interface) ** 2:.0f} GB on each rank; the limit is {MAX_FUNCTIONS:,} "
            "in all. Use fewer coarse cells or modes, or the fine discretization."
        )
