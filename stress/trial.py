"""Solves and judges cases. As a script it takes seeds, and prints one line of JSON for each."""

import faulthandler
import json
import sys
import traceback
from dataclasses import asdict
from pprint import pformat
from typing import Any

from stress.seeds import SHAPE, family_of
from stress.verdict import Record, Verdict, verdict_without_solution

# A case that takes longer than this many seconds, compiling included, ends the process.
_PATIENCE = 240
RECORD_PREFIX = "record: "


def try_case(seed: int, comm: Any, verbose: bool = False) -> Record:
    """Solve the case of a seed on all ranks of `comm`, and judge it."""
    import firecontact as fc
    from stress.cases import draw
    from stress.dense import Undecided
    from stress.scene import observe, pose, solve
    from stress.shape_trial import try_shape

    if family_of(seed) in SHAPE:
        return try_shape(seed, comm, verbose)
    case = draw(seed)
    if verbose and comm.rank == 0:
        moduli = f"E {sorted(set(case.scene.young.tolist()))}, ν {sorted(set(case.scene.poisson.tolist()))}"
        print(f"{len(case.scene.grid.cells)} cells, {moduli}", pformat(case, width=120), sep="\n", flush=True)

    def record(verdict: Verdict, reason: object = "") -> Record:
        return Record(seed, case.family, verdict, str(reason), case.has_corners_or_bodies)

    try:
        problem = pose(case.scene, case.frame, comm)
        solution = solve(problem, case.settings, verbose)
    except fc.InputError as error:
        return record(Verdict.REFUSED_WRONGLY if case.judge else Verdict.REFUSED_RIGHTLY, error)
    except fc.SolverError as error:
        return record(Verdict.NOT_CONVERGED if case.judge else Verdict.UNSOLVABLE, error)
    if verbose and comm.rank == 0:
        print(f"{solution.message}; checks {solution.checks}", flush=True)
    if not solution.converged:
        verdict = Verdict.NOT_CONVERGED if case.judge else verdict_without_solution(solution.message)
        return record(verdict, solution.message)
    if case.judge is None:
        return record(Verdict.WRONG, "the case has no solution")
    outcome = observe(solution, case.scene, case.frame)
    try:
        fault = case.judge(outcome)
    except (Undecided, fc.InputError, fc.SolverError) as error:
        return record(Verdict.UNDECIDED, error)
    return record(Verdict.WRONG, fault) if fault else record(Verdict.RIGHT)


def main(arguments: list[str]) -> None:
    verbose, seeds = "verbose" in arguments, [int(word) for word in arguments if word != "verbose"]
    import firedrake as fd

    comm = fd.COMM_WORLD
    for seed in seeds:
        faulthandler.dump_traceback_later(_PATIENCE, exit=True)
        try:
            record = try_case(seed, comm, verbose)
        except Exception as error:
            if verbose or comm.size > 1:
                traceback.print_exc()
            if comm.size > 1:
                comm.Abort(1)  # The other ranks may be waiting.
            place = traceback.extract_tb(error.__traceback__)[-1]
            record = Record(seed, family_of(seed), Verdict.CRASHED, f"{error!r} in {place.filename}:{place.lineno}")
        if comm.rank == 0:
            print(RECORD_PREFIX + json.dumps(asdict(record)), flush=True)
    faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    words, sys.argv[1:] = sys.argv[1:], []  # PETSc would take them for its own options.
    main(words)
