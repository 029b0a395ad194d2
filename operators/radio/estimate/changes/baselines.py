"""What each link or sensor usually hears, and how far it is from that now."""

import math
from dataclasses import dataclass

import numpy as np

from operators.batch import Array, Floats
from operators.radio.measure.radios import PlacedSamples
from operators.radio.measure.running_stats import RunningStats, means
from operators.state import Declared, child, number

MAX_BASELINES = 400_000
MEMORY_SLOTS = 1000
LEAST_SAMPLES = 15
"""Slots in which something must have been heard before its baseline is used."""
LEAST_SPREAD_DB = 0.3
"""Most radios report whole dB, so a steady link can seem to have no noise at all."""
DISTURBED = 5.0
"""A link or sensor counts as disturbed when `Deviations.unrest` is above this."""
LEAST_FOR_DRIFT = 12


@dataclass(frozen=True, slots=True)
class Deviations:
    """One entry for each link and channel, or each sensor, that was heard in a slot."""

    first: Array
    """Its first sample in the readings."""
    known: Array
    """Whether it has a baseline yet."""
    dbm: Floats
    recent_dbm: Floats
    change_db: Floats
    spread_db: Floats
    """The usual size of `change_db`."""
    unrest: Floats
    """The size of the last few changes, in spreads. One outlier, however large, stays below `DISTURBED`."""


class SignalBaselines(Declared):
    """A robust running level and spread for each key and channel. A change that lasts becomes the new level.

    With `shared_drift`, a change that most keys have in common, as temperature causes, is left out.
    """

    since_settled = number(math.inf)
    """The updates since most of the keys that had long been disturbed took their new levels for usual."""
    _stats: RunningStats = child("")

    def __init__(self, key_size: int, memory_slots: float, *, shared_drift: bool) -> None:
        super().__init__()
        self._memory = max(memory_slots, 6 * LEAST_SAMPLES) if math.isfinite(memory_slots) else MEMORY_SLOTS
        self.settling = self._memory / 3
        """Slots after which a disturbance is the new normal."""
        self._shared_drift = shared_drift
        columns = dict.fromkeys(("count", "level", "spread", "recent", "unrest", "run"), 1)
        self._stats = RunningStats(key_size + 1, MAX_BASELINES, **columns)

    @property
    def established(self) -> int:
        """How many keys have a baseline and are still being heard."""
        return int(np.count_nonzero((self._stats["count"] >= LEAST_SAMPLES) & (self._stats["weight"] > 1)))

    def update(self, readings: PlacedSamples, *, incident: bool) -> Deviations:
        """Compare a slot with the baselines, then learn from it; during an `incident`, known ones learn slowly."""
        stats = self._stats
        stats.trim()
        stats.decay(1 - 1 / self._memory)
        rows, first, place = stats.find(np.column_stack([readings.keys, readings.channels]))
        dbm = means(place, readings.dbm)
        count, level, spread, recent, unrest, run = (
            stats[column][rows] for column in ("count", "level", "spread", "recent", "unrest", "run")
        )
        known, noise = count >= LEAST_SAMPLES, np.maximum(spread, LEAST_SPREAD_DB)
        level, recent = np.where(count > 0, level, dbm), np.where(count > 0, recent + 0.3 * (dbm - recent), dbm)
        drift = np.median((dbm - level)[known]) if self._shared_drift and known.sum() >= LEAST_FOR_DRIFT else 0.0
        change = dbm - level - drift
        unrest = np.where(known, unrest + 0.4 * (np.minimum(np.abs(change) / noise, 9) - unrest), 1)
        run = np.where(unrest > DISTURBED / 2, run + 1, 0)
        settled = run >= self.settling
        self.since_settled = 0 if 2 * settled.sum() > (2 * run >= self.settling).sum() else self.since_settled + 1

        slowed = known & incident
        count = np.minimum(count + ~slowed, self._memory)
        rate, limit = 1 / np.where(slowed, self._memory, count), np.where(known, 3 * noise, np.inf)
        learned = change.clip(-limit, limit)
        stats["level"][rows] = np.where(settled, recent - drift, level + rate * (learned + drift))
        stats["spread"][rows] = spread + rate * (np.abs(learned) - spread)
        stats["run"][rows] = np.where(settled, 0, run)
        stats["count"][rows], stats["recent"][rows], stats["unrest"][rows] = count, recent, unrest
        stats["weight"][rows] += 1
        return Deviations(first, known, dbm, recent, change, noise, unrest)
