"""Exports that import their module on first use."""

from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_exports(modules: dict[str, list[str]]) -> tuple[list[str], Callable[[str], Any]]:
    """Return `__all__` and `__getattr__` for a module that exports names of the given private modules."""
    homes = {name: module for module, names in modules.items() for name in names}

    def get(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"firecontact has no public name {name!r} here")
        return getattr(import_module(f"firecontact.{homes[name]}"), name)

    return sorted(homes), get
