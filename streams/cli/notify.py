"""Send a test alert to the receivers of a config, whatever their filters say, and then resolve it. It is a real
alert to them, so it can page someone. Needs no broker."""

import argparse

from streams.cli import options
from streams.errors import UserError, suggestion


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    parser.add_argument("names", nargs="*", metavar="RECEIVER", help="default: all of them")
    parser.add_argument("--severity", choices=("info", "warning", "critical"), default="warning")
    help = "how long it fires; Alertmanager passes nothing on before its group_wait (default: %(default)s)"
    parser.add_argument("--duration", type=_duration, default="1m", help=help)


def run(args: argparse.Namespace) -> int:
    from functools import partial

    from streams.inputs.config import load_config
    from streams.outputs.notify.destination import destinations
    from streams.outputs.notify.trial import trial

    receivers = {receiver.label: receiver for receiver in load_config(args.config).receivers}
    if not receivers:
        raise UserError(f"{args.config} has no [[notify]] section, so there is nobody to notify")
    for name in args.names:
        if name not in receivers:
            raise UserError(f"{args.config} has no receiver {name!r}; {suggestion(name, receivers)}")
    chosen = destinations([one for name, one in receivers.items() if name in (args.names or receivers)])
    if not trial(chosen, args.severity, args.duration, partial(print, flush=True)):
        raise UserError("the test alert did not reach every receiver")
    return 0


def _duration(text: str) -> float:
    if (seconds := options.duration(text)) > 3600:
        raise argparse.ArgumentTypeError("a test alert lasts at most 1h")
    return seconds
