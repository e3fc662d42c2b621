"""Ordinary parts on which a contact solver can go silently wrong, with their right values, and their relatives."""

from dataclasses import replace
from functools import cache
from itertools import product

import firedrake as fd
import numpy as np
import pytest
from parts import bodies, ring
from problems import ROOT, STARTERS, distance, from_case, l2, paper_model, solve

import firecontact as fc

both = pytest.mark.parametrize("element", ["P2", "JM"])
every_way = pytest.mark.parametrize(
    "way",
    [
        {"element": element, "enforcement": enforcement, "strategy": strategy}
        for element, enforcement, strategy in product(["P2", "JM"], ["penalty", "exact"], ["hybrid", "monolithic"])
    ],
    ids=lambda way: "-".join(way.values()),
)


@cache
def case(name, *overrides):
    return from_case(ROOT / "tests/data/faults" / f"{name}.toml", *overrides)


def newton_steps(solution):
    return sum(step.newton for step in solution.history)


def resting_force(length, drop=0.5, weight=7.7e-5, bending=210e3 / 12):
    """Return what a table carries of a long, clamped strip."""
    return weight * (length - 2 / 3 * (72 * bending * drop / weight) ** 0.25)


@every_way
@pytest.mark.parametrize(("name", "force"), [("thin-strip", 0.00769), ("long-strip", resting_force(750))])
def test_a_strip_rests_on_a_table(name, force, way):
    solution = solve(case(name), **way)
    assert solution.contact.force[1] == pytest.approx(force, rel=0.02)
    assert newton_steps(solution) <= 40 and solution.contact.max_penetration < 1e-9


def test_the_steps_do_not_grow_with_the_contact_points():
    few, many = (solve(case("long-strip", f"mesh.cells=[{n},1]"), "P2", enforcement="exact") for n in (200, 2000))
    assert newton_steps(many) <= newton_steps(few) + 6


@pytest.mark.parametrize("penalty", [1e-2, 1, 1e8, 1e14])
def test_any_penalty_will_do(penalty):
    solution = solve(case("long-strip", "mesh.cells=[300,1]"), "P2", penalty=penalty)
    assert solution.contact.force[1] == pytest.approx(resting_force(750), rel=0.02) and newton_steps(solution) <= 40


def test_a_slender_plate_rests_on_a_table_in_3d_and_in_metres():
    table = fc.Contact(5, fc.Plane((0, 0, -5e-4), (0, 0, 1)))
    mesh = fd.BoxMesh(120, 1, 1, 0.6, 0.004, 0.001)
    solution = solve(
        fc.Problem(mesh, 2.1e11, 0, body_force=(0, 0, -7.7e4), supports=[fc.Support(1)], contacts=[table]), "P2"
    )
    assert solution.contact.force[2] == pytest.approx(4 * resting_force(600), rel=0.02) and newton_steps(solution) <= 40


@every_way
def test_a_press_fit_far_below_the_sagitta(way):
    assert solve(case("shaft-in-hub"), **way).contact.pressure == pytest.approx(9.05, rel=0.02)


@both
@pytest.mark.parametrize("obstacle", ["shaft", "bore", "level set", "gap"])
def test_a_press_fit_in_3d(element, obstacle):
    mesh, inner, overlap = bodies(((3, 8, 2), ring(0.02, 0.04, length=0.01))), obstacle != "bore", 2e-6
    x, y, _ = fd.SpatialCoordinate(mesh)
    obstacle = {
        "shaft": fc.Cylinder((0, 0, 1), (0, 0, -2), 0.02 + overlap),
        "bore": fc.Cylinder((0, 0, 0), (0, 0, 1), 0.04 - overlap, inside=True),
        "level set": fc.SignedDistance(x**2 + y**2 - (0.02 + overlap) ** 2),
        "gap": fc.Gap(-overlap),
    }[obstacle]
    rollers = [fc.Support([13, 14, 15], components=["normal"])]
    solution = solve(
        fc.Problem(mesh, 2e11, 0.3, supports=rollers, contacts=[fc.Contact(12 - inner, obstacle)]), element
    )
    lame = 2e11 * overlap / (0.02 * (5 / 3 + 0.3) if inner else 0.04 * (5 / 3 - 0.3))
    assert solution.contact.pressure == pytest.approx(lame, rel=0.05)


