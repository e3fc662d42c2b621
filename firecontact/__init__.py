"""Elastic contact in heterogeneous and nearly incompressible bodies, with Firedrake.

The names here, those in `firecontact.plugin`, and the suite `firecontact.conformance` are the public surface.
They load on first use, so that the command can check its input before Firedrake starts.
"""

from typing import TYPE_CHECKING

from firecontact._lazy import lazy_exports

if TYPE_CHECKING:
    from firecontact._case import Case as Case
    from firecontact._case import read_case as read_case
    from firecontact._controller.step import Step as Step
    from firecontact._errors import InputError as InputError
    from firecontact._errors import ModelWarning as ModelWarning
    from firecontact._errors import SolverError as SolverError
    from firecontact._output import Series as Series
    from firecontact._problem.conditions import Contact as Contact
    from firecontact._problem.conditions import Support as Support
    from firecontact._problem.conditions import Traction as Traction
    from firecontact._problem.obstacles import Gap as Gap
    from firecontact._problem.obstacles import Plane as Plane
    from firecontact._problem.obstacles import SignedDistance as SignedDistance
    from firecontact._problem.obstacles import Sphere as Sphere
    from firecontact._problem.problem import Problem as Problem
    from firecontact._solution.solution import Solution as Solution
    from firecontact._solver import Solver as Solver

__all__, __getattr__ = lazy_exports(
    {
        "_case": ["Case", "read_case"],
        "_controller.step": ["Step"],
        "_errors": ["InputError", "ModelWarning", "SolverError"],
        "_output": ["Series"],
        "_problem.conditions": ["Contact", "Support", "Traction"],
        "_problem.obstacles": ["Gap", "Plane", "SignedDistance", "Sphere"],
        "_problem.problem": ["Problem"],
        "_solution.solution": ["Solution"],
        "_solver": ["Solver"],
    }
)
