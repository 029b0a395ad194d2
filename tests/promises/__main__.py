"""python -m tests.promises [--faults N] [--seed N] [KIND...]

Holds each kind of site to the promises of docs/incidents.md, through random faults, repairs, gaps and restarts.
"""

import argparse
import sys
from importlib import import_module

from tests.promises.storm import weather

FAULTS_A_SITE = 100


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=["traffic", "latency", "radio"])
    parser.add_argument("--faults", type=int, default=1_000, help="of each kind of site")
    parser.add_argument("--seed", type=int, default=0)
    args, failed = parser.parse_args(), False
    for kind in args.kinds:
        world, drawn, count, seed = import_module(f"tests.promises.{kind}"), 0, 0, args.seed
        while drawn < args.faults:
            faults, problems = weather(world, seed, min(FAULTS_A_SITE, args.faults))
            for problem in problems:
                print(f"{kind}, seed {seed}: promise {problem}", flush=True)
            drawn, count, seed = drawn + faults, count + len(problems), seed + 1
        print(f"{kind}: {drawn:,} faults, {count} broken promises", flush=True)
        failed |= count > 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
