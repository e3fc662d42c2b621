"""Refines one of the `shape_families` to its accuracy, and judges the bound."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

import firecontact as fc
from stress import shape_families
from stress.dice import Dice
from stress.seeds import family_of
from stress.verdict import Record, Verdict


def try_shape(seed: int, comm: Any, verbose: bool = False) -> Record:
    """Solve the case of a seed on all ranks of `comm`. It must end with a result, whose guarantee holds."""
    family = family_of(seed)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", fc.ModelWarning)
        part = getattr(shape_families, family)(Dice(seed), Path(folder))
        if verbose and comm.rank == 0:
            print(part.case.read_text(), flush=True)
        try:
            case = fc.read_case(part.case)
            solution = fc.Solver(part.change(case.problem(comm)), verbose=verbose, **case.solver).solve()
        except (fc.InputError, fc.SolverError) as error:
            return Record(seed, family, Verdict.CRASHED, f"it ended without a result: {error}")
    bound = solution.bound
    if bound is not None and verbose and comm.rank == 0:
        print(bound.message, flush=True)
    if bound is not None and bound.guaranteed and (fault := part.reference.contradiction(solution)):
        return Record(seed, family, Verdict.WRONG, fault)
    if bound is None or not solution.converged:
        return Record(seed, family, Verdict.NOT_CONVERGED, solution.message)
    return (
        Record(seed, family, Verdict.RIGHT)
        if bound.guaranteed
        else Record(seed, family, Verdict.UNDECIDED, bound.message)
    )
