"""Puts octet counters that were polled at different moments on one grid of time, so that they can be compared."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from operators.batch import Floats

MAX_STEPS = 1024
"""A longer history gets a coarser grid."""
MAX_GAP_POLLS = 3.5
"""Octets are not spread over a longer silence than this."""


class Polls(NamedTuple):
    """The readings of one counter, in any order."""

    times: Floats
    octets: Floats
    bits: int = 64

    def between(self, first: float, last: float) -> "Polls":
        kept = (self.times >= first) & (self.times <= last)
        return Polls(self.times[kept], self.octets[kept], self.bits)

    def intervals(self) -> tuple[Floats, Floats]:
        """The distinct times in order, and the octets counted from each to the next; negative across a restart."""
        times, first = np.unique(self.times, return_index=True)
        counted = np.diff(self.octets[first])
        return times, counted % 2.0**32 if self.bits == 32 else counted

    def rate(self) -> float:
        """The mean in bit/s. Zero if there is no interval."""
        bits, seconds = self._counted()
        return float(bits.sum() / seconds.sum()) if len(bits) else 0.0

    def peak(self) -> float:
        """The highest bit/s that most of five intervals in a row reach, so that no single bad poll sets it."""
        bits, seconds = self._counted()
        windows = np.lib.stride_tricks.sliding_window_view(bits / seconds, min(5, len(bits)))
        return float(np.median(windows, axis=1).max()) if len(bits) else 0.0

    def _counted(self) -> tuple[Floats, Floats]:
        """The bits and the seconds of each interval without a restart."""
        times, counted = self.intervals()
        return 8 * counted[counted >= 0], np.diff(times)[counted >= 0]


@dataclass(frozen=True)
class Volumes:
    """A row for each counter, and a column for each step of the grid."""

    step: float
    octets: Floats
    """What was counted in the step; NaN if that is not known."""
    error: Floats
    """With one more column: about how many octets the interpolation may be off at each boundary of the steps."""


def usual_gap(times: Floats) -> float | None:
    """The median of the seconds from one time to the next; None if there are not two."""
    gaps = np.diff(np.unique(times))
    return float(np.median(gaps)) if len(gaps) else None


def poll_interval(counters: Sequence[Polls]) -> float | None:
    """The usual seconds between two polls of a counter; None if none was polled twice."""
    usual = [gap for polls in counters if (gap := usual_gap(polls.times))]
    return float(np.median(usual)) if usual else None


def on_grid(counters: Sequence[Polls | None]) -> Volumes:
    """The volumes of some counters. One that is None, or was polled fewer than three times, is all NaN."""
    polled = [polls for polls in counters if polls is not None and len(polls.times)]
    if (interval := poll_interval(polled)) is None:
        return Volumes(1.0, np.full((len(counters), 1), np.nan), np.full((len(counters), 2), np.nan))
    # Percentiles, so that one device whose clock is years off does not stretch the grid.
    first = np.percentile([polls.times.min() for polls in polled], 25, method="lower")
    last = np.percentile([polls.times.max() for polls in polled], 75, method="higher")
    step = max(interval, float(last - first) / MAX_STEPS)
    grid = first + step * np.arange(max(2, int((last - first) / step) + 1))
    octets, error = np.full((len(counters), len(grid) - 1), np.nan), np.full((len(counters), len(grid)), np.nan)
    for row, polls in enumerate(counters):
        if polls is not None and len(np.unique(polls.times)) >= 3:
            octets[row], error[row] = _resample(polls, grid)
    return Volumes(step, octets, error)


def _resample(polls: Polls, grid: Floats) -> tuple[Floats, Floats]:
    times, counted = polls.intervals()
    seconds = np.diff(times)
    unknown = (counted < 0) | (seconds > MAX_GAP_POLLS * np.median(seconds))
    counted[unknown] = 0
    total = np.interp(grid, times, np.concatenate([[0], np.cumsum(counted)]), left=np.nan, right=np.nan)
    spoilt = np.diff(np.interp(grid, times, np.concatenate([[0], np.cumsum(unknown)]))) > 0
    # How far each poll is from the line through its neighbours shows both bursts and inexact timestamps.
    bend = np.abs(np.diff(counted / seconds)) * seconds[1:] * seconds[:-1] / (seconds[1:] + seconds[:-1])
    error = np.interp(grid, times[1:-1], np.maximum(bend, np.median(bend)))
    return np.where(spoilt, np.nan, np.diff(total)), error
