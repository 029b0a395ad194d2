"""python -m benchmarks.slots [--against REVISION] [--runs N] [--longer N] [WORD...]

The CPU time of `replay` in this checkout, over that of an earlier revision on the same input. The two take turns, and
the least time of each counts. Start-up, plans and the last checkpoint are included, and every map is written.
"""

import argparse
import compileall
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.scale import Job, input_of, peak_megabytes, radio, replay, traffic
from benchmarks.tables import table

CHECKOUT = Path(__file__).resolve().parents[1]
PACKAGES = ("operators", "streams")


def jobs(longer: int) -> list[Job]:
    """As long as a few minutes allow, or so many times `longer`. The shorter a run, the more a young site counts."""
    return [
        traffic(12, 30, sites=100, slots=60 * longer),
        traffic(300, 1_200, slots=80 * longer),
        traffic(500, 2_000, slots=30 * longer),
        radio(64, slots=60 * longer),
        radio(100, radios=317, slots=20 * longer),
    ]


def export(revision: str, folder: Path) -> None:
    """Write the packages as they were at this revision."""
    archive = subprocess.check_output(["git", "archive", revision, *PACKAGES], cwd=CHECKOUT)
    subprocess.run(["tar", "x"], input=archive, cwd=folder, check=True)


def race(job: Job, earlier: Path, runs: int) -> list[str]:
    seconds: dict[Path, list[float]] = {CHECKOUT: [], earlier: []}
    peaks = {}
    with input_of(job) as folder:
        for tree in [*seconds] * runs:
            print(f"{job.name}: {tree}", file=sys.stderr)
            usage = replay(folder, tree)
            seconds[tree].append(usage.ru_utime + usage.ru_stime)
            peaks[tree] = peak_megabytes(usage)
            shutil.rmtree(folder / "out")
    now, then = (1000 * min(own) / job.slots for own in seconds.values())
    memory = [f"{peak:,.0f} MB" for peak in peaks.values()]
    return [job.name, str(job.slots), f"{now:,.0f} ms", f"{then:,.0f} ms", f"{now / then:.2f}", *memory]


def main() -> None:
    parser = argparse.ArgumentParser(description="The cost of a slot, beside that of an earlier revision.")
    parser.add_argument("words", nargs="*", help="run only the jobs with one of these in their name")
    parser.add_argument("--against", default="1cb4aed", metavar="REVISION", help="default: %(default)s")
    parser.add_argument("--runs", type=int, default=1, help="default: %(default)s")
    parser.add_argument("--longer", type=int, default=1, metavar="N", help="so many times as many slots")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        export(args.against, earlier := Path(name))
        for package in PACKAGES:  # or PYTHONDONTWRITEBYTECODE would have each run compile them
            for tree in (CHECKOUT, earlier):
                compileall.compile_dir(tree / package, quiet=1)
        chosen = [job for job in jobs(args.longer) if any(word in job.name for word in args.words or [""])]
        rows = [race(job, earlier, args.runs) for job in chosen]
    then = f"At {args.against}"
    print(table(["Job", "Slots", "CPU time a slot", then, "Ratio", "Peak memory", then], rows))


if __name__ == "__main__":
    main()
