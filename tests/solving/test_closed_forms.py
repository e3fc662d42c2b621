"""Solutions that are known in closed form."""

import firedrake as fd
import numpy as np
import pytest
from problems import ELEMENTS, ROOT, every_element, from_case, l2, solve

import firecontact as fc


def manufactured(cells):
    """A graded body that presses on a wavy wall everywhere, with a support, tractions and a body force to match."""
    mesh = fd.UnitSquareMesh(cells, cells)
    x, y = fd.SpatialCoordinate(mesh)
    u = 0.01 * fd.as_vector([-x + 0.2 * fd.sin(x + 2 * y), 0.2 * fd.cos(2 * x - y)])
    young, poisson, epsilon = 1 + x * y, 0.25, fd.sym(fd.grad(u))
    sigma = 0.8 * young * epsilon + 0.4 * young * fd.tr(epsilon) * fd.Identity(2)
    problem = fc.Problem(
        mesh,
        young,
        poisson,
        body_force=-fd.div(sigma),
        supports=[fc.Support([1, 3], u)],
        tractions=[fc.Traction(4, sigma[:, 1]), fc.Traction(2, (0, sigma[1, 0]))],
        contacts=[fc.Contact(2, fc.Gap(u[0]))],
    )
    return problem, sigma, u


@pytest.mark.parametrize(("element", "orders"), [("P1", (1, 2)), ("P2", (2, 3)), ("JM", (2, 2)), ("AW", (3, 2))])
def test_order_of_convergence(element, orders):
    errors = []
    for cells in (8, 16):
        problem, sigma, u = manufactured(cells)
        solution = solve(problem, element, enforcement="exact")
        errors.append([l2(solution.stress - sigma), l2(solution.displacement - u)])
    assert np.log2(np.divide(*errors)) == pytest.approx(orders, abs=0.2)


@pytest.mark.parametrize("element", ["P2", "JM"])
def test_the_pressure_has_order_2_up_to_a_free_rim(element):
    errors = []
    for cells in (16, 32):
        contact = solve(manufactured(cells)[0], element, enforcement="exact").contact
        y = contact.points[:, 1]
        exact = 0.01 * (1 + y) * (1.2 - 0.24 * np.cos(1 + 2 * y) - 0.08 * np.sin(2 - y))
        errors.append(abs(contact.pressure - exact)[y > 0].max())  # A support holds the rim at y = 0.
        assert np.trapezoid(contact.pressure, y) == pytest.approx(-contact.force[0])
    assert np.log2(np.divide(*errors)) > 1.7


def shaken(mesh, seed):
    """Move the interior vertices of a unit square or cube at random."""
    x = mesh.coordinates.dat.data
    x += 0.04 * np.random.default_rng(seed).uniform(-1, 1, x.shape) * ((x > 1e-9) & (x < 1 - 1e-9))
    return mesh


@pytest.mark.parametrize("strategy", ["hybrid", "monolithic"])
@pytest.mark.parametrize(
    ("element", "state"),
    [
        (element, state)
        for element in ELEMENTS
        for state in ("strain", "stress", "3D")
        if (element, state) != ("AW", "3D")
    ],
)
def test_interference_patch(element, state, strategy):
    young, poisson, overlap = 7.0, 0.3, 0.01
    mesh = shaken(fd.UnitCubeMesh(4, 2, 2) if state == "3D" else fd.UnitSquareMesh(5, 4), seed=1)
    d = mesh.geometric_dimension
    rollers = [fc.Support(2 * axis + 1, components=["xyz"[axis]]) for axis in range(d)]
    contacts = [fc.Contact(2, fc.Gap(-overlap))]
    plane = "stress" if state == "stress" else "strain"
    problem = fc.Problem(mesh, young, poisson, supports=rollers, contacts=contacts, plane=plane)
    solution = solve(problem, element, enforcement="exact", strategy=strategy, strip_width=0.25)
    pressure = young * overlap / (1 - poisson**2 if state == "strain" else 1)
    assert solution.settings["strategy"] == strategy
    assert solution.contact.pressure == pytest.approx(pressure, rel=1e-6)
    assert solution.contact.gap == pytest.approx(0, abs=1e-6 * overlap)
    assert solution.contact.area == pytest.approx(1)
    assert solution.contact.force == pytest.approx(-pressure * np.eye(d)[0], abs=1e-6 * pressure)
    assert solution.strain_energy == pytest.approx(pressure * overlap / 2, rel=1e-6)
    assert l2(solution.stress + fd.Constant(pressure * np.diag(np.eye(d)[0]))) < 1e-6 * pressure


@every_element
def test_two_walls_meet_in_a_corner(element):
    mesh = shaken(fd.UnitSquareMesh(6, 6), seed=2)
    walls = [fc.Contact(1), fc.Contact(3, fc.Plane((0, 0), (0, 3)))]
    pushes = [fc.Traction(2, (-0.02, 0)), fc.Traction(4, (0, -0.03))]
    solution = solve(fc.Problem(mesh, 1, 0.3, tractions=pushes, contacts=walls), element, enforcement="exact")
    contact = solution.contact
    assert contact.pressure == pytest.approx(np.array([0.02, 0.03])[contact.entry], rel=1e-6)
    assert contact.force == pytest.approx([0.02, 0.03]) and contact.area == pytest.approx(2)


@every_element
def test_one_boundary_wraps_around_a_corner(element):
    mesh = fd.UnitSquareMesh(6, 6)
    problem = fc.Problem(mesh, 1, 0.25, contacts=[fc.Contact([1, 2, 3, 4], fc.Gap(-0.005))])
    solution = solve(problem, element, enforcement="exact", strip_width=0.1)
    assert solution.contact.pressure == pytest.approx(0.01 * 2 * (0.4 + 0.4), rel=1e-6)


