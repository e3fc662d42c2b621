"""The figures of a solve, for summary.json and the table of a series."""

from __future__ import annotations

import json
import math
import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np
from petsc4py import PETSc

if TYPE_CHECKING:
    from firecontact._results.solution import Bound, SolutionData


def figures(solution: SolutionData) -> dict[str, Any]:
    """Return the figures that describe the answer."""
    contact = solution.contact
    return {
        "strain_energy": solution.strain_energy,
        "contact_force": contact.force,
        "contact_area": contact.area,
        "max_pressure": contact.max_pressure,
        "max_penetration": contact.max_penetration,
    }


def summary_json(solution: SolutionData, title: str | None, files: Sequence[str], total_seconds: float | None) -> str:
    """Return the text of summary.json, which vouches for `files`. A number that is not finite becomes null."""
    steps = solution.steps if solution.steps or solution.problem.steps or solution.partial else (solution,)
    record = {
        "format": 1,
        "title": title,
        "converged": bool(solution.converged),
        "partial": bool(solution.partial),
        "message": solution.message,
        "iterations": solution.iterations,
        "cells": solution.cells,
        "dofs": solution.dofs,
        "reduced_dofs": solution.reduced_dofs,
        **figures(solution),
        **_entries(solution),
        "error_estimate": solution.error_estimate,
        "boundary_moved": solution.boundary_moved,
        "checks": solution.checks,
        "bound": None if solution.bound is None else _bound(solution.bound),
        "steps": [figures(step) | _entries(step) | {"error_estimate": step.error_estimate} for step in steps],
        "seconds": solution.seconds | _present({"total": total_seconds}),
        "error": solution.error,
        "settings": solution.settings,
        "warnings": solution.warnings,
        "history": [asdict(step) for step in solution.history],
        "files": list(files),
        "ranks": solution.problem.mesh.comm.size,
        "versions": _versions(),
    }
    return json.dumps(_plain(_present(record)), indent=2, allow_nan=False) + "\n"


def _entries(solution: SolutionData) -> dict[str, Any]:
    """Return the results for each contact entry, support and probe."""
    lists: dict[str, Any] = {"contacts": solution.contacts, "reactions": solution.reactions, "probes": solution.probes}
    return {key: [_present(asdict(entry)) for entry in entries] for key, entries in lists.items()}


def _bound(bound: Bound) -> dict[str, Any]:
    return {
        "stress": bound.stress,
        "strain_energy": bound.strain_energy,
        "guaranteed": bool(bound.guaranteed),
        "message": bound.message,
        "rounds": [asdict(entry) for entry in bound.rounds],
    }


def _present(record: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in record.items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version(), "petsc": ".".join(map(str, PETSc.Sys.getVersion()))}
    for name in ("firecontact", "firedrake", "numpy", "scipy"):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = "unknown"
    return versions