@both
def test_a_hub_that_is_free_to_turn_stays_on_its_shaft(element):
    mesh = bodies(((2, 24, 1), ring(10, 20, 2 * np.pi, length=5)))
    shaft = fc.Contact(11, fc.Cylinder((0, 0, 0), (0, 0, 1), 10.005))
    solution = solve(
        fc.Problem(mesh, 210e3, 0.3, supports=[fc.Support(15, components=["z"])], contacts=[shaft]), element
    )
    assert solution.contacts[0].normal_force / solution.contact.area == pytest.approx(105 / (5 / 3 + 0.3), rel=0.03)
    assert "rotate about z" in solution.warnings[0]


@every_way
def test_a_block_slides_under_a_ball(way):
    force = solve(case("slide-under-ball", "mesh.cells=[64,32]"), **way).contact.force
    assert force == pytest.approx([0, -0.00476], abs=0.02 * 0.00476)


@pytest.mark.parametrize("kind", ["sphere", "formula", "function"])
def test_a_block_that_a_load_shears_meets_the_ball_where_it_arrives(kind):
    """The top travels by 0.15 with no help from the support. The same ball, moved back, is the reference."""
    mesh = fd.RectangleMesh(48, 24, 2, 1)
    x, y = fd.SpatialCoordinate(mesh)

    def pressed(centre, shear):
        level = fd.sqrt((x - fd.Constant(centre)) ** 2 + (y - 2.99) ** 2) - 2
        sampled = fd.Function(fd.FunctionSpace(mesh, "CG", 3)).interpolate(level)
        ball = {
            "sphere": fc.Sphere((centre, 2.99), 2),
            "formula": fc.SignedDistance(level),
            "function": fc.SignedDistance(sampled),
        }
        stress = shear / 2.6
        tractions = [fc.Traction(4, (stress, 0)), fc.Traction(1, (0, -stress)), fc.Traction(2, (0, stress))]
        problem = fc.Problem(
            mesh, 1, 0.3, supports=[fc.Support(3)], tractions=tractions, contacts=[fc.Contact(4, ball[kind])]
        )
        return solve(problem, "P2").contact.force

    expected = pressed(1, 0)
    assert pressed(1.15, 0.15) == pytest.approx(expected, abs=0.01 * abs(expected[1]))


def test_a_body_that_a_load_drives_off_a_ball_is_said_to_slide_off():
    mesh = fd.RectangleMesh(32, 8, 2, 0.5)
    ball, load = fc.Contact(3, fc.Sphere((1, -3), 3)), fc.Traction(4, (1e-4, -2e-3))
    problem = fc.Problem(mesh, 1, 0.3, supports=[fc.Support(1, components=["y"])], tractions=[load], contacts=[ball])
    with pytest.raises(fc.InputError, match=r"from the start.*slide off.*move along \+x"):
        fc.Solver(problem).solve()


@every_way
def test_a_frictionless_bore_carries_no_axial_load(way):
    with pytest.raises(fc.InputError, match="move along -z"):
        solve(case("pushed-plug"), **way)


def test_nor_does_a_bore_that_is_no_cylinder():
    """An egg-shaped rod with skewed facets, whose normals no fit gets exactly."""

    def egg(s, t, z):
        angle = 2 * np.pi * t + 0.1 * np.sin(7 * z)
        radius = (0.5 + s / 2) * (1 + 0.1 * np.cos(angle) + 0.05 * np.cos(3 * angle))
        return [radius * np.cos(angle), radius * np.sin(angle), z]

    problem = fc.Problem(bodies(((1, 40, 6), egg)), 1, 0.3, contacts=[fc.Contact(12, fc.Gap(-1e-3))])
    assert "move along z" in solve(problem).warnings[0]
    with pytest.raises(fc.InputError, match="nothing holds"):
        solve(replace(problem, tractions=[fc.Traction(16, (0, 0, -1e-6))]))


@every_way
def test_distant_walls_change_nothing(way):
    problem = case("cord-in-groove")
    solution = solve(problem, **way)
    assert distance(solution, solve(replace(problem, contacts=problem.contacts[:2]), **way)) < 1e-4
    assert "move along x" in solution.warnings[0]


@every_way
@pytest.mark.parametrize("cells", [3, 8, 13])
def test_touching_with_no_force(way, cells):
    solution = solve(case("just-touching", f"mesh.cells=[{cells},{cells}]"), **way)
    assert solution.strain_energy == pytest.approx(4.55e-5) and solution.contact.max_pressure == 0


