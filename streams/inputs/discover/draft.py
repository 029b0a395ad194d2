"""From a survey to the sections and tables of a config."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from operators.latency.settings import Node
from operators.network import Device, Link, node_names
from operators.schema import Row
from operators.traffic.settings import Edge
from streams.inputs.discover import weights
from streams.inputs.discover.circuits import Circuit, find_circuits
from streams.inputs.discover.edges import edge_ports
from streams.inputs.discover.lldp import lldp_pairs
from streams.inputs.discover.nodes import Nodes
from streams.inputs.discover.paths import traced_links
from streams.inputs.discover.ports import Port, cell, ports_of
from streams.inputs.discover.rates import poll_interval, usual_gap
from streams.inputs.discover.report import Report, counted, listed
from streams.inputs.discover.sampling import infer_sampling
from streams.inputs.discover.survey import Survey
from streams.text.times import show_duration

_SLOTS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 300, 600, 900, 1800, 3600)
_DEFAULT_SLOT = 60
_QUICK_PING_SLOT = 5
"""For pings each second or oftener, of which a slot should hold several."""


class FoundLink(Link, frozen=True, kw_only=True):
    """A link with the evidence for it, in a column that only people read."""

    found_by: str = ""


@dataclass
class Draft:
    """A config that is not yet written."""

    sections: dict[str, dict[str, str]] = field(default_factory=dict)
    """The settings, by heading such as `traffic.core`."""
    tables: dict[str, Sequence[Row]] = field(default_factory=dict)
    """By file name."""
    weighted: bool = False
    """Whether the weights of the links between routers are known. If not, their column is left out."""

    def add(self, heading: str, slot: int, lateness: float | None, **tables: tuple[str, Sequence[Row]]) -> None:
        """Add a site. Each table is a file's name and its rows, and is left out if it has none."""
        section = self.sections[heading] = {"slot": _duration(slot)}
        if lateness is not None:
            section["lateness"] = _duration(math.ceil(lateness / slot - 0.05) * slot)
        for setting, (name, rows) in tables.items():
            if rows:
                section[setting], self.tables[name] = name, rows


def draft(survey: Survey, given: Sequence[Device], report: Report) -> Draft:
    """The config for what was seen; it has no section if that was too little. `given` are the user's own rows."""
    nodes, result = Nodes(survey, given, report), Draft()
    ports = ports_of(survey, nodes)
    protocol = survey.igp.name
    told = [(a, b, "LLDP") for a, b in lldp_pairs(survey, nodes, ports, report)]
    told += [(a, b, protocol) for a, b in weights.addressed_pairs(survey.igp, ports) if a.node != b.node]
    circuits, doubtful = find_circuits(ports, told, report)
    polled, named = {port.node for port in ports}, {}
    if protocol:
        result.weighted = True
        named = weights.identify(survey.igp, nodes, circuits, polled, report)
        weights.weigh(survey.igp, named, circuits, report)
        weights.describe(circuits, ports, report)
    # Ports that end no link are edges only if the links are known, or there is but one router.
    edges, complete = edge_ports(ports, circuits, doubtful, report) if circuits or len(polled) == 1 else ([], False)
    if circuits and not protocol:
        result.weighted = weights.estimate(circuits, edges, complete, report)
    # Probes behind one NAT share an address, which is then none of theirs.
    claims = Counter(second for _, second in {*survey.same_host})
    for first, second in sorted({*survey.same_host}):
        if claims[second] == 1:
            nodes.of(first, second)
    links = _links(circuits, ports, report)
    infer_sampling(survey.unrated, nodes, ports, edges, report)
    pinged = bool(survey.pings or survey.traces)
    if ports or survey.exporters or (links and not pinged):
        _add_traffic(result, survey, nodes, links, ports, edges, named, report)
    if pinged:
        _add_latency(result, survey, nodes, links, report)
    return result


