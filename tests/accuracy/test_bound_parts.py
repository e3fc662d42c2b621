"""The pieces of the proof, each against something that it does not compute."""

import FIAT
import firedrake as fd
import numpy as np
import pytest
from scipy import linalg

from firecontact._accuracy import stress
from firecontact._accuracy.cells import Cells, polynomial_degree
from firecontact._accuracy.johnson_mercier import cell_stress
from firecontact._accuracy.simplex import facet_corners, gauss_rule, linear_mass, on_facets, split_rule


def ritz_constants(d, degree):
    """Maximize the distance from linear fields over the strain, among polynomials on the regular simplex."""
    basis = FIAT.polynomial_set.ONPolynomialSet(FIAT.ufc_simplex(d), degree)
    rule, facet_rule = gauss_rule(d, 2 * degree), gauss_rule(d - 1, 2 * degree)
    table = basis.tabulate(rule.points[:, 1:], 1)
    gradients = np.stack([table[tuple(axis)] for axis in np.eye(d, dtype=int)], axis=-1)
    gradients = np.einsum("ij,nqk->niqjk", np.eye(d), gradients @ linalg.inv(linalg.cholesky((1 + np.eye(d)) / 2)))
    strains = (gradients + gradients.swapaxes(-1, -2)) / 2 * np.sqrt(rule.weights)[:, None, None]
    strains = strains.reshape(len(strains) * d, -1)
    values, vectors = linalg.eigh(strains @ strains.T)
    unit_strain = vectors[:, d * (d + 1) // 2 :] / np.sqrt(values[d * (d + 1) // 2 :])
    for own, points in (rule, rule.points), (facet_rule, on_facets(facet_rule.points)[0]):
        shapes = basis.tabulate(points[:, 1:])[(0,) * d] * np.sqrt(own.weights)
        linear = linalg.orth(own.points * np.sqrt(own.weights)[:, None])
        rest = shapes - shapes @ linear @ linear.T
        yield np.sqrt(linalg.eigvalsh(unit_strain.T @ np.kron(rest @ rest.T, np.eye(d)) @ unit_strain)[-1])


@pytest.mark.parametrize(("d", "degree"), [(2, 12), (3, 7)])
def test_the_constants_lie_above_their_eigenvalues(d, degree):
    cell, facet = ritz_constants(d, degree)
    assert 1.02 * cell < stress.CELL_CONSTANT[d] < 1.1 * cell
    assert 1.04 * facet < stress.FACET_CONSTANT[d] < 1.1 * facet


@pytest.mark.parametrize("d", [2, 3])
def test_a_cell_stress_does_the_work_of_its_forces(d):
    """∫τ:∇v = ∫f·v + ∫t·v for a cubic v, and for linear forces that are random but for their balance."""
    random, mesh = np.random.default_rng(d), fd.UnitTriangleMesh() if d == 2 else fd.UnitTetrahedronMesh()
    mesh.coordinates.dat.data[:] += 0.2 * random.normal(size=(d + 1, d))
    cells, rule, facet_rule = Cells(mesh), split_rule(d, 4), gauss_rule(d - 1, 4)
    (corners,), (area,), (volume,) = cells.corners, cells.area, cells.volume
    tractions, symmetric = random.normal(size=(d + 1, d, d)), random.normal(size=(d, d))
    moments = area[:, None, None] * linear_mass(d) @ tractions
    forces = linalg.inv(np.column_stack([corners, np.ones(d + 1)]))[:d].T @ (symmetric + symmetric.T)
    np.add.at(forces, facet_corners(d), -moments)
    (values,) = cell_stress(cells, moments[None], forces[None], rule)

    slopes = random.normal(size=(d, d))
    inside, on_surface = rule.points @ corners @ slopes, on_facets(facet_rule.points) @ corners @ slopes
    force = rule.points @ linalg.solve(volume * linear_mass(d + 1), forces)
    work = volume * np.einsum("q,qi,qi", rule.weights, force, inside**3)
    work += np.einsum("f,q,fqi,fqi", area, facet_rule.weights, facet_rule.points @ tractions, on_surface**3)
    assert values == pytest.approx(values.swapaxes(1, 2))
    assert volume * np.einsum("q,qij,qi,ji", rule.weights, values, 3 * inside**2, slopes) == pytest.approx(work)


def test_polynomials_are_told_from_other_data():
    mesh = fd.UnitSquareMesh(1, 1)
    x, cellwise = fd.SpatialCoordinate(mesh)[0], fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    assert [polynomial_degree(each) for each in (fd.sqrt(cellwise), x / cellwise, x**3 * fd.Constant(2))] == [0, 1, 3]
    for each in (fd.sin(x), 1 / x, x**0.5, x**-2, abs(x), fd.conditional(x > 0.5, 1, 0), fd.max_value(x, 0)):
        assert polynomial_degree(each) is None
