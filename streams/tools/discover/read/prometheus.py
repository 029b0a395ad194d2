"""Series of Prometheus's exporters, from a server or from a file."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from streams.errors import UserError
from streams.inputs.collectors.base import Unusable
from streams.inputs.collectors.polls.metric_polls import poll_of
from streams.inputs.collectors.polls.vocabulary import Vocabulary, vocabulary
from streams.inputs.formats import Hints
from streams.inputs.prometheus import exporters
from streams.inputs.prometheus.client import Client
from streams.inputs.prometheus.series import Series, one_of
from streams.inputs.sources.server import unread_counters
from streams.text.times import show_time
from streams.tools.discover.read.igp_mibs import IGP_METRICS, add_metrics
from streams.tools.discover.read.interfaces import ADDRESSES, COUNTERS, LLDP, Row, add_rows
from streams.tools.discover.read.routers import Counted, Routers
from streams.tools.discover.report import listed
from streams.tools.discover.survey import Survey

DEFAULT_SECONDS = 6 * 3600.0
"""How much history is read if the user does not say."""
_RECENT_SECONDS, _RARE_SECONDS = 900.0, 3600.0
"""How far back to look for what is scraped with the counters, and for what may be scraped less often."""

_PINGS = (exporters.ICMP_SECONDS, exporters.SMOKEPING[0])
_NODE_SPEED = "node_network_speed_bytes"
_OF_INTERFACES = ("ifHighSpeed", "ifSpeed", "ifType", "ifType_info", _NODE_SPEED)
_OF_AGENTS = ("sysName", *LLDP, *ADDRESSES, *IGP_METRICS)
_TYPES = {"softwareLoopback": 24, "l3ipvlan": 136, "ieee8023adLag": 161, "mpls": 166, "bridge": 209}
_TYPES |= {"tunnel": 131, "l2vlan": 135, "mplsTunnel": 150}


def is_read(name: str, known: Vocabulary) -> bool:
    """Whether `add_series` has a use for a metric."""
    return name in (*_PINGS, *_OF_INTERFACES, *_OF_AGENTS) or known.role(name) in COUNTERS


def read_server(survey: Survey, url: str, hints: Hints) -> None:
    """Raises UserError if the server cannot be read, or has neither counters nor pings."""
    client = Client(url, hints.selector)
    end = min(client.now(), np.inf if hints.until is None else hints.until)
    start = end - DEFAULT_SECONDS if hints.since is None else hints.since
    if start >= end:
        raise UserError(f"--since must be before {show_time(round(end))}")
    known = vocabulary(survey.naming)
    names = [name for name in {*known.literal, *client.metrics(start, end)} if known.role(name) in COUNTERS]
    of_32_bits = [name for name in names if COUNTERS[str(known.role(name))][1] == 32]
    series = client.series({*names} - {*of_32_bits}, start, end)
    wide = {frozenset(one.labels.items()) for one in series}
    present = [(labels.pop("__name__", ""), labels) for labels in client.labels([*of_32_bits, *_PINGS], start, end)]
    if narrow := {
        labels.get("instance", "")
        for name, labels in present
        if name not in _PINGS and frozenset(labels.items()) not in wide
    }:
        series += client.series(of_32_bits, start, end, one_of("instance", narrow))
    if series:
        last = max(float(one.times[-1]) for one in series)
        series += client.series(_OF_INTERFACES, max(start, last - _RECENT_SECONDS), min(end, last + 1))
        series += client.series(_OF_AGENTS, last - _RARE_SECONDS, min(end, last + _RECENT_SECONDS))
    if any(name in _PINGS for name, _ in present):
        for since in dict.fromkeys((max(start, end - _RARE_SECONDS), start)):
            if pings := client.series(_PINGS, since, end, 'phase=~"rtt|"'):
                series += pings
                break
    if not series:
        matching = f" matching {{{hints.selector}}}" if hints.selector else ""
        raise UserError(
            f"{client.name} has no series{matching} from {show_time(round(start))} to {show_time(round(end))} of"
            f" {', '.join(exporters.LOOKED_FOR.values())}{unread_counters(client, known, start, end)}"
        )
    add_series(survey, series, hints.source)


def add_series(survey: Survey, series: Iterable[Series], source: str | None) -> None:
    """Note the series that are read. `source` names the host that sent the pings."""
    known, describing, counted, unplaced = vocabulary(survey.naming), [], [], {}
    for one in sorted(series, key=lambda one: float(one.times[-1])):
        with suppress(Unusable):
            if one.name in _PINGS:
                targets, sources, guesses = exporters.ping_ends(one.name, one.labels)
                if sender := source or next(iter([*sources, *guesses]), None):
                    survey.pings[sender, targets[0]] += one.times.tolist()
            elif one.name in (*_OF_INTERFACES, *_OF_AGENTS):
                describing.append(one)
            elif (poll := poll_of(1.0, one.labels, {one.name: 1.0}, known)) and poll.agents and poll.names_a_port:
                counted.append(Counted(poll, str(known.role(one.name)), one.times, one.values))
            else:
                unplaced[one.name] = one.labels
    survey.skipped += [
        f"No label of {name} is known to name its router and its port. Under [names] in the config, set router and"
        f" port to those of {listed(labels)} that do."
        for name, labels in sorted(unplaced.items())[:2]
    ]
    routers, described = Routers(survey, counted), defaultdict(list)
    for one in describing:
        like = "node_network_receive_bytes_total" if one.name == _NODE_SPEED else "ifHCInOctets"
        if (poll := poll_of(1.0, one.labels, {like: 1.0}, known)) and poll.agents:
            described[routers.of(poll)].append(one)
    for agent, own in described.items():
        if agent in survey.agents:
            rows = [_row(one) for one in _current(own)]
            add_rows(survey.agents[agent], rows)
            add_metrics(survey.agents[agent], rows)


def _current(series: Sequence[Series]) -> list[Series]:
    """Without the LLDP neighbours that were gone from their port when a later one was there."""
    latest: dict[str | None, float] = {}
    for one in series:
        latest[one.labels.get("lldpRemLocalPortNum")] = one.times[-1]
    return [
        one
        for one in series
        if (port := one.labels.get("lldpRemLocalPortNum")) in (None, "0") or one.times[-1] >= latest[port] - 1
    ]


def _row(series: Series) -> Row:
    """snmp_exporter puts a number in the sample, and text in a label that has the metric's name."""
    labels, value = series.labels, float(series.values[-1])
    if series.name == _NODE_SPEED:
        return {"ifName": labels.get("device"), "ifHighSpeed": max(value, 0) * 8 / 1e6}
    if series.name == "ifType_info":
        return {**labels, "ifType": _TYPES.get(labels.get("ifType", ""))}
    return {**labels} if series.name in ("sysName", "ospfRouterId", *LLDP) else {**labels, series.name: value}
