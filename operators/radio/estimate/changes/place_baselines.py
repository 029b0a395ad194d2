"""Baselines for links that are seldom heard, such as those of radios that move along a route."""

import numpy as np

from operators.batch import Array, Floats
from operators.radio.estimate.changes.baselines import LEAST_SAMPLES, LEAST_SPREAD_DB
from operators.radio.measure.running_stats import RunningStats, means
from operators.state import Declared, child, number

MAX_PLACES = 200_000
MAX_WEIGHT = 16
"""Samples that a level is the mean of, at most."""
LEAST_ERRORS, MAX_ERRORS = 20, 2_000
"""Comparisons that the shared spread needs, and that it is the mean of."""


class PlaceBaselines(Declared):
    """The level between each two places on each channel, whichever radios stood there.

    Each level has too few samples for a spread of its own, so all share one: the mean distance of a new sample from
    its level. A new level is not used for its first `LEAST_SAMPLES` slots, since the samples that it would be compared
    with are those that it was made from.
    """

    _stats: RunningStats = child("table")
    _spread = number(0.0, key="spread")
    _errors = number(0.0, key="spread")
    """The shared spread in dB, and how many comparisons it is the mean of."""

    def __init__(self) -> None:
        super().__init__()
        self._stats = RunningStats(5, MAX_PLACES, level=1, first_slot=1)

    def update(self, keys: Array, dbm: Floats, slot: float) -> tuple[Floats, Floats]:
        """Give each sample's change and usual spread, which is infinite if it has no baseline. Then learn from it."""
        stats = self._stats
        stats.trim()
        rows, _, place = stats.find(keys)
        count, samples = stats["weight"][rows], np.bincount(place)
        first_slot = np.where(count > 0, stats["first_slot"][rows], slot)
        known = slot - first_slot >= LEAST_SAMPLES
        change, spread = means(place, dbm) - stats["level"][rows], max(self._spread, LEAST_SPREAD_DB)
        limit = np.where(known & (self._errors >= LEAST_ERRORS), 3 * spread, np.inf)
        learned = change.clip(-limit, limit)
        if known.any():
            self._errors = min(self._errors + known.sum(), max(MAX_ERRORS, known.sum()))
            self._spread += (np.abs(learned[known]) - self._spread).sum() / self._errors
        # A level that is in use learns slowly, or the rest of a visit would be compared with its own start.
        stats["level"][rows] += learned * samples / (np.where(known, MAX_WEIGHT, count) + samples)
        stats["weight"][rows], stats["first_slot"][rows] = np.minimum(count + samples, MAX_WEIGHT), first_slot
        return change[place], (limit / 3)[place]
