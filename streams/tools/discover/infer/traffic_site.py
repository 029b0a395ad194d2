"""The traffic site of a draft."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from operators.network import Link, node_names
from operators.traffic.settings import Edge
from operators.words import count
from streams.text.times import show_duration
from streams.tools.discover.draft import Draft, FoundLink, slot_for, usual_interval
from streams.tools.discover.infer import weights
from streams.tools.discover.infer.circuits import Circuit
from streams.tools.discover.infer.nodes import Nodes
from streams.tools.discover.infer.ports import Port, cell
from streams.tools.discover.rates import Polls, poll_interval
from streams.tools.discover.report import Report, listed
from streams.tools.discover.survey import Survey


def links_of(circuits: Sequence[Circuit], ports: Sequence[Port], report: Report) -> list[FoundLink]:
    """The rows of links.csv: both directions of each circuit."""
    units = _units(ports)
    links = []
    for circuit in circuits:
        cells = {}
        for node, port in circuit.ports.items():
            members = [member.ports[node] for member in circuit.members]
            cells[node] = cell(port, [*units[port], *members])
        capacity = _capacity(list(circuit.ports.values()), report, circuit.members)
        links += [
            FoundLink(
                source=source,
                target=target,
                weight=circuit.weights.get(source, 1.0),
                capacity_bps=capacity,
                source_interface=cells.get(source),
                target_interface=cells.get(target),
                weight_from=circuit.weights_from.get(source),
                found_by=circuit.evidence,
            )
            for source, target in ((circuit.a, circuit.b), (circuit.b, circuit.a))
        ]
    if links:
        shares = ", ".join(f"{n:,} from {by}" for by, n in Counter(link.found_by for link in links).most_common())
        ends = count(len(node_names(tuple(links))), "node")
        report.inferred.insert(0, f"{count(len(links), 'link')} between {ends}, counting each direction: {shares}.")
    if bundles := [str(circuit) for circuit in circuits if circuit.members]:
        report.inferred.append(f"Bundles, each one link, by their names and their members' rates: {listed(bundles)}.")
    return links


def _units(ports: Sequence[Port]) -> dict[Port | None, list[Port]]:
    units = defaultdict(list)
    for port in ports:
        units[port.parent].append(port)
    return units


def _capacity(ends: Sequence[Port], report: Report, members: Sequence[Circuit] = ()) -> float | None:
    """The sum of a bundle's members, or else the speed of the slower end, unless the counters show that it is wrong."""
    speeds = _speeds(ends)
    if members and all(parts := [min(_speeds(list(one.ports.values())), default=0) for one in members]):
        # A member that was not paired leaves the sum short, which shows if the bundle carries more than they do.
        whole = sum(ends[0].rates()) <= 1.1 * sum(sum(one.ports[ends[0].node].rates()) for one in members)
        if (whole and not speeds) or (speeds and speeds[0] < sum(parts)):
            speeds = [sum(parts), *(speed for speed in speeds if speed > sum(parts))]
            report.inferred.append(f"The capacity of {ends[0]}, from the speeds of its {count(len(parts), 'member')}.")
        elif whole and speeds[0] > sum(parts):
            report.unsettled.append(
                f"{ends[0]} reports {speeds[0] / 1e6:g} Mbit/s, but the members that carry its traffic have"
                f" {sum(parts) / 1e6:g}, which is taken. If one is down for now, correct capacity_bps."
            )
            speeds = [sum(parts), *speeds]
    counters = [one for port in ends for one in (port.interface.sent, port.interface.received) if one]
    peak = max((one.peak() for one in counters), default=0)
    capacity = next((speed for speed in speeds if peak <= 1.1 * speed), None)
    if speeds and capacity != speeds[0]:
        taken = f"{capacity / 1e6:g} Mbit/s is taken" if capacity else "no capacity is set"
        report.unsettled.append(f"{ends[0]} carries more than its speed of {speeds[0] / 1e6:g} Mbit/s: {taken}.")
    return capacity


def _speeds(ends: Sequence[Port]) -> list[float]:
    return sorted(port.interface.speed_bps for port in ends if port.interface.speed_bps)


def add_traffic(
    result: Draft,
    survey: Survey,
    nodes: Nodes,
    links: Sequence[Link],
    ports: Sequence[Port],
    edges: Sequence[Port],
    named: dict[str, str],
    report: Report,
) -> None:
    """Add the site, if there are links or edges. `named` gives the node of each router of the IGP."""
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
        where = f"{count(len(edges), 'interface')} of {count(len({port.node for port in edges}), 'node')}"
        report.inferred.append(f"Edges on {where}: they end no link, and with them traffic in equals traffic out.")
    units = _units(ports)
    rows = [Edge(node=p.node, interface=cell(p, units[p]), capacity_bps=_capacity([p], report)) for p in edges]
    prefixes = [row for row in weights.prefixes(survey.igp, named) if row.node in routers]
    if prefixes:
        report.inferred.append(f"Exits of {len(prefixes):,} prefixes, from the routers that announce them.")
    elif survey.exporters:
        report.unsettled.append("Flow records without a BGP next hop need a prefixes table; check lists its rows.")
    by_node: dict[str, list[Polls]] = defaultdict(list)
    for port in (port for port in ports if port.node in routers):
        by_node[port.node] += filter(None, (port.interface.sent, port.interface.received))
    interval = usual_interval([poll_interval(counters) for counters in by_node.values()])
    slot = slot_for(interval)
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
    result.spare_disk("traffic.core", slot, len(routers))
    causes = [f"polls every {show_duration(interval)}"] if interval else []
    causes += [f"flow records up to {show_duration(round(survey.flow_delay))} old"] if survey.flow_delay else []
    result.explain("traffic.core", causes, report)
