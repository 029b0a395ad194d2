"""Which ports are joined: by LLDP first, then by their counters."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from operators.words import count
from streams.tools.discover.infer.pairing import MIN_STEPS, Matcher
from streams.tools.discover.infer.ports import Port
from streams.tools.discover.report import Report, listed


@dataclass(eq=False)
class Circuit:
    """Both directions of a link between the nodes `a` and `b`. The dictionaries are by node, and may lack one."""

    a: str
    b: str
    evidence: str
    ports: dict[str, Port] = field(default_factory=dict)
    members: list["Circuit"] = field(default_factory=list)
    """Of a bundle."""
    weights: dict[str, float] = field(default_factory=dict)
    """Of the direction that leaves the node."""
    weights_from: dict[str, str] = field(default_factory=dict)
    """`fitted` or `assumed`, for a weight that is not the router's own."""

    @classmethod
    def of(cls, one: Port, other: Port, evidence: str) -> "Circuit":
        a, b = sorted((one.node, other.node))
        return cls(a, b, evidence, {one.node: one, other.node: other})

    def __str__(self) -> str:
        return " - ".join(str(self.ports.get(node, node)) for node in (self.a, self.b))

    def used(self) -> list[Port]:
        """Its own ports and its members'."""
        return [port for circuit in (self, *self.members) for port in circuit.ports.values()]


def find_circuits(
    ports: Sequence[Port], told: Sequence[tuple[Port, Port, str]], report: Report
) -> tuple[list[Circuit], set[Port]]:
    """The circuits, and the ports that may end one but could not be settled.

    `told` holds the pairs that a protocol reports, surest first, each with the protocol's name.
    """
    matcher = Matcher(
        [port.node for port in ports],
        [port.interface.sent for port in ports],
        [port.interface.received for port in ports],
    )
    circuits: list[Circuit] = []
    taken: set[Port] = set()
    disputed = [pair for pair in told if matcher.contradicts(pair[0].number, pair[1].number)]
    for one, other, evidence in (pair for pair in told if pair not in disputed):
        if taken.isdisjoint((one, other)):
            taken |= {one, other}
            circuits.append(Circuit.of(one, other, evidence))
    # A logical unit or a tunnel repeats another port's traffic, so it gets a turn only if that one ends no link.
    for stacked in (False, True):
        free = [p for p in ports if not (p.is_inner or p in taken or p.parent in taken)]
        pairing = matcher.pair([port.number for port in free if stacked or not (port.parent or port.is_stacked)])
        joined = {(circuit.a, circuit.b) for circuit in circuits}
        for match in pairing.links:
            circuit = Circuit.of(ports[match.a], ports[match.b], "rates")
            if (circuit.a, circuit.b) not in joined or not any(p.is_stacked and not p.parent for p in circuit.used()):
                circuits.append(circuit)
                taken |= {*circuit.used()}
        if not any((port.parent or port.is_stacked) and port.parent not in taken for port in ports):
            break
    # LLDP's port numbers can point at the wrong interface, so the rates have had the first say.
    for one, other, evidence in disputed:
        if taken.isdisjoint((one, other)) and all({c.a, c.b} != {one.node, other.node} for c in circuits):
            taken |= {one, other}
            circuits.append(Circuit.of(one, other, evidence))
            report.unsettled.append(f"{evidence} joins {circuits[-1]}, but their counters differ widely.")
    rivals = defaultdict(list)
    for match in pairing.tied:
        rivals[ports[match.a]].append(str(ports[match.b]))
        rivals[ports[match.b]].append(str(ports[match.a]))
    unclear = set(rivals)
    for loop in _loops(circuits, matcher):
        guessed = [circuit for circuit in loop if circuit.evidence == "rates"]
        circuits = [circuit for circuit in circuits if circuit not in guessed]
        if len(guessed) > 1:
            unclear |= {port for circuit in guessed for port in circuit.used()}
            report.unsettled.append(
                f"The same traffic crosses {listed(map(str, guessed))}. One of these is its way in and out, and no"
                " link. Poll LLDP, or add the links yourself."
            )
    report.unsettled += [
        f"{port} matches {listed(others, 4)} equally well. Poll LLDP, or add the link yourself."
        for port, others in rivals.items()
        if len(others) > 1
    ]
    if ports and not taken:
        if not (any(p.interface.sent for p in ports) and any(p.interface.received for p in ports)):
            report.unsettled.append("Pairing by rates needs both ifHCOutOctets and ifHCInOctets; only one is polled.")
        elif matcher.steps < MIN_STEPS:
            polls = count(matcher.steps + 1, "poll")
            report.unsettled.append(f"Pairing by rates needs {MIN_STEPS + 1} polls of each interface; it had {polls}.")
    return _bundled(circuits), unclear


def described_circuits(ports: Sequence[Port], circuits: Sequence[Circuit]) -> list[Circuit]:
    """The idle circuits, such as backups, whose two ends each have the other's node in their description."""
    taken, nodes = {port for circuit in circuits for port in circuit.used()}, {port.node for port in ports}
    towards = defaultdict(list)
    for port in ports:
        if port.interface.alias and not (port in taken or port.parent or port.is_inner) and port.is_idle:
            for node in filter(port.mentions, nodes - {port.node}):
                towards[port.node, node].append(port)
    once = Counter(port for some in towards.values() for port in some)
    only = {pair: some[0] for pair, some in sorted(towards.items()) if len(some) == once[some[0]] == 1}
    return [Circuit.of(port, only[b, a], "descriptions") for (a, b), port in only.items() if a < b and (b, a) in only]


def _loops(circuits: Sequence[Circuit], matcher: Matcher) -> list[list[Circuit]]:
    """The circles round which the same traffic would go for ever.

    If all that enters a network by one port leaves it by another, those two match as the ends of a link do.
    """
    circuit_of = {port: circuit for circuit in circuits for port in circuit.ports.values()}
    by_node = defaultdict(list)
    for end in circuit_of:
        by_node[end.node].append(end)

    def onward(port: Port) -> Port | None:
        """The port at which traffic that arrives at this one arrives next."""
        for out in by_node[port.node]:
            if out is not port and matcher.passes_through(port.number, out.number):
                return next(far for far in circuit_of[out].ports.values() if far is not out)
        return None

    loops: list[list[Circuit]] = []
    visited: set[Circuit] = set()
    for circuit in circuits:
        path: list[Circuit] = []
        port: Port | None = circuit.ports[circuit.a]
        while port and circuit_of[port] not in visited:
            path.append(circuit_of[port])
            visited.add(circuit_of[port])
            port = onward(port)
        if path and port is circuit.ports[circuit.a]:
            loops.append(path)
    return loops


def _bundled(circuits: list[Circuit]) -> list[Circuit]:
    """The circuits without those that are members of a bundle, whose traffic would count twice."""
    parallel = defaultdict(list)
    for circuit in circuits:
        parallel[circuit.a, circuit.b].append(circuit)
    kept = []
    for (node, _), group in sorted(parallel.items()):
        bundles = [one for one in group if any(port.is_bundle for port in one.ports.values())]
        others = [one for one in group if one not in bundles]
        whole, parts = (sum(sum(one.ports[node].rates()) for one in some) for some in (bundles, others))
        if bundles and others and parts <= 1.1 * whole:
            bundles[0].members, group = others, bundles
        kept += sorted(group, key=str)
    return kept
