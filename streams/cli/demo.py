"""Simulate a site of each kind, inject incidents, and watch the real pipeline catch them. Needs no broker."""

import argparse
from pathlib import Path

from streams.cli import options


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_listen(parser)
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--write", type=Path, metavar="DIR", help="only save the config and a recording")
    instead.add_argument("--emit", action="store_true", help="only print samples, in real time, for `send`")
    parser.add_argument("--speed", type=_positive, default=60, metavar="X", help="times real time (default: 60)")
    parser.add_argument("--minutes", type=_positive, metavar="N", help="stop N simulated minutes after the warm-up")
    parser.add_argument("--seed", type=_positive, default=1, metavar="N", help="default: 1")


def run(args: argparse.Namespace) -> int:
    from streams.runtimes.demo import run
    from streams.runtimes.demo.simulator import Simulator

    simulator = Simulator(args.seed)
    if args.write:
        run.write(simulator, args.write, args.minutes)
    elif args.emit:
        run.emit(simulator, args.minutes)
    else:
        try:
            run.live(simulator, args.listen, args.speed, args.minutes)
        except KeyboardInterrupt:
            print()
    return 0


def _positive(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)
