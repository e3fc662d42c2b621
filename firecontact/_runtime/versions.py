"""Which Firedrake and PETSc firecontact runs on."""

import re
import warnings
from functools import cache
from importlib import metadata

import numpy as np

from firecontact._runtime.errors import InstallationError

# The oldest release series that has the interfaces which firecontact uses, and the series that it is tested with.
SERIES = {"Firedrake": ((2026, 4), (2026, 10)), "PETSc": ((3, 25), (3, 26))}


def judge(name: str, version: str) -> str | None:
    """Raise InstallationError for a version that is too old. Return a warning for one that is not tested."""
    oldest, tested = SERIES[name]
    series = tuple(map(int, re.findall(r"\d+", version)[:2]))
    advice = f"firecontact is tested with {name} {tested[0]}.{tested[1]}"
    if series < oldest:
        raise InstallationError(f"{name} {version} is too old: {oldest[0]}.{oldest[1]} is the least, and {advice}.")
    return None if series == tested else f"{advice}, and this is {version}. Run its conformance suite once."


def check_scalars(scalar_type: type) -> None:
    """Raise InstallationError unless PETSc computes with real numbers of double precision."""
    if np.dtype(scalar_type) != np.float64:
        raise InstallationError(
            f"this Firedrake is built for {np.dtype(scalar_type)} numbers. firecontact needs the default, real build."
        )


@cache
def check_installation() -> None:
    """Check the Firedrake that is running, once."""
    from firedrake.petsc import PETSc

    check_scalars(PETSc.ScalarType)
    versions = {"Firedrake": metadata.version("firedrake"), "PETSc": ".".join(map(str, PETSc.Sys.getVersion()))}
    for name, version in versions.items():
        if (message := judge(name, version)) and PETSc.COMM_WORLD.rank == 0:
            warnings.warn(message, RuntimeWarning, stacklevel=2)
