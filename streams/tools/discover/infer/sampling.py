"""The sampling rates of exporters whose records give none, from how much the same interfaces' counters saw."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from streams.tools.discover.infer.nodes import Nodes
from streams.tools.discover.infer.ports import Port
from streams.tools.discover.report import Report, listed
from streams.tools.discover.survey import Exported

_USUAL = np.unique([*(2.0 ** np.arange(21)), *np.outer([1, 2, 3, 4, 5], 10.0 ** np.arange(7)).ravel()])
_TOLERANCE = 0.15


def infer_sampling(
    unrated: Mapping[str, Exported], nodes: Nodes, ports: Sequence[Port], edges: Sequence[Port], report: Report
) -> None:
    """Give each exporter the usual rate that is nearest to the ratio, if one is near. A user's own rate stays."""
    found: dict[float, list[str]] = defaultdict(list)
    unknown = []
    for address, exported in sorted(unrated.items()):
        if (node := nodes.find(address)) is None or nodes.has_sampling(node):
            continue
        # Records that name no input interface are taken to come from the edges.
        named = [port for port in ports if port.node == node and port.interface.index in exported.interfaces]
        counted = sum(_received(port, exported) for port in named or [port for port in edges if port.node == node])
        ratio = counted / exported.bytes if exported.bytes else np.nan
        if ratio > 0 and abs(np.log((rate := _USUAL[np.abs(np.log(_USUAL / ratio)).argmin()]) / ratio)) < _TOLERANCE:
            nodes.set_sampling(node, address, float(rate))
            found[rate].append(node)
        else:
            unknown.append(address)
    for rate, own in sorted(found.items()):
        report.inferred.append(f"A sampling rate of {rate:.0f} at {listed(own)}, from flow records beside counters.")
    if unknown:
        report.unsettled.append(
            f"The flow records of {listed(unknown)} give no sampling rate, and will be rejected. Give one in the"
            " column sampling of devices.csv: 1 if the router does not sample."
        )


def _received(port: Port, exported: Exported) -> float:
    """The octets that a port received while the records were made; NaN unless it was polled for most of that time."""
    polls = port.interface.received
    if polls is None:
        return np.nan
    within = polls.times[(polls.times >= exported.first) & (polls.times <= exported.last)]
    seconds = exported.last - exported.first
    if len(within) < 2 or np.ptp(within) < seconds / 2:
        return np.nan
    return polls.between(exported.first, exported.last).rate() * seconds / 8
