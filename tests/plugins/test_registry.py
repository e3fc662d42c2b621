import sys

import pytest

from firecontact import InputError
from firecontact._plugins import registry
from firecontact._plugins.settings import configure

WORKING = """
    from firecontact.plugin import Discretization, Option

    class Plugin(Discretization):
        options = {"flavour": Option.choice("plain", "fancy")}

        def model(self, problem, progress):
            raise NotImplementedError
"""


@pytest.fixture
def installed(register, monkeypatch):
    def install(source, **classes):
        monkeypatch.syspath_prepend(register(source, **classes))

    yield install
    sys.modules.pop("extra", None)


def test_a_plugin_is_found_by_its_entry_point_and_owns_its_keys(installed):
    installed(WORKING, Novel="Plugin")
    assert "Novel" in registry.names()
    assert "extra" not in sys.modules
    settings, plugin = configure({"discretization": "novel", "flavour": "fancy"})
    assert (settings.discretization, plugin.settings) == ("Novel", {"flavour": "fancy"})
    with pytest.raises(InputError, match="flavour.*belongs to Novel"):
        configure({"flavour": "fancy"})


@pytest.mark.parametrize(
    "source, cause",
    [
        ("import a_missing_module", "No module named 'a_missing_module'"),
        ("def broken(:", "SyntaxError"),
        ("raise SystemExit('no licence')", "no licence"),
        ("Other = 1", "has no attribute 'Plugin'"),
        ("Plugin = dict", "not a subclass"),
        ("from firecontact.plugin import Discretization as Plugin", "does not define model"),
    ],
)
def test_a_broken_plugin_names_its_fault_and_stops_no_other(installed, source, cause):
    before = registry.load_all()
    installed(source, broken="Plugin")
    with pytest.raises(InputError, match=f"'broken' \\(extra:Plugin\\).*{cause}"):
        registry.load("broken")
    after = registry.load_all()
    assert isinstance(after["broken"], InputError)
    assert (after["mixed"], after["primal"]) == (before["mixed"], before["primal"])


def test_two_plugins_of_one_name_are_refused(installed):
    installed(WORKING, mixed="Plugin")
    with pytest.raises(InputError, match="extra:Plugin and firecontact_plugins.mixed:Mixed both claim"):
        registry.load("mixed")


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'primal-cem'"):
        registry.load("primal_cem")


def test_the_library_imports_no_plugin(mpi):
    script = """
import pkgutil, sys, firecontact
for module in pkgutil.walk_packages(firecontact.__path__, "firecontact."):
    if not module.name.endswith("__main__"):
        __import__(module.name)
print("firecontact._solving.solver" in sys.modules, "firecontact_plugins" in sys.modules)
"""
    run = mpi(None, "-c", script)
    assert run.stdout == "True False\n", run.stderr
