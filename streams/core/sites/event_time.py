"""The door of a site: keeps its event time, and holds samples that are far ahead until time proves them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from operators.batch import Array, Batch, Floats, Names, State, load_batches, nest, part, save_batches
from streams.config import SiteConfig
from streams.core.checkpoint.format import pack_json, unpack_json
from streams.core.samples.lines import Partition
from streams.core.samples.route import SiteBatch
from streams.core.sites.clock import Clock, Ticks
from streams.core.sites.start_vote import QUORUM, StartVote

MAX_HELD = 1_000_000
"""Samples of one kind from one partition that can wait for time to prove them."""


@dataclass(frozen=True)
class Admitted:
    """Samples on their way in, with the watermark that each of them met, or ruled to be `ahead`."""

    partition: Partition
    batch: Batch
    watermarks: Floats
    ahead: bool = False


@dataclass
class _PartitionState:
    clock: Clock
    held: dict[str, Batch] = field(default_factory=dict)
    """By kind, with two more columns: `since`, the partition's time on arrival, and `due`, the samples still to come
    before a claim consists of later ones only."""


class EventTime:
    """One clock for the site, which sees every sender, and one for each partition, which sees its own order."""

    def __init__(self, config: SiteConfig) -> None:
        self._settings = config.settings
        self.clock = Clock(config.lateness + 3 * config.settings.slot)
        self.watermark = -math.inf
        """Samples stamped `lateness` before this are no longer waited for. It never falls."""
        self._partitions: dict[Partition, _PartitionState] = {}
        self._lateness = config.lateness
        self._vote: StartVote | None = StartVote(max(config.lateness, config.settings.slot))

    def partition_time(self, partition: Partition) -> float | None:
        """How far a partition has come, or None if it has carried nothing for this site."""
        return self._partitions[partition].clock.front if partition in self._partitions else None

    def admit(self, site_batch: SiteBatch, ceiling: float) -> list[Admitted]:
        """Take a site batch as if a sample at a time. The other partitions have come at least as far as `ceiling`,
        which is minus infinity while any of them has not been read at all."""
        if self._vote is None:
            return self._admit(site_batch.partition, site_batch.batches, ceiling)
        self._vote.add(site_batch, *self._in_order(site_batch.batches)[:2])
        return self._open(ceiling) if self._vote.settled(ceiling > -math.inf) else []

    def _open(self, ceiling: float) -> list[Admitted]:
        """Settle where time begins, and let in what has waited for that."""
        if (vote := self._vote) is None or not vote.senders:
            return []
        self._vote = None
        self.clock = replace(self.clock, start=vote.start, sender=None if vote.senders == 1 else "")
        entries, partitions = [], vote.partitions()
        for partition, batches in partitions.items():
            # What is long before the start is stale, unless its partition, one of several, truly begins there.
            own = np.median(self._in_order(batches)[0][:QUORUM]) if len(partitions) > 1 and batches else math.inf
            floor = min(vote.start, own) - self.clock.leap - 2 * QUORUM * vote.step
            entries += self._admit(partition, batches, ceiling, float(floor))
        return entries

    def _admit(self, name: Partition, batches: list[Batch], ceiling: float, floor: float = -math.inf) -> list[Admitted]:
        if not batches:
            return []
        times, senders, places = self._in_order(batches)
        if name not in self._partitions:
            # A partition may begin long before the others, but one that begins long after them has to prove it.
            start = max(self.clock.front, self.clock.start)
            start = typical if (typical := float(np.median(times))) < start - self.clock.leap else start
            first = replace(self.clock, start=start) if not self.clock.samples else Clock(self.clock.patience, start)
            self._partitions[name] = _PartitionState(first)
        partition = self._partitions[name]
        before, same = min(partition.clock.front, self.clock.front), partition.clock == self.clock
        partition.clock, ticks = partition.clock.after(times, senders)
        self.clock, site_ticks = (partition.clock, ticks) if same else self.clock.after(times, senders)
        met = np.append(before, np.minimum(ticks.fronts, site_ticks.fronts)[:-1])
        # A slower partition keeps slots open, but not for a sample that is a leap behind its own partition.
        met = np.maximum(np.maximum(np.minimum(met, ceiling), met - self.clock.leap), self.watermark)
        met[times < floor] = self.clock.start
        far = times > np.maximum(np.maximum(ticks.fronts, site_ticks.fronts), self.clock.start) + self.clock.leap

        entries = []
        for batch, place in zip(batches, places, strict=True):
            if not (own := far[place]).any():
                entries.append(Admitted(name, batch, met[place]))
                continue
            entries.append(Admitted(name, batch.select(~own), met[place][~own]))
            rows = np.arange(len(times))[place]
            waiting = Batch(batch.kind, {**batch.numbers, "since": ticks.fronts[rows], "due": rows + 3}, batch.names)
            earlier = [partition.held[batch.kind]] if batch.kind in partition.held else []
            partition.held[batch.kind] = Batch.join([*earlier, waiting.select(own)])
        return [*entries, *self._judge(name, ticks)]

    def raise_watermark(self, ceiling: float) -> list[Admitted]:
        """Move the watermark to the site's time, or to `ceiling`. Gives the held samples that time has reached."""
        entries = []
        vote = self._vote
        if vote and vote.senders and (vote.idle > self._lateness or vote.settled(ceiling > -math.inf)):
            entries = self._open(ceiling)
            if vote.idle:
                self.idle(vote.idle)
        entries += self._release(self.clock.front + self.clock.leap)
        self.watermark = max(self.watermark, min(self.clock.front, ceiling))
        return entries

    def idle(self, seconds: float) -> None:
        """Move time on although no sample came."""
        if self._vote:
            self._vote.idle += seconds
        else:
            front = self.clock.front if self.clock.front > -math.inf else self.clock.start
            self.clock = replace(self.clock, front=front + seconds)

    def drain(self) -> list[Admitted]:
        """At the end of the input, settle what is held."""
        entries = self._open(math.inf)
        entries += self._release(self.clock.reach)
        for name, partition in self._partitions.items():
            # The input ended in a gap that was not yet proved, and nothing speaks against it.
            believed = partition.clock.far_since < math.inf and not partition.clock.lone
            entries += [self._entry(name, batch, ahead=not believed) for batch in partition.held.values()]
        self._partitions.clear()
        return entries

    def _judge(self, name: Partition, ticks: Ticks) -> Iterator[Admitted]:
        """Rule on each held sample once its partition has moved on by `patience`: if still far ahead, it is wrong."""
        held, count = self._partitions[name].held, len(ticks.fronts)
        for kind, batch in list(held.items()):
            at = np.maximum(ticks.fronts.searchsorted(batch["since"] + self.clock.patience, "right"), batch["due"])
            ruled, at = at < count, np.minimum(at, count - 1)
            wrong = ruled & (batch["time"] > np.maximum(ticks.fronts, ticks.claims)[at] + self.clock.leap)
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
        self.watermark, self.clock = float(state["watermark"]), Clock.load(self.clock.patience, clock)
        for number, (name, clock) in enumerate(partitions):
            held = {batch.kind: batch for batch in fit(load_batches(part(f"held/{number}", state)))}
            self._partitions[Partition(*name)] = _PartitionState(Clock.load(self.clock.patience, clock), held)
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
