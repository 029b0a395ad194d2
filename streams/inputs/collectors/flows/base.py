"""From the flow records of any collector to flows between routers: where, how much, and when. All on whole columns."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from datetime import tzinfo
from functools import partial
from typing import ClassVar

import numpy as np

from operators.addresses import address_text, packed
from operators.batch import Array, Batch, Floats, Names
from operators.traffic.flow_sample import INTERNAL, NO_BYTES
from streams.config.model import SiteConfig
from streams.core.samples.lines import Lines
from streams.inputs.collectors.base import Collector, CollectorReading, Gap, UnknownDevice, Unusable
from streams.inputs.collectors.flows.columns import caveats, is_specified, signs_of_life, talker_columns, unsigned
from streams.inputs.collectors.flows.fields import FieldTable, FieldType, JsonFields
from streams.inputs.collectors.flows.pending import FlowRecords, Pending
from streams.inputs.collectors.flows.repairs import repair_rates, repair_times
from streams.inputs.collectors.tables.addresses import surrounding
from streams.inputs.collectors.tables.directory import Known
from streams.inputs.collectors.tables.exits import NOT_ROUTED, UNKNOWN
from streams.text.times import in_seconds, parse_time

DROPPED, CONSUMED = 128, 192
"""Where the forwarding statuses of RFC 7270 begin for packets that the router discarded, and that were meant for it."""
SFLOW_INTERNAL, SFLOW_DISCARDED, SFLOW_REASONS = 0x3FFFFFFF, 0x40000000, 512
"""What sFlow gives in place of an interface: the device itself, or a discard, to which the reason's code is added."""


def forwarding_status(text: str) -> int:
    """The class of a status that is written in words."""
    return DROPPED * text.upper().startswith("DROPPED")


def is_egress(direction: str) -> bool:
    """For a direction that is written as a word or as its first letter."""
    return direction[0] in "eE"


