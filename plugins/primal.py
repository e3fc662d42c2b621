"""The displacement method."""

from __future__ import annotations

import firecontact
from firecontact import plugin


class Primal(plugin.Discretization):
    """Lagrange displacements of degree 1 or 2."""

    options = {"degree": plugin.Option.choice(1, 2)}
    axisymmetric = True

    def model(self, problem: firecontact.Problem, progress: plugin.Progress) -> plugin.Model:
        """a(u, v) = ∫σ(u):ε(v)"""
        import firedrake as fd

        space = fd.VectorFunctionSpace(problem.mesh, "CG", self.settings["degree"])
        u, v = fd.TrialFunction(space), fd.TestFunction(space)
        material = problem.material
        work = fd.inner(material.stress(material.strain(u)), material.strain(v))
        model = plugin.DisplacementModel(problem, problem.girth * work * fd.dx)

        # λ/μ is 9 at ν = 0.45, and 499 at ν = 0.499.
        limit, poisson = (10, 0.45) if self.settings["degree"] == 1 else (500, 0.499)
        if model.comm.allreduce(bool((model.lame > limit * model.shear).any())):
            progress.warn(
                f"P{self.settings['degree']} displacements lock in nearly incompressible material (poisson above "
                f'{poisson}): the body comes out too stiff and its stress is unreliable. Use discretization = "mixed".'
            )
        return model
