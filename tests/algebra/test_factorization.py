"""The reduction to the interface, by each library and order, against dense algebra on Firedrake's own matrix."""

import firedrake as fd
import numpy as np
import pytest
from problems import both_forms, cellwise, distance, paper_model, solve

import firecontact as fc
from firecontact import plugin
from firecontact._algebra import cholmod, seams
from firecontact._algebra.method import Method
from firecontact._algebra.options import PetscOptions
from firecontact._discrete import schur
from firecontact._discrete.boundary import Boundary
from firecontact._discrete.piece import Piece
from firecontact._discrete.subdomain import Subdomain
from firecontact._discrete.supports import Supports

LIBRARIES = {"cholmod": {}, "mumps": {"mat_mumps_icntl_14": 60}}


def body(mesh, degree=1):
    """Return a body that is clamped at side 1, as a subdomain with its load, and the same system as forms."""
    x = fd.SpatialCoordinate(mesh)
    young = cellwise(mesh, fd.conditional(fd.sin(40 * x[0] + 23 * x[1]) > 0, 1e3, 1))
    problem = fc.Problem(mesh, young, 0.25, body_force=x, supports=[fc.Support(1)])
    space = fd.VectorFunctionSpace(mesh, "CG", degree)
    u, v = fd.TrialFunction(space), fd.TestFunction(space)
    form = 0.4 * young * (2 * fd.inner(fd.sym(fd.grad(u)), fd.grad(v)) + fd.div(u) * fd.div(v)) * fd.dx
    model = plugin.DisplacementModel(problem, form)
    boundary = Boundary(model)
    frames = Supports(boundary, problem).frames
    whole = Subdomain(model, np.arange(len(model.stiffness)), frames)
    return whole, boundary.load(problem, frames), form, fd.inner(x, v) * fd.dx


def gathered(function):
    return np.concatenate(function.comm.allgather(function.dat.data_ro))


def check_reduction(mesh, degree, library):
    whole, load, form, work = body(mesh, degree)
    space, d = whole.model.space, whole.model.dimension
    clamp = fd.DirichletBC(space, 0, 1)
    assembled = fd.assemble(form, bcs=clamp, mat_type="aij").petscmat
    matrix = np.concatenate(mesh.comm.allgather(assembled.convert("dense").getDenseArray()))
    forces = gathered(fd.assemble(work, bcs=clamp)).ravel()
    # Single components of nodes on the far side, in no order.
    far = np.repeat(gathered(fd.Function(space).interpolate(fd.SpatialCoordinate(mesh)))[:, 0] > 0.99, d)
    listed = np.random.default_rng(0).permutation(np.flatnonzero(far))[:7]

    reduction = schur.SchurReduction(
        whole, *np.divmod(listed, d), Method("bulk", False, PetscOptions(LIBRARIES[library]))
    )
    assert reduction.settings == {"factorization": library}
    stiffness, x = np.linalg.inv(np.linalg.inv(matrix)[np.ix_(listed, listed)]), np.linalg.solve(matrix, forces)
    assert reduction.stiffness == pytest.approx(stiffness, abs=1e-9 * stiffness.max())
    assert reduction.condense(load) == pytest.approx(stiffness @ x[listed], abs=1e-9 * abs(forces).sum())
    reduction.expand(np.ones(7))
    state = reduction.expand(x[listed])
    u = whole.model.displacement(state)
    stress = whole.model.stress(state, u)
    assert gathered(u).ravel() == pytest.approx(x, abs=1e-9 * abs(x).max())
    assert fd.assemble(fd.inner(stress, fd.grad(u)) * fd.dx) == pytest.approx(forces @ x, rel=1e-8)
    # Nodes beyond a rank's own cells must still get their values.
    assert u.dat.data_ro_with_halos == pytest.approx(gathered(u)[whole.model.nodes.ids])
    return reduction


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize(("cells", "degree"), [((13, 9), 1), ((6, 7), 2), ((4, 3, 5), 1)])
def test_a_reduction_equals_dense_elimination(cells, degree, library):
    check_reduction((fd.UnitSquareMesh if len(cells) == 2 else fd.UnitCubeMesh)(*cells), degree, library)


def test_both_kinds_of_seams_equal_dense_elimination(mpi):
    run = mpi(3, "-m", "mpi4py", __file__)
    assert run.returncode == 0, run.stderr
    assert run.stdout.split() == ["_Dense"] * 2 + ["_Distributed"] * 2


def flops(mesh):
    piece = Piece(body(mesh)[0], np.zeros(0, dtype=int))
    return cholmod.CholmodFactor(cholmod.load_cholmod(mesh.comm), piece).flops


@pytest.mark.parametrize(("cells", "length"), [(64, 1), (81, 1), (81, 30)])
def test_bisection_stays_within_the_classical_count_on_a_grid(cells, length):
    # George (1973): nested dissection of an n × n grid takes 829n³/84 multiplications, with one unknown a node.
    assert flops(fd.RectangleMesh(cells, cells, length, 1)) < 2 * 2**3 * 829 / 84 * cells**3


def test_metis_takes_over_where_bisection_is_poor(monkeypatch):
    def graded(cells):
        mesh = fd.UnitSquareMesh(cells, cells)
        mesh.coordinates.dat.data[:] **= 4
        return mesh

    bisected = flops(graded(48))
    monkeypatch.setattr(cholmod, "_METIS_FLOPS", 0)
    assert flops(graded(48)) < 0.6 * bisected
    check_reduction(graded(14), 1, "cholmod")


@both_forms
def test_petsc_options_for_a_factorization_reach_mumps(element, tmp_path):
    problem = paper_model(2, 16)
    default, tuned = solve(problem, element), solve(problem, element, petsc={"bulk_ksp_view": f":{tmp_path / 'view'}"})
    assert (default.settings["factorization"], tuned.settings["factorization"]) == ("cholmod", "mumps")
    assert "mumps" in (tmp_path / "view").read_text() and not tuned.warnings
    assert distance(tuned, default) < 1e-9


def test_an_option_in_petscs_own_database_does_too():
    database = fd.PETSc.Options()
    database["bulk_mat_mumps_icntl_14"] = 70
    try:
        assert solve(paper_model(2, 16)).settings["factorization"] == "mumps"
    finally:
        del database["bulk_mat_mumps_icntl_14"]


def test_mumps_stands_in_where_the_bridge_does_not_build(monkeypatch):
    expected = solve(paper_model(2, 16))
    monkeypatch.setattr(cholmod, "petsc_flags", lambda name: ("-lno_such_library",))
    solution = solve(paper_model(2, 16))
    assert solution.settings["factorization"] == "mumps" and distance(solution, expected) < 1e-9


def test_mumps_gets_past_a_negative_pivot(capfd):
    whole = body(fd.UnitSquareMesh(5, 5))[0]
    far = np.flatnonzero(whole.model.coordinates[:, 0] == 1)
    arguments = (far, np.zeros_like(far), Method("bulk", False, PetscOptions({})))
    positive = schur.SchurReduction(whole, *arguments)
    whole.model.stiffness *= -1
    negative = schur.SchurReduction(whole, *arguments)
    assert negative.settings["factorization"] == "mumps" and negative.stiffness == pytest.approx(-positive.stiffness)
    assert "CHOLMOD" not in "".join(capfd.readouterr())


if __name__ == "__main__":
    for seams.DENSE_SEAMS in (1500, 0):
        for library in LIBRARIES:
            fd.PETSc.Sys.Print(type(check_reduction(fd.UnitSquareMesh(13, 9), 1, library)._seams).__name__)
