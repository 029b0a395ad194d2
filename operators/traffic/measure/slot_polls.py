"""The polls that bear on one slot: how long to wait for them, and what they say of each end of each link."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from operators.base import Source
from operators.network import InterfaceList
from operators.traffic.measure.accounts import Account, account
from operators.traffic.measure.agents import Agents
from operators.traffic.measure.bundles import better_width, combine, with_heirs
from operators.traffic.measure.caching import Refreshes
from operators.traffic.measure.ends import agree, settle_namesakes
from operators.traffic.measure.glitches import Review, review
from operators.traffic.measure.poll_store import HISTORY, PollStore
from operators.traffic.measure.series import Series
from operators.traffic.settings import TrafficSettings

_SILENT = Account()


@dataclass(frozen=True)
class Layout:
    """What the tables say of each end, numbered as in `PollStore`."""

    routers: list[int]
    capacities: list[float]
    listed: list[list[InterfaceList]]
    sources: list[Source]

    @classmethod
    def of(cls, settings: TrafficSettings) -> "Layout":
        cells = [[cell] for link in settings.links for cell in (link.source_interface, link.target_interface)]
        at_edge = defaultdict(list)
        for edge in settings.edges:
            at_edge[edge.node].append(edge.interface)
        cells += [at_edge[node] for node in 2 * settings.edge_nodes for _ in ("near", "far")]
        listed = [[InterfaceList.parse(cell or "") for cell in some] for some in cells]
        routers = settings.link_ends.ravel().tolist()
        sources: list[Source] = [(settings.nodes[at], settings.link_names[end // 2]) for end, at in enumerate(routers)]
        return cls(routers, settings.capacity_bps.repeat(2).tolist(), listed, sources)


class SlotPolls:
    """Follows the store as polls are added to it, until a slot is closed."""

    def __init__(self, store: PollStore, layout: Layout, agents: Agents, index: int) -> None:
        self.store, self.layout, self.agents, self.index = store, layout, agents, index
        self.start, self.end = index * store.settings.slot, (index + 1) * store.settings.slot
        self._reviews: dict[tuple[Series, bool], tuple[int, Review]] = {}
        self._version, self._needs = -1, -math.inf
        self._lenient: list[tuple[int, Series, Review]] = []
        self._doubted: set[int] = set()

    def needs(self) -> float:
        """The time of the latest poll that `accounts` reads, or at which it is given up on."""
        self._update()
        return self._needs

    def accounts(self) -> Iterator[tuple[int, Account, Account]]:
        """Each link that has polls, with the accounts of its near and its far end."""
        self._update()
        caches = {}
        if self.agents.periods:
            for router, counters in self.by_router().items():
                if router in self.agents.periods:
                    caches[router] = self.agents.refreshes(router, counters, self.start, self.end)
        for link in sorted({end // 2 for end in self.store.ends}):
            yield link, *self._ends(link, caches, link in self._doubted)

    def heard(self) -> set[Source]:
        """The routers, and their links, that reported."""
        self._update()
        start, end, nodes = self.start, self.end, self.store.settings.nodes
        sources = self.layout.sources
        links = [sources[at] for at, series, found in self._lenient if found.bridged or series.has_poll(start, end)]
        routers = [(nodes[node],) for node, series in self.store.uptimes.items() if series.has_poll(start, end)]
        return {*links, *(link[:1] for link in links), *routers}

    def by_router(self) -> dict[int, list[tuple[Series, float]]]:
        """Each router's series, with their links' capacities."""
        found = defaultdict(list)
        for end in sorted(self.store.ends):
            found[self.layout.routers[end]] += [(one, self.layout.capacities[end]) for one in self.store.ends[end]]
        return found

    def _update(self) -> None:
        """Take in the polls that were added since the last call."""
        store, latest = self.store, -math.inf
        if self._version == store.version:
            return
        self._version = store.version
        self._lenient = [(end, series, self._review(end, series)) for end, series in store.counters()]
        self._doubted = self._find_doubted()
        for end, series, found in self._lenient:
            if found.bridged and series.times[found.bridged[-1]] >= self.end:
                latest = max(latest, series.times[found.bridged[-1]], found.needs)
            elif after := bisect_left(series.times, self.end):
                latest = max(latest, series.known_by(after), found.needs)
            if end // 2 in self._doubted:
                latest = max(latest, self._review(end, series, True).needs)
            if (router := self.layout.routers[end]) in store.uptimes:
                for at in found.bridged:
                    latest = max(latest, store.restart(router, series.times[at - 1], series.times[at])[0])
        self._needs = latest

    def _review(self, end: int, series: Series, strict: bool = False) -> Review:
        known = self._reviews.get((series, strict))
        if known is None or known[0] != series.version:
            capacity = self.layout.capacities[end]
            if period := self.agents.periods.get(self.layout.routers[end]):
                # Between two polls, a cache can hold a period's traffic more than their times show.
                capacity *= 1 + period / (series.usual_interval(bisect_left(series.times, self.end) - 1) or period)
            found = review(series, self.start, self.end, capacity, strict)
            known = self._reviews[series, strict] = series.version, found
        return known[1]

    def _find_doubted(self) -> set[int]:
        """The links with a suspect poll that no other router's counter bears out. They get a strict review.

        Two routers do not count as witnesses if all their counters are suspect together, as when a poller repeats a
        round, or if both have given stale polls lately.
        """
        if not (suspects := {end // 2 for end, _, found in self._lenient if found.suspect}):
            return suspects
        routers = self.layout.routers
        sound = {routers[end] for end, _, found in self._lenient if found.usual_bps > 0 and not found.suspect}
        witnessed = {
            link: self._ends(link, {}, False)
            for link in suspects
            if any(at in sound and self.agents.is_reliable(at, self.index) for at in routers[2 * link : 2 * link + 2])
        }
        agreed = {link for link, ends in witnessed.items() if agree(*ends)}
        # A circuit that is cut stands still in both directions, which shows even where only one end of each is polled.
        still = {
            link: (routers[2 * link + (not near.known)], routers[2 * link + near.known])
            for link, (near, far) in witnessed.items()
            if near.known != far.known and 0 in (near.bps, far.bps)
        }
        pairs = set(still.values())
        return (
            suspects - agreed - {link for link, (own, other) in still.items() if own != other and (other, own) in pairs}
        )

    def _ends(self, link: int, caches: Mapping[int, Refreshes | None], strict: bool) -> tuple[Account, Account]:
        near, far = (self._end(end, caches, strict) for end in (2 * link, 2 * link + 1))
        if near.alternatives and far.known:
            near = settle_namesakes(near, far)
        elif far.alternatives and near.known:
            far = settle_namesakes(far, near)
        return near, far

    def _end(self, end: int, caches: Mapping[int, Refreshes | None], strict: bool) -> Account:
        if not (some := self.store.ends.get(end)):
            return _SILENT
        cache = caches.get(self.layout.routers[end])
        if len(some) == 1 and not some[0].interface:
            return self._account(end, some[0], cache, strict)
        widths: dict[str, dict[bool, Account]] = defaultdict(dict)
        for series in with_heirs(some, self.start, self.end):
            widths[series.interface][series.narrow] = self._account(end, series, cache, strict)
        polled = {interface: better_width(one.get(False), one.get(True)) for interface, one in widths.items()}
        silent = [series.interface for series in some if series.interface not in polled and self._has_lapsed(series)]
        return combine(self.layout.listed[end], polled, silent) if polled else _SILENT

    def _account(self, end: int, series: Series, cache: Refreshes | None, strict: bool) -> Account:
        found, router, times = self._review(end, series, strict), self.layout.routers[end], series.times
        restarts = []
        if router in self.store.uptimes:
            restarts = [at for at in found.bridged if self.store.restart(router, times[at - 1], times[at])[1]]
        return account(series, found, self.start, self.end, self.layout.capacities[end], restarts, cache)

    def _has_lapsed(self, series: Series) -> bool:
        """Whether a counter that is no longer polled was counting within the last `HISTORY` slots."""
        last = bisect_left(series.times, self.end) - 1
        recent = last > 0 and series.times[last] > self.start - HISTORY * series.slot
        return recent and series.polls[last].octets != series.polls[last - 1].octets
