"""Writes case files and Gmsh meshes."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from stress.grids import Grid

# Gmsh's element type for a simplex with so many corners.
_TYPES = {2: 1, 3: 2, 4: 4}


def write_case(folder: Path, **tables: Any) -> Path:
    """Write case.toml, with each table on one line, and return its path."""
    path = folder / "case.toml"
    path.write_text("".join(f"{name} = {_toml(value)}\n" for name, value in tables.items()))
    return path


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(entry)}" for key, entry in value.items()) + " }"
    return "[" + ", ".join(map(_toml, value)) + "]" if isinstance(value, list) else json.dumps(value)


def write_gmsh(path: Path, grid: Grid, entities: np.ndarray, regions: np.ndarray | None = None) -> None:
    """Write a grid in the format 2.2, with the given entities of its facets and regions of its cells."""
    regions = np.ones(len(grid.cells), dtype=int) if regions is None else regions
    elements = [*zip(grid.markers, entities, grid.facets, strict=True), *zip(regions, regions, grid.cells, strict=True)]
    points = np.pad(grid.points, ((0, 0), (0, 3 - grid.dimension))).tolist()
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", str(len(points))]
    lines += [f"{number} {x!r} {y!r} {z!r}" for number, (x, y, z) in enumerate(points, start=1)]
    lines += ["$EndNodes", "$Elements", str(len(elements))]
    for number, (group, entity, corners) in enumerate(elements, start=1):
        lines.append(" ".join(map(str, [number, _TYPES[len(corners)], 2, group, entity, *corners + 1])))
    path.write_text("\n".join([*lines, "$EndElements", ""]))
