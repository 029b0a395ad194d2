"""Turns counter polls, which come at any time and in any order, into each link's rate over a slot."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from operators.base import Source
from operators.batch import Array, Batch, Floats, State
from operators.points import late, slot_index
from operators.schema import Refusal
from operators.traffic.measure.octets import UNKNOWN, Poll, rate, restarted
from operators.traffic.measure.stagger import leak
from operators.traffic.renaming import Renaming
from operators.traffic.settings import TrafficSettings

MAX_WAITING_POLLS = 1_000_000
"""About 200 MB."""
HISTORY = 8
"""Polls kept from closed slots, to know a series' rhythm and to recognise late repeats."""
PATIENCE = 2.5
"""How many slots, or usual poll intervals, may pass between two polls: one lost poll is bridged, two are not."""
MAX_PATIENCE_SECONDS = 2_400.0
UPTIME_SKEW_SECONDS = 30.0
"""How far apart a poller may stamp a router's uptime and its counters."""
MIN_COVERAGE = 0.5
NARROW, FAR, PER_LINK = 1, 2, 4
"""A series' key is `PER_LINK` times its link, plus `FAR` at the far end, plus `NARROW` for 32-bit polls."""


@dataclass(slots=True)
class Series:
    """The polls of one interface, or the uptimes of one router, in order of time."""

    times: list[float] = field(default_factory=list)
    polls: list[Poll] = field(default_factory=list)

    def usual_interval(self, at: int) -> float:
        """The median of the three intervals up to poll `at`, which one outage does not move; 0 at the first."""
        times = self.times
        if at >= 3:
            return sorted((times[at] - times[at - 1], times[at - 1] - times[at - 2], times[at - 2] - times[at - 3]))[1]
        return min((times[i + 1] - times[i] for i in range(at)), default=0.0)


@dataclass(frozen=True, slots=True)
class Rates:
    """By link: bit/s or NaN, whether that is an average across a lost poll, and its `leak` into other slots."""

    bps: Floats
    smeared: Array
    leaks: Array
    heard: set[Source]
    notes: Counter[str]
    lost_bps: Floats


