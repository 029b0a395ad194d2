"""Predict the link loads of a traffic site after failures, new weights or growth. Without --fail or --weight, it ranks
all single failures. Put names in quotes, as in --fail 'A>B', or the shell takes the > for itself."""

import argparse
import math
from pathlib import Path

from streams.cli import options


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("site", metavar="SITE", help="a traffic site of the config")
    parser.add_argument("--state", type=Path, metavar="DIR", help="a replay's state folder (default: read from Kafka)")
    parser.add_argument("--busy-hour", action="store_true", help="take the last week's busiest hour, not the present")
    group = parser.add_argument_group("changes, which can be repeated and combined")
    help = "a circuit such as 'A>B', which fails both ways, or a router"
    group.add_argument("--fail", action="append", default=[], metavar="NAME", help=help)
    help = "a new weight for one direction, such as 'A>B=20'"
    group.add_argument("--weight", action="append", default=[], type=_weight, metavar="LINK=WEIGHT", help=help)
    help = "multiply all traffic, such as by 1.3"
    group.add_argument("--grow", action="append", default=[], type=_positive, metavar="FACTOR", help=help)
    help = "print link,now_bps,then_bps,then_utilisation for every link; in a ranking, then_bps is the link's worst"
    parser.add_argument("--csv", action="store_true", help=help)


def run(args: argparse.Namespace) -> int:
    import csv
    import sys

    from streams.inputs.config import load_config
    from streams.runtimes.whatif import Question, ask

    question = Question(args.fail, dict(args.weight), math.prod(args.grow), args.busy_hour)
    answer = ask(load_config(args.config), args.site, question, args.state)
    if args.csv:
        csv.writer(sys.stdout, lineterminator="\n").writerows(answer.rows())
        for remark in answer.remarks():
            print(f"tomostream: {remark}", file=sys.stderr)
    else:
        print(*answer.lines(), sep="\n")
    return 0


def _positive(text: str) -> float:
    try:
        if 0 < (number := float(text)) <= 1e12:
            return number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0 and up to 1e12")


def _weight(text: str) -> tuple[str, float]:
    link, _, weight = text.rpartition("=")
    if not link:
        raise argparse.ArgumentTypeError(f"{text!r} is not LINK=WEIGHT, such as 'A>B=20' with its quotes")
    return link, _positive(weight)
