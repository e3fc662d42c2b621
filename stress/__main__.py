"""`python -m stress` runs many cases and prints the counts. `python -m stress --seed N` replays one."""

import argparse
import json
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import count, islice
from pathlib import Path
from queue import SimpleQueue

from tqdm import tqdm

from firecontact._launch import environment
from stress.seeds import ASSEMBLY, CORNER, FIRST_SEED, FIRST_SHAPE_SEED, SHAPE, SMOOTH, family_of, ranks_of
from stress.trial import RECORD_PREFIX
from stress.verdict import Record, Verdict

_LEAST_CONVERGED = 0.995
_GOOD = (Verdict.RIGHT, Verdict.REFUSED_RIGHTLY)


def run(seeds: list[int], ranks: int, verbose: bool = False) -> Iterator[Record]:
    """Try the cases in a process of their own. If it dies, its case has crashed, and a new one takes the rest."""
    waiting = list(seeds)
    while waiting:
        command = ["mpiexec", "-n", str(ranks)] * (ranks > 1) + [sys.executable, "-m", "stress.trial"]
        with subprocess.Popen(
            [*command, *["verbose"] * verbose, *map(str, waiting)],
            cwd=Path(__file__).parents[1],
            env=environment(),
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            text=True,
        ) as process:
            for line in process.stdout or ():
                if line.startswith(RECORD_PREFIX):
                    fields = json.loads(line.removeprefix(RECORD_PREFIX))
                    waiting.remove(fields["seed"])
                    yield Record(**fields | {"verdict": Verdict(fields["verdict"])})
                else:
                    print(line, end="", flush=True)
        if waiting:
            seed = waiting.pop(0)
            yield Record(seed, family_of(seed), Verdict.CRASHED, f"the process ended with status {process.returncode}")


def run_side_by_side(seeds: list[int], ranks: int, jobs: int) -> Iterator[Record]:
    """Deal the cases out to `jobs` runs at once, and yield the records as they come."""
    records: SimpleQueue[Record | None] = SimpleQueue()

    def job(share: list[int]) -> None:
        try:
            for record in run(share, ranks):
                records.put(record)
        finally:
            records.put(None)

    with ThreadPoolExecutor(jobs) as pool:
        futures = [pool.submit(job, seeds[first::jobs]) for first in range(jobs)]
        for _ in futures:
            yield from iter(records.get, None)
        for future in futures:
            future.result()


def choose_seeds(first: int, cases: int, family: str | None = None) -> list[int]:
    """Return so many seeds from the `first` on, of all families or of one."""
    return list(islice((seed for seed in count(first) if family in (None, family_of(seed))), cases))


def by_family(records: list[Record]) -> str:
    """Return a line for each family, with its number of cases and their verdicts."""
    lines = []
    for family in sorted({record.family for record in records}):
        counts = Counter(record.verdict for record in records if record.family == family)
        verdicts = "; ".join(f"{counts[verdict]} {verdict}" for verdict in Verdict if counts[verdict])
        lines.append(f"{counts.total():6d}  {family:18}  {verdicts}")
    return "\n".join(lines)


def summary(records: list[Record]) -> tuple[str, bool]:
    """Return the counts as text, and whether no case is wrong or crashed and enough of them converge."""
    counts = Counter(record.verdict for record in records)
    solvable = len(records) - counts[Verdict.REFUSED_RIGHTLY] - counts[Verdict.UNSOLVABLE]
    share = counts[Verdict.RIGHT] / solvable if solvable else 1.0
    lines = [f"{counts[verdict]:6d}  {verdict}" for verdict in Verdict]
    lines.append(f"Of {solvable} cases with a solution, {share:.1%} are right.")
    with_corners = sum(record.has_corners_or_bodies for record in records) / max(len(records), 1)
    if any(record.family not in SHAPE for record in records):
        lines.append(f"Of all {len(records)} cases, {with_corners:.1%} have corners or several bodies.")
    return "\n".join(lines), share >= _LEAST_CONVERGED and not counts[Verdict.WRONG] and not counts[Verdict.CRASHED]


def _line(record: Record, ranks: int) -> str:
    about = ", ".join(filter(None, [record.family, f"{ranks} ranks" * (ranks > 1)]))
    return f"seed {record.seed}{f' ({about})' * bool(about)}: {record.verdict}. {record.reason}"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m stress", description=__doc__)
    parser.add_argument("--seed", type=int, help="replay this case, with its data and the solver's progress")
    parser.add_argument(
        "--cases", type=int, help="run only so many cases, and not 1,000 of contact and 200 refined ones"
    )
    parser.add_argument("--first", type=int, help="the first seed")
    parser.add_argument(
        "--family", choices=sorted({*SMOOTH, *CORNER, *ASSEMBLY, *SHAPE}), help="draw from this family alone"
    )
    parser.add_argument("--jobs", type=int, default=1, help="run the cases of one rank in this many processes")
    parser.add_argument("--ranks", type=int, help="use this many ranks for every case")
    arguments = parser.parse_args()
    if arguments.jobs < 1 or (arguments.cases is not None and arguments.cases < 1):
        parser.error("--jobs and --cases must be at least 1")
    if (arguments.first or 0) >= FIRST_SHAPE_SEED and arguments.family not in (None, *SHAPE):
        parser.error(f"no seed from {FIRST_SHAPE_SEED} on draws that family")
    if arguments.seed is not None:
        ranks = arguments.ranks or ranks_of(arguments.seed)
        (record,) = run([arguments.seed], ranks, verbose=True)
        print(_line(record, ranks))
        return int(record.verdict not in _GOOD)

    is_default = arguments.first is None and arguments.cases is None and arguments.family is None
    first = FIRST_SHAPE_SEED if arguments.family in SHAPE else FIRST_SEED
    runs = [
        choose_seeds(first if arguments.first is None else arguments.first, arguments.cases or 1000, arguments.family)
    ]
    runs += [choose_seeds(FIRST_SHAPE_SEED, 200)] * is_default
    verdicts = [_passes(seeds, arguments.ranks, arguments.jobs) for seeds in runs]
    return int(not all(verdicts))


def _passes(seeds: list[int], fixed_ranks: int | None, jobs: int) -> bool:
    """Run some cases, print their counts, and say whether those are good enough."""
    records = []
    with tqdm(total=len(seeds), disable=None) as bar:
        for ranks in sorted({fixed_ranks or ranks_of(seed) for seed in seeds}):
            chosen = [seed for seed in seeds if (fixed_ranks or ranks_of(seed)) == ranks]
            for record in run_side_by_side(chosen, ranks, jobs if ranks == 1 else 1):
                records.append(record)
                bar.update()
                if record.verdict not in _GOOD:
                    bar.write(_line(record, ranks))
                    sys.stdout.flush()
    text, passed = summary(records)
    print(by_family(records), text, sep="\n\n", end="\n\n")
    return passed


if __name__ == "__main__":
    sys.exit(main())
