"""Engineering parts in 3D and in SI units, solved by iteration and checked against closed forms."""

import firedrake as fd
import numpy as np
import pytest
from problems import cellwise, solve

import firecontact as fc

FLOOR = fc.Plane((0, 0, 0), (0, 0, 1))
STEEL, RUBBER = (2.1e11, 0.3), (3e6, 0.4999)


def iterated(problem, element, **settings):
    solution = solve(problem, element, linear_solver="iterative", **settings)
    assert solution.settings["linear_solver"] == "iterative"
    return solution


def confined_modulus(young, poisson):
    return young * (1 - poisson) / ((1 + poisson) * (1 - 2 * poisson))


@pytest.mark.parametrize("element", ["P1", "JM"])
def test_a_loose_stack_of_steel_and_rubber_in_a_pot(element):
    """Rubber that cannot bulge is as stiff as its bulk modulus, and the layers act in series."""
    mesh = fd.BoxMesh(3, 3, 8, 0.05, 0.05, 0.04)
    is_steel = fd.sin(2 * np.pi * fd.SpatialCoordinate(mesh)[2] / 0.02) < 0
    young, poisson = (cellwise(mesh, fd.conditional(is_steel, *pair)) for pair in zip(STEEL, RUBBER, strict=True))
    pot = [fc.Support([1, 2], components=["x"]), fc.Support([3, 4], components=["y"])]
    problem = fc.Problem(
        mesh, young, poisson, supports=pot, tractions=[fc.Pressure(6, 1e7)], contacts=[fc.Contact(5, FLOOR)]
    )
    solution = iterated(problem, element, enforcement="exact")
    compliance = 0.02 / confined_modulus(*STEEL) + 0.02 / confined_modulus(*RUBBER)
    assert solution.strain_energy == pytest.approx(1e7**2 * 0.05**2 * compliance / 2, rel=1e-5)
    assert solution.contact.pressure == pytest.approx(1e7, rel=1e-4)


def test_a_slender_steel_bar_sags_onto_a_prop():
    """A cantilever of 400 × 8 × 8 mm under its own weight. A roller under its tip carries 3/8 of that."""
    mesh = fd.BoxMesh(50, 1, 1, 0.4, 0.008, 0.008)
    prop = fc.Contact(5, fc.Cylinder((0.4, 0, -0.005), (0, 1, 0), 0.005))
    problem = fc.Problem(mesh, *STEEL, body_force=(0, 0, -77e3), supports=[fc.Support(1)], contacts=[prop])
    assert iterated(problem, "P2").contact.force[2] == pytest.approx(3 / 8 * 77e3 * 0.4 * 0.008**2, rel=0.01)


def test_a_rubber_sleeve_on_a_shaft():
    """A quarter of a sleeve, of radii 10 and 15 mm, with 0.05 mm of interference and no axial strain."""
    mesh = fd.BoxMesh(3, 12, 1, 0.005, np.pi / 2, 0.002)
    radial, angle, z = mesh.coordinates.dat.data.T.copy()
    mesh.coordinates.dat.data[:] = np.column_stack(
        [(0.01 + radial) * np.cos(angle), (0.01 + radial) * np.sin(angle), z]
    )
    cuts = [fc.Support(3, components=["y"]), fc.Support(4, components=["x"]), fc.Support([5, 6], components=["z"])]
    shaft = fc.Contact(1, fc.Cylinder((0, 0, 0), (0, 0, 1), 0.01005))
    solution = iterated(fc.Problem(mesh, *RUBBER, supports=cuts, contacts=[shaft]), "JM")
    (young, poisson), a, b = RUBBER, 0.01, 0.015
    lame = 5e-5 / a * young * (b**2 - a**2) / ((1 + poisson) * (b**2 + (1 - 2 * poisson) * a**2))
    assert solution.contact.force[0] == pytest.approx(lame * a * 0.002, rel=0.01)


def test_a_rubber_block_is_dragged_over_a_rough_floor():
    """Once all of it slides, the drag is μ times the pressing force."""
    mesh, rough = fd.BoxMesh(4, 2, 2, 0.04, 0.02, 0.005), fc.Contact(5, FLOOR, friction=0.2)
    steps = [fc.LoadStep(2, supports=[fc.Support(6, (3e-4, 0, -2e-6))])]
    problem = fc.Problem(mesh, *RUBBER, supports=[fc.Support(6)], contacts=[rough], steps=steps)
    drag, _, pressing = iterated(problem, "JM").contact.force
    assert pressing > 0 and drag == pytest.approx(-0.2 * pressing, rel=0.01)


def test_a_loose_foam_block_with_ceramic_grains_carries_its_weight_and_a_tilting_pressure():
    """Statics alone gives the force. Grains 100,000 times as stiff as the foam must not change it."""
    mesh = fd.BoxMesh(4, 4, 4, 0.1, 0.1, 0.1)
    young = cellwise(mesh, fd.Constant(3e6))
    young.dat.data[np.random.default_rng(0).random(len(young.dat.data)) < 0.2] = 3e11
    tilting = fc.Pressure(6, 1e5 * fd.SpatialCoordinate(mesh)[0])
    problem = fc.Problem(
        mesh, young, 0.3, body_force=(0, 0, -1e4), tractions=[tilting], contacts=[fc.Contact(5, FLOOR)]
    )
    for element in ("P1", "JM"):
        assert iterated(problem, element).contact.force == pytest.approx([0, 0, 10 + 50], abs=1e-3)
