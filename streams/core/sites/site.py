"""One site, from batches of samples to outputs. Both runtimes drive this and nothing else."""

import logging
import math
from collections.abc import Iterable, Iterator
from itertools import chain
from time import perf_counter
from typing import Any

import numpy as np

from operators.base import Operator, Slot
from operators.batch import Floats, State, nest, part
from operators.schema import Refusal
from streams.config import SiteConfig
from streams.core.checkpoint.format import pack_json, unpack_json
from streams.core.samples.reading import Note
from streams.core.samples.route import ORIGIN, SiteBatch, first_refusals, reject_row
from streams.core.sites.event_time import Admitted, EventTime
from streams.core.sites.meter import Meter
from streams.core.sites.model import Model, abandon
from streams.records import Record, digest
from streams.text.times import show_time

log = logging.getLogger(__name__)

MAX_EMPTY_SLOTS = 60
"""Empty slots in a row that are still closed one by one. The rest of a gap is skipped."""
MAX_LATE_SAMPLES, MAX_LATE_SLOTS = 100, 8
"""More late samples than this in one batch, or late samples for more slots than this, are a flood."""
_AHEAD = "its time is far ahead of the site's other samples; check the sender's clock"


class Site:
    """A deterministic function of the calls made to it. It can be saved between any two of them.

    A runtime calls `accept` for each batch and then `advance`. It reads several partitions at different speeds, so it
    passes an `input_watermark`: the event time that the slowest of them has reached. No slot closes beyond that.

    With `summarise_late`, a flood of late samples in one batch gives one reject, not one each.
    """

    def __init__(
        self, config: SiteConfig, meter: Meter, operator: Operator[Any] | None = None, summarise_late: bool = False
    ) -> None:
        self._summarise_late = summarise_late
        self.config, self._meter = config, meter
        self.event_time = EventTime(config)
        self.model = Model(config, operator)
        self.next_index: int | None = None
        """The slot after the last one closed."""
        self._gatherer = config.kind.gatherer(config.settings)
        self._slot, self._lateness = config.settings.slot, config.lateness
        self._empty_slots = 0

    def accept(self, site_batch: SiteBatch, input_watermark: float = math.inf) -> list[Record]:
        """Put samples into open slots, and give the rejects. `input_watermark` covers the other partitions."""
        return self._enter(self.event_time.admit(site_batch, input_watermark))

    def advance(self, input_watermark: float = math.inf) -> Iterator[Record]:
        """Close every slot that is due, a slot at a time as the result is consumed. Consume all of it."""
        return chain.from_iterable(self.advance_in_steps(input_watermark))

    def advance_in_steps(self, input_watermark: float) -> Iterator[list[Record]]:
        """`advance`, with a list for each slot even if it has no output, so that a caller can do other work between."""
        yield self._enter(self.event_time.raise_watermark(input_watermark))
        while (index := self._upcoming()) is not None:
            due = self.event_time.watermark - self._lateness
            if (index + 1) * self._slot >= due or self._gatherer.needs(index) >= due:
                return
            yield from self._close(index)

    def finish(self) -> Iterator[Record]:
        """At the end of the input, close every slot that has samples. Later input can still continue from there."""
        yield from self._enter(self.event_time.drain())
        while (span := self._gatherer.span()) is not None and (index := self._upcoming()) is not None:
            if index > span[1]:
                return
            yield from chain.from_iterable(self._close(index, last=index == span[1]))

    def idle(self, seconds: float, now: float) -> None:
        """Move the site's time on by wall time in which nothing came, and which ended at `now`.

        With no slot left to close, it does not move beyond `now`. Otherwise a site whose clocks were ahead, and have
        been put right, would stay ahead of them and reject their samples for ever.
        """
        if self._upcoming() is None:
            seconds = min(seconds, max(now - self.event_time.clock.time, 0.0))
        self.event_time.idle(seconds)

    def _upcoming(self) -> int | None:
        if self.next_index is not None and (
            self._empty_slots < MAX_EMPTY_SLOTS or self._empty_slots < self.model.silence.site_patience
        ):
            return self.next_index
        span = self._gatherer.span()
        return None if span is None else span[0] if self.next_index is None else max(span[0], self.next_index)

    def _close(self, index: int, last: bool = False) -> Iterator[list[Record]]:
        started = perf_counter()
        try:
            slot: Slot = self._gatherer.take(index)
        except Exception as error:
            self.model.fail(error, "the samples in its open slots are dropped")
            self._gatherer = self.config.kind.gatherer(self.config.settings)
            slot = self._gatherer.take(index)
        self.next_index, self._empty_slots = index + 1, (self._empty_slots + 1) * slot.empty
        records = list(self.model.update(index, slot, last))
        if slot.notes:
            self._meter.notes({Note(self.config.name, code): count for code, count in slot.notes.items()})
        self._meter.slot(self.config.name, perf_counter() - started)
        yield records
        yield from self.model.plan(slot, last)

    def _enter(self, entries: Iterable[Admitted]) -> list[Record]:
        name, rejects = self.config.name, []
        for entry in entries:
            if not len(batch := entry.batch):
                continue
            refused = list(first_refusals(self._gather(entry), len(batch)))
            self._meter.samples(name, batch.kind, len(batch) - len(refused))
            late = [row for row, refusal in refused if refusal.reason == "late"]
            if self._summarise_late and self._is_flood(batch["time"][late]):
                refused = [(row, refusal) for row, refusal in refused if refusal.reason != "late"]
                rejects.append(self._summarise(entry, late))
            for row, refusal in refused:
                rejects.append(reject_row(name, entry.partition, batch, row, refusal.reason, refusal.detail(row)))
        return rejects

    def _is_flood(self, times: Floats) -> bool:
        return len(times) > MAX_LATE_SAMPLES or len(np.unique(times // self._slot)) > MAX_LATE_SLOTS

    def _summarise(self, entry: Admitted, rows: list[int]) -> Record:
        """One reject for these late rows. It shows the first, and the others are counted as a note."""
        times, last = entry.batch["time"][rows], int(entry.batch["position"][rows[-1]])
        detail = (
            f"{len(rows)} samples from here to offset {last}, stamped {show_time(times.min())} to"
            f" {show_time(times.max())}, came after their slots had closed; check the sender's clock, or set the"
            " input's start to skip old records"
        )
        self._meter.notes({Note(self.config.name, "late_summarised"): len(rows) - 1})
        return reject_row(self.config.name, entry.partition, entry.batch, rows[0], "late", detail)

    def _gather(self, entry: Admitted) -> list[Refusal]:
        everything = np.ones(len(entry.batch), bool)
        if entry.ahead:
            return [Refusal(everything, "ahead", lambda _: _AHEAD)]
        first_open = np.ceil((entry.watermarks - self._lateness) / self._slot) - 1
        first_open = np.maximum(first_open, -(2**40) if self.next_index is None else self.next_index)
        try:
            return list(self._gatherer.add(entry.batch.without(*ORIGIN), first_open.astype(np.int64)))
        except Exception as error:
            self.model.fail(error, "some samples became rejects")
            return [Refusal(everything, "internal_error", lambda _: "a bug in tomostream; see its log")]

    def save(self) -> State:
        """The whole state. Its arrays are live: encode them before the next call."""
        facts = {"kind": self.config.kind_name, "slot": self._slot, "next": self.next_index, "empty": self._empty_slots}
        return {
            "site": pack_json(facts),
            **nest("intake", self.event_time.save()),
            **nest("open", self._gatherer.save()),
            **self.model.save(),
        }

    def load(self, state: State) -> list[Record]:
        """Take over a saved state, whatever the config was then, and log what no longer applies.

        Gives the alerts that resolve the incidents of a model that was dropped.
        """
        facts = unpack_json(state["site"])
        resolved: list[Record] = []
        if (facts["kind"], facts["slot"]) == (self.config.kind_name, self._slot):
            self.next_index, self._empty_slots = facts["next"], facts["empty"]
            dropped = self.event_time.load(part("intake", state))
            dropped += self._gatherer.load(part("open", state)) + self.model.load(state)
        else:
            dropped = [
                f"its model and its open slots, because its {'slot' if facts['slot'] != self._slot else 'kind'} changed"
            ]
            if facts["next"] is not None:
                # Going on from where the old slots ended keeps the new maps' ids apart from the old ones'.
                self.next_index, self._empty_slots = math.ceil(facts["next"] * facts["slot"] / self._slot), 2**31
                _, resolved = abandon(self.config.name, state, self.next_index * self._slot)
        for what in dropped:
            log.warning("site %s: the config changed; dropped %s", self.config.name, what)
        return resolved


def retire(name: str, state: State, why: str = "is no longer in the config") -> tuple[State, list[Record]]:
    """For a saved site that is no longer run: what to keep of it in checkpoints, and its incidents' resolutions."""
    log.warning("site %s %s; its saved state is kept, unused", name, why)
    facts = unpack_json(state["site"])
    kept, resolved = abandon(name, state, (facts["next"] or 0) * facts["slot"])
    return nest(site_key(name), kept), resolved


def site_key(name: str) -> str:
    """The prefix of a site's arrays in a checkpoint. Names themselves may hold slashes."""
    return f"site-{digest(name)}"
