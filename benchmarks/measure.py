"""The sections of the benchmark. Each starts its jobs, checks that the contact peers agree, and returns figures."""

import json
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.runs import STARTERS, Figures, command, job, python
from firecontact._launch import launch

MODEL_1 = STARTERS / "model1" / "model1.toml"
MIXED = {"discretization": "mixed"}
COMPOSITE, RUBBER = "balls:1e3:0.3", "balls:1e3:0.4999"


def machine() -> str:
    names = [
        line.split(":")[1].strip() for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line
    ]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GB; "
        f"Firedrake {version('firedrake')}, PETSc {version('petsc4py')}"
    )


def _agree(ours: Figures, peer: Figures, tolerance: float = 1e-4) -> Figures:
    peer["disagreement"] = abs(ours["energy"] / peer["energy"] - 1)
    if peer["disagreement"] > tolerance:
        sys.exit(f"a peer reaches another energy: {peer['energy']} against {ours['energy']}")
    return peer


def _in_the_plane(cells: int, **settings: Any) -> Figures:
    ours = job("firecontact", "model2", cells, repeats=2, extras=True, **settings)
    runs = {"ours": ours, "command": _agree(ours, command("model2", cells, **settings))}
    if "element" not in settings:
        runs["linear"] = job("linear", "model2", cells, repeats=2, **settings)
        runs["newton"] = _agree(ours, job("newton", "model2", cells, **settings))
    return runs


def plane(quick: bool) -> Figures:
    """Model 2, beside one linear solve and beside Newton's method in plain Firedrake."""
    small, large, stress = (16, 32, 32) if quick else (162, 512, 128)
    return {
        f"P1, {small}²": _in_the_plane(small),
        f"P1, {large}²": _in_the_plane(large),
        f"Johnson–Mercier, {stress}²": _in_the_plane(stress, **MIXED),
        f"Arnold–Winther, {stress}²": _in_the_plane(stress, element="arnold-winther", **MIXED),
    }


def has_getfem() -> bool:
    python = shutil.which("/usr/bin/python3")
    if python and not subprocess.run([python, "-c", "import getfem"], capture_output=True, env={}).returncode:
        return True
    print("GetFEM is not installed (Debian: python3-getfem), and is left out.", file=sys.stderr)
    return False


def getfem(quick: bool) -> Figures:
    if not has_getfem():
        return {}
    cells = 32 if quick else 256
    ours = job("firecontact", "model2", cells, repeats=3)
    return {"ours": ours, "getfem": _agree(ours, job("getfem", "model2", cells, repeats=3))}


def same_forces(ours: Figures, peer: Figures, tolerance: float) -> Figures:
    """Check the contact force over the whole history: each component against its own peak, unless that is small."""
    theirs = np.array(peer["forces"])
    times = np.array(peer["times"])
    mine = np.column_stack([np.interp(times, [0, *ours["times"]], [0, *axis]) for axis in np.transpose(ours["forces"])])
    peaks = np.abs(theirs).max(axis=0)
    peer["force difference"] = float((np.abs(mine - theirs) / np.maximum(peaks, 0.2 * peaks.max())).max())
    if not peer["force difference"] <= tolerance:
        sys.exit(f"a peer finds other contact forces:\n{theirs}\nagainst\n{mine}")
    return peer


def cycle(quick: bool) -> Figures:
    """A load cycle with friction, beside one frictionless solve and beside GetFEM."""
    cells, repeats = (16, 1) if quick else (128, 3)
    runs = {
        "ours": job("firecontact", "cycle", cells, repeats=repeats),
        "frictionless": job("frictionless", "cycle", cells, repeats=repeats),
    }
    if has_getfem():
        runs["getfem"] = same_forces(runs["ours"], job("getfem", "cycle", cells), 0.005)
    return runs


