"""python -m benchmarks.speed [--runs N] [GROUP...]

Each runner gets a process of its own, so that its peak memory is its own. Ours and the peers take turns.
"""

import argparse
import json
import os
import resource
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from importlib import import_module

from benchmarks.speed.case import Case
from benchmarks.tables import table

GROUPS = ("broker", "collectors", "replay", "flows", "regression", "radio")
OURS = "tomostream"


def runners(case: Case) -> dict[str, Callable[[], float]]:
    return {OURS: case.ours, **case.peers}


def cases(group: str) -> list[Case]:
    found: list[Case] = import_module(f"benchmarks.speed.{group}").cases()
    return found


def run_one(group: str, number: int, name: str) -> None:
    """In the child: print the seconds, and the peak memory of this process or of the largest one that it started."""
    seconds = runners(cases(group)[number])[name]()
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(json.dumps([seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)]))


def rows(group: str, runs: int) -> Iterator[list[str]]:
    for number, case in enumerate(cases(group)):
        results: dict[str, list[list[float]]] = {name: [] for name in runners(case)}
        for _ in range(runs):
            for name, own in results.items():
                print(f"{case.work}: {name}", file=sys.stderr)
                argv = [sys.executable, "-m", "benchmarks.speed", group, "--child", str(number), name]
                own.append(json.loads(subprocess.check_output(argv).splitlines()[-1]))
        seconds = {name: statistics.median(result[0] for result in own) for name, own in results.items()}
        for name, own in results.items():
            yield [
                case.work * (name == OURS),
                name,
                f"{show_seconds(seconds[name])} per {case.unit}",
                f"{max(result[1] for result in own):,.0f} MB",
                f"{seconds[name] / seconds[OURS]:.3g}" * (name != OURS),
            ]


def show_seconds(seconds: float) -> str:
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}"


def main() -> None:
    parser = argparse.ArgumentParser(description="Time tomostream beside its peers.")
    parser.add_argument("groups", nargs="*", default=GROUPS, help=f"default: {' '.join(GROUPS)}")
    parser.add_argument("--runs", type=int, default=5, help="the median is reported (default: 5)")
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    if args.child:
        run_one(args.groups[0], int(args.child[0]), args.child[1])
        return
    found: list[list[str]] = []
    for group in args.groups:
        with import_module("benchmarks.kafka").broker() if group in ("broker", "collectors") else nullcontext():
            found += rows(group, args.runs)
    print(table(["Work", "Who", "Median time", "Peak memory", "Our speed over theirs"], found))


if __name__ == "__main__":
    main()
