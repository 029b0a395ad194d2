"""The interfaces by which traffic enters and leaves the network."""

from collections import defaultdict
from collections.abc import Collection, Sequence

import numpy as np

from streams.tools.discover.infer.circuits import Circuit
from streams.tools.discover.infer.pairing import CHATTER_BPS
from streams.tools.discover.infer.ports import Port
from streams.tools.discover.report import Report, listed

MAX_IMBALANCE = 0.05
"""Of a node's traffic, by which what it receives and what it sends may differ."""


def edge_ports(
    ports: Sequence[Port], circuits: Sequence[Circuit], unsettled: Collection[Port], report: Report
) -> list[Port]:
    """The ports that end no link, at each node where they account for the traffic that its links gain or lose."""
    linked = {port for circuit in circuits for port in circuit.used()}
    linked |= {port.parent for port in linked if port.parent}
    # A node that has a link on an unknown port would have that port taken for an edge.
    unclear = {port.node for port in unsettled} | {n for c in circuits for n in (c.a, c.b) if n not in c.ports}
    backbone, spare = defaultdict(list), defaultdict(list)
    for circuit in circuits:
        for node, port in circuit.ports.items():
            backbone[node].append(port)
    for port in ports:
        complete = port.interface.sent and port.interface.received
        if complete and not (port in linked or port.is_inner or port.parent):
            spare[port.node].append(port)
    edges: list[Port] = []
    left_out = []
    for node in sorted(backbone or spare):
        busy = [port for port in spare[node] if max(port.rates()) > 0]
        # A bundle repeats its members' traffic. Either may be all that is polled.
        choices = [[port for port in busy if not port.is_bundle], busy, [port for port in busy if port.is_bundle]]
        choices = [some for some in choices if some] or [[]]
        best = min(choices, key=lambda some: max(_imbalance([*backbone[node], *some]), MAX_IMBALANCE / 5))
        if node not in unclear and _imbalance([*backbone[node], *best]) <= MAX_IMBALANCE:
            edges += best
        elif any(max(port.rates()) > CHATTER_BPS for port in busy):
            left_out.append(node)
    if left_out:
        report.unsettled.append(
            f"No edges for {listed(left_out)}: a link there is not settled, or what comes in and what goes out differ"
            f" by over {MAX_IMBALANCE:.0%}. List their outer interfaces in edges.csv."
        )
    return edges


def _imbalance(ports: Sequence[Port]) -> float:
    sent, received = np.sum([port.rates() for port in ports] or [(0, 0)], axis=0)
    return float(abs(sent - received) / max(sent, received, 10 * CHATTER_BPS))
