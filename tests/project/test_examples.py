"""The examples, and the code in the docs, run as they stand."""

import csv
import json
import re
import shlex

import numpy as np
import pytest
from problems import ROOT

import firecontact as fc

EXAMPLES = ROOT / "examples"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


@pytest.mark.parametrize(("name", "peak"), [("hertz_2d", 1.150e9), ("hertz_3d", 1.479e9)])
def test_hertz_under_mpi(name, peak, command, tmp_path):
    run = command("solve", EXAMPLES / name / f"{name}.toml", "--out", tmp_path, ranks=2)
    assert run.returncode == 0, run.stderr
    assert summary(tmp_path)["max_pressure"] == pytest.approx(peak, rel=0.03)


@pytest.mark.parametrize("ranks", [None, 2])
def test_the_seal_stiffens_as_it_is_squeezed(ranks, mpi, tmp_path):
    run = mpi(ranks, EXAMPLES / "seal" / "squeeze.py", tmp_path)
    assert run.returncode == 0, run.stderr
    forces = [float(force) for force in re.findall(r"mm: (\S+) N/mm", run.stdout)]
    assert len(forces) == 5 and (np.diff([0, *forces], 2) > 0).all()
    with open(tmp_path / "series.csv") as table:
        assert len(list(csv.DictReader(table))) == (tmp_path / "series.pvd").read_text().count("<DataSet") == 5


def test_the_composite_is_the_same_under_mpi(mpi, tmp_path):
    for ranks in (None, 2):
        run = mpi(ranks, EXAMPLES / "composite.py", tmp_path / str(ranks), 14)
        assert run.returncode == 0, run.stderr
    serial, parallel = (summary(tmp_path / name)["contact_force"] for name in ("None", "2"))
    assert serial[2] < 0 and parallel == pytest.approx(serial, rel=1e-6, abs=1e-9)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page.stem != "plugins"], ids=lambda page: page.name
)
def test_python_in_the_docs(page, tmp_path, monkeypatch):
    """The blocks of a page run in order, as one script."""
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "page"}
    exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), names)
    solutions = [value for value in names.values() if isinstance(value, fc.Solution)]
    assert solutions and all(solution.converged for solution in solutions)


def test_commands_in_the_tutorial(command, tmp_path):
    lines = "".join(blocks(ROOT / "docs" / "tutorial.md", "sh")).replace("\\\n", "").splitlines()
    assert len(lines) >= 5
    for words in map(shlex.split, lines):
        ranks = int(words[2]) if words[0] == "mpiexec" else None
        run = command(*words[words.index("firecontact") + 1 :], ranks=ranks, cwd=tmp_path)
        assert run.returncode == 0, (words, run.stderr)


def test_the_plugin_in_the_docs_conforms(register, mpi, tmp_path):
    page = ROOT / "docs" / "plugins.md"
    assert blocks(page, "toml")[0] in (EXAMPLES / "hu_zhang" / "pyproject.toml").read_text()
    found = {"PYTHONPATH": str(register(blocks(page, "python")[0], cubic="Cubic"))}
    run = mpi(None, "-m", "pytest", "--pyargs", "firecontact.conformance", "-k", "cubic", cwd=tmp_path, env=found)
    assert run.returncode == 0, run.stdout


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings
        ], target
