"""Arguments that several commands share."""

import argparse
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from streams.inputs.collectors import COLLECTORS

if TYPE_CHECKING:
    from streams.inputs.formats import Hints

FORMATS = ("json", "csv", *COLLECTORS)
LISTEN = "127.0.0.1", 8660


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the TOML file that names the sites")


def add_files(parser: argparse.ArgumentParser, required: bool = True) -> None:
    """Files of samples, and the options that settle their format."""
    help = "samples or a collector's output, perhaps gzipped; - for standard input; or the URL of a Prometheus"
    parser.add_argument("files", nargs="+" if required else "*", metavar="FILE", help=help)
    parser.add_argument("--format", choices=FORMATS, help="default: recognised from the content")
    parser.add_argument("--site", help="the site of files that do not name one (default: the only one that fits)")
    parser.add_argument(
        "--source", metavar="NODE", help="the node that sent the pings, for the output of ping or fping"
    )
    add_prometheus(parser)


def add_prometheus(parser: argparse.ArgumentParser) -> None:
    """`args.since` and `args.until` are epoch seconds or None. `args.selector` is label matchers without braces."""
    group = parser.add_argument_group("reading from Prometheus")
    help = "where to begin: a time such as 2026-01-31T12:00:00Z, or a duration before now such as 7d"
    group.add_argument("--since", type=_moment, metavar="WHEN", help=help)
    group.add_argument("--until", type=_moment, metavar="WHEN", help="where to end (default: now)")
    help = """only the series with these labels, such as '{job="snmp"}'"""
    group.add_argument("--selector", type=_selector, default="", metavar="MATCHERS", help=help)


def hints(args: argparse.Namespace) -> "Hints":
    """What the options of `add_files` said."""
    from streams.inputs.formats import Hints

    return Hints(args.format, args.site, args.source, args.since, args.until, args.selector)


def check_hints(args: argparse.Namespace, name: str) -> "Hints":
    """The hints for one source of `check`, which by default looks only at a server's last two hours."""
    from streams.inputs.formats import Hints
    from streams.inputs.prometheus.connection import is_url

    if is_url(name):
        return replace(hints(args), history=2 * 3600.0)
    return Hints(args.format, args.site, args.source) if any(map(is_url, args.files)) else hints(args)


def add_follow(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--follow", action="store_true", help="go on as Prometheus or the files grow, until Ctrl-C")


@contextmanager
def stopping() -> Iterator[Callable[[], bool]]:
    """For `--follow`: whether SIGTERM or Ctrl-C has asked for an orderly end. A second signal interrupts at once."""
    signals: list[int] = []

    def note(number: int, _: object) -> None:
        signals.append(number)
        if signals[1:]:
            raise KeyboardInterrupt

    before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield lambda: bool(signals)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the outputs")


def add_listen(parser: argparse.ArgumentParser, default: str | None = "127.0.0.1:8660") -> None:
    """`args.listen` is a host and a port."""
    help = "where to serve the page and the metrics; port 0 picks a free one (default: 127.0.0.1:8660)"
    parser.add_argument("--listen", type=_address, default=default, metavar="HOST:PORT", help=help)


def duration(text: str) -> float:
    """The type of an argument such as 90s or 7d, in seconds."""
    from streams.text.times import parse_duration

    with _usage_error():
        return parse_duration(text)


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 65_536):
        raise argparse.ArgumentTypeError(f"{text!r} is not HOST:PORT, such as 127.0.0.1:8660")
    return host.strip("[]") or "127.0.0.1", int(port)


def _moment(text: str) -> float:
    from streams.text.times import parse_moment

    with _usage_error():
        return parse_moment(text, time.time())


def _selector(text: str) -> str:
    from streams.inputs.prometheus.series import parse_matchers

    with _usage_error():
        return parse_matchers(text)


@contextmanager
def _usage_error() -> Iterator[None]:
    """Pass on a ValueError's message, which argparse would replace with its own."""
    try:
        yield
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