def quarter_ring(radial, around):
    """Radii 1 and 2, with the boundaries inside (1), outside (2), y = 0 (3) and x = 0 (4)."""
    mesh = fd.UnitSquareMesh(radial, around)
    r, angle = 1 + mesh.coordinates.dat.data_ro[:, 0], np.pi / 2 * mesh.coordinates.dat.data_ro[:, 1]
    mesh.coordinates.dat.data[:] = np.column_stack([r * np.cos(angle), r * np.sin(angle)])
    return mesh


@pytest.mark.parametrize("element", ["P2", "JM", "AW"])
@pytest.mark.parametrize("obstacle", ["gap", "sphere", "level set"])
def test_ring_on_a_shaft_inside_a_curved_roller(element, obstacle):
    mesh, overlap = quarter_ring(12, 24), 0.02
    x = fd.SpatialCoordinate(mesh)
    shafts = {
        "gap": fc.Gap(-overlap),
        "sphere": fc.Sphere((0, 0), 1 + overlap),
        "level set": fc.SignedDistance(5 * (fd.sqrt(fd.dot(x, x)) - 1 - overlap)),
    }
    rollers = [fc.Support([2, 3, 4], components=["normal"])]
    solution = solve(fc.Problem(mesh, 1, 0.25, supports=rollers, contacts=[fc.Contact(1, shafts[obstacle])]), element)
    # Lamé: u = overlap (4/r − r)/3, with λ = μ = 0.4.
    assert solution.contact.pressure[2:-2] == pytest.approx(overlap * (0.8 * 4 + 1.6) / 3, rel=0.025)


@pytest.mark.parametrize("element", ["P2", "JM", "AW"])
def test_a_curved_roller_lets_the_body_slide(element):
    mesh, turn = quarter_ring(4, 16), 1e-3
    x, y = fd.SpatialCoordinate(mesh)
    rotation = turn * fd.as_vector([-y, x])
    supports = [fc.Support([1, 2], components=["normal"]), fc.Support(3, rotation)]
    solution = solve(fc.Problem(mesh, 1, 0.25, supports=supports), element)
    assert l2(solution.displacement - rotation) < 0.01 * l2(rotation)


@pytest.mark.parametrize("element", ["JM", "AW"])
@pytest.mark.parametrize("diagonal", ["left", "right", "crossed"])
def test_tractions_hold_at_corners_and_where_they_jump(element, diagonal):
    mesh = fd.UnitSquareMesh(8, 8, diagonal=diagonal)
    x, _ = fd.SpatialCoordinate(mesh)
    # A pressure on half of the top, and a shear on the end that no symmetric stress can match in the corners.
    top, end = fd.as_vector([0, fd.conditional(x > 0.5, -0.01, 0)]), fd.Constant((0, 0.002))
    problem = fc.Problem(mesh, 1, 0.3, supports=[fc.Support(1)], tractions=[fc.Traction(4, top), fc.Traction(2, end)])
    solution = solve(problem, element)
    traction = solution.stress * fd.FacetNormal(mesh)
    corner = fd.conditional(x > 7 / 8, 0, 1) if element == "AW" else 1
    crossing = 1e-4 if element == "AW" and diagonal != "crossed" else 1e-6
    assert (
        np.sqrt(abs(fd.assemble(corner * fd.inner(traction - top, traction - top) * fd.ds(4, degree=6))))
        < crossing * 0.01
    )
    assert fd.assemble(traction[1] * fd.ds(1)) == pytest.approx(0.003)
    fine = fd.UnitSquareMesh(48, 48)
    top = fd.as_vector([0, fd.conditional(fd.SpatialCoordinate(fine)[0] > 0.5, -0.01, 0)])
    reference = fc.Problem(fine, 1, 0.3, supports=[fc.Support(1)], tractions=[fc.Traction(4, top), fc.Traction(2, end)])
    assert 1 < solution.strain_energy / solve(reference, "P2").strain_energy < 1.02


MODULUS, RADIUS = 210e9 / (1 - 0.3**2), 0.01


@pytest.mark.parametrize("enforcement", ["penalty", "exact"])
@pytest.mark.parametrize("element", ["P2", "JM", "AW", "P2-CEM", "JM-CEM"])
def test_hertz_cylinder(element, enforcement):
    contact = solve(from_case(ROOT / "examples/hertz_2d/hertz_2d.toml"), element, enforcement=enforcement).contact
    load = 2 * RADIUS * 9e6
    width = np.sqrt(4 * load * RADIUS / (np.pi * MODULUS))
    assert contact.max_pressure == pytest.approx(2 * load / (np.pi * width), rel=0.005)
    assert contact.area == pytest.approx(width, rel=0.02)
    assert contact.force[1] == pytest.approx(load / 2, rel=1e-6)
    assert (np.diff(contact.pressure) <= 0).all()


def test_hertz_ball():
    problem = from_case(ROOT / "examples/hertz_3d/hertz_3d.toml")
    contact = solve(problem, "P2").contact
    load = 4e5 * fd.assemble(1 * fd.ds(problem.boundary_names["top"], domain=problem.mesh))
    radius = (3 * load * RADIUS / (4 * MODULUS)) ** (1 / 3)
    peak, r = 3 * load / (2 * np.pi * radius**2), np.linalg.norm(contact.points[:, :2], axis=1) / radius
    assert contact.max_pressure == pytest.approx(peak, rel=0.03)
    assert contact.area == pytest.approx(np.pi * radius**2 / 4, rel=0.05)
    assert contact.force[2] == pytest.approx(load / 4, rel=1e-6)
    assert contact.pressure[r < 0.85] / peak == pytest.approx(np.sqrt(1 - r[r < 0.85] ** 2), abs=0.05)