def bodies(quick: bool) -> Figures:
    """Two bodies with friction in 3D, beside CalculiX, whose penalties allow for more of a difference."""
    cubes = 4 if quick else 16
    runs = {"ours": job("firecontact", "two bodies", cubes)}
    if shutil.which("ccx"):
        runs["calculix"] = same_forces(runs["ours"], job("calculix", "two bodies", cubes), 0.05 if quick else 0.02)
    else:
        print("CalculiX is not installed (Debian: calculix-ccx), and is left out.", file=sys.stderr)
    return runs


def multiscale(quick: bool) -> Figures:
    """Both CEM plugins with their default settings, beside their fine discretizations."""
    cells, figures = 32 if quick else 64, {}
    for fine in ("primal", "mixed"):
        figures[f"`{fine}-cem`, {cells}²"] = {
            "ours": job("firecontact", "model2", cells, repeats=2, extras=True, discretization=f"{fine}-cem"),
            "fine": job("firecontact", "model2", cells, repeats=2, extras=True, discretization=fine),
            "linear": job("linear", "model2", cells, repeats=2, discretization=fine),
        }
    return figures


def _cubes(cells: int, cases: list[str], repeats: int = 1) -> Figures:
    """Ours and the peer take turns, so that a slow spell of the machine meets both."""
    figures = {}
    for case in cases:
        turns = [[job(who, case, cells) for who in ("firecontact", "linear")] for _ in range(repeats)]
        ours, linear = (min(runs, key=lambda run: run["seconds"]) for runs in zip(*turns, strict=True))
        whole = {"command": _agree(ours, command(case, cells))} if case == COMPOSITE else {}
        body, contrast, _ = case.split(":")
        figures[f"{body}, contrast {contrast}, {cells}³"] = {"ours": ours, "linear": linear, **whole}
    return figures


def contrast(quick: bool) -> Figures:
    """Cubes with P1, beside one linear solve by GAMG in plain Firedrake."""
    cases = [
        "balls:1:0.3",
        *(f"{body}:{ratio}:0.3" for body in ("balls", "fibres", "pores") for ratio in ("1e3", "1e6")),
    ]
    return _cubes(8, cases[:2]) if quick else _cubes(32, cases, repeats=2)


def finer(quick: bool) -> Figures:
    """The same with five times as many unknowns."""
    return _cubes(10 if quick else 56, [f"balls:{ratio}:0.3" for ratio in ("1", "1e3", "1e6")])


def rubber(quick: bool) -> Figures:
    """The cube with balls at ν = 0.4999, with Johnson–Mercier."""
    small, large = (4, 6) if quick else (16, 24)
    runs = {f"{cells}³": {"command": command(RUBBER, cells, **MIXED)} for cells in (small, large)}
    for cells in (small, large):
        runs[f"{cells}³"]["ours"] = job("firecontact", RUBBER, cells, **MIXED)
    direct = job("firecontact", RUBBER, small, linear_solver="direct", **MIXED)
    runs[f"{small}³"]["direct"] = _agree(runs[f"{small}³"]["ours"], direct)
    return {f"rubber with balls, Johnson–Mercier, {name}": row for name, row in runs.items()}


def millions(quick: bool) -> Figures:
    """Three million unknowns with P1. It needs 12 GB."""
    cells = 12 if quick else 100
    return {f"balls, contrast 1e3, {cells}³": {"command": command(COMPOSITE, cells)}}


def paths(quick: bool) -> Figures:
    """`auto` beside both of its paths, near the sizes at which it changes from one to the other."""
    cases = [("balls:1:0.3", 20, {}), (COMPOSITE, 20, {}), (COMPOSITE, 26, {}), (COMPOSITE, 12, {"degree": 2})]
    cases += [(RUBBER, 10, MIXED), (RUBBER, 13, MIXED)]
    return {
        f"{case}, {cells}³, {settings}": {
            path: job("firecontact", case, 6 if quick else cells, repeats=2, linear_solver=path, **settings)
            for path in ("auto", "direct", "iterative")
        }
        for case, cells, settings in cases
    }


