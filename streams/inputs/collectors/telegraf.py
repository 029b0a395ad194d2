"""Telegraf's SNMP interface tables and pings, as JSON or as line protocol."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from typing import Any, Literal

import msgspec

from operators.traffic.samples import Counter, Uptime
from streams.config.model import SiteConfig
from streams.core.samples.lines import Lines
from streams.inputs.collectors import line_protocol
from streams.inputs.collectors.base import Collector, CollectorReading, Unusable, find_device
from streams.inputs.collectors.directory import Directory
from streams.inputs.collectors.line_protocol import Metric
from streams.inputs.collectors.probes import add_probes, burst, source_node
from streams.text.encoding import decode

Tags = Mapping[str, str]
Fields = Mapping[str, Any]

_JSON = msgspec.json.Decoder(Metric)

_OCTETS: dict[bool, tuple[tuple[str, Literal[32, 64]], ...]] = {
    False: (("ifHCOutOctets", 64), ("ifOutOctets", 32)),
    True: (("ifHCInOctets", 64), ("ifInOctets", 32)),
}
"""By whether the interface is a link's far end: the fields that count its traffic, best first."""
_ANY_OCTETS = frozenset(field for choices in _OCTETS.values() for field, _ in choices)
_UPTIMES = frozenset(("uptime", "sysuptime", "sysuptimeinstance"))
_AGENT_TAGS = ("source", "agent_host", "sysName", "hostname")
_MAX_UPTIME_SECONDS = 2**32 / 100


class Telegraf(Collector):
    """Metrics are known by their fields, since users name the measurements. Any others are ignored."""

    name = "telegraf"
    kinds = ("traffic", "latency")
    takes_source = True

    def __init__(self, sites: Sequence[SiteConfig], zone: tzinfo | None, source: str | None = None) -> None:
        super().__init__(sites, zone, source)
        mesh = self.directories.get("latency")
        self._source = source_node(mesh, source) if mesh and source is not None else None

    @staticmethod
    def recognises(line: str) -> bool:
        if line.startswith("{"):
            return '"fields"' in line and ('"tags"' in line or '"timestamp"' in line)
        try:
            return line_protocol.parse(line).timestamp is not None
        except ValueError:
            return False

    def read(self, lines: Lines) -> CollectorReading:
        reading = CollectorReading()
        for line, record in self.records(lines, reading, _JSON, _parse):
            for metric in [record] if record.metrics is None else record.metrics:
                try:
                    self._add(reading, line, metric)
                except Unusable as error:
                    self.refuse(reading, line, error)
        return reading

    def _add(self, reading: CollectorReading, line: int, metric: Metric) -> None:
        fields, tags = metric.fields, metric.tags
        if fields is None:
            raise Unusable("missing_field", "fields is missing")
        if not _ANY_OCTETS.isdisjoint(fields):
            kind, add = "traffic", _add_counters
        elif "url" in tags and (
            "packets_transmitted" in fields or "average_response_ms" in fields or metric.name == "ping"
        ):
            kind, add = "latency", self._add_ping
        elif ("source" in tags or "agent_host" in tags) and any(field.lower() in _UPTIMES for field in fields):
            kind, add = "traffic", _add_uptime
        else:
            reading.note(self.site, "other_metric", metric.name)
            return
        if kind not in self.directories:
            reading.note(self.site, "other_site", metric.name)
        elif metric.timestamp is None:
            raise Unusable("no_time", "the metric has no timestamp")
        else:
            add(reading, line, self.directories[kind], metric.timestamp, tags, fields)

    def _add_ping(
        self, reading: CollectorReading, line: int, directory: Directory, time: float | str, tags: Tags, fields: Fields
    ) -> None:
        average = _number(fields, "average_response_ms")
        sent = _number(fields, "packets_transmitted")
        if not sent and average is None:
            reading.note(directory.site, "not_sent", tags["url"])
            return
        # Windows counts "destination unreachable" among the packets received.
        received = _number(fields, "reply_received" if "reply_received" in fields else "packets_received")
        rtts = burst(sent or 1, received, average)
        if not (source := tags.get("host") or self._source):
            raise Unusable(
                "missing_field", "the ping has no host tag; unset Telegraf's omit_hostname, or give a source"
            )
        add_probes(reading, line, directory, [source], [tags["url"]], time, rtts)


def _parse(text: bytes) -> Metric | None:
    if text.startswith(b"{"):
        return _JSON.decode(decode(text))
    try:
        return None if text.startswith(b"#") else line_protocol.parse(decode(text))
    except ValueError as error:
        raise Unusable("bad_line", str(error)) from None


def _add_counters(
    reading: CollectorReading, line: int, directory: Directory, time: float | str, tags: Tags, fields: Fields
) -> None:
    node = _agent(directory, tags)
    names = [name for key in ("ifName", "ifDescr") if isinstance(name := tags.get(key, fields.get(key)), str) and name]
    # Some switches name their ports with numbers, which the links table reads as ifIndex values.
    index = str(tags.get("ifIndex", fields.get("ifIndex", tags.get("index", names[0] if names else ""))))
    index = index if index.isdecimal() and len(index) <= 10 else ""
    if not (names or index):
        raise Unusable("missing_field", "the metric has no ifName, ifDescr or ifIndex; make one of them a tag")
    counters = []
    for end in directory.interfaces.polled(node, names, int(index) if index else None):
        for field, bits in _OCTETS[end.far]:
            if field in fields:
                octets, uptime = _octets(fields, field), _uptime(fields)
                counters.append(
                    Counter(
                        site=directory.site,
                        time=time,
                        link=end.link,
                        octets=octets,
                        bits=bits,
                        uptime=uptime,
                        far_end=end.far,
                    )
                )
                break
    reading.add(line, *counters)
    if not counters:
        interface = "|".join(dict.fromkeys(filter(None, [*names[:1], index])))
        reading.note(directory.site, "other_interface", f"{interface[:100]} on {node}")


def _add_uptime(
    reading: CollectorReading, line: int, directory: Directory, time: float | str, tags: Tags, fields: Fields
) -> None:
    node, uptime = _agent(directory, tags), _uptime(fields)
    if uptime is None:
        raise Unusable("bad_value", "the uptime is not a number")
    reading.add(line, Uptime(site=directory.site, time=time, node=node, uptime=uptime))


def _agent(directory: Directory, tags: Tags) -> str:
    return find_device(directory, "SNMP agent", *(tags.get(tag, "") for tag in _AGENT_TAGS)).node


def _uptime(fields: Fields) -> float | None:
    """In seconds. SNMP's hundredths arrive as an integer, unless `conversion = "float(2)"` has made them seconds."""
    field = next((field for field in fields if field.lower() in _UPTIMES), None)
    if field is None or (value := _number(fields, field)) is None:
        return None
    return value / 100 if isinstance(fields[field], int) or value > _MAX_UPTIME_SECONDS else value


def _number(fields: Fields, field: str) -> float | None:
    if (value := fields.get(field)) is None:
        return None
    if type(value) not in (int, float) or not 0 <= value < 2**64:
        raise Unusable("bad_value", f"{field}: {value!r:.60} is not a count or a measurement")
    return float(value)


def _octets(fields: Fields, field: str) -> int:
    if _number(fields, field) is None:
        raise Unusable("bad_value", f"{field} is null")
    return int(fields[field])


COLLECTOR = Telegraf
