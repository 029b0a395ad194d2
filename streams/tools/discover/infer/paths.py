"""A latency site's links, from traceroutes."""

import ipaddress
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import groupby, pairwise

from operators.network import Link
from operators.routing import crossings
from operators.words import count
from streams.tools.discover.infer.nodes import Nodes
from streams.tools.discover.report import Report, listed
from streams.tools.discover.survey import Trace

UNSEEN_WEIGHT = 100.0
"""Of the way back over a link that was traced in one direction only. Routes take it if they have no traced way."""
_FITTING_ROUNDS = 20
_LOCAL_NAME = re.compile(r"_?gateway|gw|router|modem|openwrt|unifi|.*\.(lan|local|home|box|localdomain|arpa)", re.I)
_Hops = tuple[str | None, ...]


def traced_links(traces: Sequence[Trace], nodes: Nodes, report: Report) -> list[Link]:
    """A link for each step of each pair's commonest path, weighted so that the shortest paths are those paths."""
    by_pair: dict[tuple[str, str], Counter[tuple[str | None, ...]]] = defaultdict(Counter)
    for trace in traces:
        if trace.target is not None and (ends := (nodes.of(trace.source), nodes.of(trace.target)))[0] != ends[1]:
            by_pair[ends][trace.hops] += 1
    hops = {pair: max(seen, key=lambda one: (None not in one, seen[one])) for pair, seen in sorted(by_pair.items())}
    hops = _with_own_gateways(hops)
    for (source, target), forth in hops.items():
        _join_aliases(forth, hops.get((target, source), ()), nodes)
    paths = {pair: _path(pair, some, nodes) for pair, some in hops.items()}
    steps = {step for path in paths.values() for step in pairwise(path)}
    weights = {(b, a): UNSEEN_WEIGHT for a, b in steps} | dict.fromkeys(steps, 1.0)
    strays = _fit(weights, paths)
    report.inferred.append(f"{count(len(steps), 'link')}, from the traceroutes of {count(len(paths), 'pair')}.")
    if unseen := len(weights) - len(steps):
        report.unsettled.append(f"The way back over {count(unseen, 'link')} is assumed; trace from both ends.")
    if silent := {node for path in paths.values() for node in path if node.startswith("silent ")}:
        report.unsettled.append(f"Hops that did not answer stand as {count(len(silent), 'node')} named 'silent ...'.")
    if unreached := sum(trace.target is None for trace in traces):
        report.unsettled.append(f"Left out: {count(unreached, 'traceroute')} that did not reach the target.")
    if strays:
        report.unsettled.append(f"No weights were found that keep {listed(strays)} on the traced path alone.")
    return _links(weights)


def _with_own_gateways(hops: Mapping[tuple[str, str], _Hops]) -> dict[tuple[str, str], _Hops]:
    """Many hosts call their first hop `_gateway` or 192.168.1.1. It is named after its host unless it is one router.

    It is one for two hosts if the path between them has no other hop or, without that path, if both go on alike.
    """
    onward: dict[str, dict[str, set[str | None]]] = defaultdict(lambda: defaultdict(set))
    for (source, _), some in hops.items():
        if some and some[0] and _is_local(some[0]):
            onward[some[0]][source].update(some[1:2])
    renamed: dict[tuple[str, str], str] = {}
    for gateway, by_source in onward.items():
        owners: dict[str, str] = {}
        for source, after in by_source.items():
            for other, owner in list(owners.items()):
                between = [hops[pair] for pair in ((source, other), (other, source)) if pair in hops]
                if min(map(len, between)) <= 1 if between else (after & by_source[other]) - {None}:
                    owners.setdefault(source, owner)
            owners.setdefault(source, source)
        if len({*owners.values()}) > 1:
            renamed |= {(source, gateway): f"{gateway:.90} of {owner:.90}" for source, owner in owners.items()}
    return {
        pair: (renamed[pair[0], some[0]], *some[1:]) if some and some[0] and (pair[0], some[0]) in renamed else some
        for pair, some in hops.items()
    }


def _is_local(hop: str) -> bool:
    """Whether a name or an address means something else at each place."""
    with suppress(ValueError):
        return not ipaddress.ip_address(hop).is_global
    return bool(_LOCAL_NAME.fullmatch(hop))


def _join_aliases(forth: Sequence[str | None], back: Sequence[str | None], nodes: Nodes) -> None:
    """A router answers from the interface that faces the prober, so the two directions name it differently.

    The way back mirrors the way there wherever a hop and the mirror of the hop before it share a /30 or a /127.
    """
    if len(forth) != len(back):
        return
    mirrored = list(zip(forth, reversed(back), strict=True))
    for (a, a_back), (b, b_back) in pairwise(mirrored):
        if a and b and a_back and b_back and _share_subnet(b, a_back):
            nodes.of(*sorted((a, a_back)))
            nodes.of(*sorted((b, b_back)))


def _share_subnet(one: str, other: str) -> bool:
    with suppress(ValueError):
        return 0 < int(ipaddress.ip_address(one)) ^ int(ipaddress.ip_address(other)) < 4
    return False


def _path(ends: tuple[str, str], hops: Sequence[str | None], nodes: Nodes) -> list[str]:
    """The nodes from one end to the other. A run of silent hops is one node, named after its neighbours."""
    steps = [step for step, _ in groupby([ends[0], *(hop and nodes.of(hop) for hop in hops), ends[1]])]
    path: list[str] = []
    for place, step in enumerate(steps):
        node = step or "silent {:.90} {:.90}".format(*sorted((str(steps[place - 1]), str(steps[place + 1]))))
        # Load balancing and routing loops show a hop twice.
        path = [*path[: path.index(node) if node in path else None], node]
    return path


def _fit(weights: dict[tuple[str, str], float], paths: dict[tuple[str, str], list[str]]) -> list[str]:
    """Raise the weights of short cuts that the traces did not take. Gives the pairs that still take one."""
    best: tuple[list[str], dict[tuple[str, str], float]] | None = None
    for _ in range(_FITTING_ROUNDS if weights else 0):
        steps = sorted(weights)
        pairs, found = crossings(tuple(_links(weights)), list(paths))
        traced = [set(pairwise(paths[pair])) for pair in pairs]
        wrong = [
            (p, steps[link]) for link, p in zip(found.link, found.pair, strict=True) if steps[link] not in traced[p]
        ]
        strays = sorted({">".join(pairs[pair]) for pair, _ in wrong})
        if best is None or len(strays) < len(best[0]):
            best = strays, dict(weights)
        if not wrong:
            break
        for step in {step for _, step in wrong}:
            weights[step] += 1
    weights.update(best[1] if best else {})
    return best[0] if best else []


def _links(weights: dict[tuple[str, str], float]) -> list[Link]:
    return [Link(source=a, target=b, weight=weight) for (a, b), weight in sorted(weights.items())]