def _links(circuits: Sequence[Circuit], ports: Sequence[Port], report: Report) -> list[FoundLink]:
    units = _units(ports)
    links = []
    for circuit in circuits:
        cells = {}
        for node, port in circuit.ports.items():
            members = [member.ports[node] for member in circuit.members]
            cells[node] = cell(port, [*units[port], *members])
        capacity = _capacity(list(circuit.ports.values()), report)
        links += [
            FoundLink(
                source=source,
                target=target,
                weight=circuit.weights.get(source, 1.0),
                capacity_bps=capacity,
                source_interface=cells.get(source),
                target_interface=cells.get(target),
                found_by=circuit.evidence,
            )
            for source, target in ((circuit.a, circuit.b), (circuit.b, circuit.a))
        ]
    if links:
        shares = ", ".join(f"{n:,} from {by}" for by, n in Counter(link.found_by for link in links).most_common())
        ends = counted(len(node_names(tuple(links))), "node")
        report.inferred.insert(0, f"{counted(len(links), 'link')} between {ends}, counting each direction: {shares}.")
    if bundles := [str(circuit) for circuit in circuits if circuit.members]:
        report.inferred.append(f"Bundles, each one link, by their names and their members' rates: {listed(bundles)}.")
    return links


def _units(ports: Sequence[Port]) -> dict[Port | None, list[Port]]:
    units = defaultdict(list)
    for port in ports:
        units[port.parent].append(port)
    return units


def _capacity(ends: Sequence[Port], report: Report) -> float | None:
    """The speed of the slower end, unless the counters show that it is wrong."""
    speed = min((port.interface.speed_bps for port in ends if port.interface.speed_bps), default=None)
    if speed and any(max(port.rates(0.9)) > 1.25 * speed for port in ends):
        report.unsettled.append(f"{ends[0]} carries more than its speed of {speed / 1e6:g} Mbit/s: no capacity is set.")
        return None
    return speed


def _add_traffic(
    result: Draft,
    survey: Survey,
    nodes: Nodes,
    links: Sequence[Link],
    ports: Sequence[Port],
    edges: Sequence[Port],
    named: dict[str, str],
    report: Report,
) -> None:
    routers = {*node_names(tuple(links)), *(port.node for port in edges)}
    if lone := {port.node for port in ports} - routers:
        report.unsettled.append(f"No link was found to {listed(lone)}. Poll LLDP, or read a longer or busier period.")
    if strangers := [address for address in survey.exporters if nodes.find(address) not in routers]:
        report.unsettled.append(
            f"Flow records name {listed(strangers)}. Add those that are your routers to devices.csv."
            if routers
            else f"Flow records name {listed(strangers)}, but show no links. Add counters or an IGP's database."
        )
    if not routers:
        return
    for address in survey.exporters - {*strangers}:
        nodes.of(address)
    if ports and (bare := [f"{one.source}>{one.target}" for one in links if not one.source_interface]):
        report.unsettled.append(f"No interface is known for {listed(bare)}. Fill in links.csv, or poll LLDP.")
    if any(link.capacity_bps for link in links):
        report.inferred.append(f"Capacities of {sum(bool(one.capacity_bps) for one in links):,} links, from speeds.")
    if ports and (unknown := [f"{one.source}>{one.target}" for one in links if not one.capacity_bps]):
        report.unsettled.append(f"No capacity for {listed(unknown, 6)}, so none can be called full. Poll ifHighSpeed.")
    if edges:
        where = f"{counted(len(edges), 'interface')} of {counted(len({port.node for port in edges}), 'node')}"
        report.inferred.append(f"Edges on {where}: they end no link, and with them traffic in equals traffic out.")
    units = _units(ports)
    rows = [Edge(node=p.node, interface=cell(p, units[p]), capacity_bps=_capacity([p], report)) for p in edges]
    prefixes = [row for row in weights.prefixes(survey.igp, named) if row.node in routers]
    if prefixes:
        report.inferred.append(f"Exits of {len(prefixes):,} prefixes, from the routers that announce them.")
    elif survey.exporters:
        report.unsettled.append("Flow records without a BGP next hop need a prefixes table; check lists its rows.")
    by_node = defaultdict(list)
    for port in (port for port in ports if port.node in routers):
        by_node[port.node] += filter(None, (port.interface.sent, port.interface.received))
    interval = _most([poll_interval(counters) for counters in by_node.values()])
    slot = _slot(interval)
    # A slot's rate needs the poll after its end.
    waits = [2 * interval] if interval else []
    waits += [] if survey.flow_delay is None else [survey.flow_delay + slot]
    result.add(
        "traffic.core",
        slot,
        max(waits, default=None),
        links=("links.csv", links),
        edges=("edges.csv", rows),
        devices=("devices.csv", nodes.devices(routers)),
        prefixes=("prefixes.csv", prefixes),
    )
    causes = [f"polls every {show_duration(interval)}"] if interval else []
    causes += [f"flow records up to {show_duration(round(survey.flow_delay))} old"] if survey.flow_delay else []
    _say_timing(result, "traffic.core", causes, report)


