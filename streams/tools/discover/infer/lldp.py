"""Turns LLDP's neighbours into pairs of ports."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from streams.tools.discover.infer.nodes import Nodes
from streams.tools.discover.infer.ports import Port
from streams.tools.discover.report import Report, listed
from streams.tools.discover.survey import Survey


class _Seen(NamedTuple):
    """What one port hears. `own` and `remote` are ports that LLDP named; `numbered` has its port number as ifIndex."""

    node: str
    neighbour: str
    own: Port | None
    numbered: Port | None
    remote: Port | None


def lldp_pairs(survey: Survey, nodes: Nodes, ports: Sequence[Port], report: Report) -> list[tuple[Port, Port]]:
    """The ports that hear each other, surest first. A port may be in several pairs, of which the first is best."""
    by_node: dict[str, list[Port]] = defaultdict(list)
    for port in ports:
        by_node[port.node].append(port)
    seen: list[_Seen] = []
    strangers, segments = [], []
    for address, agent in sorted(survey.agents.items()):
        node, by_port = nodes.of(address), defaultdict(list)
        for row in agent.neighbours:
            neighbour = nodes.find(row.system)
            if neighbour is None or neighbour not in by_node:
                strangers.append(row.system)
            elif neighbour != node:
                own, remote = _named(by_node[node], row.local_port), _named(by_node[neighbour], row.remote_port)
                numbered = _named(by_node[node], [str(row.local_number)])
                place = (row.local_number, row.local_port) if row.local_number or row.local_port else row
                by_port[place].append(_Seen(node, neighbour, own, numbered, remote))
        for rows in by_port.values():
            port_here = rows[0].own or rows[0].numbered
            if any(end and end.is_inner for row in rows for end in (row.own, row.remote)):
                continue
            if len({row.neighbour for row in rows}) == 1:
                seen.append(rows[0])
            else:
                segments.append(str(port_here or node))
    if strangers:
        report.unsettled.append(f"LLDP neighbours whose counters are not polled are no nodes: {listed(strangers)}.")
    if segments:
        report.unsettled.append(f"LLDP hears several nodes on {listed(segments)}: a shared segment is not a link.")
    between = defaultdict(list)
    for one in seen:
        between[one.node, one.neighbour].append(one)
    pairs = [(one.own, one.remote) for one in seen]
    for (node, neighbour), rows in between.items():
        if len(rows) == len(back := between.get((neighbour, node), [])) == 1:
            pairs += [(rows[0].own, back[0].own), (back[0].remote, rows[0].remote)]
            pairs += [(rows[0].own or rows[0].numbered, back[0].own or back[0].numbered)]
    pairs += [(one.own or one.numbered, one.remote) for one in seen]
    return [(a, b) for a, b in pairs if a and b and not (a.is_inner or b.is_inner)]


def _named(ports: Sequence[Port], words: Iterable[str]) -> Port | None:
    """The only port that one of the words fits: as its name, its short name, its ifIndex or its description."""
    words = [text for word in words if (text := _readable(word).strip().lower())]
    # RouterOS announces a port that is in a bridge as bridge/port.
    words += [found[1] for word in words if (found := re.fullmatch(r"[^/]+/([a-z].*)", word))]
    for spellings in (
        lambda port: [name.lower() for name in port.interface.names],
        lambda port: [_shortened(name.lower()) for name in port.interface.names],
        lambda port: [str(port.interface.index)] * (port.interface.index is not None),
        lambda port: [port.interface.alias.lower()],
    ):
        for word in words:
            if len(fitting := [port for port in ports if {word, _shortened(word)} & {*spellings(port)}]) == 1:
                return fitting[0].parent or fitting[0]
    return None


def _shortened(name: str) -> str:
    """`gi0/1` for `gigabitethernet0/1`."""
    return re.sub(r"^([a-z]{2})[a-z]++ ?(?=\d)", r"\1", name)


def _readable(word: str) -> str:
    """snmp_exporter writes an octet string in hexadecimal, unless it is told that it is text."""
    if re.fullmatch(r"0x(?:[2-7][0-9A-Fa-f])+", word):
        return bytes.fromhex(word[2:]).decode()
    return word
