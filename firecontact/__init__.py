"""Elastic contact in heterogeneous and nearly incompressible bodies, with Firedrake.

The names here, those in `firecontact.plugin`, and the suite `firecontact.conformance` are the public surface.
They load on first use, so that the command can check its input before Firedrake starts.
"""

from typing import TYPE_CHECKING

from firecontact._runtime.lazy import lazy_exports

if TYPE_CHECKING:
    from firecontact._case import Case as Case
    from firecontact._case import read_case as read_case
    from firecontact._output import Series as Series
    from firecontact._output.solution import Solution as Solution
    from firecontact._problem.conditions import Contact as Contact
    from firecontact._problem.conditions import LoadStep as LoadStep
    from firecontact._problem.conditions import Pressure as Pressure
    from firecontact._problem.conditions import Probe as Probe
    from firecontact._problem.conditions import Support as Support
    from firecontact._problem.conditions import Traction as Traction
    from firecontact._problem.obstacles import Against as Against
    from firecontact._problem.obstacles import Cylinder as Cylinder
    from firecontact._problem.obstacles import Gap as Gap
    from firecontact._problem.obstacles import Plane as Plane
    from firecontact._problem.obstacles import SignedDistance as SignedDistance
    from firecontact._problem.obstacles import Sphere as Sphere
    from firecontact._problem.problem import Problem as Problem
    from firecontact._problem.surface_obstacle import Surface as Surface
    from firecontact._runtime.errors import InputError as InputError
    from firecontact._runtime.errors import ModelWarning as ModelWarning
    from firecontact._runtime.errors import SolverError as SolverError
    from firecontact._runtime.step import Step as Step
    from firecontact._solving.solver import Solver as Solver

__all__, __getattr__ = lazy_exports(
    {
        "_case": ["Case", "read_case"],
        "_output": ["Series"],
        "_output.solution": ["Solution"],
        "_problem.conditions": ["Contact", "LoadStep", "Pressure", "Probe", "Support", "Traction"],
        "_problem.obstacles": ["Against", "Cylinder", "Gap", "Plane", "SignedDistance", "Sphere"],
        "_problem.problem": ["Problem"],
        "_problem.surface_obstacle": ["Surface"],
        "_runtime.errors": ["InputError", "ModelWarning", "SolverError"],
        "_runtime.step": ["Step"],
        "_solving.solver": ["Solver"],
    }
)
