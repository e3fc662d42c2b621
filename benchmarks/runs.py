"""Starts one measurement in a process of its own: a job of this folder, or the whole command."""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.cubes import write_case
from firecontact._launch import launch

ROOT = Path(__file__).parents[1]
STARTERS = ROOT / "firecontact" / "_starters"
_WITH_PEAK_MEMORY = """
import resource, subprocess, sys
subprocess.run([sys.executable, *sys.argv[1:]], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""

Figures = dict[str, Any]


def python(ranks: int | None, *argv: Any, env: dict[str, str] | None = None) -> str:
    """Return what Python prints for some arguments. A failure ends the benchmark."""
    # Without this limit CHOLMOD starts four threads under PETSc, and plain Firedrake takes twice as long.
    env = {"OMP_THREAD_LIMIT": "1"} | (env or {})
    run = launch(ranks, [str(word) for word in argv], timeout=3600, cwd=ROOT, env=env)
    if run.returncode:
        sys.exit(f"{argv} failed:\n{run.stderr}")
    return run.stdout


def job(who: str, case: str, cells: int, ranks: int | None = None, repeats: int = 1, **settings: Any) -> Figures:
    """Return the figures of the fastest of some runs."""
    argv = ("-m", "benchmarks.job", who, case, cells, json.dumps(settings))
    runs = [json.loads(python(ranks, *argv).splitlines()[-1]) for _ in range(repeats)]
    seconds = [round(run["seconds"], 2) for run in runs]
    print(f"{who} {case} {cells} {settings} on {ranks or 1}: {seconds} s", file=sys.stderr)
    return min(runs, key=lambda figures: figures["seconds"]) | {"cells": cells}


def command(case: str, cells: int, **settings: Any) -> Figures:
    """Return the figures of `firecontact solve`, after a small run that warms the kernel caches."""
    settings = {"discretization": "primal"} | settings
    with tempfile.TemporaryDirectory() as folder:
        for size in (16 if case == "model2" else 6, cells):
            arguments = [*_case_file(Path(folder), case, size), "--out", f"{folder}/{size}"]
            arguments += [word for key in settings for word in ("--set", f"solver.{key}={json.dumps(settings[key])}")]
            peak = python(None, "-c", _WITH_PEAK_MEMORY, "-m", "firecontact", "solve", *arguments).splitlines()[-1]
        summary = json.loads(Path(folder, str(cells), "summary.json").read_text())
    print(f"command {case} {cells} {settings}: {summary['seconds']} s", file=sys.stderr)
    return {
        "seconds": summary["seconds"]["solve"],
        "total": summary["seconds"]["total"],
        "gigabytes": int(peak) / 2**20,
        "dofs": summary["dofs"],
        "energy": summary["strain_energy"],
        "cells": cells,
    }


def _case_file(folder: Path, case: str, cells: int) -> list[Any]:
    if case == "model2":
        return [STARTERS / "model2" / "model2.toml", "--set", f"mesh.cells=[{cells},{cells}]"]
    body, contrast, poisson = case.split(":")
    return [write_case(folder, body, cells, float(contrast), float(poisson))]
