"""The circuits' weights, from the metrics that the routers report for their own ports."""

import statistics
from collections import Counter
from collections.abc import Sequence

from operators.words import count
from streams.tools.discover.infer.circuits import Circuit
from streams.tools.discover.infer.ports import Port
from streams.tools.discover.infer.weights import UNROUTED
from streams.tools.discover.report import Report, listed


def weigh_by_ports(circuits: Sequence[Circuit], ports: Sequence[Port], report: Report) -> bool:
    """Give the circuits their weights; False if none of their ports has a metric.

    A metric may be on a logical unit of the port. Of two protocols, the one on more ports is taken.
    """
    protocols = Counter(protocol for port in ports for protocol in port.interface.metrics)
    protocol = max(sorted(protocols), key=protocols.__getitem__, default="")
    metrics: dict[Port, int] = {}
    for port in (one for one in ports if protocol in one.interface.metrics):
        metric = port.interface.metrics[protocol]
        for own in filter(None, (port, port.parent)):
            metrics[own] = min(metric, metrics.get(own, metric))
    known = [{node: metrics[port] for node, port in one.ports.items() if port in metrics} for one in circuits]
    if not any(known):
        return False
    usual = statistics.median_low(metric for ends in known for metric in ends.values())
    routers, unrouted = {port.node for port in metrics}, []
    for circuit, ends in zip(circuits, known, strict=True):
        if not ends and routers.issuperset((circuit.a, circuit.b)):
            unrouted.append(str(circuit))
            circuit.weights = dict.fromkeys((circuit.a, circuit.b), UNROUTED)
        else:
            missing = [node for node in (circuit.a, circuit.b) if node not in ends]
            circuit.weights = {**dict.fromkeys(missing, next(iter(ends.values()), usual)), **ends}
            circuit.weights_from = dict.fromkeys(missing, "assumed")
    report.inferred.append(f"Weights of {count(sum(map(len, known)), 'link')}, from the routers' {protocol} MIB.")
    if unrouted:
        report.unsettled.append(f"{protocol} has no metric on {listed(unrouted)}, so no route is taken to use it.")
    if assumed := [str(one.ports.get(node, node)) for one in circuits for node in one.weights_from]:
        report.unsettled.append(
            f"No {protocol} metric was read for {listed(assumed)}, so the other direction's or a usual one is assumed."
            " Check the weight in links.csv."
        )
    return True
