"""The examples, and the code in the docs, run as they stand."""

import csv
import json
import re
import shlex
import warnings

import numpy as np
import pytest
from problems import ROOT

import firecontact as fc

EXAMPLES = ROOT / "examples"
STARTERS = ROOT / "firecontact" / "_starters"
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


def solved(path, expected="^$"):
    """Solve a case, which must converge with no warning but the `expected` one."""
    with warnings.catch_warnings(action="error", category=fc.ModelWarning):
        warnings.filterwarnings("ignore", expected)
        case = fc.read_case(path)
        solution = fc.Solver(case.problem(), **case.solver).solve()
    assert solution.converged, solution.message
    return solution


def lame_pressure(interference, radii, inner, outer):
    """The pressure between two short rings of the materials (E, ν). The inner one may be None, which is rigid."""
    a, b, c = radii
    compliance = ((c**2 + b**2) / (c**2 - b**2) + outer[1]) / outer[0]
    if inner is not None:
        compliance += ((b**2 + a**2) / (b**2 - a**2) - inner[1]) / inner[0]
    return interference / b / compliance


def test_the_shrink_fit_is_lames():
    fit = solved(EXAMPLES / "shrink_fit" / "shrink_fit.toml")
    pressure = lame_pressure(0.02, (10, 20, 40), (210e3, 0.3), (70e3, 0.33))
    assert fit.contact.pressure == pytest.approx(pressure, rel=0.03)
    assert fit.probes[0].stress[1, 1] == pytest.approx(pressure * 5 / 3, rel=0.02)


def test_fretting_is_cattaneo_and_mindlins_and_loses_the_work_of_its_loop():
    cycle = solved(EXAMPLES / "fretting" / "fretting.toml")
    pushed = cycle.steps[1].contacts[0]
    shear, normal = np.abs(pushed.force)
    width = 2 * np.sqrt(8 * normal * 50 * (1 - 0.34**2) / (np.pi * 114e3))
    assert pushed.max_pressure == pytest.approx(4 * normal / (np.pi * width), rel=0.03)
    assert pushed.stick_area == pytest.approx(width * np.sqrt(1 - shear / (0.6 * normal)), abs=0.05 * width)
    loop = [increment for increment in cycle.increments if 3 <= increment.time <= 5]
    travel, force = np.array([(at.support_travel[0, 0], -at.contacts[0].force[0]) for at in loop]).T
    assert np.trapezoid(force, travel) == pytest.approx(loop[-1].dissipated - loop[0].dissipated, rel=0.03)


def test_friction_locks_the_taper():
    pressed, _, drawn = solved(EXAMPLES / "taper" / "taper.toml", expected=".* edge").steps
    normal = lame_pressure(0.015, (8, 15, 25), (210e3, 0.3), (210e3, 0.3)) * np.pi / 2 * 15 * 16
    assert pressed.reactions[0].force[2] == pytest.approx(-normal * (0.15 + 0.05), rel=0.05)
    assert drawn.reactions[0].force[2] == pytest.approx(normal / 2 * (0.15 - 0.05), rel=0.05)


def test_the_o_ring_is_hertzs_and_the_fluid_pushes_it_on_the_wall():
    closed, filled = solved(EXAMPLES / "o_ring" / "o_ring.toml").steps
    lid, floor, wall = closed.contacts
    assert lid.max_pressure == pytest.approx(np.sqrt(-lid.force[1] * 8 / (2 * np.pi**2 * 20 * 2)), rel=0.03)
    assert floor.force[1] == pytest.approx(-lid.force[1], rel=1e-4)
    assert wall.area == 0 < filled.contacts[2].area


def test_the_foam_is_softer_than_hashin_and_shtrikman_allow():
    foam = solved(EXAMPLES / "foam" / "foam.toml")
    assert foam.reactions[0].force[2] == pytest.approx(100, rel=1e-4)
    assert 0.2 < 100 * 2.4 / (3.2**2 * -foam.contacts[0].move[2]) / 70e3 < 0.43


def test_the_starter_for_friction_slides_both_ways():
    pressed, right, left = (step.contacts[0].force for step in solved(STARTERS / "friction" / "friction.toml").steps)
    assert [force[0] / -force[1] for force in (pressed, right, left)] == pytest.approx([0, 0.3, -0.3], abs=0.01)


def test_the_starter_for_two_bodies_is_hertzs():
    roller = solved(STARTERS / "two-bodies" / "two-bodies.toml")
    peak = np.sqrt(200 / (np.pi * 20) / ((1 - 0.3**2) / 210e3 + (1 - 0.33**2) / 70e3))
    assert [roller.contact.max_pressure, -roller.probes[0].stress[1, 1]] == pytest.approx([peak, peak], rel=0.03)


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
    (press,) = summary(tmp_path / "push")["reactions"]
    grip = 0.15 * lame_pressure(0.01, (0, 10, 15), None, (110e3, 0.34)) * 2 * np.pi * 10 * 10
    assert press["force"][2] == pytest.approx(grip, rel=0.03)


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
