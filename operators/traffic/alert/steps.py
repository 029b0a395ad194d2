"""Follows a change of the whole site after the trackers have taken it over, and knows its end when it comes."""

import math

import numpy as np

from operators.batch import Floats
from operators.state import Declared, array, number
from operators.traffic.estimate.pace import DAY, Pace

UNDONE_WITHIN = 4 * DAY
"""A long weekend."""
LEFT = 0.3
"""A change is over when this share of it is left."""

ALONG = 0.5
"""The share of a change, in squares, that must lie along an earlier one to undo it."""


class Steps(Declared):
    """Adds up the steps of some series since a change began, for `pace.hold` slots or until they cancel out."""

    _net = array("series", key="steps")
    _last = array("series", key="steps")
    _age = number(0, key="place")
    _peak = number(0.0, key="place")
    _last_time = number(-math.inf, key="place")

    def __init__(self, series: int, pace: Pace) -> None:
        super().__init__(series=series)
        self._hold = pace.hold

    @property
    def open(self) -> bool:
        """Whether a change goes on."""
        return self._age > 0

    def update(self, time: float, step: Floats, adopted: bool, least: float) -> tuple[Floats | None, bool]:
        """Take this slot's step, which is repeated in later slots until it is `adopted`. One up to `least` is none.

        Returns the change since it began, if there is one to report, and whether the step undoes an earlier change.
        """
        if not self.open and np.abs(step).max() <= least:
            return None, False
        before, change = self._net, self._net + step
        size, self._age = float(np.abs(change).max()), self._age + 1
        self._net, self._peak = change if adopted else before, max(self._peak, size)
        undoing = time - self._last_time <= UNDONE_WITHIN and _undoes(change, self._last)
        over = size < max(least / 2, LEFT * self._peak)
        if over and step.any() and not adopted:
            return None, bool(before.any())
        if over or (self._age >= self._hold and (adopted or not step.any())) or (undoing and adopted):
            if not over:
                self._last, self._last_time = self._last + change if undoing else change, time
            self.forget()
            return None, undoing or (over and bool(before.any()))
        return (None, True) if undoing else (change, False)

    def forget(self, most: float = math.inf) -> None:
        """Drop the change that goes on, unless it has been larger than `most`."""
        if self._peak <= most:
            self._net, self._age, self._peak = np.zeros(len(self._net)), 0, 0.0


def _undoes(change: Floats, last: Floats) -> bool:
    """Whether the change leads back along the last one, and not far beyond where that began.

    Only the series that either of them plainly moved are compared: the others have merely gone on with their day.
    """
    moved = np.any([np.abs(one) >= LEFT * np.abs(one).max() for one in (change, last)], axis=0)
    change, last = change[moved], last[moved]
    back, size = -float(change @ last), float(last @ last)
    return 0 < back <= (1 + LEFT) * size and back**2 >= ALONG * size * float(change @ change)
