"""`python -m stress` runs many cases and prints the counts. `python -m stress --seed N` replays one."""

import argparse
import json
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from tqdm import tqdm

from firecontact._launch import environment
from stress.trial import RECORD_PREFIX
from stress.verdict import Record, Verdict, ranks_of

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
            yield Record(waiting.pop(0), "", Verdict.CRASHED, f"the process ended with status {process.returncode}")


def summary(records: list[Record]) -> tuple[str, bool]:
    """Return the counts as text, and whether no case is wrong or crashed and enough of them converge."""
    counts = Counter(record.verdict for record in records)
    solvable = len(records) - counts[Verdict.REFUSED_RIGHTLY] - counts[Verdict.UNSOLVABLE]
    share = counts[Verdict.RIGHT] / solvable if solvable else 1.0
    lines = [f"{counts[verdict]:6d}  {verdict}" for verdict in Verdict]
    lines.append(f"Of {solvable} cases with a solution, {share:.1%} are right.")
    return "\n".join(lines), share >= _LEAST_CONVERGED and not counts[Verdict.WRONG] and not counts[Verdict.CRASHED]


def _line(record: Record, ranks: int) -> str:
    about = ", ".join(filter(None, [record.family, f"{ranks} ranks" * (ranks > 1)]))
    return f"seed {record.seed}{f' ({about})' * bool(about)}: {record.verdict}. {record.reason}"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m stress", description=__doc__)
    parser.add_argument("--seed", type=int, help="replay this case, with its data and the solver's progress")
    parser.add_argument("--cases", type=int, default=1000, help="how many cases to run")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--every", type=int, default=1, help="the step between seeds; 15 stays in one family")
    parser.add_argument("--ranks", type=int, help="use this many ranks for every case")
    arguments = parser.parse_args()
    if arguments.seed is not None:
        ranks = arguments.ranks or ranks_of(arguments.seed)
        (record,) = run([arguments.seed], ranks, verbose=True)
        print(_line(record, ranks))
        return int(record.verdict not in _GOOD)

    seeds = range(arguments.first, arguments.first + arguments.cases * arguments.every, arguments.every)
    records = []
    with tqdm(total=len(seeds), disable=None) as bar:
        for ranks in sorted({arguments.ranks or ranks_of(seed) for seed in seeds}):
            for record in run([seed for seed in seeds if (arguments.ranks or ranks_of(seed)) == ranks], ranks):
                records.append(record)
                bar.update()
                if record.verdict not in _GOOD:
                    bar.write(_line(record, ranks))
                    sys.stdout.flush()
    text, passed = summary(records)
    print(text)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
