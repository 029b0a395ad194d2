"""A surge that overfills a link is dropped there, so the loads show much of it ending at that link's router."""

from dataclasses import replace

import numpy as np

from operators.batch import Array, Floats
from operators.traffic.alert.suspects import LINKS, Suspect
from operators.traffic.estimate.paths import Paths
from operators.traffic.settings import TrafficSettings

BRIM = 0.95, 1.1
"""Between these shares of its capacity a link may be dropping traffic. Above them the capacity is wrong."""


def brimming(settings: TrafficSettings, bps: Floats) -> Array:
    """The links that may be dropping traffic. What a way in drops was never in the network."""
    used = bps / settings.capacity_bps
    full: Array = (used >= BRIM[0]) & (used <= BRIM[1])
    full[len(settings.links) : len(settings.links) + len(settings.edge_nodes)] = False
    return full


def without_spills(settings: TrafficSettings, bps: Floats, full: Array) -> Floats:
    """The loads, but NaN for each way out of a router that drops traffic: more ends there than is counted."""
    if not full.any():
        return bps
    exits = np.arange(len(bps)) >= len(settings.links) + len(settings.edge_nodes)
    routers = settings.link_ends[:, 0]
    return np.where(exits & np.isin(routers, routers[full]), np.nan, bps)


def rejoined(settings: TrafficSettings, paths: Paths, found: list[Suspect], full: Array) -> list[Suspect]:
    """The suspects, largest first, with each rise that ends before a full link joined to the part that got through."""
    rises = [one for one in found if one.excess > 0 and one.evidence == [LINKS] and not one.detoured]
    by_flow = {one.flow: one for one in found}
    for link in full[: len(settings.links)].nonzero()[0].tolist():
        through = [one for one in found if one.excess > 0 and one.path[link] and not one.detoured]
        for head in rises:
            source, target = settings.flow_ends[head.flow].tolist()
            if head.flow not in by_flow or target != settings.link_ends[link, 0]:
                continue
            if not (tail := next((one for one in through if _continues(settings, head, one)), None)):
                continue
            flow = int(settings.flow_between[source, settings.flow_ends[tail.flow, 1]])
            if 0 <= flow < paths.flows and paths.of(flow)[link]:
                # A tail that is this very flow has been counted on the head's links as well.
                excess = head.excess + (by_flow[flow].excess if flow in by_flow else 0)
                by_flow = {at: one for at, one in by_flow.items() if at not in (head.flow, tail.flow)}
                rivals = [*(tail.rivals if tail.flow == flow else ()), *[head.flow] * (source != target)]
                by_flow[flow] = replace(head, flow=flow, excess=excess, path=paths.of(flow), rivals=rivals, spilt=link)
    return sorted(by_flow.values(), key=lambda one: (-abs(one.excess), one.flow))


def _continues(settings: TrafficSettings, head: Suspect, tail: Suspect) -> bool:
    """Whether `tail` starts where `head` does, or is a smaller rise that seems to start where `head` ends."""
    (source, target), start = settings.flow_ends[head.flow], settings.flow_ends[tail.flow, 0]
    uncounted = tail.evidence == [LINKS] and settings.nodes[target] not in settings.edge_nodes
    return bool(start == source or (start == target and uncounted and tail.excess < head.excess))
