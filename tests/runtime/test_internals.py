"""The calls into private interfaces of Firedrake, PETSc and NumPy. These tests fail when such an interface moves."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.petsc import PETSc

from firecontact._algebra.petsc_internals import stop_at_schur_complement, take_schur_complement
from firecontact._runtime import firedrake_internals as internals
from firecontact._runtime.memory import small_pages


@pytest.fixture(scope="module")
def mesh():
    mesh = fd.UnitSquareMesh(3, 2)
    mesh.coordinates.dat.data[:] = mesh.coordinates.dat.data_ro @ [[2, 0.3], [0.5, 1]]
    return mesh


def test_cell_tensors_add_up_to_firedrakes_assembly(mesh):
    space = fd.FunctionSpace(mesh, "CG", 2)
    u, v, nodes = fd.TrialFunction(space), fd.TestFunction(space), internals.owned_cell_nodes(space)
    weight = fd.Constant(3) * fd.Function(space).interpolate(fd.SpatialCoordinate(mesh)[0])
    form, matrix = weight * u.dx(0) * v * fd.dx, np.zeros((space.dim(), space.dim()))
    np.add.at(matrix, (nodes[:, :, None], nodes[:, None, :]), internals.cell_tensors(form))
    assert matrix == pytest.approx(fd.assemble(form).petscmat[:, :])
    for markers, reference in (((2,), v * fd.ds(2)), (None, v * fd.ds + 2 * fd.avg(v) * fd.dS)):
        vector = np.bincount(nodes.ravel(), internals.cell_tensors(v * fd.ds, markers).ravel())
        assert vector == pytest.approx(fd.assemble(reference).dat.data_ro)


@pytest.mark.parametrize(("family", "degree", "size"), [("JM", 1, 15), ("AWc", 3, 24)])
def test_a_broken_space_holds_the_conforming_one(mesh, family, degree, size):
    broken, stress = internals.broken_space(mesh, family, degree), fd.Function(fd.FunctionSpace(mesh, family, degree))
    stress.dat.data[:] = np.random.default_rng(0).standard_normal(stress.dat.data.shape)
    sigma, tau = fd.TrialFunction(broken), fd.TestFunction(broken)
    mass, moments = (internals.cell_tensors(fd.inner(field, tau) * fd.dx) for field in (sigma, stress))
    assert broken.dim() == size * 12
    projected = np.vdot(moments, np.linalg.solve(mass, moments[..., None]))
    assert projected == pytest.approx(fd.assemble(fd.inner(stress, stress) * fd.dx))


@pytest.mark.parametrize(("family", "degree"), [("CG", 2), ("HDiv Trace", 3), ("DG", 1)])
def test_reference_nodes_are_where_firedrake_interpolates(mesh, family, degree):
    space = fd.VectorFunctionSpace(mesh, family, degree)
    corners = mesh.coordinates.dat.data_ro[internals.owned_cell_nodes(mesh.coordinates.function_space())]
    points = fd.Function(space).interpolate(fd.SpatialCoordinate(mesh)).dat.data_ro[internals.owned_cell_nodes(space)]
    assert internals.reference_nodes(space) @ corners == pytest.approx(points)
    numbers, owned = internals.global_node_numbers(space)
    assert sorted(numbers) == list(range(owned)) and 2 * owned == space.dim()


def test_reference_mass_and_boundary_facets():
    mesh = fd.UnitSquareMesh(3, 2)
    assert internals.reference_mass(mesh.coordinates.function_space()) == pytest.approx((1 + np.eye(3)) / 12)
    cells, sides = internals.boundary_facets(mesh, (2,))
    x = mesh.coordinates.dat.data_ro[internals.owned_cell_nodes(mesh.coordinates.function_space())[cells], 0]
    assert np.array_equal(x < 1, np.eye(3, dtype=bool)[sides]) and len(cells) == 2


def test_mumps_gives_the_schur_complement_and_then_solves_the_interior():
    factors = np.random.default_rng(0).standard_normal((9, 9))
    dense, kept = factors @ factors.T + np.eye(9), np.array([1, 4, 8])
    inner, csr = np.setdiff1d(np.arange(9), kept), (np.arange(10) * 9, np.tile(np.arange(9), 9))
    matrix = PETSc.Mat().createAIJ(
        9, csr=(*(part.astype(PETSc.IntType) for part in csr), dense.ravel()), comm=fd.COMM_SELF
    )
    pc = PETSc.PC().create(fd.COMM_SELF)
    pc.setOperators(matrix)
    pc.setType("cholesky")
    pc.setFactorSolverType("mumps")
    pc.setFactorSetUpSolverType()
    stop_at_schur_complement(pc.getFactorMatrix(), kept)
    pc.setUp()
    assert take_schur_complement(pc.getFactorMatrix(), 3) == pytest.approx(
        np.linalg.inv(np.linalg.inv(dense)[np.ix_(kept, kept)])
    )
    x, b = matrix.createVecs()
    b.set(1)
    pc.apply(b, x)
    assert x.array[inner] == pytest.approx(np.linalg.solve(dense[np.ix_(inner, inner)], np.ones(6)))


def test_c_files_compile_with_petscs_flags(tmp_path):
    (tmp_path / "twice.c").write_text("#include <petscversion.h>\nint twice(void) { return N * PETSC_VERSION_MINOR; }")
    library = internals.compiled(
        tmp_path / "twice.c", fd.COMM_SELF, ("-DN=2", *internals.petsc_flags("PETSC_CC_INCLUDES"))
    )
    assert library.twice() == 2 * PETSc.Sys.getVersion()[1]


def test_numpys_huge_pages_are_off_for_a_while_unless_the_user_has_chosen(monkeypatch):
    advised = np._core.multiarray._get_madvise_hugepage
    monkeypatch.delenv("NUMPY_MADVISE_HUGEPAGE", raising=False)
    earlier = np._core.multiarray._set_madvise_hugepage(True)
    with pytest.raises(KeyError), small_pages():
        assert not advised()
        raise KeyError
    assert advised()
    monkeypatch.setenv("NUMPY_MADVISE_HUGEPAGE", "1")
    with small_pages():
        assert advised()
    np._core.multiarray._set_madvise_hugepage(earlier)