def _add_latency(result: Draft, survey: Survey, nodes: Nodes, links: Sequence[Link], report: Report) -> None:
    pairs = {(nodes.of(source), nodes.of(target)) for source, target in sorted(survey.pings)}
    pairs = {pair for pair in pairs if pair[0] != pair[1]}
    routers, table = set(node_names(tuple(links))), "links.csv"
    if survey.traces:
        table = "paths.csv" if links else table
        links = traced_links(survey.traces, nodes, report)
    elif not any(source in routers and target in routers for source, target in pairs):
        links = []
    on_links, hosts = set(node_names(tuple(links))), {node for pair in pairs for node in pair}
    if len(hosts | on_links) < 2:
        return
    if pairs:
        report.inferred.append(f"Pings between {counted(len(pairs), 'pair')} of {counted(len(hosts), 'node')}.")
    if off := hosts - on_links:
        report.unsettled.append(
            f"No path is known to {listed(off)}, so a slow link cannot be named there. Give traceroutes, or add"
            " rows to devices.csv for those that are your routers."
        )
    interval = _most([usual_gap(np.array(times)) for times in survey.pings.values()])
    slot = _slot(_QUICK_PING_SLOT if interval and interval < 1.5 else interval)
    result.add(
        "latency.mesh",
        slot,
        None if interval is None else max(slot, min(2 * interval, 60)),
        nodes=("nodes.csv", [Node(name=name) for name in sorted(hosts)] if off else []),
        links=(table, links),
        devices=("hosts.csv", nodes.devices(hosts | on_links)),
    )
    _say_timing(result, "latency.mesh", [f"pings every {show_duration(interval)}"] if interval else [], report)


def _most(intervals: Sequence[float | None]) -> float | None:
    """The interval that nine in ten keep to."""
    known = [interval for interval in intervals if interval]
    return round(float(np.quantile(known, 0.9, method="lower")), 1) or 0.1 if known else None


def _slot(interval: float | None) -> int:
    """The shortest round duration that holds a poll, allowing for jitter."""
    if interval is None:
        return _DEFAULT_SLOT
    return next((slot for slot in _SLOTS if slot >= 0.95 * interval), _SLOTS[-1])


def _duration(seconds: int) -> str:
    return f"{seconds // 60}m" if seconds % 60 == 0 else f"{seconds}s"


def _say_timing(result: Draft, heading: str, causes: Sequence[str], report: Report) -> None:
    section = result.sections[heading]
    if causes:
        timing = f"A slot of {section['slot']} and a lateness of {section['lateness']}"
        report.inferred.append(f"{timing} for {heading}, from {' and '.join(causes)}.")
    else:
        report.unsettled.append(
            f"The sources show no rhythm for {heading}, so its slot of {section['slot']} is a guess."
        )
