"""Saved bases, as HDF5 files that any number of ranks can read.

Format 1 has the attributes `kind`, `format`, `settings` (JSON) and `layers`, and the dataset `signature/<name>` with
a row of numbers for each coarse cell. For coarse cell i, `cells/<i>/modes` holds its modes, and `cells/<i>/answers`
its rim values in the patches `cells/<i>/patches`, side by side, `cells/<i>/widths` columns for each.
These lists also tell which cells each patch holds. Coarse cells and unknowns are ordered by position. The answers
depend on the constants of the patch problems, in `spectrum`, `cell_mesh` and `condensed`, so a change of those is a
new format.
"""

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import firecontact
from firecontact import plugin
from firecontact_plugins._cem.cell_mesh import CellMesh
from firecontact_plugins._cem.condensed import Modes
from firecontact_plugins._cem.grid import CoarseGrid, position_key
from firecontact_plugins._cem.patches import Answers

KIND, FORMAT = "firecontact basis", 1


@dataclass(frozen=True)
class Saved:
    """What is costly to compute, for each of this rank's coarse cells."""

    layers: int
    modes: list[Modes]
    answers: list[Answers]


def _signature(cell: CellMesh, box: np.ndarray) -> dict[str, list[float]]:
    """Return sums with irregular weights, which change with the cell's data but not with the partition."""
    fine = cell.fine
    key = position_key((fine.points - box[0]) / np.ptp(box, axis=0).max())
    by_cell = 2 + np.sin(1e3 * key.mean(axis=1))
    by_unknown = np.repeat(2 + np.sin(1e3 * key), fine.points.shape[-1], axis=1)
    held = np.einsum("cij,cj,ckj->cik", fine.frame, fine.fixed, fine.frame)
    weights = by_unknown * np.tile(1 + np.arange(fine.points.shape[-1]), fine.points.shape[1])
    return {
        "mesh": [len(key), cell.size, by_cell @ fine.volume, by_unknown.sum()],
        "material": [by_cell @ fine.shear, by_cell @ (1 / fine.shear), by_cell @ (3 + fine.lame / fine.shear)],
        "supports": [np.einsum("ci,cik,ck->", weights, held, weights)],
        "strip": [(by_unknown * (fine.place >= 0)).sum()],
    }


class BasisFile:
    """The file of one bulk with one set of settings."""

    def __init__(self, path: str, settings: dict[str, Any], grid: CoarseGrid, cells: list[CellMesh], box: np.ndarray):
        self._path, self._settings, self._grid = Path(path), json.loads(json.dumps(settings)), grid
        signatures = grid.collect([_signature(cell, box) for cell in cells])
        self._signatures = {name: np.array([own[name] for own in signatures]) for name in signatures[0]}

    def _refusal(self, cause: str) -> Exception:
        return firecontact.InputError(f"solver.basis: {self._path} {cause}")

    def read(self) -> Saved | None:
        """Return the saved basis, or None if there is no file yet."""
        comm = self._grid.comm
        if not comm.bcast(self._path.exists()):
            with plugin.together(comm):
                if not os.access(self._path.parent, os.W_OK):
                    raise self._refusal("cannot be written: its folder is missing or read-only")
            return None
        with plugin.together(comm):
            try:
                with h5py.File(self._path, "r", locking=False) as file:
                    self._check(file)
                    groups = [file[f"cells/{number}"] for number in self._grid.mine]
                    saved = Saved(
                        int(file.attrs["layers"]),
                        [Modes(group["modes"][()], int(group.attrs["needed"])) for group in groups],
                        [Answers(*(group[name][()] for name in ("patches", "widths", "answers"))) for group in groups],
                    )
            except (OSError, KeyError, json.JSONDecodeError) as error:
                raise self._refusal(f"is damaged or is no saved basis ({error}). Name another file.") from None
        return saved

    def _check(self, file: Any) -> None:
        if file.attrs.get("kind") != KIND:
            raise self._refusal("is no saved basis. Name another file.")
        if file.attrs["format"] > FORMAT:
            raise self._refusal(f"has format {file.attrs['format']}, and this release reads up to {FORMAT}. Upgrade.")
        cure = "Name another file, or delete this one."
        for key, saved in json.loads(file.attrs["settings"]).items():
            if self._settings.get(key) != saved:
                raise self._refusal(f"was made with {key} = {saved}, not {self._settings.get(key)}. {cure}")
        for name, ours in self._signatures.items():
            theirs = file[f"signature/{name}"][()]
            if theirs.shape != ours.shape or not np.allclose(theirs, ours, rtol=1e-9, atol=0):
                what = {"mesh": "another mesh or strip_width", "material": "another material"}.get(
                    name, f"other {name}"
                )
                raise self._refusal(f"was made for {'another strip' if name == 'strip' else what}. {cure}")

    def write(self, saved: Saved) -> None:
        """Write the file under another name, one rank after the other, and then move it into place."""
        comm = self._grid.comm
        draft = self._path.with_name(f".{self._path.name}.{comm.bcast(os.getpid())}.part")
        try:
            for rank in range(comm.size):
                with plugin.together(comm):
                    if rank == comm.rank:
                        self._append(draft, saved, first=rank == 0, last=rank == comm.size - 1)
        finally:
            if comm.rank == 0:
                draft.unlink(missing_ok=True)

    def _append(self, draft: Path, saved: Saved, first: bool, last: bool) -> None:
        try:
            with h5py.File(draft, "w" if first else "r+", locking=False) as file:
                if first:
                    file.attrs.update(
                        kind=KIND, format=FORMAT, settings=json.dumps(self._settings), layers=saved.layers
                    )
                    for name, rows in self._signatures.items():
                        file[f"signature/{name}"] = rows
                for k, number in enumerate(self._grid.mine):
                    group, answers = file.create_group(f"cells/{number}"), saved.answers[k]
                    group.attrs["needed"] = saved.modes[k].needed
                    group["patches"], group["widths"] = answers.sources, answers.widths
                    group.create_dataset("modes", data=saved.modes[k].values, fletcher32=True)
                    group.create_dataset("answers", data=answers.values, fletcher32=True)
            if last:
                draft.replace(self._path)
        except (OSError, RuntimeError) as error:
            raise self._refusal(f"cannot be written: {error}") from None
