"""Reads any file that `discover` takes: a collector's output, an IGP's database, or traceroutes."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC
from itertools import chain

import msgspec
import numpy as np

from operators.words import count
from streams.core.samples.lines import Lines, Partition
from streams.core.samples.reading import Fault
from streams.errors import UserError
from streams.inputs.collectors import COLLECTORS, collector
from streams.inputs.collectors.base import UNREADABLE
from streams.inputs.collectors.choice import recognise
from streams.inputs.collectors.polls import line_protocol
from streams.inputs.collectors.polls.base import InterfacePoll, PollCollector
from streams.inputs.collectors.polls.line_protocol import Metric
from streams.inputs.collectors.polls.metric_polls import poll_of
from streams.inputs.collectors.polls.vocabulary import Vocabulary, vocabulary
from streams.inputs.files import blocks
from streams.inputs.formats import Hints
from streams.inputs.prometheus import text
from streams.inputs.prometheus.exporters import SMOKEPING
from streams.inputs.prometheus.series import Series
from streams.inputs.unread import known_but_unread
from streams.text.encoding import decode
from streams.text.shapes import explain
from streams.tools.discover.read import isis, ospf, prometheus, traceroutes
from streams.tools.discover.read.interfaces import COUNTERS, Row, add_rows
from streams.tools.discover.read.routers import Counted, Routers
from streams.tools.discover.read.trial import FlowTrial, PingTrial, epoch_seconds
from streams.tools.discover.survey import Survey

_DOCUMENT = re.compile(rb'"(routerLinkStates|routerId|levels|hubs|prb_id)"\s*:')
_TABLES = re.compile(rb"lldp(Rem|Loc)|ipAdEnt|ospfRouterId|sysName\W{1,3}\"|ifType")
_ROW_KEYS = ("name", "index", "ifIndex", "ifName", "lldpRemLocalPortNum", "lldpLocPortNum", "ipAdEntAddr")
_BETWEEN_DOCUMENTS = re.compile(r"[\s,]*")


@dataclass
class _Skipped:
    """The lines of one file that could not be used."""

    count: int = 0
    first: str = ""

    def add(self, line: int, why: str) -> None:
        self.count, self.first = self.count + 1, self.first or f"line {line}: {why[:200]}"


def read_file(survey: Survey, name: str, hints: Hints) -> None:
    """Raises UserError if the file is of no known kind, or is not what it seems."""
    source = blocks(name)
    head = next(source, b"")
    content, lines = chain([head], source), [decode(line) for line in head.split(b"\n", 1000)[:1000]]
    format, skipped = hints.format or recognise(lines), _Skipped()
    try:
        if what := known_but_unread(head):
            raise ValueError(f"this is {what}")
        if format == "atlas" or (not format and _DOCUMENT.search(head)):
            for document in _documents(decode(b"\n".join(content))):
                _add_document(survey, document, hints.source)
        elif not format and isis.is_isis_text("\n".join(lines)):
            isis.add_isis_text(survey.igp, decode(b"\n".join(content)))
        elif format == "prometheus":
            prometheus.add_series(survey, _series(content, skipped, vocabulary(survey.naming)), hints.source)
        elif format in COLLECTORS:
            _add_collected(survey, format, _numbered(name, content), hints.source, skipped)
        else:
            raise ValueError(
                "this is not a collector's output, FRR's OSPF or IS-IS database, or traceroutes of mtr or RIPE Atlas,"
                " nor a radio survey with the columns x and y, or lat and lon"
                if head.strip()
                else "the file is empty"
            )
    except (ValueError, RecursionError) as error:
        raise UserError(f"{name}: {error}") from None
    if skipped.count:
        survey.skipped.append(f"Skipped {count(skipped.count, 'line')} of {name}, beginning with {skipped.first}.")


def _numbered(name: str, content: Iterable[bytes]) -> Iterator[Lines]:
    first = 1
    for block in content:
        yield (lines := Lines.numbered(Partition(name), block, first))
        first += len(lines)


def _documents(content: str) -> Iterator[object]:
    """The JSON values in a text, one after another; an array stands for its items. Raises ValueError."""
    decoder, at = json.JSONDecoder(), 0
    while (gap := _BETWEEN_DOCUMENTS.match(content, at)) and gap.end() < len(content):
        try:
            value, at = decoder.raw_decode(content, gap.end())
        except json.JSONDecodeError as error:
            # Indented JSON has been joined into one line, so the text says more than the line's number would.
            near = " ".join(content[max(0, error.pos - 30) : error.pos + 30].split())
            raise ValueError(f"this is not JSON: {error.msg.lower()}, near {near!r}") from None
        yield from value if isinstance(value, list) else [value]


def _add_document(survey: Survey, document: object, source: str | None) -> None:
    """Raises ValueError."""
    try:
        match document:
            case {"prb_id": _}:
                traceroutes.add_atlas(survey, document)
            case {"report": report}:
                traceroutes.add_mtr(survey, report, source)
            case {"areas": list()}:
                isis.add_isis(survey.igp, document)
            case _:
                ospf.add_ospf(survey.igp, document)
    except msgspec.ValidationError as error:
        raise ValueError(f"this is not as FRR, mtr or RIPE Atlas write it: {explain(error)}") from None


def _series(content: Iterable[bytes], skipped: _Skipped, known: Vocabulary) -> Iterator[Series]:
    samples = defaultdict(list)
    for number, line in enumerate((line.strip() for block in content for line in block.split(b"\n")), 1):
        try:
            if line and not line.startswith(b"#"):
                written, value, time = text.parse_line(decode(line).strip())
                samples[written].append((time or 0.0, value))
        except ValueError as error:
            skipped.add(number, str(error))
    for written, own in samples.items():
        with suppress(ValueError):
            name, labels = text.parse_name(written)
            # A file of smokeping_prober's counts cannot be replayed, so it would make a site that stays empty.
            if prometheus.is_read(name, known) and name not in SMOKEPING:
                times, values = zip(*sorted(own), strict=True)
                yield Series(name, labels, epoch_seconds(times, UTC), np.array(values))


def _add_collected(
    survey: Survey, format: str, content: Iterable[Lines], source: str | None, skipped: _Skipped
) -> None:
    """Raises ValueError."""
    reader, known = collector(format), vocabulary(survey.naming)
    counters: dict[object, tuple[InterfacePoll, str, list[float | str], list[int]]] = {}
    rows: dict[object, tuple[InterfacePoll, Row]] = {}
    pings = PingTrial(reader, source) if "latency" in reader.kinds else None
    flows = FlowTrial(reader) if "traffic" in reader.kinds and not issubclass(reader, PollCollector) else None
    for lines in content:
        faults = trial.read(lines) if (trial := pings or flows) else []
        for poll in reader.polls(lines, known) if issubclass(reader, PollCollector) else ():
            if isinstance(poll, Fault):
                faults.append(poll)
                continue
            if poll.agents and poll.sys_name:
                rows[poll.agents, poll.endpoint, poll.sys_name] = poll, {"sysName": poll.sys_name}
            for field in COUNTERS:
                if poll.agents and (octets := getattr(poll, field)) is not None:
                    key = poll.agents[0], poll.names, poll.index, poll.speed_bps, field, *poll.tags.items()
                    _, _, times, values = counters.setdefault(key, (poll, field, [], []))
                    times.append(poll.time)
                    values.append(octets)
        if format == "telegraf":
            for poll, row in _telegraf_rows(lines, known):
                rows[str([poll.agents, poll.endpoint, *(row.get(key) for key in _ROW_KEYS)])] = poll, row
        for line, why in sorted({fault.line: fault.detail for fault in faults}.items()):
            skipped.add(int(lines.positions[line]), why)
    counted = []
    for poll, field, times, values in counters.values():
        order = (seconds := epoch_seconds(times, UTC)).argsort(kind="stable")
        counted.append(Counted(poll, field, seconds[order], np.array(values, float)[order]))
    routers, described = Routers(survey, counted), defaultdict(list)
    for poll, row in rows.values():
        described[routers.of(poll)].append(row)
    for agent, own in described.items():
        add_rows(survey.agents[agent], own)
    trial = pings or flows
    if skipped.count and not (counters or rows or (trial and trial.addresses)):
        raise ValueError(skipped.first)
    if trial:
        trial.note(survey)


def _telegraf_rows(lines: Lines, known: Vocabulary) -> Iterator[tuple[InterfacePoll, Row]]:
    """A poll that names the agent, and the tags and fields of each metric that holds more than counters."""
    for line in filter(_TABLES.search, lines.split if _TABLES.search(lines.data) else ()):
        with suppress(ValueError, *UNREADABLE):
            written = decode(line).strip()
            record = msgspec.json.decode(written, type=Metric) if written[0] == "{" else line_protocol.parse(written)
            for metric in record.metrics or [record]:
                if (poll := poll_of(0, metric.tags, {"ifHCInOctets": 0}, known)) and poll.agents:
                    yield poll, {"name": metric.name, **metric.tags, **(metric.fields or {})}