class FlowCollector(Collector):
    """Counts each flow once, at the router where it enters."""

    kinds = ("traffic",)
    fields: ClassVar[Mapping[str, FieldType]]
    one_is_scaled: ClassVar[bool] = False
    """Whether this collector reports a rate of 1 for counters that it has already multiplied."""
    rate_advice: ClassVar[str]
    time_advice: ClassVar[str]

    def __init__(self, sites: Sequence[SiteConfig], zone: tzinfo | None, source: str | None = None) -> None:
        super().__init__(sites, zone, source)
        self._directory, self._config = self.directories["traffic"], sites[0]
        self._json = JsonFields(self.fields)
        nodes, interfaces = self._directory.nodes, self._directory.interfaces
        self._nodes = sorted(nodes)
        ports = [
            nodes[node] << 32 | index for node, own in interfaces.backbone.items() for index in own if index < 2**32
        ]
        self._backbone = np.array([*sorted(ports), 2**62])
        self._unindexed = np.array([node in interfaces.unindexed for node in self._nodes])

    def decode(self, lines: Lines, reading: CollectorReading) -> FieldTable:
        """The `fields` of each line. Lines that cannot be decoded become faults of `reading`."""
        return self._json.decode(self, lines, reading)

    @abstractmethod
    def facts(self, table: FieldTable, pending: Pending) -> FlowRecords:
        """What the fields mean. Rejects the records that lack one, and ignores those that are no flows."""

    def seconds(
        self, table: FieldTable, pending: Pending, field: str, unset: tuple[str, ...] = (), needed: Array | bool = True
    ) -> Floats:
        """A field's number, or its date in epoch seconds.

        A date that begins as one of `unset` is 0. One that cannot be read is rejected in the rows that are `needed`.
        """
        causes: dict[str, str] = {}

        def parse(text: str) -> float:
            try:
                return -np.inf if text.startswith(unset) else parse_time(text, self.zone)
            except ValueError as error:
                causes[text] = f"{field}: {error}"
                return np.nan

        times = table.meaning(field, parse)
        if causes:
            pending.reject(
                np.isnan(times) & needed, lambda row: Unusable("bad_time", causes[table.texts[table.code(field)[row]]])
            )
        return np.where(times == -np.inf, 0, times) if unset and table.code(field).any() else times

    def read(self, lines: Lines) -> CollectorReading:
        reading = CollectorReading()
        table = self.decode(lines, reading)
        pending = Pending(self, reading, table.read)
        with np.errstate(all="ignore"):  # absurd numbers are refused later, with those of any other sample
            reading.batches.append(self._place(table, self.facts(table, pending), pending))
        reading.faults.sort()
        return reading

    def _place(self, table: FieldTable, records: FlowRecords, pending: Pending) -> Batch:
        settings, exporter = self._config.settings, table.code(records.exporter)
        source, default, override = self._exporters(table.texts, exporter)
        target, by_default = self._directory.exits.find(records.next_hop, records.destination)
        interface, out = unsigned(records.in_interface, np.uint32), records.out_interface
        port = source << 32 | interface
        transit = self._backbone.take(self._backbone.searchsorted(port)) == port
        unrated = (records.sampling == 0) & (default == 0) & (override == 0)

        def lacking(row: int) -> Unusable:
            """The first thing that the tables lack for a record, with the gaps of all, for `check` to show at once."""
            address = table.texts[exporter[row]]
            errors: list[Unusable] = [UnknownDevice(self.site, "exporter", [address])] if source[row] < 0 else []
            errors += [self._unknown_exit(records, row)] if target[row] == UNKNOWN else []
            errors += [self._no_rate(address)] if unrated[row] else []
            errors[0].gaps = {gap for error in errors for gap in error.gaps}
            return errors[0]

        pending.reject(source < 0, lacking)
        pending.nodes = Names(source.clip(0).astype(np.int32), self._nodes)
        start, end = repair_times(records, pending, self._config.lateness, settings.slot)
        pending.reject(end == 0, lambda _: Unusable("no_time", f"the record has no time; {self.time_advice}"))

        empty, internal = (
            pending.ignore(records.bytes == 0, NO_BYTES),
            pending.ignore(interface == SFLOW_INTERNAL, INTERNAL),
        )
        dropped = (records.status >= DROPPED) & (records.status < CONSUMED)
        dropped |= (out >= SFLOW_DISCARDED) & (out < SFLOW_DISCARDED + SFLOW_REASONS)
        ignored = pending.ignore(transit, "transit") | pending.ignore(dropped, "dropped")
        ignored |= pending.ignore((target == NOT_ROUTED) | (out == SFLOW_INTERNAL), "not_routed")
        pending.reject((target == UNKNOWN) | unrated, lacking)
        rate, suspect = repair_rates(records, pending, default, override, self.one_is_scaled)
        pending.note((interface == 0) | self._unindexed.take(pending.nodes.codes), "entry_assumed")

        # An exporter without a rate has its other records rejected, so its flows are missing, not zero.
        signs = signs_of_life([ignored & ~unrated, empty, internal], source, start, end, settings.slot)
        rows = (pending.left | signs).nonzero()[0]
        counted, pick = pending.left.take(rows), partial(np.take, indices=rows, axis=0)
        numbers = {
            "line": rows,
            "time": in_seconds(pick(end)),
            "start": in_seconds(pick(start)),
            "bytes": np.where(counted, pick(records.bytes), 0),
            "sampling": np.where(counted, pick(rate), 1),
        }
        sparse = {"in_if": interface, **(talker_columns(records) if getattr(settings, "talkers", True) else {})}
        for name, column in sparse.items():
            if (column := pick(column)).any():
                column[~counted] = 0
                numbers[name] = column
        names = {
            "site": Names.same(self.site, len(rows)),
            "source": Names(pick(pending.nodes.codes), self._nodes),
            "target": Names(pick(np.where(pending.left, target, source)).astype(np.int32), self._nodes),
        }
        strayed = by_default & (target != source) & is_specified(records.next_hop)
        if said := caveats(records, pending.left, empty, internal, suspect, default, strayed):
            names["caveats"] = Names(pick(said.codes), said.labels)
        return Batch("flow", numbers, names)

    def _exporters(self, texts: list[str], codes: Array) -> tuple[Array, Floats, Floats]:
        """For each record: its node's number or -1, and its exporter's `sampling` and `sampling_override` or 0."""
        found, directory = np.zeros((3, len(texts))), self._directory
        used = np.bincount(codes).nonzero()[0]
        known = [directory.device(texts[code]) or Known("") for code in used.tolist()]
        found[:, used] = np.transpose(
            [(directory.nodes.get(one.node, -1), one.sampling or 0, one.sampling_override or 0) for one in known]
        )
        node, default, override = found.take(codes, axis=1)
        return node.astype(np.int64), default, override

    def _unknown_exit(self, records: FlowRecords, row: int) -> Unusable:
        destination, hop = address_text(records.destination[row]), address_text(records.next_hop[row])
        hop = hop if any(packed(hop) or b"") else ""
        if address := packed(destination):
            detail = f"no prefix of {self.site} holds {destination}; add one to prefixes"
            gap = Gap(self.site, "devices", hop) if hop else Gap(self.site, "prefixes", surrounding(address))
            return Unusable("unknown_exit", detail + f", or add the BGP next hop {hop} to devices" * bool(hop), gap)
        if hop:
            detail = f"the BGP next hop {hop} is not a node of {self.site}; add a row for it to devices"
            return Unusable("unknown_exit", detail, Gap(self.site, "devices", hop))
        return Unusable("missing_field", "the record has neither a destination address nor a BGP next hop")

    def _no_rate(self, exporter: str) -> Unusable:
        detail = f"the record has no sampling rate; give {exporter} one in the sampling column of devices"
        gap = Gap(self.site, "devices", exporter, "sampling")
        return Unusable("no_sampling_rate", f"{detail} ({self.rate_advice})", gap)
