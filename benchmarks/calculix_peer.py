"""A steel block that is pressed on an aluminium base and then pushed sideways, as a CalculiX deck.

firecontact reads its mesh from the same deck. The meshes of the two bodies do not match. Units are N and mm.
"""

import os
import re
import resource
import subprocess
import time
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

YOUNG, POISSON, FRICTION = {"block": 210e3, "base": 70e3}, 0.3, 0.3
# Where the block's lid stands at the end of each step, and the increments of a step.
LID, INCREMENTS = [(0.0, 0.0, -0.01), (0.007, 0.0, -0.01)], 2

# The corners at the ends of each edge, and the corners of the faces S1 to S4, of a C3D10.
_EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]
_FACES = [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)]


def _box(low: tuple[float, ...], high: tuple[float, ...], cubes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and the quadratic tetrahedra of a box, with six to each cube."""
    shape = 2 * np.array(cubes) + 1
    points = np.indices(shape).reshape(3, -1).T / (shape - 1) * np.subtract(high, low) + low
    origins, cells = 2 * np.indices(cubes).reshape(3, -1).T, []
    for order in permutations(range(3)):
        corners = np.cumsum([np.zeros(3, dtype=int), *2 * np.eye(3, dtype=int)[list(order)]], axis=0)
        if np.linalg.det(corners[1:]) < 0:
            corners = corners[[0, 2, 1, 3]]
        nodes = np.vstack([corners, corners[_EDGES].sum(axis=1) // 2])
        cells.append(np.ravel_multi_index(tuple((origins[:, None] + nodes).T), shape).T)
    return points, np.concatenate(cells)


def deck(cubes: int) -> str:
    """Return the text of the deck, for a block with that many cubes along its side."""
    wide = round(9 * cubes / 8)
    bodies = {
        "block": _box((-10, -10, 0), (10, 10, 10), (cubes, cubes, cubes // 2)),
        "base": _box((-15, -15, -10), (15, 15, 0), (wide, wide, round(wide / 3))),
    }
    lines, first_node, first_cell = [], 1, 1
    for name, (points, cells) in bodies.items():
        lines += ["*NODE", *(f"{n}, {x:.12g}, {y:.12g}, {z:.12g}" for n, (x, y, z) in enumerate(points, first_node))]
        lines.append(f"*ELEMENT, TYPE=C3D10, ELSET={name}")
        lines += [", ".join(map(str, [n, *cell])) for n, cell in enumerate((cells + first_node).tolist(), first_cell)]
        lines.append(f"*NSET, NSET={'lid' if name == 'block' else 'ground'}")
        lines += map(str, np.flatnonzero(np.isclose(abs(points[:, 2]), 10)) + first_node)
        lines.append(f"*SURFACE, NAME={name}_face, TYPE=ELEMENT")
        touching = np.argwhere(np.isclose(points[cells[:, _FACES], 2], 0).all(axis=2))
        lines += [f"{cell + first_cell}, S{face + 1}" for cell, face in touching]
        lines += [f"*MATERIAL, NAME={name}", "*ELASTIC", f"{YOUNG[name]}, {POISSON}"]
        lines.append(f"*SOLID SECTION, ELSET={name}, MATERIAL={name}")
        first_node, first_cell = first_node + len(points), first_cell + len(cells)
    # The penalties are soft, which is quick, yet stiff enough to keep the forces within about 1 %.
    lines += ["*SURFACE INTERACTION, NAME=rough", "*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR", "3e6"]
    lines += ["*FRICTION", f"{FRICTION}, 3e5"]
    lines += ["*CONTACT PAIR, INTERACTION=rough, TYPE=SURFACE TO SURFACE", "block_face, base_face"]
    lines += ["*BOUNDARY", "ground, 1, 3"]
    for lid in LID:
        lines += ["*STEP", "*STATIC", f"{1 / INCREMENTS}, 1, 1e-3, {1 / INCREMENTS}", "*BOUNDARY"]
        lines += [f"lid, {axis}, {axis}, {value}" for axis, value in enumerate(lid, 1)]
        lines += ["*NODE PRINT, NSET=lid, TOTALS=ONLY", "RF", "*END STEP"]
    return "\n".join([*lines, ""])


def solve(path: Path) -> dict[str, Any]:
    """Run CalculiX on one thread. `forces` are the contact forces on the block at the `times` of the increments."""
    before, started = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    clean = {"PATH": os.environ["PATH"], "OMP_NUM_THREADS": "1"}
    run = subprocess.run(["ccx", path.stem], cwd=path.parent, env=clean, capture_output=True, text=True, check=False)
    seconds, after = time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)
    if run.returncode or "*ERROR" in run.stdout:
        raise RuntimeError(f"CalculiX failed:\n{run.stdout[-2000:]}")
    totals = re.findall(r"total force.*time\s+(\S+)\s+(.*)", path.with_suffix(".dat").read_text())
    return {
        "seconds": seconds,
        "cpu_seconds": after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime,
        "times": [float(moment) for moment, _ in totals],
        "forces": [[-float(word) for word in line.split()] for _, line in totals],
        "steps": len(re.findall(r"^ iteration \d+", run.stdout, re.MULTILINE)),
    }
