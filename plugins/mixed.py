"""The stress-displacement method, with symmetric H(div) stresses."""

from __future__ import annotations

from typing import TYPE_CHECKING

import firecontact
from firecontact import plugin

if TYPE_CHECKING:
    from ufl import Argument

# Firedrake's name and the degree of each element, which is also the degree of its tractions.
_ELEMENTS = {"johnson-mercier": ("JM", 1), "arnold-winther": ("AWc", 3)}


class Mixed(plugin.Discretization):
    """Johnson-Mercier or Arnold-Winther stresses, which do not lock and balance the load on each cell."""

    options = {"element": plugin.Option.choice(*_ELEMENTS)}
    axisymmetric = True

    def check(self, dimension: int, enforcement: str) -> None:
        if self.settings["element"] == "arnold-winther" and dimension == 3:
            raise firecontact.InputError('solver.element: arnold-winther is 2D only. In 3D, use "johnson-mercier".')

    def model(self, problem: firecontact.Problem, progress: plugin.Progress) -> plugin.Model:
        """(Aσ, τ) + (u, div τ) = ⟨x, τn⟩ and (div σ, v) = −(f, v) on each cell, with x the facet displacement."""
        import firedrake as fd

        mesh, (family, degree) = problem.mesh, _ELEMENTS[self.settings["element"]]
        if family == "AWc" and any(contact.friction for contact in problem.contacts):
            raise firecontact.InputError(
                "solver.element: arnold-winther cannot take friction. Its stress is symmetric at each vertex, which "
                'ties the shear there to the neighbouring facet or side. Use "johnson-mercier".'
            )
        displacement_degree = 1
        if family == "AWc" and problem.plane == "axisymmetric":
            # The balance of a ring holds the stress itself, and linear test functions would cost it an order. Quadratic
            # ones need the three cubic stresses that Arnold and Winther leave out, which makes Hu and Zhang's element.
            family, displacement_degree = "HZ", 2
        stresses = plugin.broken_space(mesh, family, degree)
        sigma, tau = fd.TrialFunction(stresses), fd.TestFunction(stresses)
        v = fd.TestFunction(fd.VectorFunctionSpace(mesh, "DG", displacement_degree))
        mu = fd.TestFunction(fd.VectorFunctionSpace(mesh, "HDiv Trace", degree))
        if problem.plane == "axisymmetric":
            return _revolved(problem, sigma, tau, v, mu)
        return plugin.MixedModel(
            problem,
            compliance=fd.inner(problem.material.compliance(sigma), tau) * fd.dx,
            divergence=fd.inner(fd.div(sigma), v) * fd.dx,
            traction=fd.inner(sigma * fd.FacetNormal(mesh), mu) * fd.ds,
        )


def _revolved(problem: firecontact.Problem, sigma: Argument, tau: Argument, v: Argument, mu: Argument) -> plugin.Model:
    """With the hoop stress s, the balance of a ring of girth w = 2πx is div(wσ) − 2πs eₓ = −wf."""
    import firedrake as fd

    hoops, w = fd.FunctionSpace(problem.mesh, "DG", v.ufl_element().degree()), problem.girth
    s, t = fd.TrialFunction(hoops), fd.TestFunction(hoops)
    shear, lame = problem.material.shear, problem.material.lame
    # Aσ:τ = (σ:τ − share · tr σ tr τ) / 2μ, where the traces hold the hoop stress too.
    share, weight = lame / (3 * lame + 2 * shear), w / (2 * shear)
    return plugin.MixedModel(
        problem,
        compliance=weight * (fd.inner(sigma, tau) - share * fd.tr(sigma) * fd.tr(tau)) * fd.dx,
        divergence=fd.inner(w * fd.div(sigma) + sigma * fd.grad(w), v) * fd.dx,
        traction=w * fd.inner(sigma * fd.FacetNormal(problem.mesh), mu) * fd.ds,
        hoop=(
            -weight * share * s * fd.tr(tau) * fd.dx,
            weight * (1 - share) * s * t * fd.dx,
            -2 * fd.pi * s * v[0] * fd.dx,
        ),
    )
