"""Finds the routers whose agents answer polls from a cache that they refresh on a timer."""

import numpy as np

from operators.batch import Array, Floats
from operators.state import Declared, array
from operators.traffic.measure.counters import caching
from operators.traffic.measure.counters.caching import Refreshes, Rounds
from operators.traffic.measure.counters.glitches import LOOK_BACK
from operators.traffic.measure.counters.layout import SeriesLayout
from operators.traffic.measure.counters.octets import WRAP
from operators.traffic.measure.counters.poll_store import HISTORY, PollStore
from operators.traffic.measure.counters.series import PATIENCE

SURVEY_EVERY, SURVEY_EVERY_AT_FIRST = 24, 3
"""Slots between searches for an agent's period; the second holds until it has `HISTORY` polls."""
NEGLIGIBLE = 1 / 8
"""A period below this share of the slot is left alone."""
SAME_PERIOD = 0.015
"""A period is kept if a new search differs by less than this share, since a change moves all of a router's rates."""
MAX_COUNTERS = 6
"""How many of a router's counters are examined for its cache."""


class Agents(Declared):
    """Learns the habits of each router's SNMP or telemetry agent from its polls."""

    periods = array("nodes", key="period")
    """The seconds between the refreshes of an agent's cache, or 0 if it shows none."""

    def __init__(self, routers: int, slot: float) -> None:
        super().__init__(nodes=routers)
        self._slot = slot

    def refreshes(self, router: int, store: PollStore, layout: SeriesLayout, index: int) -> Refreshes | None:
        """The refreshes of an agent with a known period, from a little before a slot to the poll that ends it."""
        first, last = store.rows_at(index * self._slot, "right"), store.rows_at((index + 1) * self._slot)
        own = ((layout.router == router) & layout.counter & (last > store.bounds[:-1])).nonzero()[0]
        first, last = first[own], last[own]
        waited = store.times[np.minimum(last, len(store.times) - 1)] <= store.times[last - 1] + PATIENCE * self._slot
        last = last - ~(waited & (last < store.bounds[own + 1]))
        own, first, last = own[last >= first], first[last >= first], last[last >= first]
        polled = _rounds(store, layout, own, last, int((last - first).max(initial=0)) + 1 + LOOK_BACK)
        return caching.count_refreshes(polled, self.periods.item(router)) if polled else None

    def find_periods(self, store: PollStore, layout: SeriesLayout, index: int) -> None:
        """Now and then, look for the agents' periods in their polls up to the end of a slot."""
        if index % SURVEY_EVERY_AT_FIRST or NEGLIGIBLE * self._slot > caching.MAX_PERIOD_SECONDS:
            return
        last = store.rows_at((index + 1) * self._slot) - 1
        held = last - store.bounds[:-1]
        due = layout.counter & (held >= caching.MIN_INTERVALS) & ((held < HISTORY - 1) | (index % SURVEY_EVERY == 0))
        if not len(own := (due & (store.times[last] >= (index - 1) * self._slot)).nonzero()[0]):
            return
        times, bits = _windows(store, layout, own, last[own], HISTORY - 1)
        totals, routers = np.nansum(bits, axis=0), layout.router[own]
        uneven = np.bincount(routers, totals * caching.is_uneven(times, bits)) > np.bincount(routers, totals) / 2
        for router in sorted({*uneven.nonzero()[0].tolist(), *routers[self.periods[routers] > 0].tolist()}):
            if polled := _rounds(store, layout, own[routers == router], last[own[routers == router]], HISTORY - 1):
                self._revise(router, polled)

    def _revise(self, router: int, polled: Rounds) -> None:
        known = self.periods.item(router)
        if period := caching.find_period(polled, NEGLIGIBLE * self._slot, known):
            self.periods[router] = known if known and abs(known - period) < SAME_PERIOD * period else period
        elif known and not caching.count_refreshes(polled, known, caching.EXPLAINED / 2):
            self.periods[router] = 0


def _windows(store: PollStore, layout: SeriesLayout, own: Array, last: Array, intervals: int) -> tuple[Floats, Floats]:
    """Polls by series, up to the rows `last`: their times, and the bits between them. NaN if absent or reset."""
    rows = last + np.arange(-intervals, 1)[:, None]
    held, rows = rows >= store.bounds[own], np.maximum(rows, 0)
    octets = np.diff(store.polls.octets[rows], axis=0).view(np.int64)
    octets = np.where(layout.wide[own], octets, octets % WRAP)
    return np.where(held, store.times[rows], np.nan), np.where(held[:-1] & (octets >= 0), 8.0 * octets, np.nan)


def _rounds(store: PollStore, layout: SeriesLayout, own: Array, last: Array, intervals: int) -> Rounds | None:
    """The latest polls of the busiest of some counters, and of those that were polled along with it."""
    times, bits = _windows(store, layout, own, last, intervals)
    if not (totals := np.nansum(bits, axis=0)).any():
        return None
    order = np.argsort(-totals, kind="stable")
    held = ~np.isnan(times[:, order[0]])
    times, bits, leader = times[held], bits[held[:-1]], times[held, order[0]]
    if len(bits) < 2:
        return None
    along = np.abs(times - leader[:, None]).max(axis=0) <= caching.SAME_ROUND * np.diff(leader).mean()
    chosen = order[(along & (totals > totals.max() / 100))[order]][:MAX_COUNTERS]
    return Rounds(leader, bits[:, chosen], layout.capacity[own[chosen]])
