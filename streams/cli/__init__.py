"""The `tomostream` command.

Each command is a module here with `arguments(parser)` and `run(args) -> int`. Those modules import the rest of
the package inside `run`, so that `--help` answers at once.
"""

import argparse
import io
import logging
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from streams import __version__
from streams.errors import UserError

COMMANDS = {
    "demo": "run simulated sites, with incidents, and serve the page",
    "discover": "write a config from Prometheus or from collectors' files",
    "check": "validate a config, and say what would become of each file's samples",
    "replay": "run files through the pipeline, without a broker",
    "view": "serve the page for a finished replay",
    "solve": "run the batch solvers over a whole recording",
    "whatif": "predict the loads of a traffic site after a failure",
    "gain": "predict the signal strength between points of a radio site",
    "topics": "create the missing Kafka topics",
    "send": "publish files to the samples topic",
    "run": "start a Kafka worker",
    "notify": "send a test alert to the config's receivers",
    "schema": "print the JSON Schema of samples, maps, alerts or rejects",
    "agent": "run one node of an in-network solve",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and give its exit status."""
    # Workers scale by process. BLAS threads would fight them, and would make sums depend on the core count.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, os.environ.get("OMP_NUM_THREADS", "1"))
    # Once glibc has freed a block this large, it keeps smaller ones, rather than fault in new pages for every batch.
    bytes(16 << 20)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if argv is None else list(argv)
    parser = _parser(words)
    args = parser.parse_args(words)
    if args.command is None:
        parser.print_help()
        return 2
    logging.basicConfig(format="tomostream: %(message)s")
    try:
        status: int = args.run(args)
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except UserError as error:
        message = str(error)
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    print(f"tomostream: {' '.join(message.splitlines())}", file=sys.stderr)
    return 1


def _parser(words: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tomostream",
        description="Infers the flows, latencies and radio losses that a network does not measure.",
        epilog="New here? Try: tomostream demo",
    )
    parser.add_argument("--version", action="version", version=f"tomostream {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary)
        if words[:1] == [name]:
            module = import_module(f"streams.cli.{name}")
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.arguments(command)
    return parser
