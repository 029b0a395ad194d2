"""Create the Kafka topics that the config needs and the broker lacks. Those that exist are left as they are, with a
warning and the command to mend it for each setting that could lose data."""

import argparse
import sys

from streams.cli import options


def arguments(parser: argparse.ArgumentParser) -> None:
    options.add_config(parser)


def run(args: argparse.Namespace) -> int:
    from operators.words import count
    from streams.inputs.config import load_config
    from streams.kafka.audit import audit
    from streams.kafka.topics import ensure

    found, created = ensure(config := load_config(args.config))
    for name, topic in found.items():
        print(f"{name}: {'created with' if name in created else 'already has'} {count(topic.partitions, 'partition')}")
    faults, hidden = audit(config)
    for fault in faults:
        print(f"warning: {fault}", file=sys.stderr)
    if hidden:
        print(f"The settings of {', '.join(hidden)} were not checked; that needs DescribeConfigs.")
    return 0
