"""Write a config from what your collectors already hold: nodes, links, interfaces, capacities, edges, weights, slot
and lateness. Says what it inferred from what, and what it could not settle. If DIR has a config, shows what would
change and leaves it as it is."""

import argparse
import shlex

from streams.cli import options
from streams.errors import UserError
from streams.inputs.collectors import COLLECTORS


def arguments(parser: argparse.ArgumentParser) -> None:
    help = "a Prometheus URL (its last 6 hours), a collector's file, FRR's OSPF or IS-IS database, or traceroutes"
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help=help)
    options.add_out(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace files that differ, keeping each as NAME.old")
    parser.add_argument("--format", choices=COLLECTORS, help="default: recognised from the content")
    parser.add_argument("--source", metavar="NODE", help="the node that sent pings or traceroutes that do not say")
    options.add_prometheus(parser)
    parser.set_defaults(site=None)


def run(args: argparse.Namespace) -> int:
    from streams.inputs.config import load_config
    from streams.inputs.prometheus.connection import is_url
    from streams.inputs.sources import check_range
    from streams.tools.discover import write
    from streams.tools.discover.infer.steps import infer
    from streams.tools.discover.read.files import read_file
    from streams.tools.discover.read.prometheus import read_server
    from streams.tools.discover.report import Report
    from streams.tools.discover.survey import Survey

    check_range(options.hints(args), [*filter(is_url, args.sources)])
    survey, report, given = Survey(naming=write.given_naming(args.out)), Report(), write.given_devices(args.out)
    for source in dict.fromkeys(args.sources):
        (read_server if is_url(source) else read_file)(survey, source, options.hints(args))
    print(f"Read {survey.summary()}.")
    found = infer(survey, given, report)
    for line in report.lines():
        print(line)
    if not found.sections:
        raise UserError("the sources show no link, no router's edges and no pings, so nothing was written")
    files, config = write.render(found, args.out), shlex.quote(str(args.out / write.CONFIG))
    if any((args.out / name).exists() for name in files):
        changes = list(write.changes(args.out, files))
        print(*([f"Changes to {args.out}:", *changes] if changes else [f"{args.out} is up to date."]), sep="\n")
        if not (changes and args.overwrite):
            print("Nothing was written." + " To take these changes, add --overwrite." * bool(changes))
            return 0
    kept = write.write(args.out, files)
    print(f"Wrote {', '.join(files)} to {args.out}." + f" Kept {', '.join(kept)}." * bool(kept))
    load_config(args.out / write.CONFIG)  # the user's own settings may no longer suit the tables
    # An address with credentials or parameters may hold a secret.
    urls = ["URL" if {"@", "?"} & {*url} else shlex.quote(url) for url in args.sources if is_url(url)]
    source = f"{' '.join(urls)} --since 7d" if urls else "FILE..."
    print(f"Next: tomostream replay {config} {source} --follow --out out")
    return 0
