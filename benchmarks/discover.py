"""How well links are found from counters alone, on a fabric whose cabling is known.

    python -m benchmarks.discover DATA [RECORDING...]

DATA/fabric/N holds links.csv (source,target,name) and polls.csv.gz (second,link,octets,far_end), rewritten from the
recordings in github.com/cisco-ie/telemetry. Most links there are polled at one end only, and are there to mislead.
"""

import argparse
import csv
import gzip
import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streams.inputs.discover.pairing import Matcher
from streams.inputs.discover.rates import Polls


class Port(NamedTuple):
    """An interface, and the truth about its other end."""

    name: str
    node: str
    neighbour: str
    sent: Polls | None
    received: Polls | None
    peer: str | None


def read_ports(folder: Path) -> list[Port]:
    """A link is named after the interface that sends, and so its two directions are joined by their nodes and order."""
    with open(folder / "links.csv", newline="") as file:
        links = {row["name"]: (row["source"], row["target"]) for row in csv.DictReader(file)}
    readings = defaultdict(list)
    with gzip.open(folder / "polls.csv.gz", "rt", newline="") as file:
        for row in csv.DictReader(file):
            readings[row["link"], row["far_end"] == "1"].append((float(row["second"]), float(row["octets"])))
    polls = {key: Polls(*np.array(values).T) for key, values in readings.items()}
    between = defaultdict(list)
    for name in sorted(links, key=lambda name: (len(name), name)):
        between[links[name]].append(name)
    ports = []
    for (node, neighbour), names in between.items():
        back = between.get((neighbour, node), [])
        for name, peer in zip(names, [*back, *[None] * len(names)], strict=False):
            sent, received = polls.get((name, False)), polls.get((peer or "", True))
            if sent or received:
                ports.append(Port(name, node, neighbour, sent, received, peer))
    return ports


def score(ports: list[Port]) -> np.ndarray:
    """Links polled at both ends; of those, found; found with the wrong one of parallel members; invented."""
    matcher = Matcher([p.node for p in ports], [p.sent for p in ports], [p.received for p in ports])
    found = [(ports[m.a], ports[m.b]) for m in matcher.pair(range(len(ports))).links]
    names = {port.name for port in ports}
    right = sum(a.peer == b.name for a, b in found)
    invented = sum((a.neighbour, b.neighbour) != (b.node, a.node) for a, b in found)
    return np.array([sum(p.peer in names for p in ports) // 2, right, len(found) - right - invented, invented])


def altered(ports: list[Port], every: int = 1, seconds: float = np.inf, overhead: float = 0.0) -> list[Port]:
    """With one poll in `every` kept, at each node's own phase; cut short; with every other node counting more."""
    nodes = sorted({port.node for port in ports})

    def alter(polls: Polls | None, place: int) -> Polls | None:
        if polls is None:
            return None
        kept = np.flatnonzero(polls.times < seconds)[place % every :: every]
        return Polls(polls.times[kept], polls.octets[kept] * (1 + overhead * (place % 2)))

    places = [nodes.index(port.node) for port in ports]
    return [
        port._replace(sent=alter(port.sent, place), received=alter(port.received, place))
        for port, place in zip(ports, places, strict=True)
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("recordings", nargs="*", default=["3", "4"], help="default: those not developed on")
    args = parser.parse_args()
    print("| Recording | Counters | Links | Found | Wrong member | Invented | CPU s |\n" + "|---" * 7 + "|")
    for recording in args.recordings:
        ports = read_ports(args.data / "fabric" / recording)
        trials = {
            "as recorded": [ports],
            "polled each 30 s": [altered(ports, every=3)],
            "first 5 minutes": [altered(ports, seconds=300)],
            "half the nodes count 2% more": [altered(ports, overhead=0.02)],
            "each node left out in turn": [[p for p in ports if p.node != n] for n in sorted({p.node for p in ports})],
        }
        for name, variants in trials.items():
            start = time.process_time()
            counts = " | ".join(map(str, sum((score(variant) for variant in variants), np.zeros(4, int))))
            print(f"| {recording} | {name} | {counts} | {time.process_time() - start:.1f} |")


if __name__ == "__main__":
    main()
