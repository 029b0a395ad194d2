"""Create the Kafka topics that the config needs and the broker lacks. Those that exist are left as they are."""

import argparse

from streams.cli import options


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)


def run(args: argparse.Namespace) -> int:
    from streams.config import load
    from streams.kafka.topics import ensure
    from streams.replay.summary import count

    found, created = ensure(load(args.config))
    for name, topic in found.items():
        print(f"{name}: {'created with' if name in created else 'already has'} {count(topic.partitions, 'partition')}")
    return 0
