"""Agents that refresh their counters on a timer, and answer polls from that cache.

Polled every 5 s, an agent that refreshes every 3 s reports 3 s of traffic in some intervals and 6 s in others, on all
its interfaces at once. The age of its cache is a hidden state that advances with the clock, and each time that it
passes the period there is one more refresh. A hidden Markov model finds the ages that leave the router's rates
smoothest. Since the ages must keep time, they cannot explain a surge away.
"""

from bisect import bisect_left
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from operators.batch import Array, Floats
from operators.traffic.measure.counters.octets import CAPACITY_SLACK

MAX_PERIOD_SECONDS = 65.0
REFRESHES_PER_POLL = np.concatenate([np.geomspace(0.12, 1, 40, endpoint=False), np.arange(1, 8, 0.05)])
"""The candidates. A quicker agent is off by less than an eighth."""
MIN_INTERVALS, AMPLE_INTERVALS = 9, 24
"""Fewer than the first do not show a period, and fewer than the second must show it more clearly."""
AGES = 24
"""The steps of one period."""
SLIP = 0.6
"""The deviation, in steps, by which an agent's timer and its poller's clock part in one interval."""
USUAL_CHANGE = 0.08
"""The scale of the logarithm of the ratio of successive rates. Its tails are heavy: real traffic can do anything."""
WITNESSES = 3
"""The most counters that count as independent, since one flow crosses several."""
LARGEST_CHANGE = 0.5
"""In a measure of roughness, no change counts for more."""
MARKED_CHANGE, MARKED_SHARE, EXPLAINED = 0.1, 0.2, 0.5
"""A period is looked for if a router's rates change together by the first in the second share of its intervals. It is
accepted if it removes the third share of all changes."""
SAME_ROUND = 0.2
"""The share of an interval within which the polls of one router's interfaces belong together."""
_IMPOSSIBLE = 40.0


class Rounds(NamedTuple):
    """The polls of a router's busiest counters."""

    times: Floats
    bits: Floats
    """Intervals by counters; NaN across a reset."""
    capacities: Floats


@dataclass(frozen=True)
class Refreshes:
    """How often an agent had refreshed its counters by each of its latest polls."""

    period: float
    times: list[float]
    counts: list[int]

    def seconds(self, start: float, end: float) -> float | None:
        """The time that the counters covered between two polls, or None if either is not among `times`."""
        tolerance = SAME_ROUND * (self.times[-1] - self.times[0]) / (len(self.times) - 1)
        first, last = (bisect_left(self.times, time - tolerance) for time in (start, end))
        if last == len(self.times) or self.times[first] > start + tolerance or self.times[last] > end + tolerance:
            return None
        return (self.counts[last] - self.counts[first]) * self.period

    def was_short(self, start: float, end: float) -> bool:
        """Whether the counters covered some time between two polls, but markedly less than had passed."""
        return 0 < (self.seconds(start, end) or 0) < (1 - MARKED_CHANGE) * (end - start)


def is_uneven(times: Floats, bits: Floats) -> Array:
    """For each of some counters, whether its rate changes as often as a cache would make it. Polls are rows."""
    changes = np.abs(np.diff(np.log((bits + 1) / np.diff(times, axis=0)), axis=0))
    uneven: Array = (changes > MARKED_CHANGE).sum(axis=0) >= np.maximum(5, MARKED_SHARE * (changes >= 0).sum(axis=0))
    return uneven


def find_period(polled: Rounds, shortest: float, known: float | None) -> float | None:
    """The seconds between an agent's refreshes, or None if its polls show no cache. A `known` period is tried first."""
    if len(polled.bits) < MIN_INTERVALS:
        return None
    changes = _changes(polled.bits, np.diff(polled.times))
    together = np.median(changes, axis=1)
    if np.count_nonzero(np.abs(together) > MARKED_CHANGE) < max(5, MARKED_SHARE * len(together)):
        return None
    if np.abs(changes - together[:, None]).mean() > (1 - EXPLAINED) * np.abs(changes).mean():
        return None
    # Among so many candidates, one fits a few intervals of noise by chance.
    allowed = (1 - EXPLAINED) * min(1.0, len(polled.bits) / AMPLE_INTERVALS) ** 0.6
    candidates = np.median(np.diff(polled.times)) / REFRESHES_PER_POLL
    for periods in (
        np.array([known] if known else []),
        candidates[(shortest <= candidates) & (candidates <= MAX_PERIOD_SECONDS)],
    ):
        if not len(periods):
            continue
        refreshes = _decode(polled, periods)
        per_second = float(np.polyfit(polled.times - polled.times[0], np.cumsum([0, *refreshes]), 1)[0])
        # Polls that keep step with the timer can each fall on either side of a refresh, which fits noise more easily.
        in_step = np.abs(refreshes - per_second * np.diff(polled.times)).max() > 0.85
        if _roughness_left(polled, refreshes) <= allowed / (1 + in_step):
            return 1 / per_second
    return None