@pytest.mark.parametrize("element", ["P1", "P2", "JM"])
def test_a_patch_of_one_point_names_the_mesh_size_that_it_needs(element):
    (warning,) = solve(case("one-point"), element).warnings
    assert "does not resolve" in warning and 5e-4 < float(warning.split()[-1].rstrip(".")) < 2.5e-3


@both
def test_a_peak_on_a_sharp_edge_gets_a_warning_and_a_smooth_one_gets_none(element):
    mesh = fd.RectangleMesh(32, 16, 2, 1)
    x, y = fd.SpatialCoordinate(mesh)
    problem = fc.Problem(mesh, 1, 0.3, supports=[fc.Support(3)])
    flat = fc.Contact(4, fc.Gap(fd.conditional(abs(x - 1) < 0.501, -0.01, 1)))
    assert "sits on an edge" in solve(replace(problem, contacts=[flat]), element).warnings[0]
    assert not solve(replace(problem, contacts=[fc.Contact(4, fc.Sphere((1, 8.98), 8))]), element).warnings


def test_mumps_may_refine_its_solution():
    problem = from_case(STARTERS / "block/block.toml")
    solution = solve(problem, "JM", petsc={"mat_mumps_icntl_10": 2})
    assert solution.strain_energy == pytest.approx(0.22757, rel=1e-4)


def test_a_reused_factorization_is_harmless_or_refused():
    problem, reuse = paper_model(1, 32), {"ksp_reuse_preconditioner": True}
    assert solve(problem, strategy="monolithic", petsc=reuse).strain_energy == pytest.approx(1.7287e-4, rel=1e-4)
    with pytest.raises(fc.InputError, match="ksp_reuse_preconditioner"):
        solve(problem, strategy="monolithic", petsc=reuse | {"pc_type": "cholesky"})


def test_ufl_that_is_zero_is_no_load():
    mesh = fd.UnitSquareMesh(4, 4)
    x = fd.SpatialCoordinate(mesh)
    loads = [fc.Traction(2, 0 * x), fc.Traction(4, (0 * x[0], 0)), fc.Pressure(3, 0 * x[1])]
    problem = fc.Problem(mesh, 1, 0 * x[0], body_force=0 * x, supports=[fc.Support(1, 0 * x)], tractions=loads)
    assert solve(replace(problem, contacts=[fc.Contact(2, fc.Gap(0 * x[0]))])).strain_energy == 0


def test_ufl_that_cannot_be_used_is_named():
    mesh, other = fd.UnitSquareMesh(2, 2), fd.UnitSquareMesh(2, 2)
    space, normal = fd.FunctionSpace(mesh, "DG", 0), fd.FacetNormal(mesh)
    foreign = fd.Function(fd.FunctionSpace(other, "DG", 0)).assign(1)
    for name, changes in [
        ("young holds an interpolation", {"young": fd.interpolate(fd.Constant(1), space)}),
        ("young lives on another mesh", {"young": foreign}),
        ("poisson holds a test", {"poisson": fd.TestFunction(space)}),
        ("body_force lives on another", {"body_force": (0, foreign)}),
        ("support.value depends on the facet", {"supports": [fc.Support(1, 0.1 * normal)]}),
        ("gap lives on another", {"contacts": [fc.Contact(2, fc.Gap(foreign))]}),
        ("gap depends on the facet", {"contacts": [fc.Contact(2, fc.Gap(normal[0]))]}),
    ]:
        with pytest.raises(fc.InputError, match=name):
            fc.Solver(
                fc.Problem(**{"mesh": mesh, "young": 1, "poisson": 0.3, "supports": [fc.Support(1)]} | changes)
            ).solve()


@pytest.mark.parametrize("element", ["JM", "AW"])
def test_a_mixed_stress_comes_back_from_a_checkpoint(element, tmp_path, mpi):
    stress, path = solve(paper_model(2, 8), element).stress, str(tmp_path / "saved.h5")
    with fd.CheckpointFile(path, "w") as file:
        file.save_function(stress)
    script = f"""
import firedrake as fd
with fd.CheckpointFile({path!r}, "r") as file:
    stress = file.load_function(file.load_mesh(), "stress")
fd.PETSc.Sys.Print(fd.assemble(fd.inner(stress, stress) * fd.dx), fd.assemble(fd.div(stress)[0] * fd.dx))
"""
    run = mpi(2, "-c", script)
    expected = [l2(stress) ** 2, fd.assemble(fd.div(stress)[0] * fd.dx)]
    assert list(map(float, run.stdout.split())) == pytest.approx(expected, rel=1e-9), run.stderr
