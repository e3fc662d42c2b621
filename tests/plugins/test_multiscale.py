"""The CEM plugins, against the fine solution with the true load."""

import shutil
from dataclasses import replace

import firedrake as fd
import h5py
import numpy as np
import pytest
from problems import (
    MULTISCALE,
    ROOT,
    STARTERS,
    cellwise,
    distance,
    from_case,
    paper_model,
    random_phases,
    solve,
    with_phases,
)

import firecontact as fc
from firecontact_plugins._cem import galerkin, limits, offline, patches

both_forms = pytest.mark.parametrize("element", ["P1-CEM", "JM-CEM"])
SMALL = {"coarse_cells": 8, "oversampling": 2}


def errors(solution):
    return np.array([solution.error["stress"], solution.error["displacement"]])


@pytest.mark.parametrize(("element", "bounds"), [("P1-CEM", (7e-3, 7e-4)), ("JM-CEM", (8.94e-4, 6.8e-4))])
def test_errors_fall_with_each_layer(element, bounds):
    settings = {"coarse_cells": [16, 16], "modes": 3, "verify": True}
    solutions = [solve(paper_model(2), element, oversampling=layers, **settings) for layers in range(1, 6)]
    table = np.array([errors(solution) for solution in solutions])
    assert (table[1:] < table[:-1] / 2).all() and (table[-1] <= bounds).all()
    assert all(solution.iterations <= 20 and solution.reduced_dofs < solution.dofs / 5 for solution in solutions)
    assert "oversampling = 1 looks too small" in " ".join(solutions[0].warnings)


def everything(mesh, d=2):
    """A problem with every kind of load, none of them uniform."""
    x = fd.SpatialCoordinate(mesh)
    wave = fd.as_vector([fd.sin(9 * x[1] + 5 * x[0] + axis) for axis in range(d)])
    return fc.Problem(
        mesh,
        fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(wave[0] > 0.7, 100, 1)),
        0.3,
        body_force=0.1 * wave,
        supports=[fc.Support(1, 0.002 * wave), fc.Support(3, components=["y"])],
        tractions=[fc.Traction(4, 0.01 * wave)],
        contacts=[fc.Contact(2, fc.Gap(-0.001))],
    )


@pytest.mark.parametrize(("element", "d"), [*((element, 2) for element in MULTISCALE), ("P1-CEM", 3), ("JM-CEM", 3)])
def test_patches_that_cover_the_bulk_give_the_fine_solution(element, d):
    mesh = (
        fd.UnitSquareMesh(12, 12)
        if d == 2
        else fd.UnitCubeMesh(3, 3, 3)
        if "JM" in element
        else fd.UnitCubeMesh(6, 6, 6)
    )
    problem = everything(mesh, d)
    solution = solve(problem, element, coarse_cells=4 if d == 2 else 3, oversampling=4)
    assert solution.contact.area > 0 and solution.reduced_dofs is not None
    assert distance(solution, solve(problem, element[:2], strategy="monolithic")) < 1e-7


@pytest.mark.parametrize(
    ("element", "contrast", "poisson"),
    [
        *((element, contrast, 0.35) for element in ("P1-CEM", "JM-CEM") for contrast in (1e-4, 1e3, 1e4)),
        ("JM-CEM", 1e4, 0.499),
    ],
)
def test_defaults_follow_the_material(element, contrast, poisson):
    problem = with_phases(replace(paper_model(1), poisson=poisson), random_phases(seed=int(contrast) + 11), contrast)
    solution = solve(problem, element, verify=True)
    assert solution.error["stress"] <= 0.02 and solution.iterations <= 20 and "too small" not in str(solution.warnings)
    assert solution.settings["modes_per_cell"]["least"] == 3 < solution.settings["modes_per_cell"]["most"]


