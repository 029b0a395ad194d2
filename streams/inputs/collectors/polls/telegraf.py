"""Telegraf's interface counters, from SNMP, gNMI or snmp_exporter, and its pings, as JSON or as line protocol."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import tzinfo
from typing import Any

import msgspec

from streams.config.model import SiteConfig
from streams.core.samples.lines import Lines
from streams.core.samples.reading import Fault
from streams.inputs.collectors.base import CollectorReading, Unusable
from streams.inputs.collectors.polls import line_protocol
from streams.inputs.collectors.polls.base import InterfacePoll, PollCollector, add_poll, polls_by_line
from streams.inputs.collectors.polls.line_patterns import LinePatterns
from streams.inputs.collectors.polls.line_protocol import Metric
from streams.inputs.collectors.polls.metric_polls import number, poll_of, unread
from streams.inputs.collectors.polls.vocabulary import Vocabulary
from streams.inputs.collectors.probes.base import add_probes, burst
from streams.inputs.collectors.tables.directory import Directory
from streams.text.encoding import decode

Tags = Mapping[str, str]
Fields = Mapping[str, Any]

MIN_LINES_FOR_COLUMNS = 20
_JSON = msgspec.json.Decoder(Metric)


class Telegraf(PollCollector):
    """Metrics are known by their fields, since users name the measurements. Any others are ignored."""

    name = "telegraf"
    kinds = ("traffic", "latency")
    takes_source = True

    def __init__(self, sites: Sequence[SiteConfig], zone: tzinfo | None, source: str | None = None) -> None:
        super().__init__(sites, zone, source)
        self._patterns = LinePatterns(self.read_one_by_one, zone)

    @staticmethod
    def recognises(line: str) -> bool:
        if line.startswith("{"):
            return '"fields"' in line and ('"tags"' in line or '"timestamp"' in line)
        try:
            return line_protocol.parse(line).timestamp is not None
        except ValueError:
            return False

    def read(self, lines: Lines) -> CollectorReading:
        if len(lines) >= MIN_LINES_FOR_COLUMNS and "traffic" in self.directories:
            return self._patterns.read(lines)
        return self.read_one_by_one(lines)

    def read_one_by_one(self, lines: Lines) -> CollectorReading:
        """The reference for `read`, which gives the same samples, but most of them as columns."""
        reading = CollectorReading()
        for line, record in self.records(lines, reading, _JSON, _parse):
            for metric in [record] if record.metrics is None else record.metrics:
                try:
                    self._add(reading, line, metric)
                except Unusable as error:
                    self.refuse(reading, line, error)
        return reading

    @staticmethod
    def polls(lines: Lines, known: Vocabulary) -> Iterator[InterfacePoll | Fault]:
        return polls_by_line(lines, lambda line: _polls(line, known))

    def _add(self, reading: CollectorReading, line: int, metric: Metric) -> None:
        fields, tags = metric.fields, metric.tags
        if fields is None:
            raise Unusable("missing_field", "fields is missing")
        pinged = "url" in tags and (
            "packets_transmitted" in fields or "average_response_ms" in fields or metric.name == "ping"
        )
        poll = None if pinged else poll_of(metric.timestamp or 0, tags, _fields(metric), self.known)
        if not (poll or pinged):
            reading.note(self.site, *unread(metric.name, tags, _fields(metric), self.known))
        elif not (directory := self.directories.get("traffic" if poll else "latency")):
            reading.note(self.site, "other_site", metric.name)
        elif metric.timestamp is None:
            raise Unusable("no_time", "the metric has no timestamp")
        elif poll:
            add_poll(reading, line, directory, poll)
        else:
            self._add_ping(reading, line, directory, metric.timestamp, tags, fields)

    def _add_ping(
        self, reading: CollectorReading, line: int, directory: Directory, time: float | str, tags: Tags, fields: Fields
    ) -> None:
        average = number(fields, "average_response_ms")
        sent = number(fields, "packets_transmitted")
        if not sent and average is None:
            reading.note(directory.site, "not_sent", tags["url"])
            return
        # Windows counts "destination unreachable" among the packets received.
        received = number(fields, "reply_received" if "reply_received" in fields else "packets_received")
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


def _polls(line: bytes, known: Vocabulary) -> Iterator[InterfacePoll]:
    record = _parse(line) or Metric()
    for metric in [record] if record.metrics is None else record.metrics:
        if poll := poll_of(metric.timestamp or 0, metric.tags, _fields(metric), known):
            if metric.timestamp is None:
                raise Unusable("no_time", "the metric has no timestamp")
            yield poll


def _fields(metric: Metric) -> Fields:
    fields = metric.fields or {}
    # With `metric_version = 1`, Telegraf's Prometheus inputs make a series' name the measurement's.
    if len(fields) == 1 and not fields.keys().isdisjoint(("counter", "gauge", "value")):
        fields = dict.fromkeys([metric.name], *fields.values())
    return fields


COLLECTOR = Telegraf