class Counters:
    """Keeps polls as they came. Each end of a link has a series for each width of counter.

    A slot reads no poll later than `needs`, even if it has arrived, so the order of arrival leaves no trace.
    """

    def __init__(self, settings: TrafficSettings) -> None:
        self.settings = settings
        self._interfaces: dict[int, Series] = {}
        self._uptimes: dict[int, Series] = {}
        self._router: list[int] = settings.link_ends.repeat(2).tolist()
        self._capacity: list[float] = settings.capacity_bps.tolist()
        self._next: int | None = None
        self._count = 0
        self._span: tuple[int, int] | None = None
        self._span_known = True

    def add(self, batch: Batch, first_open: Array) -> list[Refusal]:
        """Keep `counter` or `uptime` samples. Of two different polls with one time, the larger counts."""
        settings, time = self.settings, batch["time"]
        index = slot_index(time, settings.slot)
        time = np.where(time - index * settings.slot < 1e-6, index * settings.slot, time)
        if batch.kind == "uptime":
            table, keys = self._uptimes, batch.names["node"].lookup(settings.node_index)
            octets = bits = [0] * len(batch)
        else:
            table, link = self._interfaces, batch.names["link"].lookup(settings.link_index)
            keys = PER_LINK * link + FAR * batch["far_end"] + NARROW * (batch["bits"] == 32)
            octets, bits = batch["octets"].tolist(), np.fmax(batch["bits"], 0).astype(int).tolist()
        polls = map(Poll, time.tolist(), octets, bits, np.fmax(batch["uptime"], UNKNOWN).tolist())
        closed, full = np.zeros((2, len(batch)), bool)
        for row, (key, poll, ahead) in enumerate(zip(keys.tolist(), polls, (index - first_open).tolist(), strict=True)):
            series = table.get(key) or Series()
            at = bisect_left(series.times, poll.time)
            known = at < len(series.times) and series.times[at] == poll.time
            if ahead < 0:
                closed[row] = not (known and series.polls[at] == poll)
            elif known:
                series.polls[at] = max(series.polls[at], poll)
            elif self._count >= MAX_WAITING_POLLS * (1.25 if ahead <= PATIENCE else 1):
                full[row] = True
            else:
                table[key] = series
                series.times.insert(at, poll.time)
                series.polls.insert(at, poll)
                self._count += 1
        self._span_known = False
        return [late(closed), Refusal(full, "too_many_open", lambda _: "too many polls wait in open slots")]

    def span(self) -> tuple[int, int] | None:
        """The first and last open slot that a poll bears on, less a slot that only begins at the last poll."""
        if not self._span_known:
            self._span, self._span_known = self._find_span(), True
        return self._span

    def needs(self, index: int) -> float:
        """When the last poll that bears on this slot was made, or is given up on."""
        start, end = index * self.settings.slot, (index + 1) * self.settings.slot
        latest = -math.inf
        for key, series in self._interfaces.items():
            times = series.times
            after = bisect_left(times, end)
            if after == 0:
                continue
            following = times[after] if after < len(times) else math.inf
            if following > latest:
                latest = max(latest, end if following == end else min(following, self._deadline(series, after - 1)))
            if self._router[key] in self._uptimes:
                for at in self._bridged(series, start, end):
                    latest = max(latest, self._uptime_at(key, times[at - 1], times[at])[0])
        return latest if latest > end else -math.inf

    def take(self, index: int) -> Rates | None:
        """Close a slot; None if no poll was ever seen."""
        self._next = index + 1
        if not self._count:
            return None
        settings = self.settings
        start, end = index * settings.slot, (index + 1) * settings.slot
        links = len(settings.link_names)
        rates = Rates(
            np.full(links, np.nan),
            np.zeros(links, bool),
            np.zeros(links, complex),
            set(),
            Counter(),
            np.full(links, np.nan),
        )
        for key in sorted(self._interfaces):
            if not (key & NARROW and self._is_polled(key - NARROW, start, end)):
                self._measure(key, start, end, rates)
        for node, series in self._uptimes.items():
            if bisect_left(series.times, start) < bisect_left(series.times, end):
                rates.heard.add((settings.nodes[node],))
        for series in self._interfaces.values():
            self._forget(series, end)
        for series in self._uptimes.values():
            self._forget(series, end - UPTIME_SKEW_SECONDS)
        self._span_known = False
        return rates

    def save(self) -> State:
        """The polls as columns. Uptimes of router `n` are series `-1 - n`."""
        tables = {**self._interfaces, **{-1 - node: series for node, series in self._uptimes.items()}}
        rows = [(key, *poll) for key in sorted(tables) for poll in tables[key].polls]
        types = {"series": np.int32, "time": float, "octets": np.uint64, "bits": np.int8, "uptime": float}
        state = {name: np.array([row[i] for row in rows], kind) for i, (name, kind) in enumerate(types.items())}
        return state | {"next": np.array([] if self._next is None else [self._next], np.int64)}

    def load(self, state: State, links: Renaming, nodes: Renaming) -> None:
        """The inverse of `save`."""
        polls = map(Poll, *(state[name].tolist() for name in Poll._fields))
        for key, poll in zip(state["series"].tolist(), polls, strict=True):
            if key >= 0 and key // PER_LINK in links.present:
                series = self._interfaces.setdefault(
                    PER_LINK * links.present[key // PER_LINK] + key % PER_LINK, Series()
                )
            elif key < 0 and -1 - key in nodes.present:
                series = self._uptimes.setdefault(nodes.present[-1 - key], Series())
            else:
                continue
            series.times.append(poll.time)
            series.polls.append(poll)
            self._count += 1
        self._next = next(iter(state["next"].tolist()), None)
        self._span_known = False

    def _measure(self, key: int, start: float, end: float, rates: Rates) -> None:
        """Add one interface's account of the slot. The far end counts only if it is better than the near one."""
        series, link, slot = self._interfaces[key], key // PER_LINK, self.settings.slot
        times, polls = series.times, series.polls
        bridged = self._bridged(series, start, end)
        if bridged or bisect_left(times, start) < bisect_left(times, end):
            router = self.settings.nodes[self._router[key]]
            rates.heard.update(((router,), (router, self.settings.link_names[link])))
        bits = seconds = 0.0
        smeared = False
        for at in bridged:
            before, after = polls[at - 1], polls[at]
            bps, note = rate(polls[at - 2] if at > 1 else None, before, after, self._capacity[link])
            if self._router[key] in self._uptimes and self._uptime_at(key, before.time, after.time)[1]:
                bps, note = None, "counter_reset"
            length, overlap = after.time - before.time, min(after.time, end) - max(before.time, start)
            lost = length > 1.5 * slot and length > 1.5 * series.usual_interval(at - 1)
            if after.time <= end and (note or lost):
                rates.notes[note or "poll_lost"] += 1
            if bps is not None:
                bits, seconds, smeared = (
                    bits + bps * overlap,
                    seconds + overlap,
                    smeared or (lost and overlap > slot / 4),
                )
        if key & FAR and seconds >= MIN_COVERAGE * slot and not (smeared or rates.smeared[link]):
            rates.lost_bps[link] = rates.bps[link] - bits / seconds
        if seconds >= MIN_COVERAGE * slot and (math.isnan(rates.bps[link]) or (rates.smeared[link] and not smeared)):
            rates.bps[link], rates.smeared[link] = bits / seconds, smeared
            last = bridged[-1]
            if (overhang := times[last] - end) or key & FAR:
                interval = series.usual_interval(last - 1) or times[last] - times[last - 1]
                rates.leaks[link] = leak(overhang, interval, slot)
            if key & FAR:
                rates.notes["far_end_used"] += 1

    def _is_polled(self, key: int, start: float, end: float) -> bool:
        """Whether the series has a poll before the slot's end, and was not given up on before its start."""
        series = self._interfaces.get(key) or Series()
        at = bisect_left(series.times, end)
        return at > 0 and self._deadline(series, at - 1) > start

    def _bridged(self, series: Series, start: float, end: float) -> list[int]:
        """The polls that end an interval which overlaps the slot and was waited for."""
        times, short = series.times, PATIENCE * self.settings.slot
        ends = range(max(1, bisect_right(times, start)), min(len(times), bisect_left(times, end) + 1))
        return [at for at in ends if times[at] <= times[at - 1] + short or times[at] <= self._deadline(series, at - 1)]

    def _deadline(self, series: Series, at: int) -> float:
        """Until when the poll after poll `at` is waited for."""
        patience = min(PATIENCE * series.usual_interval(at), MAX_PATIENCE_SECONDS)
        return series.times[at] + max(PATIENCE * self.settings.slot, patience)

    def _uptime_at(self, key: int, before: float, after: float) -> tuple[float, bool]:
        """The time by which the uptime that goes with the poll at `after` is known, and whether it shows a restart."""
        series, skew = self._uptimes[self._router[key]], min(UPTIME_SKEW_SECONDS, (after - before) / 2)
        at = bisect_left(series.times, after - skew)
        if at == 0:
            return -math.inf, False
        if at == len(series.times) or series.times[at] > after + skew:
            return after + skew, False
        reading = series.polls[at]
        return reading.time, restarted(series.polls[at - 1], reading) and reading.time - reading.uptime > before - skew

    def _forget(self, series: Series, until: float) -> None:
        if (old := bisect_left(series.times, until) - HISTORY) > 0:
            del series.times[:old], series.polls[:old]
            self._count -= old

    def _find_span(self) -> tuple[int, int] | None:
        slot = self.settings.slot
        start = -math.inf if self._next is None else self._next * slot
        earliest, latest = math.inf, -math.inf
        for table in (self._interfaces, self._uptimes):
            for series in table.values():
                times = series.times
                latest = max(latest, times[-1])
                if earliest > start and (at := bisect_left(times, start)) < len(times):
                    bridged = at and table is self._interfaces and times[at] <= self._deadline(series, at - 1)
                    earliest = min(earliest, start if bridged else times[at])
        if earliest == math.inf:
            return None
        first, last = slot_index(np.array([earliest, latest - 2e-6]), slot).tolist()
        return (first, last) if first <= last else None
