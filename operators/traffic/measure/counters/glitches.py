"""Finds the polls that a counter's own neighbouring polls contradict.

Octets are conserved. A stale or garbled poll moves octets from one interval to the next and leaves their sum as usual,
whereas a real drop or surge changes the sum. So a slot waits for the polls after a suspect one, which settle it.
The slot in which a dip begins decides whether it is repaired, and later slots keep to that. Otherwise one slot could
take octets that the next one counts again.
"""

import math
from collections.abc import Mapping
from statistics import median, median_high
from typing import Literal, NamedTuple

from operators.traffic.measure.counters.octets import WRAP, rate, restarted
from operators.traffic.measure.counters.series import PollSeries

LOOK_BACK, LOOK_AHEAD = 8, 2
"""Polls before a slot that show what is usual, and polls after a suspect one that are waited for."""
FREEZE_SECONDS, FREEZE_POLLS = 240.0, 5
"""A counter that stands still is waited for longer: up to the first, within the second."""
DIP, DIP_IN_DEVIATIONS = 0.15, 5.0
"""A dip is deeper than this share of the usual rate, and than so many median deviations of the rates before it."""
TRICKLE = 1e-4
"""A dip of less than this share of the capacity is not worth waiting for."""
CATCH_UP_TOLERANCE = 0.4
"""The share of a dip by which its catch-up may be off."""
BEYOND_CAPACITY, ABSURD = 1.5, 10.0
"""Multiples of the capacity. Beyond the first, one interval needs the other end's word; beyond the second, that is not
enough. A rate that lasts is believed, since a capacity can be out of date."""
FAST_BPS, LEAP = 1e11, 100.0
"""Without a capacity, a rate is suspect if it is above the one, and so many times the usual rate."""

Suspicion = Literal["zero", "fall", "excess", "dip"]


class Glitch(NamedTuple):
    """The polls between `first` and `last` are wrong. If `last` is None, the rate after `first` is unknown."""

    first: int
    last: int | None
    note: str


class Review(NamedTuple):
    """What a counter's polls say of one slot."""

    bridged: list[int]
    """The intervals that overlap the slot."""
    glitches: Mapping[int, Glitch]
    """By interval."""
    usual_bps: float
    latest_bps: float
    """The median of the three intervals before the slot, and the last of them; NaN if unknown."""
    needs: float = -math.inf
    """The time up to which polls after the slot's last were looked at."""
    suspect: bool = False
    """Whether a lenient review believed a poll that a strict one would look into."""


def review(
    series: PollSeries, start: float, end: float, capacity: float, strict: bool, repaired: Mapping[float, float]
) -> Review:
    """Look for glitches in the intervals that overlap a slot.

    Unless it is `strict`, this believes whatever real traffic can do, as is right if the link's other end agrees.
    `repaired` has the stale spells that earlier slots averaged across: by the time of the first poll, that of the last.
    """
    if not (bridged := series.bridged(start, end)):
        return Review(bridged, {}, math.nan, math.nan)
    return _Walk(series, bridged, capacity).run(max(0, bridged[0] - 1 - LOOK_BACK), strict, start, repaired)


