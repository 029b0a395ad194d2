"""Steps of a whole site's traffic by one factor, as at the start of a weekend. They are no single flow's doing."""

import math

import numpy as np

from operators.batch import Floats, State
from operators.traffic.estimate.pace import DAY, Pace

FEWEST = 6
"""With fewer busy series than this, a step of all cannot be told from a step of a few."""
LEAST, NEWS, MOST = math.log(1.08), math.log(1.25), math.log(4)
"""Logarithms of the factors from which a step is followed, from which it is reported, and up to which it is a tide."""
UNEVEN = 0.2
"""The share of a step by which a single series is expected to step more or less than the others."""
ALIKE = 1.5
"""A step is like an earlier one if it is at most this many times as large."""
UNDONE_WITHIN = 4 * DAY
"""A long weekend."""
TOLERANCE = 4_500.0
"""How many seconds a step may be off its time of day, which clock changes move by an hour."""
KEPT = 32


def common_factor(bps: Floats, expected: Floats) -> float:
    """The factor of the `common_step` if that is a tide, or else 1."""
    step = common_step(bps, expected)
    return math.exp(step) if abs(step) < MOST else 1.0


def common_step(bps: Floats, expected: Floats) -> float:
    """The logarithm of the factor by which nearly all series differ from what was expected, or 0. NaN is missing."""
    busy = expected > 0
    known = busy & (bps == bps)
    count = np.count_nonzero(known)
    if count < max(FEWEST, np.count_nonzero(busy) / 2):
        return 0.0
    ratios = bps[known] / expected[known]
    ratios.sort()
    low, median, high = (math.log(max(ratios.item(at), 1e-9)) for at in (count // 5, count // 2, -1 - count // 5))
    return median if abs(median) > LEAST and min(low / median, high / median) > 0.4 else 0.0


def follow(factor: float, bps: Floats, expected: Floats, level: Floats, doubt: Floats) -> None:
    """Step each `level` by the factor, but no further than its series went, and raise the `doubt` about it."""
    own = np.divide(bps, expected, out=np.full(len(bps), factor), where=(expected > 0) & (bps == bps))
    level *= np.clip(own, min(factor, 1), max(factor, 1))
    np.maximum(doubt, UNEVEN * abs(math.log(factor)), out=doubt)


class SiteShifts:
    """Says which steps are news: not those that the calendar explains, nor the return from the last one."""

    def __init__(self, pace: Pace) -> None:
        self._hold = pace.hold * pace.slot
        self._past = np.full((KEPT, 3), np.nan)
        """Start, logarithm of the factor, and whether it undid the step before. The latest is last."""
        self._start = math.nan
        self._change = np.zeros(2)
        """The logarithm of the open step's factor, by link loads and by flow records."""
        self.open = False

    def update(self, time: float, by_links: float, by_records: float) -> float | None:
        """Take a slot's two common factors. Returns the factor since the step began, while that is news."""
        step = np.log([by_links, by_records])
        if not self.open:
            if np.abs(step).max() < NEWS:
                return None
            self.open, self._start = True, time
        self._change += step
        change = max(self._change.tolist(), key=abs)
        over, undoes = abs(change) < NEWS / 2, self._undoes(change)
        if over or time - self._start >= self._hold:
            if not over:
                self._past = np.vstack([self._past[1:], [self._start, change, undoes]])
            self.open, self._start, self._change = False, math.nan, np.zeros(2)
            return None
        return None if undoes or self._is_scheduled(change) else math.exp(change)

    def retract(self, since: float) -> None:
        """Forget what the link loads showed of a step that began at this time or later."""
        if self._start >= since:
            self._change[0] = 0

    def save(self) -> State:
        """All that is needed to go on."""
        return {"past": self._past, "start": np.array(self._start), "change": self._change}

    def load(self, state: State) -> None:
        """The inverse of `save`."""
        self._past, self._start, self._change = state["past"].copy(), float(state["start"]), state["change"].copy()
        self.open = not math.isnan(self._start)

    def _undoes(self, change: float) -> bool:
        start, last, undid = self._past[-1].tolist()
        return bool(self._start - start <= UNDONE_WITHIN and not undid and abs(change + last) < NEWS)

    def _is_scheduled(self, change: float) -> bool:
        """Whether there was such a step at this time one to three weeks ago, or on each of the last two days."""
        ago, size = self._start - self._past[:, 0], change / self._past[:, 1]
        days = np.rint(ago / DAY)
        alike = set(days[(np.abs(ago - days * DAY) <= TOLERANCE) & (size > 0) & (size <= ALIKE)].tolist())
        return bool(alike & {7, 14, 21}) or {1, 2} <= alike
