"""Write a config from what your collectors already hold: nodes, links, interfaces, capacities, edges, weights, slot
and lateness. Says what it inferred from what, and what it could not settle. If DIR has a config, shows what would
change and leaves it as it is. From a radio survey's CSV file, it writes a radio site."""

import argparse
import re
import shlex

from streams.cli import options
from streams.errors import UserError
from streams.inputs.collectors import COLLECTORS


def arguments(parser: argparse.ArgumentParser) -> None:
    help = (
        "a Prometheus URL (its last 6 hours), a collector's file, FRR's OSPF or IS-IS database, traceroutes,"
        " or a radio survey and its track"
    )
    parser.add_argument("sources", nargs="+", metavar="SOURCE", help=help)
    options.add_out(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace files that differ, keeping each as NAME.old")
    parser.add_argument("--format", choices=COLLECTORS, help="default: recognised from the content")
    parser.add_argument("--source", metavar="NODE", help="the node that sent pings or traceroutes that do not say")
    options.add_prometheus(parser)
    parser.add_argument("--site", metavar="NAME", type=_site_name, help="of a survey's radio site; default: survey")
    parser.add_argument("--radio", metavar="COLUMN", help="the column of a survey that tells the transmitters apart")


def _site_name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,100}", text):
        raise argparse.ArgumentTypeError("use letters, digits, '_' and '-'")
    return text


def run(args: argparse.Namespace) -> int:
    from streams.inputs.config import load_config
    from streams.inputs.prometheus.connection import is_url
    from streams.inputs.sources import check_range
    from streams.tools.discover import radio_site, write
    from streams.tools.discover.infer.steps import infer
    from streams.tools.discover.read.files import read_file
    from streams.tools.discover.read.prometheus import read_server
    from streams.tools.discover.report import Report
    from streams.tools.discover.survey import Survey

    check_range(options.hints(args), [*filter(is_url, args.sources)])
    survey, report, given = Survey(naming=write.given_naming(args.out)), Report(), write.given_devices(args.out)
    sources, walks = list(dict.fromkeys(args.sources)), list[str]()
    if any(surveys := [args.format is None and radio_site.is_survey(source) for source in sources]):
        if not all(surveys):
            raise UserError(f"{sources[surveys.index(False)]} is no radio survey or track; give it a run of its own")
        found, walks = radio_site.draft(sources, args.site, args.radio, args.out, report)
    else:
        if args.site or args.radio:
            raise UserError(f"--site and --radio are for a radio survey, and {sources[0]} {radio_site.NO_SURVEY}")
        for source in sources:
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
    if walks:
        print(f"Next: tomostream replay {config} {shlex.join(walks)} --out out && tomostream view out")
        return 0
    # An address with credentials or parameters may hold a secret.
    urls = ["URL" if {"@", "?"} & {*url} else shlex.quote(url) for url in args.sources if is_url(url)]
    source = f"{' '.join(urls)} --since 7d" if urls else "FILE..."
    print(f"Next: tomostream replay {config} {source} --follow --out out")
    return 0
