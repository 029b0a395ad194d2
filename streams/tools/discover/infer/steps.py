"""From a survey to a draft, step by step."""

from collections import Counter
from collections.abc import Sequence

from operators.network import Device
from streams.tools.discover.draft import Draft
from streams.tools.discover.infer import weights
from streams.tools.discover.infer.circuits import described_circuits, find_circuits
from streams.tools.discover.infer.edges import edge_ports
from streams.tools.discover.infer.latency_site import add_latency
from streams.tools.discover.infer.lldp import lldp_pairs
from streams.tools.discover.infer.nodes import Nodes
from streams.tools.discover.infer.port_weights import weigh_by_ports
from streams.tools.discover.infer.ports import ports_of
from streams.tools.discover.infer.sampling import infer_sampling
from streams.tools.discover.infer.traffic_site import add_traffic, links_of
from streams.tools.discover.report import Report
from streams.tools.discover.survey import Survey


def infer(survey: Survey, given: Sequence[Device], report: Report) -> Draft:
    """The config for what was seen; it has no section if that was too little. `given` are the user's own rows."""
    report.unsettled += survey.skipped
    nodes, result = Nodes(survey, given, report), Draft()
    ports = ports_of(survey, nodes)
    protocol = survey.igp.name
    told = [(a, b, "LLDP") for a, b in lldp_pairs(survey, nodes, ports, report)]
    told += [(a, b, protocol) for a, b in weights.addressed_pairs(survey.igp, ports) if a.node != b.node]
    circuits, unsettled = find_circuits(ports, told, report)
    circuits += described_circuits(ports, circuits)
    polled, named = {port.node for port in ports}, {}
    if protocol:
        result.weighted = True
        named = weights.identify(survey.igp, nodes, circuits, polled, report)
        weights.weigh(survey.igp, named, circuits, report)
        weights.describe(circuits, ports, report)
    # Ports that end no link are edges only if the links are known, or there is but one router.
    edges = edge_ports(ports, circuits, unsettled, report) if circuits or len(polled) == 1 else []
    if circuits and not protocol:
        result.weighted = weigh_by_ports(circuits, ports, report) or weights.estimate(circuits, edges, report)
    # Probes behind one NAT share an address, which is then none of theirs.
    claims = Counter(second for _, second in {*survey.same_host})
    for first, second in sorted({*survey.same_host}):
        if claims[second] == 1:
            nodes.of(first, second)
    links = links_of(circuits, ports, report)
    infer_sampling(survey.unrated, nodes, ports, edges, report)
    pinged = bool(survey.pings or survey.traces)
    if ports or survey.exporters or (links and not pinged):
        add_traffic(result, survey, nodes, links, ports, edges, named, report)
    if pinged:
        add_latency(result, survey, nodes, links, report)
    if survey.router_label and result.sections:
        result.sections["names"] = {"router": survey.router_label}
        report.inferred.append(f"Several routers have one address, so they go by the label {survey.router_label}.")
    return result