@both_forms
def test_shared_patches_are_no_less_accurate_than_a_patch_for_each_cell(element):
    shared = solve(paper_model(2, 32), element, True, coarse_cells=[16, 8])
    own = solve(paper_model(2, 32), element, True, coarse_cells=[16, 8], oversampling=shared.settings["oversampling"])
    assert (errors(shared) <= errors(own)).all() and 1e-9 < shared.error["stress"] <= 0.02


@pytest.mark.parametrize(("change", "distinct"), [(None, 1), ("young", 2), ("poisson", 2), ("vertex", 2)])
def test_only_exact_copies_of_a_coarse_cell_share_their_matrices(change, distinct, monkeypatch):
    mesh = fd.RectangleMesh(12, 12, 0.7, 0.7)
    points, (x, y) = mesh.coordinates.dat.data, fd.SpatialCoordinate(mesh)
    points[np.hypot(*(points - 0.7 / 3).T) < 0.01] += 1e-6 * (change == "vertex")
    spot = fd.conditional((x - 0.25) ** 2 + (y - 0.25) ** 2 < 0.04**2, 1e-6, 0)
    young, poisson = (cellwise(mesh, base + (change == name) * spot) for name, base in [("young", 1), ("poisson", 0.3)])
    wall = fc.Contact(2, fc.Gap(-0.001))
    problem = fc.Problem(mesh, young, poisson, body_force=(0.01, 0.02), supports=[fc.Support(1)], contacts=[wall])
    made, original = [], offline.Condensed
    monkeypatch.setattr(offline, "Condensed", lambda *given: made.append(None) or original(*given))
    solution = solve(problem, "P1-CEM", coarse_cells=4, tolerance=1e-10)
    assert len(made) == distinct and distance(solution, solve(problem, strategy="monolithic", tolerance=1e-10)) < 1e-10


def test_more_than_16000_functions():
    mesh = fd.RectangleMesh(1604, 4, 401, 1)
    x = fd.SpatialCoordinate(mesh)[0]
    force, wall = fd.as_vector([fd.sin(x), 0.1 * fd.cos(2 * x)]), fc.Contact(2, fc.Gap(-0.1))
    problem = fc.Problem(mesh, 100, 0.3, body_force=force, supports=[fc.Support(3)], contacts=[wall])
    solution = solve(problem, "P1-CEM", True, coarse_cells=[401, 1], modes=41, oversampling=2)
    assert 400 * solution.settings["modes_per_cell"]["least"] > 16000 and solution.error["stress"] < 1e-6


def check_the_sparse_problem():
    """With a loose body, shared patches that do not cover it, and a held body with patches that do."""
    mesh = fd.RectangleMesh(48, 8, 6, 1)
    weight = fd.as_vector([0, -1e4 * (1 + fd.SpatialCoordinate(mesh)[0])])
    loose = fc.Problem(mesh, 2e11, 0.3, body_force=weight, contacts=[fc.Contact(3, fc.Gap(0))])
    held = everything(fd.UnitSquareMesh(12, 12))
    small = solve(loose, "P1-CEM", coarse_cells=[24, 4])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(galerkin, "FEW_FUNCTIONS", 0)
        assert distance(solve(loose, "P1-CEM", coarse_cells=[24, 4]), small) < 1e-8
        # These functions outnumber the unknowns, so they depend on each other.
        covering = solve(held, "P1-CEM", coarse_cells=4, modes=30)
    assert distance(covering, solve(held, strategy="monolithic")) < 1e-7
    return distance(small, solve(loose))


def test_the_sparse_coarse_problem_on_one_rank_and_on_three(mpi):
    error = check_the_sparse_problem()
    run = mpi(3, "-m", "mpi4py", __file__)
    assert run.returncode == 0, run.stderr
    assert 1e-9 < error < 1e-3 and float(run.stdout.split()[-1]) == pytest.approx(error, rel=1e-3)


