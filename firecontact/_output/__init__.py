"""Solution → files. The names load on first use, so that a folder can be checked before Firedrake starts."""

from typing import TYPE_CHECKING

from firecontact._runtime.lazy import lazy_exports

if TYPE_CHECKING:
    from firecontact._output.results import write_results as write_results
    from firecontact._output.series import Series as Series

__all__, __getattr__ = lazy_exports({"_output.results": ["write_results"], "_output.series": ["Series"]})
