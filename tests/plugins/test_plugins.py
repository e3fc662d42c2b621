"""Plugins as their authors meet them: the example package, the conformance suite and the public names."""

import ast
import json
import shutil

import pytest
from problems import ROOT, STARTERS

import firecontact
from firecontact import plugin
from firecontact._launch import launch

SUITE = ["-m", "pytest", "-q", "-p", "no:cacheprovider", "--pyargs", "firecontact.conformance"]

# Both solve and converge. The first has a wrong law, and the second a stiffness with a unit.
WRONG = """
    import firedrake as fd
    from firecontact import plugin

    class Laplace(plugin.Discretization):
        def form(self, problem, u, v):
            return problem.material.young * fd.inner(fd.grad(u), fd.grad(v))

        def model(self, problem, progress):
            space = fd.VectorFunctionSpace(problem.mesh, "CG", 1)
            u, v = fd.TrialFunction(space), fd.TestFunction(space)
            return plugin.DisplacementModel(problem, self.form(problem, u, v) * fd.dx)

    class Padded(Laplace):
        def form(self, problem, u, v):
            strain = fd.sym(fd.grad(u))
            return fd.inner(problem.material.stress(strain) + 0.01 * strain, fd.grad(v))
"""


def test_the_built_in_plugins_conform(tmp_path):
    run = launch(None, [*SUITE, "-k", "primal or mixed"], cwd=tmp_path)
    assert run.returncode == 0 and "48 passed" in run.stdout, run.stdout


@pytest.mark.parametrize(("name", "test"), [("laplace", "test_patch"), ("padded", "test_units")])
def test_a_wrong_plugin_fails(name, test, register, tmp_path):
    site = register(WRONG, laplace="Laplace", padded="Padded")
    run = launch(None, [*SUITE, "-k", f"{name} and {test}"], cwd=tmp_path, env={"PYTHONPATH": str(site)})
    assert run.returncode == 1 and "\nE  " in run.stdout and "assert " in run.stdout
    assert f"{test}[" in run.stdout and " passed" not in run.stdout


def test_the_example_package_installs_solves_and_conforms(command, tmp_path):
    source, site = shutil.copytree(ROOT / "examples" / "hu_zhang", tmp_path / "source"), tmp_path / "site"
    install = launch(None, ["-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", site, source])
    assert install.returncode == 0, install.stderr
    found = {"cwd": tmp_path, "env": {"PYTHONPATH": str(site)}}
    assert "hu-zhang" in command("plugins", **found).stdout
    run = command(
        "solve", STARTERS / "model2/model2.toml", "--out", "out", "--set", "solver.discretization=hu-zhang", **found
    )
    assert run.returncode == 0, run.stderr
    assert json.loads((tmp_path / "out/summary.json").read_text())["strain_energy"] == pytest.approx(2.428e-5, rel=3e-3)
    suite = launch(None, [*SUITE, "-k", "hu-zhang"], **found)
    assert suite.returncode == 0 and "12 passed" in suite.stdout, suite.stdout


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_plugins_use_public_names_alone_and_the_library_imports_none():
    public = {"firecontact", "firecontact.plugin", *(f"firecontact.plugin.{name}" for name in plugin.__all__)}
    for path in [*(ROOT / "plugins").rglob("*.py"), *(ROOT / "examples").rglob("*.py")]:
        assert {name for name in imports(path) if name.split(".")[0] == "firecontact"} <= public, path
    for path in (ROOT / "firecontact").rglob("*.py"):
        assert not [name for name in imports(path) if name.startswith("firecontact_plugins")], path


@pytest.mark.parametrize(("module", "page"), [(firecontact, "python-api.md"), (plugin, "plugins.md")])
def test_every_public_name_loads_and_is_documented(module, page):
    text = (ROOT / "docs" / page).read_text()
    for name in module.__all__:
        assert getattr(module, name).__doc__ and f"`{name}" in text, name
