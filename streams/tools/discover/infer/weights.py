"""The circuits' weights: from an IGP's database, with who is who in it and the links that only it knows, or fitted."""

import ipaddress
import statistics
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence

import numpy as np

from operators.network import Prefix
from operators.words import count
from streams.tools.discover.infer.circuits import Circuit
from streams.tools.discover.infer.nodes import Nodes
from streams.tools.discover.infer.ports import Port
from streams.tools.discover.infer.weight_fit import fit_weights
from streams.tools.discover.rates import on_grid
from streams.tools.discover.report import Report, listed
from streams.tools.discover.survey import Adjacency, Igp

UNROUTED = 2**24
"""The weight of a link that the IGP does not use: more than any metric of OSPF or IS-IS."""


def addressed_pairs(igp: Igp, ports: Sequence[Port]) -> list[tuple[Port, Port]]:
    """The ports of adjacencies whose interface addresses were polled. Parallel ones go by the nearest address."""
    port_at = {address: port.parent or port for port in ports for address in port.addresses}
    between = defaultdict(list)
    for one in sorted(igp.adjacencies):
        if one.address in port_at:
            between[one.source, one.target].append(one.address)
    return [
        (port_at[address], port_at[min(back, key=lambda other: _number(other) ^ _number(address))])
        for (source, target), addresses in between.items()
        for address in addresses
        if (back := between.get((target, source)))
        # A port with several neighbours is on a shared segment, whose counters are those of no single link.
        and all(sum(one.address == own for one in igp.adjacencies) == 1 for own in (address, *back))
    ]


def identify(igp: Igp, nodes: Nodes, circuits: Sequence[Circuit], polled: set[str], report: Report) -> dict[str, str]:
    """The node of each router that can be told: by a name or an address, or else by its place in the graph."""
    named = {r: node for r, own in sorted(igp.addresses.items()) if (node := nodes.find(r, *sorted(own)))}
    placed = _by_place([(one.source, one.target) for one in igp.adjacencies], [(c.a, c.b) for c in circuits], named)
    if placed:
        pairs = (f"{router} is {node}" for router, node in placed.items())
        report.inferred.append(f"Routers of the IGP, by their place in the graph: {listed(pairs)}.")
    named |= placed
    unknown, unmatched = set(igp.addresses) - set(named), polled - set(named.values())
    if unknown and unmatched:
        report.unsettled.append(
            f"The IGP's routers {listed(unknown)} may be any of {listed(unmatched)}, so their weights are not used."
            " Add rows node,address with their IDs to devices.csv, or poll ipAdEntIfIndex, and run this again."
        )
    else:
        named |= {router: router for router in unknown}
    owners = Counter(address for own in igp.addresses.values() for address in own)
    for router, node in named.items():
        nodes.add(node, router, *sorted(address for address in igp.addresses[router] if owners[address] == 1))
    return named


def weigh(igp: Igp, named: Mapping[str, str], circuits: list[Circuit], report: Report) -> None:
    """Give the circuits their weights, and append one for each adjacency between nodes that have none."""
    protocol = igp.name
    between: dict[tuple[str, str], list[Adjacency]] = defaultdict(list)
    for one in sorted(igp.adjacencies):
        if one.source in named and one.target in named:
            between[named[one.source], named[one.target]].append(one)
    joined = {(circuit.a, circuit.b) for circuit in circuits}
    for (a, b), forth in sorted(between.items()):
        if a < b and (a, b) not in joined:
            # Routers use an adjacency only if both ends announce it.
            for out, back in zip(forth, between.get((b, a), []), strict=False):
                circuits.append(Circuit(a, b, protocol, weights={a: out.metric, b: back.metric}))
    usual = statistics.median_low([one.metric for one in igp.adjacencies] or [1])
    unrouted, guessed = [], []
    for circuit in (one for one in circuits if not one.weights):
        for node, other in ((circuit.a, circuit.b), (circuit.b, circuit.a)):
            found = between.get((node, other), [])
            port = circuit.ports[node]
            metrics = {one.metric for one in [a for a in found if a.address in port.addresses] or found}
            if not metrics and {node, other} <= {*named.values()}:
                unrouted.append(str(circuit))
                metrics = {UNROUTED}
            elif len(metrics) != 1:
                guessed.append(str(circuit))
                circuit.weights_from[node] = "assumed"
            circuit.weights[node] = min(metrics, default=usual)
    # Its own traffic pays this once whichever way it goes, and traffic that would pass through goes round.
    if overloaded := {named[router] for router in igp.overloaded if router in named}:
        for circuit in circuits:
            circuit.weights |= {node: circuit.weights[node] + UNROUTED for node in overloaded & {*circuit.weights}}
        report.unsettled.append(
            f"{listed(overloaded)} has set the overload bit, so its links have weights that no route passes through."
            " Run this again when it is cleared."
        )
    if weighed := len(circuits) - len({*guessed, *unrouted}):
        report.inferred.append(f"Weights of {count(2 * weighed, 'link')}, from {protocol}.")
    if unrouted:
        report.unsettled.append(f"{protocol} has no adjacency on {listed(unrouted)}, so no route is taken to use it.")
    if guessed:
        report.unsettled.append(f"{protocol} gives no single weight for {listed(guessed)}; check it in links.csv.")


