"""The stress-displacement method, with symmetric H(div) stresses."""

from __future__ import annotations

import firecontact
from firecontact import plugin

# Firedrake's name and the degree of each element, which is also the degree of its tractions.
_ELEMENTS = {"johnson-mercier": ("JM", 1), "arnold-winther": ("AWc", 3)}


class Mixed(plugin.Discretization):
    """Johnson-Mercier or Arnold-Winther stresses, which do not lock and balance the load on each cell."""

    options = {"element": plugin.Option.choice(*_ELEMENTS)}

    def check(self, dimension: int, enforcement: str) -> None:
        if self.settings["element"] == "arnold-winther" and dimension == 3:
            raise firecontact.InputError('solver.element: arnold-winther is 2D only. In 3D, use "johnson-mercier".')

    def model(self, problem: firecontact.Problem, progress: plugin.Progress) -> plugin.Model:
        """(Aσ, τ) + (u, div τ) = ⟨x, τn⟩ and (div σ, v) = −(f, v) on each cell, with x the facet displacement."""
        import firedrake as fd

        mesh, (family, degree) = problem.mesh, _ELEMENTS[self.settings["element"]]
        stresses = plugin.broken_space(mesh, family, degree)
        sigma, tau = fd.TrialFunction(stresses), fd.TestFunction(stresses)
        v = fd.TestFunction(fd.VectorFunctionSpace(mesh, "DG", 1))
        mu = fd.TestFunction(fd.VectorFunctionSpace(mesh, "HDiv Trace", degree))
        return plugin.MixedModel(
            problem,
            compliance=fd.inner(problem.material.compliance(sigma), tau) * fd.dx,
            divergence=fd.inner(fd.div(sigma), v) * fd.dx,
            traction=fd.inner(sigma * fd.FacetNormal(mesh), mu) * fd.ds,
        )
