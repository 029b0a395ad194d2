"""Run files, or the last week of a Prometheus, through the pipeline, merged by time. Writes maps.jsonl, alerts.jsonl,
rejects.jsonl and state/ into DIR. Run again, it resumes; given further files, it continues. With --follow it goes on
as its sources grow, serves the page and the metrics, and sends alerts to the config's receivers."""

import argparse
from contextlib import nullcontext
from functools import partial

from streams.cli import options
from streams.errors import UserError

_RETENTION_SECONDS = 30 * 86_400.0


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_files(parser)
    options.add_out(parser)
    parser.add_argument(
        "--notify", action="store_true", help="send the alerts to the config's receivers, as --follow does"
    )
    options.add_follow(parser)
    options.add_listen(parser, default=None)
    help = "how long --follow keeps maps: a duration, or forever (default: 30d)"
    parser.add_argument("--retention", type=_retention, metavar="DURATION", help=help)


def run(args: argparse.Namespace) -> int:
    from streams.core.summary import summary
    from streams.inputs.config import load_config
    from streams.runtimes.replay.run import Replay

    config, notifier = load_config(args.config), None
    if args.follow:
        from streams.runtimes.replay.follow import Follow, Options

        chosen = Options(args.listen or options.LISTEN, args.retention or _RETENTION_SECONDS, args.notify)
        follow = Follow(config, args.out, chosen, partial(print, flush=True))
        with options.stopping() as stopped:
            follow.follow(args.files, options.hints(args), stopped)
        return 0
    if args.retention:
        raise UserError("--retention needs --follow")
    if args.listen:
        raise UserError(f"--listen needs --follow; to look at a finished replay: tomostream view {args.out}")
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


def _retention(text: str) -> float:
    if (seconds := options.duration(text)) < 60:
        raise argparse.ArgumentTypeError("maps are kept for at least 1m")
    return seconds
