"""Runs a file through everything but the models, and keeps what a person would want to know of it."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from typing import TypeVar

import msgspec
import numpy as np

from operators.base import Finding, Operator, Slot, Table
from operators.batch import Batch, State
from operators.schema import Doubt
from streams.config import Config
from streams.core.samples.columns import render
from streams.core.samples.lines import Lines
from streams.core.samples.reading import Format, Note
from streams.core.samples.route import SiteBatch, route_reading
from streams.core.sites.meter import Tally
from streams.core.sites.site import Site
from streams.inputs.collectors.base import CollectorReading, Gap
from streams.records import Record, Reject
from streams.tools.check.strays import stray_fields

EXAMPLES = 2
MAX_DISTINCT = 1_000_000
"""Names from a file that are kept, of each sort."""

KeyT = TypeVar("KeyT")


class Span(Operator[Slot]):
    """Stands in for a site's model, and remembers only which slots had samples, and their doubts."""

    def __init__(self) -> None:
        self.first, self.last, self.slots = math.inf, -math.inf, 0
        self.doubts: dict[tuple[str, str], Doubt] = {}
        """The latest of each code and subject."""

    def update(self, slot: Slot) -> list[Finding]:
        if not slot.empty:
            self.first, self.last, self.slots = min(self.first, slot.time), slot.time, self.slots + 1
        self.doubts |= {(doubt.code, doubt.subject): doubt for doubt in slot.doubts}
        return []

    def maps(self) -> dict[str, Table]:
        return {}

    def save(self) -> State:
        return {}

    def load(self, state: State) -> list[str]:
        return []


class DryRun(Tally):
    """What became of one file. Call `read` for each block, and then `finish`."""

    def __init__(self, config: Config, format: Format) -> None:
        super().__init__()
        self.config, self.format = config, format
        self.lines = 0
        self.spans: dict[str, Span] = {}
        self.examples: dict[tuple[str, str], list[str]] = defaultdict(list)
        """By site and kind."""
        self.first_rejects: dict[str, Reject] = {}
        """By reason."""
        self.subjects: Counter[Note] = Counter()
        self.gaps: Counter[Gap] = Counter()
        self.strays: Counter[tuple[str, str]] = Counter()
        """By the kind of sample, which is empty for a column of a CSV file, and the field that it does not have."""
        self.widths: dict[tuple[str, str, bool], set[float]] = defaultdict(set)
        """By site, link and whether at its far end: the widths of the counters that were seen."""
        self._sites: dict[str, Site] = {}

    def read(self, lines: Lines) -> list[SiteBatch]:
        """Gives the samples that the lines became."""
        reading = self.format.read(lines)
        routed = route_reading(self.config, lines, reading)
        self.lines += len(lines)
        self.notes(routed.notes)
        self._outputs(routed.rejects)
        _add(self.gaps, reading.gaps if isinstance(reading, CollectorReading) else {})
        _add(self.strays, stray_fields(self.format, lines))
        for site_batch in routed.site_batches:
            if site_batch.site not in self._sites:
                self.spans[site_batch.site] = Span()
                self._sites[site_batch.site] = Site(
                    self.config.sites[site_batch.site], self, self.spans[site_batch.site]
                )
            for batch in site_batch.batches:
                self._look_at(site_batch.site, batch)
            self._outputs(self._sites[site_batch.site].accept(site_batch))
            self._outputs(self._sites[site_batch.site].advance())
        return routed.site_batches

    def finish(self) -> None:
        for site in self._sites.values():
            self._outputs(site.finish())

    def notes(self, notes: Mapping[Note, int]) -> None:
        super().notes(notes)
        _add(self.subjects, notes)

    def _outputs(self, records: Iterable[Record]) -> None:
        for record in records:
            if record.stream == "rejects":
                self.record(record)
                if record.label not in self.first_rejects:
                    self.first_rejects[record.label] = msgspec.json.decode(record.data, type=Reject)

    def _look_at(self, site: str, batch: Batch) -> None:
        examples = self.examples[site, batch.kind]
        rows = batch["bytes"].nonzero()[0] if batch.kind == "flow" else np.arange(len(batch))
        examples += [render(site, batch, row).decode() for row in rows[: EXAMPLES - len(examples)].tolist()]
        if batch.kind == "counter":
            links, bits = batch.names["link"], np.nan_to_num(batch["bits"])
            for code, far, width in set(
                zip(links.codes.tolist(), batch["far_end"].tolist(), bits.tolist(), strict=True)
            ):
                self.widths[site, links.labels[code], far].add(width)


def _add(totals: Counter[KeyT], counts: Mapping[KeyT, int]) -> None:
    for key, count in counts.items():
        if key in totals or len(totals) < MAX_DISTINCT:
            totals[key] += count
