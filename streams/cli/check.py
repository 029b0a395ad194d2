"""Validate a config. For each FILE, say what its records would become, what would be rejected and why, what is
doubtful, and which rows the site's tables lack. Writes nothing.
Exits 1 if the config is wrong or a file has no usable sample."""

import argparse
from contextlib import suppress

from streams.cli import options
from streams.errors import UserError


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_files(parser, required=False)


def run(args: argparse.Namespace) -> int:
    from streams.inputs.config import load_config
    from streams.inputs.sources import open_sources
    from streams.tools.check.dry_run import DryRun
    from streams.tools.check.overview import overview
    from streams.tools.check.report import doubtful_section, report
    from streams.tools.check.together import Together

    config, failures, names = load_config(args.config), [], dict.fromkeys(args.files)
    print(*overview(config), sep="\n", flush=True)
    together, reported = Together(config), set()
    for name in names:
        try:
            for source in open_sources(config, [name], options.check_hints(args, name), []):
                dry_run = DryRun(config, source.format)
                # A live pipe has no end, so Ctrl-C stands for one.
                with suppress(*[KeyboardInterrupt] * (name == "-")):
                    while (lines := source.read()) is not None:
                        for site_batch in dry_run.read(lines):
                            if len(names) > 1:
                                together.add(name, site_batch)
                dry_run.finish()
                print("", *report(source.name, dry_run), sep="\n", flush=True)
                reported |= {(site, *key) for site, span in dry_run.spans.items() for key in span.doubts}
                if not dry_run.by_label("samples"):
                    failures.append(f"{source.name}: no sample was usable")
        except UserError as error:
            failures.append(str(error))
    for line in doubtful_section("Taken together:", together.doubts(reported)):
        print(line)
    if failures:
        raise UserError("; ".join(failures))
    return 0
