"""Predict the signal strength between points of a radio site. Prints the rows of PAIRS (tx_x, tx_y, rx_x, rx_y, and
optionally the radios' names tx and rx) with one more column, rss_dbm."""

import argparse
from pathlib import Path

from streams.cli import options


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("site", metavar="SITE", help="a radio site of the config")
    parser.add_argument("pairs", metavar="PAIRS", help="a CSV file; - is standard input")
    parser.add_argument("--state", type=Path, metavar="DIR", help="a replay's state folder (default: read from Kafka)")


def run(args: argparse.Namespace) -> int:
    import csv
    import sys

    from streams.inputs.config import load_config
    from streams.runtimes.gain import predict

    rows = predict(load_config(args.config), args.site, args.pairs, args.state)
    csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
    return 0