@both_forms
def test_an_unstructured_part_with_a_hole(element):
    solution = solve(from_case(STARTERS / "part" / "part.toml"), element, verify=True, coarse_cells=[13, 7])
    assert 0 < solution.error["stress"] <= 0.02


def test_a_group_that_falls_apart_is_split():
    # The lowest box of the grid holds both ends of a horseshoe.
    mesh = fd.UnitSquareMesh(4, 24)
    radius, angle = 1 + mesh.coordinates.dat.data_ro[:, 0], np.pi * mesh.coordinates.dat.data_ro[:, 1]
    mesh.coordinates.dat.data[:] = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    problem = fc.Problem(
        mesh, 1, 0.3, supports=[fc.Support([3, 4])], contacts=[fc.Contact(2, fc.Plane((0, 1.98), (0, -1)))]
    )
    one, two = (solve(problem, "P1-CEM", coarse_cells=[n, 3], strip_width=0.2, modes=3, oversampling=9) for n in (1, 2))
    # The rows of the first grid hold 2, 1 and 1 pieces, and those of the second 2 each.
    assert two.reduced_dofs - one.reduced_dofs == 3 * (6 - 4)


def test_modes_keep_the_rigid_ones_and_never_part_equal_eigenvalues():
    square = replace(everything(fd.UnitSquareMesh(16, 16, diagonal="crossed")), young=1.0)
    kept = [solve(square, "P1-CEM", coarse_cells=4, oversampling=1, modes=modes) for modes in range(1, 8)]
    counts = [solution.settings["modes_per_cell"]["most"] for solution in kept]
    assert counts[:3] == [3, 3, 3] and "modes = 1 looks too small" in " ".join(kept[0].warnings)
    # A square has pairs of modes that a quarter turn swaps.
    assert any(count > asked for asked, count in enumerate(counts[3:], 4))


@both_forms
def test_the_load_corrector_removes_the_loads_share_of_the_error(element):
    problem, settings = everything(fd.UnitSquareMesh(12, 12)), {"coarse_cells": 4, "oversampling": 4, "verify": True}
    without, corrected = (solve(problem, element, load_corrector=switch, **settings) for switch in (False, True))
    assert corrected.error["stress"] < 1e-7 < 1e-4 < without.error["stress"] < 0.3


def test_the_fine_displacement_removes_the_projection_error():
    coarse, fine = (solve(paper_model(2, 32), "JM-CEM", True, fine_displacement=switch) for switch in (False, True))
    assert coarse.error["stress"] == pytest.approx(fine.error["stress"])
    assert fine.error["displacement"] < 1e-3 < 0.05 < coarse.error["displacement"] < 0.3


@both_forms
def test_further_loads_need_no_patch_solve(element, monkeypatch):
    problem = everything(fd.UnitSquareMesh(16, 16))
    solver = fc.Solver(problem, **MULTISCALE[element], coarse_cells=8, oversampling=3)
    solver.solve()
    loads = [{"contacts": [fc.Contact(2, fc.Gap(-0.003))]}, {"body_force": (0.01, 0.02), "tractions": []}]
    loads[1]["supports"] = [fc.Support(1), problem.supports[1]]
    expected = [solve(replace(problem, **load), element, coarse_cells=8, oversampling=3) for load in loads]
    monkeypatch.delattr(patches.Patches, "solve")
    for load, reference in zip(loads, expected, strict=True):
        solution = solver.solve(**load)
        assert solution.seconds["offline"] == 0 and distance(solution, reference) < 1e-7


@both_forms
def test_a_saved_basis_serves_any_rank_count(element, command, tmp_path):
    case, basis = STARTERS / "model2" / "model2.toml", tmp_path / "basis.h5"
    settings = {"coarse_cells": 16} if element == "P1-CEM" else SMALL
    keys = {**MULTISCALE[element], **settings, "basis": basis}
    options = [word for key, value in keys.items() for word in ("--set", f"solver.{key}={value}")]
    run = command("solve", case, "--out", tmp_path / "out", "--set", "mesh.cells=[32,32]", *options, ranks=2)
    assert run.returncode == 0, run.stderr
    reloaded = solve(paper_model(2, 32), element, basis=basis, **settings)
    assert reloaded.settings["basis_reloaded"]
    assert distance(reloaded, solve(paper_model(2, 32), element, **settings)) < 1e-7


