"""The polls of one counter, and which of them bear on a slot."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

from operators.state import Axes
from operators.traffic.measure.counters.octets import UPTIME_SKEW_SECONDS, Poll, restarted

PATIENCE = 2.5
"""How many slots, or usual poll intervals, may pass between two polls: one lost poll is bridged, two are not."""
MAX_PATIENCE_SECONDS = 2_400.0

T = TypeVar("T")
Key = tuple[int, str]
"""A series: a number, and an interface as in the samples. The uptimes of router `n` have the number `-1 - n`. A
counter's is twice its end, plus 1 if it has 32 bits. The near end of link `n` is `2 * n`, and its far end the next."""


@dataclass(slots=True, eq=False)
class PollSeries:
    """Some consecutive polls of one counter, or the uptimes of one router, in order of time.

    Interval `at` is the time from poll `at - 1` to poll `at`.
    """

    slot: float
    interface: str
    """As in the `Counter` samples."""
    narrow: bool
    """Whether the counter is known to have 32 bits."""
    times: list[float]
    polls: list[Poll]
    twins: list[int]
    """For each poll, the least octets that were reported for its time."""

    def usual_interval(self, at: int) -> float:
        """The median of the three intervals up to poll `at`, which one outage does not move; 0 at the first."""
        times = self.times
        if at >= 3:
            return sorted((times[at] - times[at - 1], times[at - 1] - times[at - 2], times[at - 2] - times[at - 3]))[1]
        return min((times[i + 1] - times[i] for i in range(at)), default=0.0)

    def deadline(self, at: int) -> float:
        """Until when the poll after poll `at` is waited for."""
        patience = min(PATIENCE * self.usual_interval(at), MAX_PATIENCE_SECONDS)
        return self.times[at] + max(PATIENCE * self.slot, patience)

    def came_in_time(self, at: int) -> bool:
        """Whether poll `at` exists, and was made before it was given up on."""
        times = self.times
        return at < len(times) and (
            times[at] <= times[at - 1] + PATIENCE * self.slot or times[at] <= self.deadline(at - 1)
        )

    def known_by(self, at: int) -> float:
        """The time of poll `at`, or the time at which it is given up on. The poll before it must exist."""
        return self.times[at] if self.came_in_time(at) else self.deadline(at - 1)

    def bridged(self, start: float, end: float) -> list[int]:
        """The intervals that overlap a slot and were waited for."""
        times = self.times
        overlapping = range(max(1, bisect_right(times, start)), min(len(times), bisect_left(times, end) + 1))
        return [at for at in overlapping if self.came_in_time(at)]

    def is_polled(self, start: float, end: float) -> bool:
        """Whether there is a poll before a slot's end that was not given up on before its start."""
        at = bisect_left(self.times, end)
        return at > 0 and (self.times[at - 1] >= start or self.deadline(at - 1) > start)

    def restart(self, before: float, after: float) -> tuple[float, bool]:
        """Of uptimes: when the one that goes with a counter's poll at `after` is known, and if it shows a restart."""
        skew = min(UPTIME_SKEW_SECONDS, (after - before) / 2)
        at = bisect_left(self.times, after - skew)
        if at == 0:
            return -math.inf, False
        if at == len(self.times) or self.times[at] > after + skew:
            return after + skew, False
        reading = self.polls[at]
        return reading.time, restarted(self.polls[at - 1], reading) and reading.time - reading.uptime > before - skew


def renumbered(by_counter: Mapping[Key, T], axes: Axes) -> dict[Key, T]:
    """Saved values by counter, under the present numbers of their links, and without those of links that are gone."""
    if not (links := axes.get("links")):
        return dict(by_counter)
    kept = ((key, one) for key, one in by_counter.items() if key[0] // 4 in links.present)
    return {(4 * links.present[number // 4] + number % 4, interface): one for (number, interface), one in kept}
