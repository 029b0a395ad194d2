"""The interfaces by which traffic enters and leaves the network."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from itertools import combinations

import numpy as np
from numpy.linalg import norm

from operators.batch import Floats
from streams.tools.discover.infer.circuits import Circuit
from streams.tools.discover.infer.pairing import CHATTER_BPS
from streams.tools.discover.infer.ports import Port
from streams.tools.discover.rates import on_grid
from streams.tools.discover.report import Report, listed

MAX_IMBALANCE = 0.05
"""Of a node's traffic, by which what it receives and what it sends may differ."""
SAME_TRAFFIC = 0.01
"""The share by which two counts of the same packets on one router may differ."""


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
    left_out, repeats = [], []
    for node in sorted(backbone or spare):
        busy = [port for port in spare[node] if not (port.is_idle and backbone) and max(port.rates()) > 0]
        # A bundle repeats its members' traffic. Either may be all that is polled.
        choices = [[port for port in busy if not port.is_bundle], busy, [port for port in busy if port.is_bundle]]
        choices = [some for some in choices if some] or [[]]
        best = min(choices, key=lambda some: max(_imbalance([*backbone[node], *some]), MAX_IMBALANCE / 5))
        once = _counted_once(best, backbone[node])
        if node not in unclear and _imbalance([*backbone[node], *once]) <= MAX_IMBALANCE:
            edges += once
            repeats += [str(port) for port in best if port not in once]
        elif not all(port.is_idle for port in busy):
            left_out.append(node)
    if left_out:
        report.unsettled.append(
            f"No edges for {listed(left_out)}: a link there is not settled, or what comes in and what goes out differ"
            f" by over {MAX_IMBALANCE:.0%}. List their outer interfaces in edges.csv."
        )
    if repeats:
        report.inferred.append(f"No edges, since they repeat the traffic of other interfaces: {listed(repeats)}.")
    idle = [port for node in backbone for port in spare[node] if port.is_idle and not port.is_stacked]
    # A circuit that is kept ready carries hellos, unlike a port with no cable.
    if ready := [port for port in idle if max(port.rates()) > 0] or idle:
        report.unsettled.append(
            f"Left out as idle: {listed(map(str, ready))}{' and others' * (len(ready) < len(idle))}. If one ends a"
            " backup circuit, poll LLDP or add it to links.csv; if traffic can enter by it, add it to edges.csv."
        )
    return edges


def _counted_once(outer: Sequence[Port], backbone: Sequence[Port]) -> list[Port]:
    """The outer ports without those that repeat the traffic of others, as VLANs, tunnels and a host's veth pairs do.

    What enters a router leaves it within the same poll, so counting a port twice upsets that balance from poll to
    poll, even if it holds on average.
    """
    ports = [*outer, *backbone]
    octets = on_grid([one for port in ports for one in (port.interface.sent, port.interface.received)]).octets
    octets = octets[:, ~np.isnan(octets).any(axis=0)]
    if len(outer) < 2 or not octets.size:
        return [port for port in outer if not port.is_stacked] or list(outer)
    sent, received = (dict(zip(ports, rows, strict=True)) for rows in (octets[::2], octets[1::2]))
    net = {port: sent[port] - received[port] for port in ports}
    kept, upset = list(outer), np.sum(list(net.values()), axis=0)

    def without(some: Iterable[Port]) -> Floats:
        return np.asarray(upset - sum(net[port] for port in some))

    def same(a: Floats, b: Floats) -> bool:
        return bool(norm(a - b) <= SAME_TRAFFIC * norm(a))

    suspects = [[port for port in outer if port.is_stacked]]
    for a, b in combinations(sorted(outer, key=lambda port: port.is_stacked), 2):
        if same(sent[a], sent[b]) and same(received[a], received[b]):
            suspects.append([b])
        elif backbone and same(sent[a], received[b]) and same(received[a], sent[b]):
            suspects.insert(1, [a, b])
    for some in suspects:
        harmless = norm(without(some)) <= norm(upset) + SAME_TRAFFIC * sum(norm(sent[port]) for port in some) / 10
        if harmless and {*some} < {*kept}:
            kept, upset = [port for port in kept if port not in some], without(some)

    def has_source(port: Port) -> bool:
        """Whether its ups and downs from poll to poll are also those of another port."""
        own, others = np.diff(net[port]), (np.diff(net[one]) for one in ports if one is not port)
        return any(abs(own @ other) > 0.5 * norm(own) * norm(other) for other in others)

    # Any other port goes only if that, with others like it, removes nearly all of the upset.
    first, trial = norm(upset), kept[:]
    while trial[1:]:
        port = min(trial, key=lambda one: norm(without([one])))
        if not (norm(without([port])) < 0.8 * norm(upset) and has_source(port)):
            break
        trial.remove(port)
        upset = without([port])
    return trial if norm(upset) < first / 4 else kept


def _imbalance(ports: Sequence[Port]) -> float:
    sent, received = np.sum([port.rates() for port in ports] or [(0, 0)], axis=0)
    return float(abs(sent - received) / max(sent, received, 10 * CHATTER_BPS))
