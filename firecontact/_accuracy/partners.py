"""The two solutions that a bound is made of: one of a displacement method, and one of a stress method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import firedrake as fd

from firecontact._discrete.model import DisplacementModel, Model
from firecontact._plugins.discretization import Discretization
from firecontact._plugins.settings import Settings, configure
from firecontact._problem.problem import Problem
from firecontact._results.solution import SolutionData
from firecontact._runtime.errors import InputError, SolverError
from firecontact._runtime.parallel import extremes
from firecontact._runtime.progress import Progress

# Solves a problem on its own mesh, without output or warnings.
Solve = Callable[[Problem, Settings, Discretization], SolutionData]

# Above this Poisson's ratio, the locking of P2 would make the bound slack.
_LOCKING = 0.495
# On more tetrahedra than these, the partner that does not lock needs too much memory.
_MOST_SPLIT_TETRAHEDRA = 25_000


@dataclass(frozen=True, eq=False)
class Partners:
    """Solutions of one problem on one mesh. The `displacement` partner has a continuous displacement."""

    displacement: SolutionData
    stress: SolutionData

    @property
    def degree(self) -> int:
        """The higher polynomial degree of their stresses."""
        return max(partner.stress.ufl_element().embedded_superdegree for partner in (self.displacement, self.stress))


class ScottVogelius(Discretization):
    """Lagrange displacements of degree d on the centroid split of each cell. They do not lock as ν → ½."""

    def model(self, problem: Problem, progress: Progress) -> Model:
        space = fd.VectorFunctionSpace(problem.mesh, "CG", problem.dimension, variant="equispaced,alfeld")
        strain, test = (fd.sym(fd.grad(u)) for u in (fd.TrialFunction(space), fd.TestFunction(space)))
        return DisplacementModel(problem, fd.inner(problem.material.stress(strain), test) * fd.dx)


def find_partners(solution: SolutionData, problem: Problem, settings: Settings, solve: Solve) -> Partners:
    """Return the partners of a solution, which is one of them if nothing but the mesh limits its accuracy.

    The choice bears on how sharp the bound is, and never on whether it holds.
    """
    defaults = configure({})[0]
    is_sharp = (
        solution.converged
        and (settings.exact or settings.penalty >= defaults.penalty)
        and settings.tolerance <= defaults.tolerance
    )
    own = settings.discretization if is_sharp else None
    locks = extremes(problem.mesh.comm, solution.poisson.dat.data_ro)[1] > _LOCKING and problem.plane != "stress"
    shared = {
        "linear_solver": "direct" if settings.linear_solver == "direct" else "auto",
        "penalty": max(settings.penalty, defaults.penalty),
        "tolerance": min(settings.tolerance, defaults.tolerance),
    }

    def partner(keys: dict[str, Any], element: Discretization | None = None) -> SolutionData:
        def attempt(enforcement: str) -> SolutionData:
            chosen, discretization = configure(shared | keys | {"enforcement": enforcement})
            return solve(problem, chosen, element or discretization)

        try:
            found = attempt(settings.enforcement)
            if found.converged:
                return found
        except (InputError, SolverError):
            pass
        return attempt("penalty" if settings.exact else "exact")

    if own == "primal" and not locks:
        displacement = solution
    elif locks:
        # Multigrid fails on displacements alone as ν → ½.
        fits = problem.plane == "strain" and (problem.dimension == 2 or solution.cells <= _MOST_SPLIT_TETRAHEDRA)
        displacement = partner({"degree": 2, "linear_solver": "direct"}, ScottVogelius({}) if fits else None)
    else:
        displacement = partner({"degree": 2})
    return Partners(displacement, solution if own == "mixed" else partner({"discretization": "mixed"}))