def estimate(circuits: Sequence[Circuit], edges: Sequence[Port], report: Report) -> bool:
    """Without an IGP, give the circuits the weights that their counters suggest; False if they suggest none."""
    pairs = [(one.a, one.b) for one in circuits]
    if len({*pairs}) < len(nodes := sorted({node for pair in pairs for node in pair})):
        return False  # a tree has one path between any two nodes
    near = [one.ports[(one.a, one.b)[side]].interface for side in (0, 1) for one in circuits]
    outer = [port.interface for port in edges]
    counters = [*(one.sent for one in near), *(one.received for one in outer), *(one.sent for one in outer)]
    links, into, out = np.split(on_grid(counters).octets, [len(near), len(near) + len(outer)])
    own = np.array([[port.node == node for port in edges] for node in nodes], bool)
    # A node without edges may have some that are not polled, even if its links balance.
    unseen = np.where(own.any(axis=1), 0, np.nan)[:, None]
    loads = np.vstack([links, *([rows[some].sum(axis=0) for some in own] + unseen for rows in (into, out))])
    fitted = fit_weights(pairs, nodes, loads)
    remedy = "Poll the OSPF or IS-IS MIB, give FRR's database as a further source, or put the weights in links.csv."
    if fitted is None or (fitted == 1).all():
        report.unsettled.append(f"No weights are known, so routes are taken to have the fewest hops. {remedy}")
        return False
    for circuit, weight in zip(circuits, fitted.tolist(), strict=True):
        circuit.weights = {circuit.a: weight, circuit.b: weight}
        circuit.weights_from = dict.fromkeys(circuit.weights, "fitted")
    report.inferred.append("Weights that give the routes which best explain how links and edges move together.")
    report.unsettled.append(f"The weights are estimates, and say little of the routes after a failure. {remedy}")
    return True


def describe(circuits: Sequence[Circuit], ports: Sequence[Port], report: Report) -> None:
    """Give a circuit that lacks a port the only free one whose name or description has the neighbour's name in it."""
    taken, found = {port for circuit in circuits for port in circuit.used()}, []
    parallel = Counter((circuit.a, circuit.b) for circuit in circuits)
    for circuit in (one for one in circuits if not one.ports and parallel[one.a, one.b] == 1):
        for node, other in ((circuit.a, circuit.b), (circuit.b, circuit.a)):
            fitting = [
                port
                for port in ports
                if port.node == node and port not in taken and not (port.parent or port.is_inner)
                if port.mentions(other)
            ]
            if len(fitting) == 1:
                circuit.ports[node] = fitting[0]
                taken |= {*fitting}
                found.append(f"{fitting[0]} to {other}")
    if found:
        report.inferred.append(f"Interfaces, by the neighbour that their name or description gives: {listed(found)}.")


def prefixes(igp: Igp, named: Mapping[str, str]) -> list[Prefix]:
    """The prefixes that only one router announces."""
    alone = {prefix: next(iter(routers)) for prefix, routers in igp.prefixes.items() if len(routers) == 1}
    return [Prefix(prefix=prefix, node=named[router]) for prefix, router in sorted(alone.items()) if router in named]


def _by_place(
    routed: Iterable[tuple[str, str]], cabled: Iterable[tuple[str, str]], named: Mapping[str, str]
) -> dict[str, str]:
    """The further routers that match one node only, if the two graphs look alike throughout (colour refinement)."""
    neighbours: dict[tuple[bool, str], set[tuple[bool, str]]] = defaultdict(set)
    for in_igp, pairs in ((True, routed), (False, cabled)):
        for a, b in pairs:
            neighbours[in_igp, a].add((in_igp, b))
            neighbours[in_igp, b].add((in_igp, a))
    anchors = {(True, router): node for router, node in named.items()} | {(False, n): n for n in named.values()}
    colour: dict[tuple[bool, str], Hashable] = {vertex: anchors.get(vertex, "") for vertex in neighbours}
    while True:
        numbers: dict[Hashable, int] = {}
        views = {v: (colour[v], frozenset(Counter(colour[n] for n in near).items())) for v, near in neighbours.items()}
        before, colour = colour, {vertex: numbers.setdefault(view, len(numbers)) for vertex, view in views.items()}
        if len(numbers) == len({*before.values()}):
            break
    classes: dict[Hashable, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for (in_igp, name), own in colour.items():
        classes[own][in_igp].append(name)
    if any(len(cabled_nodes) != len(routers) for cabled_nodes, routers in classes.values()):
        return {}
    return {
        routers[0]: found[0] for found, routers in classes.values() if len(routers) == 1 and routers[0] not in named
    }


def _number(address: str) -> int:
    return int(ipaddress.ip_address(address))
