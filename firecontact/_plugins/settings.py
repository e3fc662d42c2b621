"""The solver's settings: the keys that every discretization has, and the plugin that takes the rest."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from firecontact._plugins import registry
from firecontact._plugins.discretization import Discretization
from firecontact._plugins.option import Option
from firecontact._runtime.errors import InputError, suggest


def _petsc_options(value: Any, prefix: str = "") -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise ValueError(f"must be a table of PETSc options, not {value!r}")
    flat: dict[str, Any] = {}
    for key, entry in value.items():
        name = prefix + str(key).lstrip("-")
        if isinstance(entry, Mapping):
            flat |= _petsc_options(entry, f"{name}_")
        elif entry is None or isinstance(entry, str | int | float):
            flat[name] = entry
        else:
            raise ValueError(f"{name} must be a word, a number, true or false, not {entry!r}")
    return flat


_COMMON = {
    "strategy": Option.choice("hybrid", "monolithic"),
    "enforcement": Option.choice("penalty", "exact"),
    "penalty": Option.positive(1e4),
    "tolerance": Option.positive(1e-6, below=1),
    "max_iterations": Option.count(1000),
    "transmission": Option.positive("auto"),
    "acceleration": Option.choice("auto", "none"),
    "strip_width": Option.positive("auto"),
    "linear_solver": Option.choice("auto", "direct", "iterative"),
    "petsc": Option({}, _petsc_options),
    "certify": Option.switch(False),
    "accuracy": Option.positive(None, below=1),
}


@dataclass(frozen=True)
class Settings:
    """The checked keys of `[solver]`, without those of the plugin."""

    discretization: str
    strategy: str
    enforcement: str
    penalty: float
    tolerance: float
    max_iterations: int
    transmission: Any
    acceleration: str
    strip_width: Any
    linear_solver: str
    petsc: dict[str, Any]
    certify: bool = False
    accuracy: float | None = None

    @property
    def exact(self) -> bool:
        return self.enforcement == "exact"


def configure(
    given: Mapping[str, Any], dimension: int | None = None, plane: str = "strain"
) -> tuple[Settings, Discretization]:
    """Check the keys of `[solver]` and set up the plugin. Needs no Firedrake.

    With the `dimension` of the mesh and its `plane`, combinations that cannot work are refused too.
    """
    name, plugin = registry.load(given.get("discretization", "primal"))
    known = ["discretization", *_COMMON, *plugin.options]
    for key in given:
        if key not in known:
            owners = registry.owners(key)
            hint = f"It belongs to {' and '.join(owners)}." if owners else suggest(key, known)
            raise InputError(f"solver.{key}: unknown key for the discretization '{name}'. {hint}")
    settings = Settings(name, **{key: option.read(key, given) for key, option in _COMMON.items()})
    discretization = plugin({key: option.read(key, given) for key, option in plugin.options.items()})
    if dimension is not None:
        discretization.check(dimension, settings.enforcement)
    if plane == "axisymmetric" and not discretization.axisymmetric:
        raise InputError(
            f"solver.discretization: the plugin '{name}' has not declared support for bodies of revolution "
            '(plane = "axisymmetric"). Use "primal" or "mixed".'
        )
    return settings, discretization
