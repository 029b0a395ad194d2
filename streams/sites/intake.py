"""The door of a site: keeps its event time, and holds samples that are far ahead until time proves them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from operators.batch import Array, Batch, Floats, Names, State, load_batches, nest, part, save_batches
from streams.checkpoint.format import pack_json, unpack_json
from streams.config import SiteConfig
from streams.samples.lines import Lane
from streams.samples.route import Parcel
from streams.sites.clock import Clock, Ticks
from streams.sites.opening import QUORUM, Opening

MAX_HELD = 1_000_000
"""Samples of one kind from one lane that can wait for time to prove them."""


@dataclass(frozen=True)
class Entry:
    """Samples on their way in, with the watermark that each of them met, or ruled to be `ahead`."""

    lane: Lane
    batch: Batch
    watermarks: Floats
    ahead: bool = False


@dataclass
class _LaneState:
    clock: Clock
    held: dict[str, Batch] = field(default_factory=dict)
    """By kind, with two more columns: `since`, the lane's time on arrival, and `due`, the samples still to come
    before a claim consists of later ones only."""


class Intake:
    """One clock for the site, which sees every sender, and one for each lane, which sees its own order."""

    def __init__(self, config: SiteConfig) -> None:
        self._settings = config.settings
        self.clock = Clock(config.lateness + 3 * config.settings.slot)
        self.watermark = -math.inf
        """Samples stamped `lateness` before this are no longer waited for. It never falls."""
        self._lanes: dict[Lane, _LaneState] = {}
        self._lateness = config.lateness
        self._opening: Opening | None = Opening(max(config.lateness, config.settings.slot))

    def lane_time(self, lane: Lane) -> float | None:
        """How far a lane has come, or None if it has carried nothing for this site."""
        return self._lanes[lane].clock.front if lane in self._lanes else None

    def admit(self, parcel: Parcel, ceiling: float) -> list[Entry]:
        """Take a parcel as if a sample at a time. The other lanes have come at least as far as `ceiling`,
        which is minus infinity while any of them has not been read at all."""
        if self._opening is None:
            return self._admit(parcel.lane, parcel.batches, ceiling)
        self._opening.add(parcel, *self._in_order(parcel.batches)[:2])
        return self._open(ceiling) if self._opening.settled(ceiling > -math.inf) else []

    def _open(self, ceiling: float) -> list[Entry]:
        """Settle where time begins, and let in what has waited for that."""
        if (opening := self._opening) is None or not opening.senders:
            return []
        self._opening = None
        self.clock = replace(self.clock, start=opening.start, sender=None if opening.senders == 1 else "")
        entries, lanes = [], opening.lanes()
        for lane, batches in lanes.items():
            # What is long before the start is stale, unless its lane, one of several, truly begins there.
            own = np.median(self._in_order(batches)[0][:QUORUM]) if len(lanes) > 1 and batches else math.inf
            floor = min(opening.start, own) - self.clock.leap - 2 * QUORUM * opening.step
            entries += self._admit(lane, batches, ceiling, float(floor))
        return entries

    def _admit(self, name: Lane, batches: list[Batch], ceiling: float, floor: float = -math.inf) -> list[Entry]:
        if not batches:
            return []
        times, senders, places = self._in_order(batches)
        if name not in self._lanes:
            # A lane may begin long before the others, but one that begins long after them has to prove it.
            start = max(self.clock.front, self.clock.start)
            start = typical if (typical := float(np.median(times))) < start - self.clock.leap else start
            first = replace(self.clock, start=start) if not self.clock.samples else Clock(self.clock.patience, start)
            self._lanes[name] = _LaneState(first)
        lane = self._lanes[name]
        before, same = min(lane.clock.front, self.clock.front), lane.clock == self.clock
        lane.clock, ticks = lane.clock.after(times, senders)
        self.clock, site_ticks = (lane.clock, ticks) if same else self.clock.after(times, senders)
        met = np.append(before, np.minimum(ticks.fronts, site_ticks.fronts)[:-1])
        # A slower lane keeps slots open, but not for a sample that is a leap behind its own lane.
        met = np.maximum(np.maximum(np.minimum(met, ceiling), met - self.clock.leap), self.watermark)
        met[times < floor] = self.clock.start
        far = times > np.maximum(np.maximum(ticks.fronts, site_ticks.fronts), self.clock.start) + self.clock.leap

        entries = []
        for batch, place in zip(batches, places, strict=True):
            if not (own := far[place]).any():
                entries.append(Entry(name, batch, met[place]))
                continue
            entries.append(Entry(name, batch.select(~own), met[place][~own]))
            rows = np.arange(len(times))[place]
            waiting = Batch(batch.kind, {**batch.numbers, "since": ticks.fronts[rows], "due": rows + 3}, batch.names)
            earlier = [lane.held[batch.kind]] if batch.kind in lane.held else []
            lane.held[batch.kind] = Batch.join([*earlier, waiting.select(own)])
        return [*entries, *self._judge(name, ticks)]

    def raise_watermark(self, ceiling: float) -> list[Entry]:
        """Move the watermark to the site's time, or to `ceiling`. Gives the held samples that time has reached."""
        entries = []
        opening = self._opening
        if opening and opening.senders and (opening.idle > self._lateness or opening.settled(ceiling > -math.inf)):
            entries = self._open(ceiling)
            if opening.idle:
                self.idle(opening.idle)
        entries += self._release(self.clock.front + self.clock.leap)
        self.watermark = max(self.watermark, min(self.clock.front, ceiling))
        return entries

    def idle(self, seconds: float) -> None:
        """Move time on although no sample came."""
        if self._opening:
            self._opening.idle += seconds
        else:
            front = self.clock.front if self.clock.front > -math.inf else self.clock.start
            self.clock = replace(self.clock, front=front + seconds)

    def drain(self) -> list[Entry]:
        """At the end of the input, settle what is held."""
        entries = self._open(math.inf)
        entries += self._release(self.clock.reach)
        for name, lane in self._lanes.items():
            # The input ended in a gap that was not yet proved, and nothing speaks against it.
            believed = lane.clock.far_since < math.inf and not lane.clock.lone
            entries += [self._entry(name, batch, ahead=not believed) for batch in lane.held.values()]
        self._lanes.clear()
        return entries

    def _judge(self, name: Lane, ticks: Ticks) -> Iterator[Entry]:
        """Rule on each held sample once its lane has moved on by `patience`: if still far ahead, it is wrong."""
        held, count = self._lanes[name].held, len(ticks.fronts)
        for kind, batch in list(held.items()):
            at = np.maximum(ticks.fronts.searchsorted(batch["since"] + self.clock.patience, "right"), batch["due"])
            ruled, at = at < count, np.minimum(at, count - 1)
            wrong = ruled & (batch["time"] > np.maximum(ticks.fronts, ticks.claims)[at] + self.clock.leap)
            wrong |= ~ruled & ((~ruled).cumsum() > MAX_HELD)
            yield self._entry(name, batch.select(wrong), ahead=True)
            yield self._entry(name, batch.select(ruled & ~wrong))
            batch = Batch(kind, {**batch.numbers, "due": np.maximum(batch["due"] - count, 0)}, batch.names)
            _keep(held, batch, ~(ruled | wrong))

    def _release(self, until: float) -> Iterator[Entry]:
        for name, lane in self._lanes.items():
            for batch in list(lane.held.values()):
                if (near := batch["time"] <= until).any():
                    yield self._entry(name, batch.select(near))
                    _keep(lane.held, batch, ~near)

    def _entry(self, lane: Lane, held: Batch, ahead: bool = False) -> Entry:
        return Entry(lane, held.without("since", "due"), np.full(len(held), self.watermark), ahead)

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
        lanes = [[list(name), lane.clock.save()] for name, lane in self._lanes.items()]
        state = {"watermark": np.array(self.watermark), "clocks": pack_json([self.clock.save(), lanes])}
        for number, lane in enumerate(self._lanes.values()):
            state |= nest(f"held/{number}", save_batches(lane.held.values()))
        return state | (nest("opening", self._opening.save()) if self._opening else {})

    def load(self, state: State) -> list[str]:
        """Take over a saved state, and say what was dropped."""
        dropped = []

        def fit(batches: list[Batch]) -> list[Batch]:
            kept = [batch.select(~self._settings.unfit(batch)) for batch in batches]
            if count := sum(map(len, batches)) - sum(map(len, kept)):
                dropped.append(f"{count} held samples that the settings now rule out")
            return list(filter(len, kept))

        clock, lanes = unpack_json(state["clocks"])
        self.watermark, self.clock = float(state["watermark"]), Clock.load(self.clock.patience, clock)
        for number, (name, clock) in enumerate(lanes):
            held = {batch.kind: batch for batch in fit(load_batches(part(f"held/{number}", state)))}
            self._lanes[Lane(*name)] = _LaneState(Clock.load(self.clock.patience, clock), held)
        if self._opening and (opening := part("opening", state)):
            self._opening.load(opening, fit)
        else:
            self._opening = None
        return dropped


def _keep(held: dict[str, Batch], batch: Batch, rows: Array) -> None:
    if rows.any():
        held[batch.kind] = batch.select(rows)
    else:
        del held[batch.kind]
