"""Arguments that several commands share."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from streams.inputs.collectors import COLLECTORS

if TYPE_CHECKING:
    from streams.inputs.formats import Hints

FORMATS = ("json", "csv", *COLLECTORS)


def add_config(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG", help="the TOML file that names the sites")


def add_files(parser: argparse.ArgumentParser, required: bool = True) -> None:
    """Files of samples, and the options that settle their format."""
    help = "samples, or a collector's output; may be gzipped; - is standard input"
    parser.add_argument("files", nargs="+" if required else "*", metavar="FILE", help=help)
    parser.add_argument("--format", choices=FORMATS, help="default: recognised from the content")
    parser.add_argument("--site", help="the site of files that do not name one (default: the only one that fits)")
    parser.add_argument("--source", metavar="NODE", help="the node that sent the pings, for fping's output")


def hints(args: argparse.Namespace) -> "Hints":
    """What the options of `add_files` said."""
    from streams.inputs.formats import Hints

    return Hints(args.format, args.site, args.source)


def add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the outputs")


def add_listen(parser: argparse.ArgumentParser) -> None:
    """`args.listen` is a host and a port."""
    help = "where to serve the page and the metrics; port 0 picks a free one (default: %(default)s)"
    parser.add_argument("--listen", type=_address, default="127.0.0.1:8660", metavar="HOST:PORT", help=help)


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (port.isascii() and port.isdigit() and int(port) < 65_536):
        raise argparse.ArgumentTypeError(f"{text!r} is not HOST:PORT, such as 127.0.0.1:8660")
    return host.strip("[]") or "127.0.0.1", int(port)
