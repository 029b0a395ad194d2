"""The latency site of a draft."""

from collections.abc import Sequence

import numpy as np

from operators.latency.settings import Node
from operators.network import Link, node_names
from operators.words import count
from streams.text.times import show_duration
from streams.tools.discover.draft import Draft, slot_for, usual_interval
from streams.tools.discover.infer.nodes import Nodes
from streams.tools.discover.infer.paths import traced_links
from streams.tools.discover.rates import usual_gap
from streams.tools.discover.report import Report, listed
from streams.tools.discover.survey import Survey

_QUICK_PING_SLOT = 5
"""For pings each second or oftener, of which a slot should hold several."""


def add_latency(result: Draft, survey: Survey, nodes: Nodes, links: Sequence[Link], report: Report) -> None:
    """Add the site, if two hosts are known. Its links are the traced ones, or else those `links` between routers."""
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
        report.inferred.append(f"Pings between {count(len(pairs), 'pair')} of {count(len(hosts), 'node')}.")
    if off := hosts - on_links:
        report.unsettled.append(
            f"No path is known to {listed(off)}, so a slow link cannot be named there. Give traceroutes, or add"
            " rows to devices.csv for those that are your routers."
        )
    interval = usual_interval([usual_gap(np.array(times)) for times in survey.pings.values()])
    slot = slot_for(_QUICK_PING_SLOT if interval and interval < 1.5 else interval)
    result.add(
        "latency.mesh",
        slot,
        None if interval is None else max(slot, min(2 * interval, 60)),
        nodes=("nodes.csv", [Node(name=name) for name in sorted(hosts)] if off else []),
        links=(table, links),
        devices=("hosts.csv", nodes.devices(hosts | on_links)),
    )
    result.explain("latency.mesh", [f"pings every {show_duration(interval)}"] if interval else [], report)
