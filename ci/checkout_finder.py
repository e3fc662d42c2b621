"""Makes this checkout win over any other firecontact: in the working directory, on PYTHONPATH or installed.

The venv of ci/with-firedrake imports this module at start-up, through a symbolic link.
"""

import os
import sys
from importlib.machinery import ModuleSpec
from importlib.util import spec_from_file_location

CHECKOUT = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
FOLDERS = {"firecontact": "firecontact", "firecontact_plugins": "plugins"}


class CheckoutFinder:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        if name not in FOLDERS:
            return None
        return spec_from_file_location(name, os.path.join(CHECKOUT, FOLDERS[name], "__init__.py"))


sys.meta_path.insert(0, CheckoutFinder)
