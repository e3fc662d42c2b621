"""The offline stage: the modes of each coarse cell, its patch, and the patch solutions for its standard sources."""

from typing import Any

import numpy as np

from firecontact import plugin
from firecontact_plugins._cem import limits
from firecontact_plugins._cem.cell import CoarseCell
from firecontact_plugins._cem.cell_mesh import cell_meshes
from firecontact_plugins._cem.condensed import Condensed
from firecontact_plugins._cem.congruence import originals
from firecontact_plugins._cem.fine import FineCells
from firecontact_plugins._cem.grid import CoarseGrid
from firecontact_plugins._cem.patches import Patches
from firecontact_plugins._cem.store import BasisFile, Saved

# The rounding error of the stress form grows with the square of the contrast, and is about 0.1 % here.
_SAFE_CONTRAST = 2e7


class Offline:
    """Computes this rank's `cells`, the `patches` of so many `layers` and their `answers`, or has them `reloaded`."""

    def __init__(
        self,
        bulk: plugin.Bulk,
        grid: CoarseGrid,
        fine: FineCells,
        settings: dict[str, Any],
        equilibrated: bool,
        progress: plugin.Progress,
    ) -> None:
        self._grid, self._fine, self._settings, self._progress = grid, fine, settings, progress
        self._equilibrated, self._interface = equilibrated, bulk.interface_unknowns
        self._meshes = cell_meshes(bulk.model, grid, fine, equilibrated)
        self._rims = np.array(grid.collect([mesh.rim for mesh in self._meshes]))
        file = None if settings["basis"] is None else self._file(bulk.model.problem.bounding_box)
        saved = file.read() if file else None
        contrast, tightness = self._extremes()
        self.reloaded, advised = saved is not None, self._advised_layers(contrast, tightness)
        if equilibrated and contrast > _SAFE_CONTRAST:
            progress.warn(
                f"mixed-cem loses its accuracy to rounding at a contrast of {contrast:.0e}: its stress may be off by a "
                'percent or more. Check the error with verify, or use discretization = "mixed".'
            )
        given = settings["oversampling"]
        self.layers = saved.layers if saved else advised if given == "auto" else given

        members = self._members(saved)
        self.cells = self._condense(saved)
        sources = self._sources([cell.matrices.count for cell in self.cells])
        limits.check_memory(grid, members, self._rims, sources, self._interface)
        self.patches = Patches(grid, self.cells, members, equilibrated)
        # With patches that cover the bulk, any numbers will do.
        if any(len(patch) < len(grid.owner) for patch in members):
            self._advise(advised)
        if saved:
            self.answers = saved.answers
            return
        with progress.bar(len(self.cells), "Patches") as bar:
            forces = (cell.standard_sources() for cell in self.cells)
            self.answers = self.patches.solve(dict(zip(grid.mine.tolist(), forces, strict=True)), bar)
        if file:
            file.write(Saved(self.layers, [cell.matrices.modes for cell in self.cells], self.answers))

    def _file(self, box: np.ndarray) -> BasisFile:
        keys = sorted(self._settings.keys() - {"basis", "load_corrector", "fine_displacement"})
        made_with = {"discretization": "mixed-cem" if self._equilibrated else "primal-cem"}
        made_with |= {key: self._settings[key] for key in keys}
        return BasisFile(self._settings["basis"], made_with, self._grid, self._meshes, box)

    def _extremes(self) -> tuple[float, float]:
        """Return the contrast of the shear moduli, and the largest λ/μ."""
        shear, lame = self._fine.shear, self._fine.lame
        ends = shear.max(initial=0), (1 / shear).max(initial=0), (lame / shear).max(initial=0)
        stiffest, softest, tightness = np.max(self._grid.comm.allgather(ends), axis=0)
        return stiffest * softest, tightness

    def _advised_layers(self, contrast: float, tightness: float) -> int:
        """Each layer gains about a digit. Fine grids, contrast, slender bodies and locking each lose some."""
        counts = self._settings["coarse_cells"]
        layers = 1.3 + 0.4 * np.log2(max(counts)) + 0.35 * np.log10(contrast) + np.log10(max(counts) / min(counts))
        if not self._equilibrated:
            layers *= max(tightness / 4, 1) ** 0.25
        return max(3, int(np.ceil(layers)))

    def _sources(self, modes: list[int]) -> np.ndarray:
        """Count the standard sources of every coarse cell, given the modes of this rank's."""
        others = (mesh.pockets + np.count_nonzero(mesh.place >= 0) + mesh.dimension for mesh in self._meshes)
        return np.array(self._grid.collect([sum(pair) for pair in zip(modes, others, strict=True)]))

    def _members(self, saved: Saved | None) -> list[np.ndarray]:
        """Return the coarse cells of every patch. Unless the user gives the layers, a block shares one if that fits."""
        grid, d, given = self._grid, self._grid.boxes.shape[1], self._settings["modes"]
        if saved:
            return grid.transposed([answers.sources for answers in saved.answers])
        least = max(d * (d + 1) // 2, 0 if given == "auto" else given)
        sources = self._sources([min(least, mesh.size) for mesh in self._meshes])
        # On a large grid even the lists of members may not fit, so smaller patches are checked first.
        layers = 1
        while len(grid.owner) > limits.MANY_CELLS and layers < self.layers:
            limits.check_memory(grid, grid.patches(layers, shared=False), self._rims, sources, self._interface)
            layers *= 2
        if self._settings["oversampling"] == "auto":
            members = grid.patches(self.layers, shared=True)
            if limits.patch_entries(members, self._rims) <= limits.MAX_PATCH_ENTRIES:
                limits.check_memory(grid, members, self._rims, sources, self._interface)
                return members
        members = grid.patches(self.layers, shared=False)
        limits.check_patches(limits.patch_entries(members, self._rims))
        limits.check_memory(grid, members, self._rims, sources, self._interface)
        return members

    def _condense(self, saved: Saved | None) -> list[CoarseCell]:
        """Find the modes of each coarse cell and condense it, once for all its copies."""
        wanted = None if self._settings["modes"] == "auto" else self._settings["modes"]
        cells: list[CoarseCell] = []
        with self._progress.bar(len(self._meshes), "Coarse cells") as bar, plugin.together(self._grid.comm):
            for k, first in enumerate(originals(self._grid, self._fine, self._meshes)):
                mesh = self._meshes[k]
                is_copy = first < k and (not saved or np.array_equal(saved.modes[k].values, saved.modes[first].values))
                matrices = cells[first].matrices if is_copy else Condensed(mesh, saved.modes[k] if saved else wanted)
                cells.append(CoarseCell(mesh, matrices))
                bar.update()
        return cells

    def _advise(self, advised: int) -> None:
        """Warn if the user's own numbers look too small."""
        modes, needed = self._settings["modes"], self._grid.collect([c.matrices.modes.needed for c in self.cells])
        if modes != "auto" and modes < max(needed):
            self._progress.warn(
                f"solver.modes = {modes} looks too small: the spectra of {sum(n > modes for n in needed)} coarse "
                f"cells call for up to {max(needed)}. Leave it out to follow them. Rigid-body modes are always kept."
            )
        if self.layers < advised - 1:
            self._progress.warn(
                f"solver.oversampling = {self.layers} looks too small: this grid and contrast call for {advised} "
                "layers. Check the error with verify."
            )
