"""How well `discover` does with counters alone. First links, on a fabric whose cabling is known.

    python -m benchmarks.discover DATA [RECORDING...]

DATA/fabric/N holds links.csv (source,target,name) and polls.csv.gz (second,link,octets,far_end), rewritten from the
recordings in github.com/cisco-ie/telemetry. Most links there are polled at one end only, and are there to mislead.
Then how well routes are found from counters alone, on the flows of DATA/abilene-2003, whose routing is known.
"""

import argparse
import csv
import gzip
import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from operators.batch import Floats
from operators.network import Link
from operators.routing import crossings
from streams.tools.discover.infer.pairing import Matcher
from streams.tools.discover.infer.weight_fit import fit_weights
from streams.tools.discover.rates import Polls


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


def routes_found(flow_bps: Floats, flows: list[tuple[str, str]], links: list[tuple[str, str]], truth: Floats) -> str:
    """The share of the flows whose route is exactly right: by hop count, and by fitted weights."""
    nodes, circuits = sorted({flow[0] for flow in flows}), links[: len(links) // 2]
    edges = np.array([[flow[side] == node for flow in flows] for side in (0, 1) for node in nodes])
    loads = np.vstack([truth, edges]) @ flow_bps.T
    # Each router is polled at a moment of its own, so its slots straddle the others'.
    owners = [nodes.index(node) for node in (*(link[0] for link in links), *nodes, *nodes)]
    late = np.random.default_rng(0).random(len(nodes))[owners, None]
    fitted = fit_weights(circuits, nodes, loads[:, 1:] * (1 - late) + loads[:, :-1] * late)
    assert fitted is not None
    wrong = (
        np.abs(routing_of(links, weights, flows) - truth).max(axis=0) for weights in (np.ones_like(fitted), fitted)
    )
    return " | ".join(f"{np.mean(errors < 1e-6):.0%}" for errors in wrong)


def routing_of(links: list[tuple[str, str]], weights: Floats, flows: list[tuple[str, str]]) -> Floats:
    weighted = (Link(source=a, target=b, weight=w) for (a, b), w in zip(links, np.tile(weights, 2), strict=True))
    return crossings(tuple(weighted), flows)[1].dense()


def print_routes(folder: Path) -> None:
    with gzip.open(folder / "flows.csv.gz", "rt") as file:
        flows = [name.partition(">")[::2] for name in file.readline().strip().split(",")]
        flow_bps = np.loadtxt(file, delimiter=",")
    with open(folder / "routing.csv", newline="") as file:
        crossed = {tuple(row[key].partition(">")[::2] for key in ("flow", "link")) for row in csv.DictReader(file)}
    circuits = sorted({link for _, link in crossed if link[0] < link[1]})
    links = [*circuits, *((b, a) for a, b in circuits)]
    truths = {
        "as recorded": np.array([[(flow, link) in crossed for flow in flows] for link in links], float),
        "really by hop count": routing_of(links, np.ones(len(circuits)), flows),
    }
    print("\n| Routing | History | Right by hop count | Right by fitted weights |\n" + "|---" * 4 + "|")
    for name, truth in truths.items():
        for history, slots in (("6 hours", slice(72)), ("1 day", slice(288, 576)), ("3 days", slice(864, 1728))):
            print(f"| {name} | {history} | {routes_found(flow_bps[slots], flows, links, truth)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("recordings", nargs="*", default=list("1234"), help="default: all")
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
    print_routes(args.data / "abilene-2003")


if __name__ == "__main__":
    main()