def count_refreshes(polled: Rounds, period: float, explained: float = 0.0) -> Refreshes | None:
    """None unless this period removes more than the share `explained` of the changes of the rates."""
    refreshes = _decode(polled, np.array([period]))
    if _roughness_left(polled, refreshes) >= 1 - explained:
        return None
    return Refreshes(period, polled.times.tolist(), np.cumsum([0, *refreshes]).tolist())


def _changes(bits: Floats, seconds: Array) -> Floats:
    """The logarithms of the ratios of successive rates, up to `LARGEST_CHANGE`; 0 for a counter that stands still."""
    changes = np.diff(np.log((bits + 1) / seconds[:, None]), axis=0)
    moving = bits[1:] + bits[:-1] > 0
    return np.where(moving, changes.clip(-LARGEST_CHANGE, LARGEST_CHANGE), 0.0)


def _roughness_left(polled: Rounds, refreshes: Array) -> float:
    """The changes of the rates if each interval had these refreshes, as a share of those of the rates as polled."""
    before, refreshed = np.abs(_changes(polled.bits, np.diff(polled.times))).sum(), refreshes > 0
    after = np.abs(_changes(polled.bits[refreshed], refreshes[refreshed])).sum()
    return float(after / before) if before and refreshed.sum() > 1 else 1.0


def _decode(polled: Rounds, periods: Floats) -> Array:
    """The likeliest number of refreshes in each interval, over all periods and ages.

    Arrays are periods by ages, then by the four earlier ages that can lead to each, then by counters. Costs are
    negative log-likelihoods. Each age keeps the rates of the best path that leads to it.
    """
    period, age = np.arange(len(periods))[:, None], np.arange(AGES)[None, :]
    cost = np.zeros((len(periods), AGES))
    levels = np.full((*cost.shape, len(polled.capacities)), np.nan)
    highest, weight = np.log(1.1 * CAPACITY_SLACK * polled.capacities), 2 * min(1, WITNESSES / len(polled.capacities))
    steps = []
    for seconds, bits in zip(np.diff(polled.times), polled.bits, strict=True):
        exact = (AGES * seconds / periods)[:, None, None]
        advance = np.maximum(np.floor(exact) + np.arange(-1, 3), 0).astype(np.intp)
        passed, before = np.divmod(age[..., None] - advance, AGES)
        refreshes, earlier = -passed, levels[period[..., None], before]
        if bits.any():
            covered = np.maximum(refreshes, 1) * periods[:, None, None]
            level = np.log(np.where(bits > 0, bits, np.nan)) - np.log(covered)[..., None]
            misfit = weight * np.log1p(np.fmax(np.abs(level - earlier), 0) / USUAL_CHANGE).sum(axis=-1)
            misfit += _IMPOSSIBLE * ((refreshes == 0) + (level > highest).any(axis=-1) / 4)
        else:
            level, misfit = earlier, _IMPOSSIBLE / 4 * (refreshes > 0)
        total = cost[period[..., None], before] + misfit + ((advance - exact) / SLIP) ** 2 / 2
        best = period, age, total.argmin(axis=-1)
        cost, levels = total[best] - np.log(np.exp(total[best][..., None] - total).sum(axis=-1)), level[best]
        steps.append((before[best], refreshes[best]))
    chosen = int(cost.min(axis=1).argmin())
    last, likelihood = steps[-1][1][chosen], np.exp(cost[chosen].min() - cost[chosen])
    at, path = (likelihood * (last == np.bincount(last, likelihood).argmax())).argmax(), []
    for before, refreshes in reversed(steps):
        path.append(refreshes[chosen, at])
        at = before[chosen, at]
    return np.array(path[::-1])
