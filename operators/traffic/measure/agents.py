"""What is known of each router's agent: whether it caches on a timer, and when it last gave a stale poll."""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from operators.batch import State
from operators.traffic.measure.caching import (
    EXPLAINED,
    MAX_PERIOD_SECONDS,
    Refreshes,
    count_refreshes,
    find_period,
    rounds,
)
from operators.traffic.measure.glitches import LOOK_BACK
from operators.traffic.measure.poll_store import HISTORY
from operators.traffic.measure.series import Series
from operators.traffic.renaming import Renaming

SURVEY_EVERY, SURVEY_EVERY_AT_FIRST = 24, 3
"""Slots between searches for an agent's period; the second holds until it has `HISTORY` polls."""
NEGLIGIBLE = 1 / 12
"""A period below this share of the slot is left alone."""
SAME_PERIOD = 0.015
"""A period is kept if a new search differs by less than this share, since a change moves all of a router's rates."""
GRUDGE_SLOTS = 500
"""For how long after a stale poll an agent cannot vouch for another that has given one."""

Counters = Sequence[tuple[Series, float]]
"""The series of one router, each with its link's capacity."""


class Agents:
    """By router."""

    def __init__(self, routers: int, slot: float) -> None:
        self._slot = slot
        self.periods: dict[int, float] = {}
        self._stale = np.full(routers, -np.inf)

    def refreshes(self, router: int, counters: Counters, start: float, end: float) -> Refreshes | None:
        """The refreshes of an agent with a known period, from a little before a slot to the poll that ends it."""
        spans = [(series, series.bridged(start, end), capacity) for series, capacity in counters]
        polled = rounds([(one, max(0, at[0] - 1 - LOOK_BACK), at[-1], capacity) for one, at, capacity in spans if at])
        return count_refreshes(polled, self.periods[router]) if polled and len(polled.bits) > 1 else None

    def is_survey_due(self, index: int) -> bool:
        return index % SURVEY_EVERY_AT_FIRST == 0 and NEGLIGIBLE * self._slot <= MAX_PERIOD_SECONDS

    def survey(self, router: int, counters: Counters, index: int) -> None:
        """Look for an agent's period in its polls up to the end of a slot."""
        start, end = index * self._slot, (index + 1) * self._slot
        if index % SURVEY_EVERY and any(bisect_left(one.times, end) > HISTORY for one, _ in counters):
            return
        live = [(one, bisect_left(one.times, end), capacity) for one, capacity in counters if one.is_polled(start, end)]
        polled = rounds([(one, max(0, before - HISTORY - 1), before - 1, capacity) for one, before, capacity in live])
        known = self.periods.get(router, math.inf)
        period = find_period(polled, self.periods.get(router)) if polled else None
        if period and period >= NEGLIGIBLE * self._slot:
            self.periods[router] = known if abs(known - period) < SAME_PERIOD * period else period
        elif polled and len(polled.bits) > 1 and known < math.inf and not count_refreshes(polled, known, EXPLAINED / 2):
            del self.periods[router]

    def was_stale(self, router: int, index: int) -> None:
        self._stale[router] = index

    def is_reliable(self, router: int, index: int) -> bool:
        return bool(index - self._stale[router] > GRUDGE_SLOTS)

    def save(self) -> State:
        return {"period": np.array([self.periods.get(at, 0.0) for at in range(len(self._stale))]), "stale": self._stale}

    def load(self, state: State, nodes: Renaming) -> None:
        """An empty state leaves it as new."""
        if state:
            self.periods = {at: period for at, period in enumerate(nodes.carry(state["period"], 0).tolist()) if period}
            self._stale = nodes.carry(state["stale"], -np.inf)