def cores(quick: bool) -> Figures:
    """One rank against two."""
    cases = {
        "2D, P1": ("model2", 512, 3, {}),
        "2D, Johnson–Mercier": ("model2", 128, 3, MIXED),
        "3D, P1": (COMPOSITE, 48, 1, {}),
        "3D, rubber": (RUBBER, 16, 1, MIXED),
    }
    figures = {}
    for name, (case, cells, repeats, settings) in cases.items():
        cells = cells if not quick else 32 if case == "model2" else 6
        one, two = (job("firecontact", case, cells, ranks, repeats, **settings) for ranks in (None, 2))
        figures[name] = {"ours": one, "two ranks": _agree(one, two)}
    return figures


def waiting(quick: bool) -> Figures:
    """Wall time of whole commands. The first run starts from empty kernel caches."""

    def wall(*argv: Any, status: int = 0, **options: Any) -> float:
        started = time.perf_counter()
        run = launch(None, ["-m", "firecontact", *map(str, argv)], **options)
        if run.returncode != status:
            sys.exit(f"{argv} ended with {run.returncode}:\n{run.stderr}")
        return time.perf_counter() - started

    with tempfile.TemporaryDirectory() as folder:
        solve = ("solve", MODEL_1, "--out", f"{folder}/out")
        empty = {
            name: f"{folder}/{name}"
            for name in ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
        }
        return {
            "--help": wall("--help"),
            "an error in a case file": wall(*solve, "--set", "material.0.poisson=0.5", status=2),
            "the demo, first run": wall(*solve, env={} if quick else empty),
            "the demo, warm": min(wall(*solve), wall(*solve)),
        }


def _traffic(count: int, cells: int, loads: int) -> tuple[Figures, np.ndarray]:
    """Return the sizes of a run, and the messages and bytes that each rank sent, as Open MPI's monitor counts them."""
    with tempfile.TemporaryDirectory() as folder:
        monitor = {"enable": "1", "enable_output": "3", "filename": f"{folder}/sent"}
        env = {f"OMPI_MCA_pml_monitoring_{key}": value for key, value in monitor.items()}
        sizes = json.loads(python(count, "-m", "benchmarks.traffic", cells, loads, env=env))
        sent = np.zeros((count, 2))
        for path in Path(folder).glob("sent.*"):
            for rank, size, messages in re.findall(r"^E\s(\d+)\s\d+\s(\d+) bytes\s(\d+) msgs", path.read_text(), re.M):
                sent[int(rank)] += int(messages), int(size)
    if count > 1 and not sent.any():
        sys.exit("the section 'ranks' needs the monitoring component of Open MPI")
    return sizes, sent


def ranks(quick: bool) -> Figures:
    """The traffic of a load is the difference between runs with and without it."""
    figures = {}
    for count in (2,) if quick else (1, 2, 4, 8):
        sizes, sent = zip(*(_traffic(count, 32 if quick else 256, loads) for loads in (0, 1)), strict=True)
        messages, size = (sent[1] - sent[0]).max(axis=0).tolist()
        figures[count] = sizes[1] | {"messages": messages, "bytes": size}
    return figures


def memory(quick: bool) -> Figures:
    """What the Krylov path adds to the memory of a rank, on a part from Gmsh."""
    with tempfile.TemporaryDirectory() as folder:
        python(None, "-m", "benchmarks.bracket", folder, 4.0 if quick else 0.9)
        counts = (1, 2) if quick else (1, 8)
        return {
            count: json.loads(python(count, "-m", "benchmarks.bracket", folder).splitlines()[-1]) for count in counts
        }


_IN_2D, _IN_3D = (plane, getfem, multiscale), (contrast, finer, rubber, millions, paths)
SECTIONS = {section.__name__: section for section in _IN_2D + _IN_3D + (cycle, bodies, waiting, cores, ranks, memory)}
