"""Coarse parts that `accuracy` must refine to their true shape. Each comes with an independent answer.

A family writes a case file and its mesh into a folder, as a user would.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

import firecontact as fc
from stress.case_files import write_case, write_gmsh
from stress.dice import Dice
from stress.grids import Grid, bottom, box, top
from stress.references import Reference, lame, loaded_block, polynomial_stress


@dataclass(frozen=True)
class Part:
    """The `case` file, the `reference` for it, and a `change` to its problem that no case file can express."""

    case: Path
    reference: Reference
    change: Callable[[fc.Problem], fc.Problem] = lambda problem: problem


def _solver(dice: Dice) -> dict[str, Any]:
    element = dice.pick({"discretization": "mixed"}, {"degree": 2})
    return element | {"accuracy": dice.between(0.02, 0.08) if dice.dimension == 2 else dice.between(0.15, 0.3)}


def _unit_grid(dice: Dice, columns: int, rows: int) -> Grid:
    """Return a unit square, or a cube that is one cell deep, with no jitter."""
    counts = (columns, rows) if dice.dimension == 2 else (columns, 1, rows)
    return box(counts, (1,) * dice.dimension, None)


def _under_profile(dice: Dice, folder: Path, widths: np.ndarray, slopes: np.ndarray, has_entities: bool) -> Part:
    """A block whose top has one facet for each width and slope, with a polynomial stress that suits any shape."""
    length, d = dice.pick(1.0, 1e-3, 50.0), dice.dimension
    x, y = np.append(0, np.cumsum(widths)), np.append(0, np.cumsum(widths * np.tan(slopes)))
    y += dice.between(0.3, 1.0) * x[-1] / 2 - y.min()

    def shaped(points: np.ndarray) -> np.ndarray:
        column, mapped = np.rint(points[:, 0] * len(widths)).astype(int), points * x[-1] / 2
        mapped[:, 0], mapped[:, -1] = x[column], points[:, -1] * y[column]
        return length * mapped

    unit = _unit_grid(dice, len(widths), dice.pick(1, 2))
    grid, column = unit.mapped(shaped), (unit.points[unit.facets, 0].mean(axis=1) * len(widths)).astype(int)
    entities = np.where(grid.markers == top(d), 10 + column, grid.markers) if has_entities else grid.markers
    write_gmsh(folder / "part.msh", grid, entities)
    young, poisson = dice.pick(1.0, 2.1e11), dice.pick(0.0, 0.3)
    material = [{"young": young, "poisson": poisson}]
    case = write_case(folder, mesh={"file": "part.msh"}, material=material, solver=_solver(dice))
    reference, displacement = polynomial_stress(grid, young, poisson, dice.random)

    def loaded(problem: fc.Problem) -> fc.Problem:
        stress, free = reference.stress(problem.mesh), [int(marker) for marker in set(grid.markers) - {bottom(d)}]
        return replace(
            problem,
            body_force=-fd.div(stress),
            supports=[fc.Support(bottom(d), displacement(problem.mesh))],
            tractions=[fc.Traction(free, stress * fd.FacetNormal(problem.mesh))],
        )

    return Part(case, reference, loaded)


def chamfer(dice: Dice, folder: Path) -> Part:
    """A flat with a shallow chamfer at one end or both, or a roof. Each face is one facet wide."""
    angle = np.radians(dice.between(5, 34))
    slopes = np.array(dice.pick([0, -angle], [angle, 0, -angle], [angle / 2, -angle / 2], [-angle / 2, angle / 2]))
    return _under_profile(dice, folder, np.where(slopes == 0, 1, dice.between(0.1, 0.7)), slopes, has_entities=False)


def polygon(dice: Dice, folder: Path) -> Part:
    """A regular polygon whose sides are entities of the mesh file, or an irregular one that only its kinks tell."""
    count, is_regular = dice.pick(3, 4, 5), dice.chance(0.5)
    kinks = np.radians(np.full(count - 1, dice.between(8, 25)) if is_regular else dice.random.uniform(8, 30, count - 1))
    slopes = kinks.sum() / 2 - np.append(0, np.cumsum(kinks))
    lengths = np.ones(count) if is_regular else np.exp(dice.random.uniform(-1, 1, count))
    return _under_profile(dice, folder, lengths * np.cos(slopes), slopes, has_entities=is_regular)


def stretched_ring(dice: Dice, folder: Path) -> Part:
    """A quarter of a pipe under pressure, of one material or two, with cells up to 60 times as long as thick."""
    d, inner = dice.dimension, dice.pick(1.0, 0.02, 300.0)
    sectors, layers = (dice.pick(4, 5, 8, 12), dice.pick(1, 2, 4, 8)) if d == 2 else (dice.pick(4, 6), dice.pick(1, 2))
    stretch = dice.scale(1, 60 if d == 2 else 6)
    thickness = min(layers * np.pi / 2 / sectors / stretch, 1.5) * inner
    radii = (
        [inner, inner + thickness / 2, inner + thickness]
        if layers > 1 and dice.chance(0.4)
        else [inner, inner + thickness]
    )
    youngs, poisson = [1000.0, 1000 * dice.scale(0.1, 10)][: len(radii) - 1], dice.pick(0.0, 0.3, 0.45)

    def bent(points: np.ndarray) -> np.ndarray:
        radius, angle = inner + thickness * points[:, -1], np.pi / 2 * points[:, 0]
        return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), *(inner / 3 * points[:, 1:-1]).T])

    unit = _unit_grid(dice, sectors, layers)
    regions = 1 + (unit.points[unit.cells, -1].mean(axis=1) > 0.5) * (len(youngs) - 1)
    write_gmsh(folder / "part.msh", unit.mapped(bent), unit.markers, regions)
    held = [(1, "y"), (2, "x"), *[(3, "z"), (4, "z")] * (d - 2)]
    case = write_case(
        folder,
        mesh={"file": "part.msh"},
        material=[{"young": young, "poisson": poisson, "region": 1 + k} for k, young in enumerate(youngs)],
        support=[{"boundary": marker, "components": [axis]} for marker, axis in held],
        traction=[{"boundary": bottom(d), "pressure": 1e-3}],
        solver=_solver(dice),
    )
    return Part(case, lame(radii, youngs, poisson, 1e-3, inner / 3 if d == 3 else 1.0))


def _block_mesh(dice: Dice, folder: Path) -> dict[str, Any]:
    """Return the [mesh] of a unit block: a box, or a file with irregular cells."""
    counts = [dice.pick(3, 5, 8), dice.pick(4, 7)] if dice.dimension == 2 else [2, 2, dice.pick(2, 3)]
    if dice.chance(0.5):
        return {"size": [1] * dice.dimension, "cells": counts}
    grid = box(tuple(counts), (1,) * dice.dimension, dice.random)
    write_gmsh(folder / "part.msh", grid, grid.markers)
    return {"file": "part.msh"}


def boxed_layer(dice: Dice, folder: Path) -> Part:
    """A wall presses a column with a layer whose box misses the mesh lines. With ν = 0, those are springs in series."""
    d, low = dice.dimension, dice.between(0.05, 0.7)
    high, young = low + dice.scale(0.02, 0.28), dice.scale(1e-3, 1e3)
    case = write_case(
        folder,
        mesh=_block_mesh(dice, folder),
        material=[
            {"young": 1, "poisson": 0},
            {"young": young, "poisson": 0, "box": [[-1] * (d - 1) + [low], [2] * (d - 1) + [high]]},
        ],
        support=[{"boundary": "xyz"[d - 1] + "min"}],
        contact=[{"boundary": "xyz"[d - 1] + "max", "gap": -1e-4}],
        solver=_solver(dice),
    )
    pressure = 1e-4 / (1 - (high - low) + (high - low) / young)
    stress = -pressure * np.outer(dice.up, dice.up)
    return Part(case, Reference(pressure * 1e-4 / 2, lambda mesh: fd.Constant(stress)))


def boxed_load(dice: Dice, folder: Path) -> Part:
    """A block with a pressure on a part of its top, and an insert or a hole. All three boxes miss the mesh lines."""
    dice.dimension, start = 2, dice.between(0.05, 0.4)
    patch, corner = (start, start + dice.between(0.3, 0.5)), dice.random.uniform(0.15, 0.35, 2)
    insert, young = np.array([corner, corner + dice.random.uniform(0.3, 0.45, 2)]), dice.pick(None, 0.3, 4.0)
    second = {"void": True} if young is None else {"young": young, "poisson": 0.3}
    case = write_case(
        folder,
        mesh=_block_mesh(dice, folder),
        material=[{"young": 1, "poisson": 0.3}, second | {"box": insert.tolist()}],
        support=[{"boundary": "ymin"}],
        traction=[{"boundary": {"box": [[patch[0], 0.999], [patch[1], 1.001]]}, "pressure": 1e-3}],
        solver=_solver(dice),
    )
    return Part(case, loaded_block(patch, insert, young, 1e-3))
