"""Create the Kafka topics that the config needs and the broker lacks. Those that exist are left as they are."""

import argparse

from streams.cli import options


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)


def run(args: argparse.Namespace) -> int:
    from streams.core.summary import count
    from streams.inputs.config import load_config
    from streams.kafka.topics import ensure

    found, created = ensure(load_config(args.config))
    for name, topic in found.items():
        print(f"{name}: {'created with' if name in created else 'already has'} {count(topic.partitions, 'partition')}")
    return 0
