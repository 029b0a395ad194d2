"""From the flow records of any collector to flows between routers: where, how much, and when."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from datetime import tzinfo
from typing import Annotated, Any, ClassVar, NamedTuple

import msgspec

from operators.traffic.samples import Flow
from streams.config.model import SiteConfig
from streams.core.samples.lines import Lines
from streams.core.samples.reading import Note
from streams.inputs.collectors.addresses import packed, surrounding
from streams.inputs.collectors.base import Collector, CollectorReading, Gap, Unusable, find_device, gaps_of
from streams.inputs.collectors.directory import MAX_ADDRESS_LENGTH, NOT_ROUTED, Known
from streams.text.times import parse_time

Address = Annotated[str, msgspec.Meta(max_length=MAX_ADDRESS_LENGTH)]

MAX_AHEAD_SECONDS = 60.0
"""How long after its record was received a flow may claim to have ended."""
MIN_BEHIND_SECONDS = 900.0
"""How long before is always believed: an exporter keeps an idle flow for minutes."""
MAX_DURATION_SECONDS = 86_400.0
DROPPED = 2
"""The top two of the eight bits of a forwarding status (RFC 7270) for packets that the router discarded."""


class FlowRecord(NamedTuple):
    """The order in which a collector gives a record's facts. Zero and "" are unknown; times are epoch seconds."""

    exporter: str
    in_interface: int
    next_hop: str
    destination: str
    bytes: float
    sampling: float
    start: float
    end: float
    received: float
    dropped: bool


class FlowCollector(Collector):
    """Counts each flow once, at the router where it enters."""

    kinds = ("traffic",)
    decoder: ClassVar[msgspec.json.Decoder[Any]]
    one_is_scaled: ClassVar[bool] = False
    """Whether this collector reports a rate of 1 for counters that it has already multiplied."""
    rate_advice: ClassVar[str]
    time_advice: ClassVar[str]

    def __init__(self, sites: Sequence[SiteConfig], zone: tzinfo | None, source: str | None = None) -> None:
        super().__init__(sites, zone, source)
        self._directory = self.directories["traffic"]
        self._slot = sites[0].settings.slot
        self._max_behind = max(MIN_BEHIND_SECONDS, sites[0].lateness + self._slot)

    @abstractmethod
    def facts(self, record: Any) -> FlowRecord | None:
        """What a decoded record says, or None for a marker. Raises Unusable."""

    def seconds(self, field: str, text: str) -> float:
        """A time that was written as text. Raises Unusable."""
        try:
            return parse_time(text, self.zone)
        except ValueError as error:
            raise Unusable("bad_time", f"{field}: {error}") from None

    def read(self, lines: Lines) -> CollectorReading:
        reading, site, directory = CollectorReading(), self.site, self._directory
        backbone, unindexed = directory.interfaces.backbone, directory.interfaces.unindexed
        notes: list[tuple[str, str]] = []
        alive: set[tuple[str, float, float]] = set()
        for line, record in self.records(lines, reading, self.decoder):
            facts = None
            try:
                if (facts := self.facts(record)) is None:
                    notes.append(("marker", ""))
                    continue
                exporter, interface, next_hop, destination, size, rate, start, end, received, dropped = facts
                known = directory.device(exporter) or find_device(directory, "exporter", exporter)
                node = known.node
                if not (0 < start <= end < start + MAX_DURATION_SECONDS and self._timely(end, received)):
                    start, end = self._repaired(start, end, received, node, notes)
                if interface in backbone[node]:
                    ignored = "transit"
                elif dropped:
                    ignored = "dropped"
                elif (target := self._exit(next_hop, destination)) == NOT_ROUTED:
                    ignored = "not_routed"
                else:
                    if not rate or known.sampling_override:
                        rate = self._rate(known, exporter, rate, notes)
                    if not interface or node in unindexed:
                        notes.append(("entry_assumed", node))
                    flow = Flow(site=site, time=end, start=start, source=node, target=target, bytes=size, sampling=rate)
                    reading.samples.append(flow)
                    reading.lines.append(line)
                    continue
                notes.append((ignored, node))
                # An empty flow tells the site that the exporter is alive, and so that its absent flows are zero.
                # One whose rate is unknown has its other records rejected: that is missing, not zero.
                slots = node, start // self._slot, -end // self._slot
                if slots not in alive and (rate or known.sampling or known.sampling_override):
                    alive.add(slots)
                    reading.add(line, Flow(site=site, time=end, start=start, source=node, target=node, bytes=0))
            except Unusable as error:
                error.gaps |= self._gaps(facts) if facts else set()
                self.refuse(reading, line, error)
        reading.notes.update({Note(site, *note): count for note, count in Counter(notes).items()})
        return reading

    def _gaps(self, facts: FlowRecord) -> set[Gap]:
        """All that the tables lack for a record, whichever fault came first."""
        known = self._directory.device(facts.exporter)
        if known and facts.in_interface in self._directory.interfaces.backbone[known.node]:
            return set()
        return gaps_of(
            lambda: find_device(self._directory, "exporter", facts.exporter),
            lambda: self._exit(facts.next_hop, facts.destination),
            lambda: facts.sampling or self._rate(known or Known(""), facts.exporter, 0, []),
        )

    def _timely(self, end: float, received: float) -> bool:
        return not received or -MAX_AHEAD_SECONDS <= received - end <= self._max_behind

    def _repaired(
        self, start: float, end: float, received: float, node: str, notes: list[tuple[str, str]]
    ) -> tuple[float, float]:
        """The start and end of a record whose own are partly absent, or cannot be true."""
        start, end = start or end or received, end or start or received
        if not end:
            raise Unusable("no_time", f"the record has no time; {self.time_advice}")
        if not 0 <= end - start < MAX_DURATION_SECONDS:
            notes.append(("bad_duration", node))
            return received or end, received or end
        if not self._timely(end, received):
            notes.append(("clock_off", node))
            return received - (end - start), received
        return start, end

    def _exit(self, next_hop: str, destination: str) -> str:
        directory = self._directory
        if next_hop and (known := directory.device(next_hop)):
            return known.node
        if (node := directory.exit(destination)) is not None:
            return node
        hop = next_hop if any(packed(next_hop) or b"") else ""
        if address := packed(destination):
            detail = f"no prefix of {self.site} holds {destination}; add one to prefixes"
            gap = Gap(self.site, "devices", hop) if hop else Gap(self.site, "prefixes", surrounding(address))
            raise Unusable("unknown_exit", detail + f", or add the BGP next hop {hop} to devices" * bool(hop), gap)
        if hop:
            detail = f"the BGP next hop {hop} is not a node of {self.site}; add a row for it to devices"
            raise Unusable("unknown_exit", detail, Gap(self.site, "devices", hop))
        raise Unusable("missing_field", "the record has neither a destination address nor a BGP next hop")

    def _rate(self, known: Known, exporter: str, reported: float, notes: list[tuple[str, str]]) -> float:
        if known.sampling_override:
            if reported == 1 and self.one_is_scaled:
                notes.append(("already_scaled", known.node))
                return 1.0
            return known.sampling_override
        if known.sampling:
            notes.append(("default_sampling", known.node))
            return known.sampling
        detail = f"the record has no sampling rate; give {exporter} one in the sampling column of devices"
        raise Unusable(
            "no_sampling_rate", f"{detail} ({self.rate_advice})", Gap(self.site, "devices", exporter, "sampling")
        )
