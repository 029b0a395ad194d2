"""Predict the signal strength between points of a radio site. Prints the rows of PAIRS with one more column, rss_dbm.
Each end is a point (tx_x, tx_y; rx_x, rx_y), a radio's name (tx; rx), or both. A named radio gets its own map."""

import argparse
from pathlib import Path

from streams.cli import options


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("site", metavar="SITE", help="a radio site of the config")
    parser.add_argument("pairs", metavar="PAIRS", help="a CSV file; - is standard input")
    parser.add_argument("--state", type=Path, metavar="DIR", help="a replay's state folder (default: read from Kafka)")
    parser.add_argument(
        "--deviation", action="store_true", help="add deviation_db, the standard deviation of a new measurement"
    )


def run(args: argparse.Namespace) -> int:
    import csv
    import sys

    from streams.inputs.config import load_config
    from streams.runtimes.gain import predict

    rows = predict(load_config(args.config), args.site, args.pairs, args.state, args.deviation)
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
    return 0
