"""The exit statuses of the command, and the failures that are neither the input's nor the solver's."""

import signal
import sys
from importlib import import_module
from importlib.util import find_spec

NOT_CONVERGED, BAD_INPUT, FAULT, INTERRUPTED = 1, 2, 3, 130

_GET_FIREDRAKE = (
    "Install it as https://www.firedrakeproject.org/install.html says, activate its venv, and install firecontact "
    "there. On Debian or Ubuntu, `ci/with-firedrake COMMAND` in a checkout of firecontact builds it for you."
)


class Fault(Exception):
    """The machine failed, not the input or the solver. The message is all that the user needs."""


def start_firedrake() -> None:
    """Import Firedrake with our arguments hidden: PETSc would take them for its options."""
    if find_spec("firedrake") is None:
        raise Fault(f"solving needs Firedrake, which {sys.executable} does not have. {_GET_FIREDRAKE}")
    argv, sys.argv = sys.argv, sys.argv[:1]
    try:
        import_module("firedrake")
    except ImportError as error:
        raise Fault(f"Firedrake does not load: {error}. {_GET_FIREDRAKE}") from error
    finally:
        sys.argv = argv
    # PETSc has made a write to a closed pipe end the process. Python's own way is to raise an error.
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)
