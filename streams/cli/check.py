"""Validate a config. For each FILE, say what its records would become, what would be rejected and why, and which
rows the site's tables lack. Writes nothing. Exits 1 if the config is wrong or a file has no usable sample."""

import argparse

from streams.cli import options
from streams.errors import UserError


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_files(parser, required=False)


def run(args: argparse.Namespace) -> int:
    from contextlib import suppress

    from streams.check.overview import overview
    from streams.check.report import report
    from streams.check.survey import Survey
    from streams.config import load
    from streams.samples.files import open_samples

    config, failures = load(args.config), []
    print(*overview(config), sep="\n", flush=True)
    for name in dict.fromkeys(args.files):
        try:
            format, blocks = open_samples(config, name, options.hints(args))
            survey = Survey(config, format)
            # A live pipe has no end, so Ctrl-C stands for one.
            with suppress(*[KeyboardInterrupt] * (name == "-")):
                for lines in blocks:
                    survey.read(lines)
        except UserError as error:
            failures.append(str(error))
            continue
        survey.finish()
        print("", *report(name, survey), sep="\n", flush=True)
        if not survey.by_label("samples"):
            failures.append(f"{name}: no sample was usable")
    if failures:
        raise UserError("; ".join(failures))
    return 0
