"""A multigrid hierarchy that is updated for a new active set equals one whose products PETSc forms again."""

import firedrake as fd
import numpy as np
import pytest
from problems import SETTINGS, both_forms, paper_model

import firecontact as fc

REBUILT = {"P1": "pc_gamg_reuse_interpolation", "JM": "fieldsplit_displacement_pc_gamg_reuse_interpolation"}


def hierarchy(element, enforcement, options):
    options = options | ({"pc_type": "fieldsplit"} if element == "JM" else {})
    settings = {"linear_solver": "iterative", "strategy": "monolithic", "enforcement": enforcement, "petsc": options}
    solver = fc.Solver(paper_model(2, 48), **SETTINGS[element], **settings)
    solution = solver.solve()
    assert solution.converged and len({step.active for step in solution.history}) > 1
    return solver._mesh_solver._workspace.setup.strategy.contact_system.solver._displacement_pc()


def check_levels(element, enforcement):
    updated, rebuilt = (hierarchy(element, enforcement, options) for options in ({}, {REBUILT[element]: True}))
    assert updated.getMGLevels() > 2
    for level in range(1, updated.getMGLevels()):
        fine, coarse = (updated.getMGSmoother(index).getOperators()[1] for index in (level, level - 1))
        assert (fine.ptap(updated.getMGInterpolation(level)) - coarse).norm() < 1e-12 * coarse.norm()
    # The smoothers and the coarsest factorization must have followed too.
    ours, b = updated.getOperators()[1].createVecs()
    b.array[:] = np.random.default_rng(0).standard_normal(b.local_size)
    theirs = ours.duplicate()
    updated.apply(b, ours)
    rebuilt.apply(b, theirs)
    assert (ours - theirs).norm() < 1e-8 * theirs.norm()


@both_forms
@pytest.mark.parametrize("enforcement", ["penalty", "exact"])
def test_updated_levels_are_the_galerkin_products(element, enforcement):
    check_levels(element, enforcement)


def test_so_they_are_on_three_ranks(mpi):
    run = mpi(3, "-m", "mpi4py", __file__)
    assert run.returncode == 0 and run.stdout.split() == ["checked"], run.stderr


if __name__ == "__main__":
    check_levels("P1", "penalty")
    fd.PETSc.Sys.Print("checked")