class _Walk:
    """Goes through the polls from one that is believed to the next."""

    def __init__(self, series: PollSeries, bridged: list[int], capacity: float) -> None:
        self.series, self.polls, self.bridged, self.capacity = series, series.polls, bridged, capacity
        self.believed: list[float] = []
        """The rates so far."""
        self.usual, self.needs = math.nan, -math.inf
        self.ceiling = BEYOND_CAPACITY * capacity if capacity < math.inf else FAST_BPS

    def run(self, good: int, strict: bool, start: float, repaired: Mapping[float, float]) -> Review:
        glitches: dict[int, Glitch] = {}
        suspect, usual, latest = False, math.nan, math.nan
        while good < self.bridged[-1]:
            if good < self.bridged[0] and self.believed:
                usual, latest = self.usual, self.believed[-1]
            bps, following = self._rate(good, good + 1), good + 1
            suspicion, glitch, times = self._suspicion(good, bps), None, self.series.times
            if times[good] in repaired and repaired[times[good]] in times:
                suspicion, glitch = None, Glitch(good, times.index(repaired[times[good]]), "stale_poll")
            elif suspicion == "dip" and times[good] < start and bps:
                pass  # only a standstill may be settled later, since the closed slots have none of its octets
            elif suspicion and not strict and suspicion != "zero" and bps is not None and bps < ABSURD * self.ceiling:
                suspect |= self._end_of_repeats(good + 1) + LOOK_AHEAD >= self.bridged[0]
            elif suspicion:
                glitch = self._judge(good, suspicion, bps)
            if glitch:
                following = glitch.last or (self._end_of_repeats(good + 1) if suspicion == "zero" else following)
                glitches |= dict.fromkeys(range(good + 1, following + 1), glitch)
                bps = self._rate(good, glitch.last) if glitch.last else None
            if bps is not None:
                self._believe(bps)
            good = following
        return Review(self.bridged, glitches, usual, latest, self.needs, suspect)

    def _suspicion(self, good: int, bps: float | None) -> Suspicion | None:
        before, after, usual = self.polls[good], self.polls[good + 1], self.usual
        if restarted(before, after) or not self.series.came_in_time(good + 1):
            return None
        if after.octets < before.octets:
            if after.octets == 0 and (bps is None or not 0.5 * usual < bps < 2 * usual):
                return "zero"
            if bps is None or bps > 2 * usual:
                return "fall"
        if bps is None:
            return "excess"
        if bps > self.ceiling and not (self.believed and self.believed[-1] > self.ceiling):
            return "excess"
        if usual - bps <= TRICKLE * self.capacity < math.inf:
            return None
        if bps == 0:
            return "dip" if self.believed and min(self.believed) > 0 else None
        if len(self.believed) < 3 or bps >= (1 - DIP) * usual:
            return None
        middle = median_high(self.believed)
        deviation = median_high([abs(earlier - middle) for earlier in self.believed])
        return "dip" if usual - bps > DIP_IN_DEVIATIONS * deviation else None

    def _judge(self, good: int, suspicion: Suspicion, bps: float | None) -> Glitch | None:
        """The glitch that begins after poll `good`, or None if the next poll stands."""
        polls, usual = self.polls, self.usual
        at = good + 2
        while self._is_readable(good, at):
            across, latest = self._rate(good, at), self._rate(at - 1, at)
            repeated = polls[at].octets == polls[at - 1].octets
            if suspicion == "dip":
                dip = self._shortfall(good, at - 1)
                if across is not None and abs(self._shortfall(good, at)) <= CATCH_UP_TOLERANCE * dip:
                    return Glitch(good, at, "stale_poll")
                # An agent that is still behind by as much shows the usual rate, and catches up later.
                if not (repeated or (at == good + 2 and abs((latest or 0) - usual) < DIP * usual)):
                    break
            elif across is not None and across <= self.ceiling and not self._is_between(good, at):
                if suspicion == "zero" or not (across > 3 * usual or across < usual / 3):
                    return Glitch(good, at, "bad_poll")
                break
            elif suspicion == "excess" and bps and latest and bps / ABSURD < latest > self.ceiling:
                return None
            elif not repeated:
                break
            at += 1
        if suspicion == "excess":
            return Glitch(good, None, "counter_jump")
        return Glitch(good, None, "counter_reset") if suspicion == "zero" else None

    def _is_readable(self, good: int, at: int) -> bool:
        """Whether poll `at` may be read. One after the slot's last makes the slot wait."""
        if at > self.bridged[-1]:
            polls, ahead = self.polls, at - good - 1
            frozen = (
                polls[at - 1].octets == polls[good].octets and polls[at - 1].time - polls[good].time <= FREEZE_SECONDS
            )
            if ahead > (FREEZE_POLLS if frozen else LOOK_AHEAD):
                return False
            self.needs = max(self.needs, self.series.known_by(at))
        return self.series.came_in_time(at)

    def _end_of_repeats(self, at: int) -> int:
        """The last poll of the slot, or before it, that has read the same ever since poll `at`."""
        while at < self.bridged[-1] and self.polls[at + 1].octets == self.polls[at].octets:
            at += 1
        return at

    def _is_between(self, good: int, at: int) -> bool:
        """Whether the poll after `good` lies on the counter's way to poll `at`."""
        base, suspect, later = (self.polls[i].octets for i in (good, good + 1, at))
        modulus = WRAP if max(base, suspect, later) < WRAP else 2**64
        return (suspect - base) % modulus <= (later - base) % modulus

    def _shortfall(self, first: int, last: int) -> float:
        """The bits that are missing between two polls, against the usual rate."""
        return (self.usual - (self._rate(first, last) or 0)) * (self.polls[last].time - self.polls[first].time)

    def _rate(self, first: int, last: int) -> float | None:
        return rate(self.polls[first - 1] if first else None, self.polls[first], self.polls[last], self.capacity)[0]

    def _believe(self, bps: float) -> None:
        self.believed.append(bps)
        self.usual = median(self.believed[-3:])
        if self.capacity == math.inf:
            self.ceiling = max(FAST_BPS, LEAP * self.usual)
