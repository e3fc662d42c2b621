"""A plugin for firecontact: the stress element of Hu and Zhang.

On each triangle the stress is any symmetric polynomial of degree k ≥ 3, and the displacement any polynomial of
degree k − 1. Compared with Arnold-Winther, the displacement gains an order and quadratic loads are balanced exactly.
"""

from __future__ import annotations

import firecontact
from firecontact import plugin


class HuZhang(plugin.Discretization):
    """Hu-Zhang stresses of degree 3 or 4, in 2D."""

    # The plugin's own keys of [solver]. Their checked values arrive in self.settings.
    options = {"stress_degree": plugin.Option.choice(3, 4)}

    def check(self, dimension: int, enforcement: str) -> None:
        if dimension != 2:
            raise firecontact.InputError('solver.discretization: hu-zhang is 2D only. In 3D, use "mixed".')

    def model(self, problem: firecontact.Problem, progress: plugin.Progress) -> plugin.Model:
        # Importing Firedrake here, not at the top, keeps `firecontact plugins` and case-file errors quick.
        import firedrake as fd

        mesh, degree = problem.mesh, self.settings["stress_degree"]
        stresses = plugin.broken_space(mesh, "HZ", degree)
        displacements = fd.VectorFunctionSpace(mesh, "DG", degree - 1)
        tractions = fd.VectorFunctionSpace(mesh, "HDiv Trace", degree)

        sigma, tau = fd.TrialFunction(stresses), fd.TestFunction(stresses)
        v, mu, n = fd.TestFunction(displacements), fd.TestFunction(tractions), fd.FacetNormal(mesh)
        return plugin.MixedModel(
            problem,
            compliance=fd.inner(problem.material.compliance(sigma), tau) * fd.dx,
            divergence=fd.inner(fd.div(sigma), v) * fd.dx,
            traction=fd.inner(sigma * n, mu) * fd.ds,
        )
