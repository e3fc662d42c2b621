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

from firecontact._launch import launch

ROOT = Path(__file__).parents[1]
MODEL_1 = ROOT / "firecontact/_starters/model1/model1.toml"
MIXED = {"discretization": "mixed"}

Figures = dict[str, Any]


def machine() -> str:
    names = [
        line.split(":")[1].strip() for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line
    ]
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"{names[0] if names else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GB; "
        f"Firedrake {version('firedrake')}, PETSc {version('petsc4py')}"
    )


def _run(ranks: int | None, *argv: Any, **options: Any) -> str:
    run = launch(ranks, [str(word) for word in argv], timeout=3600, cwd=ROOT, **options)
    if run.returncode:
        sys.exit(f"{argv} failed:\n{run.stderr}")
    return run.stdout


def job(who: str, case: str, cells: int, ranks: int | None = None, repeats: int = 1, **settings: Any) -> Figures:
    """Return the figures of the fastest of some runs."""
    argv = ("-m", "benchmarks.job", who, case, cells, json.dumps(settings))
    runs = [json.loads(_run(ranks, *argv).splitlines()[-1]) for _ in range(repeats)]
    best = min(runs, key=lambda figures: figures["seconds"])
    print(
        f"{who} {case} {cells} {settings} on {ranks or 1}: {[round(run['seconds'], 2) for run in runs]} s",
        file=sys.stderr,
    )
    return best | {"cells": cells}


def _agree(ours: Figures, peer: Figures, tolerance: float = 1e-4) -> Figures:
    peer["disagreement"] = abs(ours["energy"] / peer["energy"] - 1)
    if peer["disagreement"] > tolerance:
        sys.exit(f"a peer reaches another energy: {peer['energy']} against {ours['energy']}")
    return peer


def primal(quick: bool) -> Figures:
    cells = 32 if quick else 512
    tenth = round(cells / 10**0.5)
    ours = job("firecontact", "model2", cells, repeats=3, extras=True)
    return {
        "ours": ours,
        "linear": job("linear", "model2", cells, repeats=3),
        "newton": _agree(ours, job("newton", "model2", cells)),
        "monolithic": _agree(ours, job("firecontact", "model2", cells, strategy="monolithic")),
        "two ranks": _agree(ours, job("firecontact", "model2", cells, ranks=2, repeats=3)),
        "ours, a tenth": job("firecontact", "model2", tenth, repeats=3, extras=True),
        "linear, a tenth": job("linear", "model2", tenth, repeats=3),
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


def mixed(quick: bool) -> Figures:
    cells = 32 if quick else 128
    ours = job("firecontact", "model2", cells, repeats=3, **MIXED)
    return {
        "ours": ours,
        "linear": job("linear", "model2", cells, repeats=3, **MIXED),
        "newton": _agree(ours, job("newton", "model2", cells, **MIXED)),
        "two ranks": _agree(ours, job("firecontact", "model2", cells, ranks=2, repeats=3, **MIXED)),
        "arnold-winther": job("firecontact", "model2", cells, repeats=2, element="arnold-winther", **MIXED),
    }


def multiscale(quick: bool) -> Figures:
    cells, coarse = (32, 8) if quick else (64, 16)
    keys = {"discretization": "mixed-cem", "coarse_cells": coarse, "modes": 3, "oversampling": 5}
    ours = job("firecontact", "model2", cells, repeats=2, extras=True, **keys)
    return {
        "ours": ours,
        "fine": job("firecontact", "model2", cells, repeats=2, extras=True, **MIXED),
        "linear": job("linear", "model2", cells, repeats=2, **MIXED),
        "newton": _agree(ours, job("newton", "model2", cells, repeats=2, **MIXED)),
    }


def _tenfold(large: int, small: int) -> Figures:
    return {
        "ours": job("firecontact", "composite", large),
        "linear": job("linear", "composite", large),
        "ours, a tenth": job("firecontact", "composite", small, repeats=2),
        "linear, a tenth": job("linear", "composite", small, repeats=2),
    }


def composite(quick: bool) -> Figures:
    """By default the small case is factored, and the large one iterates."""
    return _tenfold(10, 8) if quick else _tenfold(55, 25)


def million(quick: bool) -> Figures:
    """The composite at two sizes that both iterate by default. The larger needs 9 GB."""
    return _tenfold(10, 8) if quick else _tenfold(70, 32)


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
        sizes = json.loads(_run(count, "-m", "benchmarks.traffic", cells, loads, env=env))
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


SECTIONS = {
    section.__name__: section
    for section in (primal, getfem, mixed, multiscale, composite, million, cycle, bodies, waiting, ranks)
}
