"""The polls that bear on one slot: how long to wait for them, and what they say of each end of each link."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from operators.base import Source
from operators.batch import Array
from operators.traffic.measure.counters.agents import Agents
from operators.traffic.measure.counters.bundles import better_width, combine, with_successors
from operators.traffic.measure.counters.caching import Refreshes
from operators.traffic.measure.counters.ends import agree, settle_namesakes
from operators.traffic.measure.counters.glitches import FREEZE_POLLS, LOOK_BACK, Review, review
from operators.traffic.measure.counters.layout import EndLayout, SeriesLayout
from operators.traffic.measure.counters.octets import UPTIME_SKEW_SECONDS
from operators.traffic.measure.counters.plain import plain_rates
from operators.traffic.measure.counters.poll_store import HISTORY, PollStore
from operators.traffic.measure.counters.readings import Reading, reading
from operators.traffic.measure.counters.repairs import Repairs
from operators.traffic.measure.counters.series import MAX_PATIENCE_SECONDS, PollSeries

_SILENT = Reading()


class SlotPolls:
    """A snapshot of one slot's polls. `PollStore.add` makes it invalid.

    Most counters are `plain` and are read all at once. The others are searched for glitches one by one: first
    leniently, and then strictly if a poll looks wrong and the link's other end does not confirm it.
    """

    def __init__(
        self, store: PollStore, ends: EndLayout, layout: SeriesLayout, agents: Agents, index: int, repairs: Repairs
    ) -> None:
        self._repairs = repairs
        self.store, self.ends, self.layout, self.agents = store, ends, layout, agents
        self.index, self.version, slot = index, store.version, store.settings.slot
        self.start, self.end = index * slot, (index + 1) * slot
        self.closing = store.rows_at(self.end)
        """By series, the row of the first poll from the slot's end on, if there is one."""
        self._latest = np.where(self.closing > store.bounds[:-1], store.times[self.closing - 1], -np.inf)
        self.live = layout.counter & (self._latest > self.start - HISTORY * slot - MAX_PATIENCE_SECONDS)
        """By series, whether it is a counter that can still bear on the slot."""
        eligible = self.live & layout.wide & (agents.periods[layout.router] == 0)
        eligible[repairs.series(store)] = False
        self.plain = plain_rates(store, index, self.closing, eligible, layout.capacity, layout.uptimes)
        self._series: dict[int, list[PollSeries]] = {}
        """By end, for those that are reviewed."""
        if (odd := self.live & ~self.plain.mask).any():
            # A 32-bit counter is of no use beside a 64-bit one that counts.
            self.live &= (layout.wide_twin < 0) | ~(self.plain.mask & (self.plain.bps > 0))[layout.wide_twin]
            self._series = self._fetch(np.unique(layout.end[odd & self.live]).tolist())
        self._reviews: dict[tuple[PollSeries, bool], Review] = {}
        self._unconfirmed = self._find_unconfirmed()

    def needs(self) -> float:
        """The time of the latest poll that is read, or at which it is given up on."""
        latest = float(self.plain.needs.max(initial=-math.inf, where=self.plain.mask))
        for end, some in self._series.items():
            for series in some:
                if after := bisect_left(series.times, self.end):
                    lenient, final = (
                        self._review(end, series, strict) for strict in (False, end // 2 in self._unconfirmed)
                    )
                    known_by = (time for time, _ in self._restarts(end, series, final))
                    latest = max(latest, series.known_by(after), lenient.needs, final.needs, *known_by)
        return latest

    def plain_ends(self) -> tuple[Array, Array]:
        """By end, the one series that counts for it or -1; and by link, whether that tells all about both its ends."""
        layout, live = self.layout, self.live.nonzero()[0]
        only = np.full(len(self.ends.routers), -1)
        only[layout.end[live]] = live
        simple = np.bincount(layout.end[live], minlength=len(only)) <= 1
        simple[layout.end[self.live & (layout.one_of_several | ~self.plain.mask)]] = False
        return only, simple[::2] & simple[1::2]

    def readings(self, links: list[int]) -> Iterator[tuple[int, Reading, Reading]]:
        """Each of these links, with the readings of its near and its far end."""
        caches = {
            router: self.agents.refreshes(router, self.store, self.layout, self.index)
            for router in self.agents.periods.nonzero()[0].tolist()
        }
        for link in links:
            yield link, *self._both_ends(link, caches, link in self._unconfirmed, final=True)

    def heard(self) -> set[Source]:
        """The routers, and their links, that reported."""
        layout, polled = self.layout, self._latest >= self.start
        ends = layout.end[self.plain.mask | (polled & layout.counter)].tolist()
        ends += [end for end, some in self._series.items() if any(self._review(end, one).bridged for one in some)]
        routers = {*map(self.ends.routers.__getitem__, ends), *layout.router[polled].tolist()}
        return {*map(self.ends.sources.__getitem__, ends), *((self.store.settings.nodes[at],) for at in routers)}

    def _fetch(self, ends: list[int]) -> dict[int, list[PollSeries]]:
        """The series of some ends, as far as a review reads them, and those that may yet take over from one."""
        first, stop = self.store.rows_at(self.start) - LOOK_BACK - 4, self.closing + FREEZE_POLLS + 1
        wanted = self.live | (self._latest == -np.inf)
        of_end = self.layout.of_end
        return {end: [self.store.series(at, first[at], stop[at]) for at in of_end[end] if wanted[at]] for end in ends}

    def _review(self, end: int, series: PollSeries, strict: bool = False) -> Review:
        if (series, strict) not in self._reviews:
            capacity = self.ends.capacities[end]
            if period := self.agents.periods.item(self.ends.routers[end]):
                # Between two polls, a cache can hold a period's traffic more than their times show.
                capacity *= 1 + period / (series.usual_interval(bisect_left(series.times, self.end) - 1) or period)
            repaired = self._repairs.of(end, series)
            self._reviews[series, strict] = review(series, self.start, self.end, capacity, strict, repaired)
        return self._reviews[series, strict]

    def _restarts(self, end: int, series: PollSeries, found: Review) -> list[tuple[float, bool]]:
        """For each interval of the slot: when its router's uptime is known, and whether that shows a restart."""
        position = int(self.layout.uptimes[self.layout.of_end[end][0]])
        if position < 0 or not found.bridged:
            return []
        times = series.times
        around = [times[found.bridged[0]] - UPTIME_SKEW_SECONDS, times[found.bridged[-1]] + UPTIME_SKEW_SECONDS]
        first, last = self.store.polls.place.searchsorted(position + 1j * np.array(around)).tolist()
        uptimes = self.store.series(position, first - 1, last + 1)
        return [uptimes.restart(times[at - 1], times[at]) for at in found.bridged]

    def _find_unconfirmed(self) -> set[int]:
        """The links with a suspect poll that no other router's counter bears out.

        Two routers are no witnesses if all their counters are suspect together, as when a poller repeats a round.
        """
        routers = self.ends.routers
        reviews = [(end, self._review(end, series)) for end, some in self._series.items() for series in some]
        if not (suspects := {end // 2 for end, found in reviews if found.suspect}):
            return suspects
        sound = {routers[end] for end, found in reviews if found.usual_bps > 0 and not found.suspect}
        sound.update(self.layout.router[self.plain.mask & (self.plain.usual_bps > 0)].tolist())
        witnessed = {
            link: self._both_ends(link, {}, False)
            for link in suspects
            if any(at in sound for at in routers[2 * link : 2 * link + 2])
        }
        agreed = {link for link, ends in witnessed.items() if agree(*ends)}
        # A circuit that is cut stands still in both directions, which shows even where only one end of each is polled.
        still = {
            link: (routers[2 * link + far.known], routers[2 * link + near.known])
            for link, (near, far) in witnessed.items()
            if near.known != far.known and 0 in (near.bps, far.bps)
        }
        pairs = set(still.values())
        return (
            suspects - agreed - {link for link, (own, other) in still.items() if own != other and (other, own) in pairs}
        )

    def _both_ends(
        self, link: int, caches: Mapping[int, Refreshes | None], strict: bool, final: bool = False
    ) -> tuple[Reading, Reading]:
        near, far = (
            self._end(end, caches.get(self.ends.routers[end]), strict, final) for end in (2 * link, 2 * link + 1)
        )
        if near.alternatives and far.known:
            near = settle_namesakes(near, far)
        elif far.alternatives and near.known:
            far = settle_namesakes(far, near)
        return near, far

    def _end(self, end: int, cache: Refreshes | None, strict: bool, final: bool) -> Reading:
        """The repairs of a `final` reading are kept for later slots."""
        silent = []
        if some := self._series.get(end):
            widths: dict[str, dict[bool, Reading]] = defaultdict(dict)
            for series in with_successors(some, self.start, self.end):
                found = self._without_cached(series, self._review(end, series, strict), cache)
                if final:
                    self._repairs.keep(end, series, found)
                restarts = [
                    at for at, (_, new) in zip(found.bridged, self._restarts(end, series, found), strict=False) if new
                ]
                widths[series.interface][series.narrow] = reading(
                    series, found, self.start, self.end, self.ends.capacities[end], restarts, cache
                )
            polled = {interface: better_width(one.get(False), one.get(True)) for interface, one in widths.items()}
            silent = [
                series.interface for series in some if series.interface not in polled and self._has_lapsed(series)
            ]
        else:
            own = [at for at in self.layout.of_end.get(end, ()) if self.live[at]]
            polled = {self.layout.keys[at][1]: self.plain.reading(at) for at in own}
        if len(polled) == 1 and "" in polled:
            return polled[""]
        return combine(self.ends.listed[end], polled, silent) if polled else _SILENT

    def _without_cached(self, series: PollSeries, found: Review, cache: Refreshes | None) -> Review:
        """A dip is no stale poll if the agent's timer explains it."""
        if not (cache and found.glitches):
            return found
        times = series.times
        new = {one for one in found.glitches.values() if one.note == "stale_poll" and times[one.first] >= self.start}
        cached = {one for one in new if cache.was_short(times[one.first], times[one.first + 1])}
        return found._replace(glitches={at: one for at, one in found.glitches.items() if one not in cached})

    def _has_lapsed(self, series: PollSeries) -> bool:
        """Whether a counter that is no longer polled was counting within the last `HISTORY` slots."""
        last = bisect_left(series.times, self.end) - 1
        recent = last > 0 and series.times[last] > self.start - HISTORY * series.slot
        return recent and series.polls[last].octets != series.polls[last - 1].octets
