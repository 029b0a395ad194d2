"""python -m benchmarks.papers DATA [--plots DIR] [NAME...]"""

import argparse
import os
from importlib import import_module
from pathlib import Path

PAPERS = ("cartography", "sparse_rls", "icra", "decentralized")


def main() -> None:
    parser = argparse.ArgumentParser(description="Repeat the papers' experiments, and print the results as Markdown.")
    parser.add_argument("data", type=Path, help="the folder of public recordings; see docs/accuracy.md")
    parser.add_argument("names", nargs="*", metavar="NAME", default=PAPERS, help=f"default: {' '.join(PAPERS)}")
    parser.add_argument("--plots", type=Path, default=Path("docs/images"), metavar="DIR", help="default: %(default)s")
    args = parser.parse_intermixed_args()
    if unknown := [name for name in args.names if name not in PAPERS]:
        parser.error(f"{unknown[0]!r} is not one of {', '.join(PAPERS)}")
    if not args.data.is_dir():
        parser.error(f"{args.data} is not a folder")
    args.plots.mkdir(parents=True, exist_ok=True)
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy loads; these matrices are too small for threads
    for name in args.names:
        print(import_module(f"benchmarks.papers.{name}").reproduce(args.data, args.plots), flush=True)


if __name__ == "__main__":
    main()
