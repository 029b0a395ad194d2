"""python -m benchmarks.accuracy DATA [KIND...]"""

import argparse
from importlib import import_module
from pathlib import Path

from benchmarks.accuracy.result import Result
from benchmarks.tables import table
from operators import KINDS

PARTS = (*KINDS, "traffic_overlaps", "traffic_usual", "radio_changes", "radio_tracking")


def report(results: list[Result]) -> None:
    """Print a table for each task."""
    for task in dict.fromkeys(result.task for result in results):
        cells = {(r.method, r.measure): f"{r.value:.3g}" for r in results if r.task == task}
        methods, measures = (list(dict.fromkeys(axis)) for axis in zip(*cells, strict=True))
        rows = [[method, *(cells.get((method, measure), "") for measure in measures)] for method in methods]
        print(f"### {task}\n\n{table(['Method', *measures], rows)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Score the defaults beside their peers.")
    parser.add_argument("data", type=Path, help="the folder of public recordings; see docs/accuracy.md")
    parser.add_argument("kinds", nargs="*", default=PARTS, help=f"default: {' '.join(PARTS)}")
    args = parser.parse_args()
    for kind in args.kinds:
        report(import_module(f"benchmarks.accuracy.{kind}").measure(args.data))


if __name__ == "__main__":
    main()
