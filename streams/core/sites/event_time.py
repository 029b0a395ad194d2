"""A site's watermark. Every sample passes through here before it goes into a slot.

A sample more than `Clock.max_jump` ahead is held until later samples show either a gap in the data or a wrong clock.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from operators.batch import Array, Batch, Floats, Names, State, load_batches, nest, part, save_batches
from streams.config import SiteConfig
from streams.core.checkpoint.format import pack_json, unpack_json
from streams.core.samples.lines import Partition
from streams.core.samples.route import SiteBatch
from streams.core.sites.clock import Clock, Readings
from streams.core.sites.start_vote import QUORUM, StartVote

MAX_HELD = 1_000_000
"""How many samples of one kind from one partition can be held as too far ahead."""


@dataclass(frozen=True)
class Admitted:
    """Samples for the slots, each with the watermark at its arrival; or, if `ahead`, samples to reject."""

    partition: Partition
    batch: Batch
    watermarks: Floats
    ahead: bool = False


@dataclass
class _PartitionState:
    clock: Clock
    held: dict[str, Batch] = field(default_factory=dict)
    """By kind, with two more columns: `since`, the partition's time when the sample came, and `due`, how many more
    samples must come before a candidate of the clock consists only of later ones."""


class EventTime:
    """Keeps a `Clock` over all of the site's samples, and one for each partition.

    The runtime supplies `input_watermark`: the event time that the slowest partition has reached, or minus infinity
    while one has not been read at all. The site's watermark is the lesser of that and the site's clock.
    """

    def __init__(self, config: SiteConfig) -> None:
        self._settings = config.settings
        self.clock = Clock(config.lateness + 3 * config.settings.slot)
        self.watermark = -math.inf
        """Samples stamped `lateness` before this are no longer waited for. It never falls."""
        self._partitions: dict[Partition, _PartitionState] = {}
        self._lateness = config.lateness
        self._vote: StartVote | None = StartVote(max(config.lateness, config.settings.slot))

    @property
    def awaits_partitions(self) -> bool:
        """Whether a new site has heard enough senders to begin, and waits only for partitions not yet read."""
        return self._vote is not None and self._vote.settled(every_partition_read=True)

    def partition_time(self, partition: Partition) -> float | None:
        """The time of a partition's clock; None until the site has begun and the partition has carried a sample."""
        return self._partitions[partition].clock.time if partition in self._partitions else None

    def admit(self, site_batch: SiteBatch, input_watermark: float) -> list[Admitted]:
        """Take a batch, with the same result as a sample at a time. `input_watermark` covers the other partitions."""
        if self._vote is None:
            return self._admit(site_batch.partition, site_batch.batches, input_watermark)
        self._vote.add(site_batch, *self._in_order(site_batch.batches)[:2])
        return self._begin(input_watermark) if self._vote.settled(input_watermark > -math.inf) else []

    def _begin(self, input_watermark: float) -> list[Admitted]:
        """End the vote on where time begins, and admit the samples that waited for it."""
        if (vote := self._vote) is None or not vote.senders:
            return []
        self._vote = None
        self.clock = replace(self.clock, start=vote.start, sender=None if vote.senders == 1 else "")
        entries, partitions = [], vote.partitions()
        for partition, batches in partitions.items():
            # What is long before the start is stale, unless its partition, one of several, truly begins there.
            own = np.median(self._in_order(batches)[0][:QUORUM]) if len(partitions) > 1 and batches else math.inf
            stale_before = min(vote.start, own) - self.clock.max_jump - 2 * QUORUM * vote.step
            entries += self._admit(partition, batches, input_watermark, float(stale_before))
        return entries

    def _admit(
        self, name: Partition, batches: list[Batch], input_watermark: float, stale_before: float = -math.inf
    ) -> list[Admitted]:
        if not batches:
            return []
        times, senders, places = self._in_order(batches)
        if name not in self._partitions:
            # A partition may begin long before the others, but one that begins long after them has to prove it.
            start = max(self.clock.time, self.clock.start)
            start = typical if (typical := float(np.median(times))) < start - self.clock.max_jump else start
            first = Clock(self.clock.proof_period, start) if self.clock.samples else replace(self.clock, start=start)
            self._partitions[name] = _PartitionState(first)
        partition = self._partitions[name]
        before, same = min(partition.clock.time, self.clock.time), partition.clock == self.clock
        partition.clock, readings = partition.clock.after(times, senders)
        self.clock, site_readings = (partition.clock, readings) if same else self.clock.after(times, senders)
        watermarks = np.append(before, np.minimum(readings.clock_times, site_readings.clock_times)[:-1])
        # A slower partition keeps slots open, but not for a sample that is far behind its own partition.
        watermarks = np.maximum(np.minimum(watermarks, input_watermark), watermarks - self.clock.max_jump)
        watermarks = np.maximum(watermarks, self.watermark)
        watermarks[times < stale_before] = self.clock.start
        latest = np.maximum(readings.clock_times, site_readings.clock_times)
        far = times > np.maximum(latest, self.clock.start) + self.clock.max_jump

        entries = []
        for batch, place in zip(batches, places, strict=True):
            if not (own := far[place]).any():
                entries.append(Admitted(name, batch, watermarks[place]))
                continue
            entries.append(Admitted(name, batch.select(~own), watermarks[place][~own]))
            rows = np.arange(len(times))[place]
            further = {"since": readings.clock_times[rows], "due": rows + 3}
            waiting = Batch(batch.kind, {**batch.numbers, **further}, batch.names)
            earlier = [partition.held[batch.kind]] if batch.kind in partition.held else []
            partition.held[batch.kind] = Batch.join([*earlier, waiting.select(own)])
        return [*entries, *self._rule_on_held(name, readings)]

    def raise_watermark(self, input_watermark: float) -> list[Admitted]:
        """Move the watermark on. Returns the held samples that are no longer too far ahead."""
        entries = []
        vote = self._vote
        if vote and vote.senders and (vote.idle > self._lateness or vote.settled(input_watermark > -math.inf)):
            entries = self._begin(input_watermark)
            if vote.idle:
                self.idle(vote.idle)
        entries += self._release(self.clock.time + self.clock.max_jump)
        self.watermark = max(self.watermark, min(self.clock.time, input_watermark))
        return entries

    def idle(self, seconds: float) -> None:
        """Move the site's clock on by wall time in which no sample came."""
        if self._vote:
            self._vote.idle += seconds
        else:
            time = self.clock.time if self.clock.time > -math.inf else self.clock.start
            self.clock = replace(self.clock, time=time + seconds)

    def drain(self) -> list[Admitted]:
        """At the end of the input, admit or reject every held sample."""
        entries = self._begin(math.inf)
        entries += self._release(self.clock.final_limit)
        for name, partition in self._partitions.items():
            # The input ended in a gap that was not yet proved, and nothing speaks against it.
            believed = partition.clock.far_since < math.inf and not partition.clock.lone
            entries += [self._entry(name, batch, ahead=not believed) for batch in partition.held.values()]
        self._partitions.clear()
        return entries

    def _rule_on_held(self, name: Partition, readings: Readings) -> Iterator[Admitted]:
        """Once a partition's clock has moved on by `proof_period`, admit each held sample or reject it as ahead."""
        held, count = self._partitions[name].held, len(readings.clock_times)
        for kind, batch in list(held.items()):
            proved = readings.clock_times.searchsorted(batch["since"] + self.clock.proof_period, "right")
            at = np.maximum(proved, batch["due"])
            ruled, at = at < count, np.minimum(at, count - 1)
            latest = np.maximum(readings.clock_times, readings.candidates)[at]
            wrong = ruled & (batch["time"] > latest + self.clock.max_jump)
            wrong |= ~ruled & ((~ruled).cumsum() > MAX_HELD)
            yield self._entry(name, batch.select(wrong), ahead=True)
            yield self._entry(name, batch.select(ruled & ~wrong))
            batch = Batch(kind, {**batch.numbers, "due": np.maximum(batch["due"] - count, 0)}, batch.names)
            _keep(held, batch, ~(ruled | wrong))

    def _release(self, until: float) -> Iterator[Admitted]:
        for name, partition in self._partitions.items():
            for batch in list(partition.held.values()):
                if (near := batch["time"] <= until).any():
                    yield self._entry(name, batch.select(near))
                    _keep(partition.held, batch, ~near)

    def _entry(self, partition: Partition, held: Batch, ahead: bool = False) -> Admitted:
        return Admitted(partition, held.without("since", "due"), np.full(len(held), self.watermark), ahead)

    def _in_order(self, batches: list[Batch]) -> tuple[Floats, Names, list[Array | slice]]:
        """The times and senders of all batches by arrival, and each batch's places among them."""
        senders = [self._settings.senders(b) or Names(np.zeros(len(b), np.int32), [""]) for b in batches]
        if len(batches) == 1:
            return batches[0]["time"], senders[0], [slice(None)]
        time, position, item = (np.concatenate([b[name] for b in batches]) for name in ("time", "position", "item"))
        order, joined = np.lexsort([item, position]), Names.join(senders)
        places = np.split(order.argsort(), np.cumsum([len(batch) for batch in batches])[:-1])
        return time[order], Names(joined.codes[order], joined.labels), list(places)

    def save(self) -> State:
        partitions = [[list(name), partition.clock.save()] for name, partition in self._partitions.items()]
        state = {"watermark": np.array(self.watermark), "clocks": pack_json([self.clock.save(), partitions])}
        for number, partition in enumerate(self._partitions.values()):
            state |= nest(f"held/{number}", save_batches(partition.held.values()))
        return state | (nest("opening", self._vote.save()) if self._vote else {})

    def load(self, state: State) -> list[str]:
        """Take over a saved state, and say what was dropped."""
        dropped = []

        def fit(batches: list[Batch]) -> list[Batch]:
            kept = [batch.select(~self._settings.unfit(batch)) for batch in batches]
            if count := sum(map(len, batches)) - sum(map(len, kept)):
                dropped.append(f"{count} held samples that the settings now rule out")
            return list(filter(len, kept))

        clock, partitions = unpack_json(state["clocks"])
        self.watermark, self.clock = float(state["watermark"]), Clock.load(self.clock.proof_period, clock)
        for number, (name, clock) in enumerate(partitions):
            held = {batch.kind: batch for batch in fit(load_batches(part(f"held/{number}", state)))}
            self._partitions[Partition(*name)] = _PartitionState(Clock.load(self.clock.proof_period, clock), held)
        if self._vote and (vote := part("opening", state)):
            self._vote.load(vote, fit)
        else:
            self._vote = None
        return dropped


def _keep(held: dict[str, Batch], batch: Batch, rows: Array) -> None:
    if rows.any():
        held[batch.kind] = batch.select(rows)
    else:
        del held[batch.kind]
