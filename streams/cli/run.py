"""Start a Kafka worker, which also serves the page and the metrics and delivers alerts. Start more, with the same
config, to scale out. It waits for a missing broker, and on SIGTERM or Ctrl-C it ends with a checkpoint."""

import argparse
import logging

from streams.cli import options


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)
    options.add_listen(parser)


def run(args: argparse.Namespace) -> int:
    from streams.inputs.config import load_config

    config = load_config(args.config)
    logging.basicConfig(format="%(asctime)s %(levelname)-7s %(message)s", datefmt="%Y-%m-%dT%H:%M:%S%z", force=True)
    logging.getLogger("streams").setLevel(logging.INFO)

    from streams.runtimes.worker.run import run

    run(config, args.listen)
    return 0
