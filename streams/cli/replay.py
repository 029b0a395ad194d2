"""Run files through the pipeline, merged by time. Writes maps.jsonl, alerts.jsonl, rejects.jsonl and state/ into
DIR. Run again, it resumes; given further files, it continues."""

import argparse
from contextlib import nullcontext

from streams.cli import options
from streams.errors import UserError


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_files(parser)
    options.add_out(parser)
    parser.add_argument("--notify", action="store_true", help="send the alerts to the config's receivers")


def run(args: argparse.Namespace) -> int:
    from streams.core.summary import summary
    from streams.inputs.config import load_config
    from streams.runtimes.replay.run import Replay

    config, notifier = load_config(args.config), None
    if args.notify:
        from streams.outputs.notify.folder import FolderNotifier

        notifier = FolderNotifier(config, args.out)
    replay = Replay(config, args.out, notifier.watch if notifier else None)
    with notifier or nullcontext():
        replay.run(args.files, options.hints(args))
    if not replay.lines_read:
        print(f"Nothing new: {args.out} has had all of this input. To run it again, choose a new --out.")
    print(*summary(replay.sites, replay.tally), sep="\n")
    print(f"Wrote {args.out}. To look at it: tomostream view {args.out}")
    if notifier:
        print(*notifier.summary(), sep="\n")
        notifier.check()
    if failed := [name for name, site in replay.sites.items() if site.model.failures]:
        raise UserError(f"an internal error hit {', '.join(failed)}; the outputs have a site_failure alert")
    return 0