@both_forms
def test_a_basis_of_format_1_still_opens(element, tmp_path):
    basis = shutil.copy(ROOT / "tests" / "data" / f"{MULTISCALE[element]['discretization']}-format-1.h5", tmp_path)
    problem, settings = paper_model(2, 8), {"coarse_cells": 4, "oversampling": 3}
    solution = solve(problem, element, basis=basis, **settings)
    assert solution.settings["basis_reloaded"] and distance(solution, solve(problem, element[:2])) < 1e-7


@pytest.mark.parametrize("contrast", [1e7, 1e9])
def test_the_stress_form_is_accurate_or_warns_of_its_rounding(contrast):
    solution = solve(with_phases(paper_model(1, 32), random_phases(1), contrast), "JM-CEM", verify=True)
    assert any("rounding" in warning for warning in solution.warnings) == (solution.error["stress"] > 1e-3)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("basis") / "basis.h5"
    solve(paper_model(2, 16), "P1-CEM", basis=path, **SMALL)
    return path


@pytest.mark.parametrize(
    ("problem", "element", "settings", "cause"),
    [
        (lambda: paper_model(2, 32), "P1-CEM", {}, "another mesh"),
        (lambda: paper_model(2, 16, "material.1.young=999"), "P1-CEM", {}, "another material"),
        (lambda: paper_model(2, 16, "material.0.poisson=0.34"), "P1-CEM", {}, "another material"),
        (lambda: replace(paper_model(2, 16), supports=[fc.Support([1, 3])]), "P1-CEM", {}, "other supports"),
        (lambda: paper_model(2, 16), "P1-CEM", {"oversampling": 3}, "oversampling = 2, not 3"),
        (lambda: paper_model(2, 16), "P2-CEM", {}, "degree = 1, not 2"),
        (lambda: paper_model(2, 16), "JM-CEM", {}, "discretization = primal-cem, not mixed-cem"),
    ],
)
def test_a_basis_for_something_else_is_refused_and_kept(saved, problem, element, settings, cause):
    before = saved.read_bytes()
    with pytest.raises(fc.InputError, match=cause):
        solve(problem(), element, basis=saved, **SMALL | settings)
    assert saved.read_bytes() == before


def test_damaged_and_newer_files_are_refused(saved, tmp_path):
    path = tmp_path / "basis.h5"
    path.write_bytes(saved.read_bytes()[:5000])
    with pytest.raises(fc.InputError, match="damaged"):
        solve(paper_model(2, 16), "P1-CEM", basis=path, **SMALL)
    path.write_bytes(saved.read_bytes())
    with h5py.File(path, "r+") as file:
        file.attrs["format"] = 2
    with pytest.raises(fc.InputError, match="format 2"):
        solve(paper_model(2, 16), "P1-CEM", basis=path, **SMALL)
    with pytest.raises(fc.InputError, match="cannot be written"):
        solve(paper_model(2, 16), "P1-CEM", basis=tmp_path / "missing" / "basis.h5", **SMALL)


@pytest.mark.parametrize(("limit", "value"), [("MAX_PATCH_ENTRIES", 100), ("machine_memory", lambda: 1e4)])
def test_sizes_past_the_limits_are_refused_with_an_estimate(limit, value, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(fc.InputError, match="about .* GB.*limit"):
        solve(paper_model(2, 16), "P1-CEM", **SMALL)


if __name__ == "__main__":
    error = check_the_sparse_problem()
    if fd.COMM_WORLD.rank == 0:
        print(error)
