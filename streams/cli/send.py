"""Publish files, or the last week of a Prometheus, to the samples topic, merged by time. Standard input is published as
it comes. Lines that cannot be read go to the rejects topic. With --follow it goes on as its sources grow, and when
started again it resumes."""

import argparse
from contextlib import nullcontext
from pathlib import Path

from streams.cli import options
from streams.errors import UserError


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_files(parser)
    options.add_follow(parser)
    help = "where to remember what was sent, so as to send it once (default with --follow: under sent/, beside CONFIG)"
    parser.add_argument("--state", type=Path, metavar="DIR", help=help)


def run(args: argparse.Namespace) -> int:
    from streams.core.sites.meter import Tally
    from streams.inputs.config import load_config
    from streams.runtimes.feed import default_state, feed
    from streams.runtimes.send import send, summary

    config, tally, resumes = load_config(args.config), Tally(), args.follow or args.state
    try:
        if resumes:
            with options.stopping() if args.follow else nullcontext() as stopped:
                state = args.state or default_state(config, args.files)
                feed(config, args.files, options.hints(args), tally, state, stopped)
        else:
            send(config, args.files, options.hints(args), tally)
    finally:
        if tally.counts:
            print(*summary(config, tally), sep="\n")
    if resumes and not tally.by_label("samples") and not tally.by_label("rejects"):
        print("Nothing new to send.")
    elif not any(tally.by_label("samples", site) for site in config.sites):
        raise UserError("no sample was usable; `tomostream check` says why")
    return 0
