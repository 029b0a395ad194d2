"""Publish files to the samples topic, merged by time. Standard input is published as it comes. Lines that cannot be
read go to the rejects topic."""

import argparse

from streams.cli import options
from streams.errors import UserError


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_files(parser)


def run(args: argparse.Namespace) -> int:
    from streams.core.sites.meter import Tally
    from streams.inputs.config import load_config
    from streams.runtimes.send import send, summary

    config, tally = load_config(args.config), Tally()
    try:
        send(config, args.files, options.hints(args), tally)
    finally:
        if tally.counts:
            print(*summary(config, tally), sep="\n")
    if not any(tally.by_label("samples", site) for site in config.sites):
        raise UserError("no sample was usable; `tomostream check` says why")
    return 0
