"""The case files in tests/data/contact, with either side of each contact named first."""

from dataclasses import replace

from problems import ROOT

import firecontact as fc

FOLDER = ROOT / "tests/data/contact"


def with_sides_swapped(problem):
    def swapped(contact):
        if not isinstance(contact.obstacle, fc.Against):
            return contact
        other = contact.obstacle
        return replace(contact, boundary=other.boundary, obstacle=replace(other, boundary=contact.boundary))

    steps = [replace(step, contacts=step.contacts and list(map(swapped, step.contacts))) for step in problem.steps]
    return replace(problem, contacts=list(map(swapped, problem.contacts)), steps=steps)


def solved(name, *overrides, swapped=False, default_increments=False):
    """Solve a case with its own settings. The solution need not have converged."""
    case = fc.read_case(FOLDER / f"{name}.toml", overrides)
    problem = with_sides_swapped(case.problem()) if swapped else case.problem()
    if default_increments:
        problem = replace(problem, steps=[replace(step, increments=None) for step in problem.steps])
    return fc.Solver(problem, **case.solver).solve()


def converged(name, *overrides, **options):
    solution = solved(name, *overrides, **options)
    assert solution.converged, solution.message
    return solution
