"""Keeps the polls of a site's counters, and its routers' uptimes, until their slots have closed."""

import math
from bisect import bisect_left, insort
from collections.abc import Iterator

import numpy as np

from operators.batch import Array, Batch, Names, State
from operators.points import late, slot_index
from operators.schema import Refusal
from operators.traffic.measure.octets import UNKNOWN, Poll, restarted
from operators.traffic.measure.series import PATIENCE, Series
from operators.traffic.renaming import Renaming
from operators.traffic.settings import TrafficSettings

MAX_WAITING_POLLS = 1_000_000
"""About 200 MB."""
HISTORY = 24
"""Polls kept from closed slots: to know what is usual for a counter and its agent, and to recognise late repeats."""
RETIRE_AFTER_SECONDS = 86_400.0
"""A named interface that has been silent for so long, and for `HISTORY` slots, is forgotten."""
UPTIME_SKEW_SECONDS = 30.0
"""How far apart a poller may stamp a router's uptime and its counters."""


class PollStore:
    """Each end of a link has a series for each interface and width. End `2 * link + 1` is the far one."""

    def __init__(self, settings: TrafficSettings) -> None:
        self.settings = settings
        self.ends: dict[int, list[Series]] = {}
        """The series of each end are sorted by interface, and then with 64 bits first."""
        self.uptimes: dict[int, Series] = {}
        """By router."""
        self.count = self.version = 0
        """The polls that are held, and the batches that were added."""
        self._by_key: dict[tuple[int, str], Series] = {}
        """By `2 * end + narrow` and interface. The uptimes of router `n` are at `-1 - n`."""
        self._next: int | None = None
        self._span: tuple[int, int] | None = None
        self._span_known = True

    def add(self, batch: Batch, first_open: Array) -> list[Refusal]:
        """Keep `counter` or `uptime` samples. Of two different polls with one time, the larger counts."""
        settings, time = self.settings, batch["time"]
        index = slot_index(time, settings.slot)
        time = np.where(time - index * settings.slot < 1e-6, index * settings.slot, time)
        if batch.kind == "uptime":
            numbers = -1 - batch.names["node"].lookup(settings.node_index)
            octets = bits = [0] * len(batch)
        else:
            ends = 2 * batch.names["link"].lookup(settings.link_index) + batch["far_end"]
            numbers = 2 * ends + (batch["bits"] == 32)
            octets, bits = batch["octets"].tolist(), np.fmax(batch["bits"], 0).astype(int).tolist()
        interfaces = batch.names.get("interface") or Names.same("", len(batch))
        keys = zip(numbers.tolist(), map(interfaces.labels.__getitem__, interfaces.codes.tolist()), strict=True)
        polls = map(Poll, time.tolist(), octets, bits, np.fmax(batch["uptime"], UNKNOWN).tolist())
        closed, full = np.zeros((2, len(batch)), bool)
        for row, (key, poll, ahead) in enumerate(zip(keys, polls, (index - first_open).tolist(), strict=True)):
            series = self._by_key.get(key)
            at = bisect_left(series.times, poll.time) if series else 0
            if series and at < len(series.times) and series.times[at] == poll.time:
                if ahead < 0:
                    closed[row] = series.polls[at] != poll and series.twins.get(poll.time) != poll.octets
                elif series.polls[at] != poll:
                    least = series.twins.get(poll.time, series.polls[at].octets)
                    series.twins[poll.time], series.polls[at] = min(least, poll.octets), max(series.polls[at], poll)
                    series.version += 1
            elif ahead < 0:
                closed[row] = True
            elif self.count >= MAX_WAITING_POLLS * (1.25 if ahead <= PATIENCE else 1):
                full[row] = True
            else:
                series = series or self._open(*key)
                series.times.insert(at, poll.time)
                series.polls.insert(at, poll)
                series.version += 1
                self.count += 1
        self._span_known, self.version = False, self.version + 1
        return [late(closed), Refusal(full, "too_many_open", lambda _: "too many polls wait in open slots")]

    def span(self) -> tuple[int, int] | None:
        """The first and last open slot that a poll bears on, less a slot that only begins at the last poll."""
        if not self._span_known:
            self._span, self._span_known = self._find_span(), True
        return self._span

    def restart(self, router: int, before: float, after: float) -> tuple[float, bool]:
        """The time by which the uptime that goes with the poll at `after` is known, and whether it shows a restart."""
        series, skew = self.uptimes[router], min(UPTIME_SKEW_SECONDS, (after - before) / 2)
        at = bisect_left(series.times, after - skew)
        if at == 0:
            return -math.inf, False
        if at == len(series.times) or series.times[at] > after + skew:
            return after + skew, False
        reading = series.polls[at]
        return reading.time, restarted(series.polls[at - 1], reading) and reading.time - reading.uptime > before - skew

    def close(self, index: int) -> None:
        """Forget what no slot after this one needs."""
        end, retired = (index + 1) * self.settings.slot, []
        silent_since = end - max(RETIRE_AFTER_SECONDS, HISTORY * self.settings.slot)
        for key, series in self._by_key.items():
            before = bisect_left(series.times, end - UPTIME_SKEW_SECONDS * (key[0] < 0))
            old = (
                before if series.interface and before and series.times[before - 1] < silent_since else before - HISTORY
            )
            if old > 0:
                for time in series.times[:old] if series.twins else ():
                    series.twins.pop(time, None)
                del series.times[:old], series.polls[:old]
                self.count -= old
                retired += [key] * (not series.times)
        for key in retired:
            self.ends[key[0] // 2].remove(self._by_key.pop(key))
        self._next, self._span_known = index + 1, False

    def save(self) -> State:
        """The polls as columns. `twin` is a poll's own octets unless it has one."""
        keys = sorted(self._by_key)
        series = [self._by_key[key] for key in keys]
        lengths, interfaces = [len(one.times) for one in series], Names.of([interface for _, interface in keys])
        polls = [poll for one in series for poll in one.polls]
        types = dict(zip(Poll._fields, (float, np.uint64, np.int8, float), strict=True))
        state = {name: np.array([poll[i] for poll in polls], kind) for i, (name, kind) in enumerate(types.items())}
        return state | {
            "series": np.array([number for number, _ in keys], np.int32).repeat(lengths),
            "interface": interfaces.codes.repeat(lengths),
            "interfaces": np.array(interfaces.labels, dtype=str),
            "twin": np.array([one.twins.get(p.time, p.octets) for one in series for p in one.polls], np.uint64),
            "next": np.array([] if self._next is None else [self._next], np.int64),
        }

    def load(self, state: State, links: Renaming, nodes: Renaming) -> None:
        """The inverse of `save`. A state of format 1 has neither interfaces nor twins."""
        polls = map(Poll, *(state[name].tolist() for name in Poll._fields))
        numbers, twins = state["series"].tolist(), state.get("twin", state["octets"]).tolist()
        interfaces = state["interfaces"][state["interface"]].tolist() if "interface" in state else [""] * len(numbers)
        for number, interface, poll, twin in zip(numbers, interfaces, polls, twins, strict=True):
            if number >= 0 and number // 4 in links.present:
                key = 4 * links.present[number // 4] + number % 4, interface
            elif number < 0 and -1 - number in nodes.present:
                key = -1 - nodes.present[-1 - number], ""
            else:
                continue
            series = self._by_key.get(key) or self._open(*key)
            series.times.append(poll.time)
            series.polls.append(poll)
            if twin != poll.octets:
                series.twins[poll.time] = twin
            self.count += 1
        self._next = next(iter(state["next"].tolist()), None)
        self._span_known = False

    def counters(self) -> Iterator[tuple[int, Series]]:
        """Each counter's end and series."""
        return ((end, series) for end, some in self.ends.items() for series in some)

    def _open(self, number: int, interface: str) -> Series:
        series = self._by_key[number, interface] = Series(self.settings.slot, interface, number > 0 and number % 2 == 1)
        if number < 0:
            self.uptimes[-1 - number] = series
        else:
            insort(self.ends.setdefault(number // 2, []), series, key=lambda one: (one.interface, one.narrow))
        return series

    def _find_span(self) -> tuple[int, int] | None:
        slot = self.settings.slot
        start = -math.inf if self._next is None else self._next * slot
        earliest, latest = math.inf, -math.inf
        for (number, _), series in self._by_key.items():
            times = series.times
            latest = max(latest, times[-1])
            if earliest > start and (at := bisect_left(times, start)) < len(times):
                earliest = min(earliest, start if at and number >= 0 and series.came_in_time(at) else times[at])
        if earliest == math.inf:
            return None
        first, last = slot_index(np.array([earliest, latest - 2e-6]), slot).tolist()
        return (first, last) if first <= last else None
