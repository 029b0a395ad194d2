"""Run one node of an in-network solve. It splits its own ROWS into a low-rank part and a sparse part, and exchanges
estimates, never rows, with its neighbours over Kafka. Writes low_rank.csv and sparse.csv into DIR."""

import argparse
import re
from pathlib import Path

from streams.cli import options
from streams.errors import UserError

TERMS = {
    "rank": (int, "the most that the low-rank part may have (default: 10)"),
    "nuclear": (float, "the penalty on the low-rank part (default: from the noise)"),
    "l1": (float, "the penalty on the sparse part; inf for completion alone (default: from the noise)"),
    "group": (float, "the penalty on each row of the sparse part as a whole (default: 0)"),
    "tolerance": (
        float,
        "stop once a round moves the estimates by less than this (default: 0.0003, or 0.001 with routing)",
    ),
    "max_iterations": (int, "the most rounds (default: 10000)"),
}


def arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("rows", type=Path, metavar="ROWS", help="a CSV file: name, then a column per time; an empty cell is missing")
    add("--id", type=int, required=True, metavar="N", help="this agent's number, from 0")
    add("--neighbours", type=_numbers, default=[], metavar="N,N", help="the agents that it exchanges with")
    add("--routing", type=Path, metavar="FILE", help="a CSV file: name, then each flow's share of that row")
    options.add_out(parser)
    add("--config", type=Path, help="a config, for its [kafka] section (default: the broker at 127.0.0.1:9092)")
    add("--timeout", default="60s", help="how long a neighbour may be silent (default: %(default)s)")
    add = parser.add_argument_group("the same for all agents").add_argument
    add("--agents", type=int, required=True, metavar="N", help="how many there are")
    add("--name", type=_name, default="solve", help="keeps apart solves that run at once (default: %(default)s)")
    for term, (convert, help) in TERMS.items():
        add(f"--{term.replace('_', '-')}", type=convert, metavar="N", help=help)


def run(args: argparse.Namespace) -> int:
    from operators.lowrank.agent import Terms
    from streams.config.kafka import KafkaSettings
    from streams.config.reader import load_kafka
    from streams.runtimes.agent.node import Node
    from streams.text.times import parse_duration

    try:
        terms = Terms(agents=args.agents, **{term: value for term in TERMS if (value := vars(args)[term]) is not None})
        if not 1 <= (timeout := parse_duration(args.timeout)) <= 86_400:
            raise ValueError("--timeout must be between 1s and 1d")
    except ValueError as error:
        raise UserError(str(error)) from None
    node = Node(args.id, args.neighbours, terms, args.rows, args.routing)
    args.out.mkdir(parents=True, exist_ok=True)
    node.solve(load_kafka(args.config) if args.config else KafkaSettings(), args.name, timeout)
    node.write(args.out)
    agent, used = node.agent, node.agent.penalties
    if not agent.converged:
        raise UserError(f"not converged in {agent.rounds:,} rounds; raise --max-iterations. {args.out} has the last")
    print(f"Converged in {agent.rounds:,} rounds, with nuclear {used.nuclear:.4g} and l1 {used.l1:.4g}.")
    if not agent.rank_to_spare:
        print(f"All {terms.rank} of --rank is in use, so a higher one may fit better.")
    print(f"Wrote {args.out}.")
    return 0


def _numbers(text: str) -> list[int]:
    try:
        return [int(word) for word in text.replace(",", " ").split()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of numbers, such as 0,2") from None


def _name(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9_-]{1,30}", text):
        raise argparse.ArgumentTypeError("a name is up to 30 letters, digits, '_' and '-'")
    return text
