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

    from streams.inputs.check.dry_run import DryRun
    from streams.inputs.check.overview import overview
    from streams.inputs.check.report import report
    from streams.inputs.config import load_config
    from streams.inputs.source import Source

    config, failures = load_config(args.config), []
    print(*overview(config), sep="\n", flush=True)
    for name in dict.fromkeys(args.files):
        try:
            source = Source(config, name, options.hints(args), [])
            dry_run = DryRun(config, source.format)
            # A live pipe has no end, so Ctrl-C stands for one.
            with suppress(*[KeyboardInterrupt] * (name == "-")):
                while (lines := source.read()) is not None:
                    dry_run.read(lines)
        except UserError as error:
            failures.append(str(error))
            continue
        dry_run.finish()
        print("", *report(name, dry_run), sep="\n", flush=True)
        if not dry_run.by_label("samples"):
            failures.append(f"{name}: no sample was usable")
    if failures:
        raise UserError("; ".join(failures))
    return 0
