"""A contact law of one's own runs on every path."""

import firedrake as fd
import numpy as np
import pytest
from problems import ELEMENTS, both_forms

import firecontact as fc
from firecontact._contact.law import OPEN, STICK, Law, Response

MODULUS = 2.0  # pressure per depth


class Foundation(Law):
    """Winkler's elastic foundation, which cannot pull."""

    def respond(self, displacement, force):
        depth = displacement - self.points.gap[:, None]
        stiffness = MODULUS * self.points.area[:, None] * (depth >= 0)
        return Response(stiffness * depth, stiffness[:, :, None], 0 * depth, np.where(depth[:, 0] >= 0, STICK, OPEN))

    def overlap(self, pressing):
        return pressing / (MODULUS * self.points.area)


@both_forms
@pytest.mark.parametrize(
    "path", [{}, {"linear_solver": "iterative"}, {"strategy": "monolithic", "petsc": {"pc_type": "cholesky"}}], ids=str
)
def test_a_block_sinks_into_an_elastic_foundation(element, path):
    supports = [fc.Support(1, components=["x"]), fc.Support(4, (0, -0.04), components=["y"])]
    problem = fc.Problem(fd.UnitSquareMesh(8, 8), 1, 0, supports=supports, contacts=[fc.Contact(3, fc.Gap(0.01))])
    solver = fc.Solver(problem, **ELEMENTS[element], **path)
    solver._mesh_solver.law = Foundation
    solution = solver.solve()
    # The block, of stiffness 1, and the foundation are springs in series.
    assert solution.converged and solution.contact.pressure == pytest.approx(0.03 / (1 + 1 / MODULUS), rel=1e-5)
