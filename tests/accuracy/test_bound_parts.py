"""The pieces of the proof, each against something that it does not compute."""

import FIAT
import firedrake as fd
import numpy as np
import pytest
from scipy import linalg

from firecontact._accuracy import stress
from firecontact._accuracy.cells import Cells, polynomial_degree
from firecontact._accuracy.johnson_mercier import CellStress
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
def test_a_linear_stress_comes_back_from_its_forces(d):
    random, mesh = np.random.default_rng(d), fd.UnitSquareMesh(1, 1) if d == 2 else fd.UnitCubeMesh(1, 1, 1)
    mesh.coordinates.dat.data[:] = mesh.coordinates.dat.data_ro @ random.normal(size=(d, d))
    cells, slope, rule = Cells(mesh), random.normal(size=(d + 1, d, d)), split_rule(d, 2)
    slope += slope.swapaxes(1, 2)
    at_corners = slope[d] + np.einsum("cvk,kij->cvij", cells.corners, slope[:d])
    divergence = np.einsum("jij->i", slope[:d])
    tractions = np.einsum("cfvij,cfj->cfvi", at_corners[:, facet_corners(d)], cells.normal * cells.area[..., None])
    forces = -np.einsum("c,v,i->cvi", cells.volume / (d + 1), np.ones(d + 1), divergence)
    field = CellStress(cells, linear_mass(d) @ tractions, forces)
    assert field.at(rule) == pytest.approx(np.einsum("qv,cvij->cqij", rule.points, at_corners), abs=1e-7)


def test_polynomials_are_told_from_other_data():
    mesh = fd.UnitSquareMesh(1, 1)
    x, cellwise = fd.SpatialCoordinate(mesh)[0], fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    assert [polynomial_degree(each) for each in (fd.sqrt(cellwise), x / cellwise, x**3 * fd.Constant(2))] == [0, 1, 3]
    for each in (fd.sin(x), 1 / x, x**0.5, x**-2, abs(x), fd.conditional(x > 0.5, 1, 0), fd.max_value(x, 0)):
        assert polynomial_degree(each) is None
