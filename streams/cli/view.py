"""Serve the page for the folder that a replay or a solve wrote."""

import argparse
import signal
from contextlib import suppress
from pathlib import Path

from streams.cli import options


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder given to --out")
    options.add_listen(parser)


def run(args: argparse.Namespace) -> int:
    from streams.outputs.web import serve
    from streams.outputs.web.store.recording import open_recording

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), open_recording(args.folder) as cache, serve(cache, args.listen) as url:
        print(f"Showing {args.folder} at {url} (Ctrl-C stops)", flush=True)
        while True:
            signal.pause()
    return 0
