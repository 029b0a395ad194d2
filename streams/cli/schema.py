"""Print the JSON Schema of one line of samples, or of one map, alert or reject."""

import argparse


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", choices=("samples", "maps", "alerts", "rejects"))


def run(args: argparse.Namespace) -> int:
    import json

    from streams.outputs.schemas import schema

    print(json.dumps(schema(args.name), indent=2))
    return 0
