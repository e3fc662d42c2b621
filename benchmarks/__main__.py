"""Measures firecontact beside its peers, in one run: python -m benchmarks [--quick] [SECTION ...] [--out DIR]

It writes figures.json, tables.md and performance.png. The sections of an earlier run into the same folder are kept,
unless they are measured again. Give it the machine to itself.
"""

import argparse
import json
from pathlib import Path

from benchmarks import measure, report


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(measure.SECTIONS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="tiny meshes, to check that everything runs")
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"))
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(measure.SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    stored = arguments.out / "figures.json"
    figures = (json.loads(stored.read_text()) if stored.exists() else {}) | {"machine": measure.machine()}
    for name in arguments.sections or measure.SECTIONS:
        figures[name] = measure.SECTIONS[name](arguments.quick)
        stored.write_text(json.dumps(figures, indent=1))
    (arguments.out / "tables.md").write_text(tables := report.tables(figures))
    report.plot(figures, arguments.out / "performance.png")
    print(tables)


if __name__ == "__main__":
    main()
