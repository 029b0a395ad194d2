"""The rates of the counters that give no cause for doubt in a slot, all at once.

Nearly all counters in nearly all slots are plain. The others are looked at one by one, by `glitches` and `readings`.
Without this quick path, a replay of a fabric of 300 links takes over twice the CPU time.
"""

from dataclasses import dataclass

import numpy as np

from operators.batch import Array, Floats
from operators.traffic.measure.counters.glitches import (
    DIP,
    DIP_IN_DEVIATIONS,
    FAST_BPS,
    LOOK_BACK,
    TRICKLE,
)
from operators.traffic.measure.counters.octets import UNKNOWN, UPTIME_SKEW_SECONDS
from operators.traffic.measure.counters.poll_store import PollStore
from operators.traffic.measure.counters.readings import Reading
from operators.traffic.measure.counters.series import MAX_PATIENCE_SECONDS
from operators.traffic.measure.counters.stagger import leak

MAX_INTERVALS = 128
"""In one slot, for a counter to be plain."""


@dataclass(frozen=True)
class Plain:
    """The fields of `Reading`, by series. They mean something only for those in `mask`."""

    mask: Array
    bps: Floats
    usual_bps: Floats
    latest_bps: Floats
    leaks: Array
    blank: Array
    needs: Floats
    """The time of the last poll or uptime that was read."""

    def reading(self, at: int) -> Reading:
        rates = self.bps.item(at), self.usual_bps.item(at), self.latest_bps.item(at)
        return Reading(*rates, leak=self.leaks.item(at), blank=self.blank.item(at))


def plain_rates(
    store: PollStore, index: int, closing: Array, eligible: Array, capacity: Floats, uptimes: Array
) -> Plain:
    """All the arrays are by series.

    `closing` is the row of the first poll from the slot's end on, and `uptimes` the position of the series of its
    router's uptimes, or -1. A plain counter has no dip in the slot, and no lost poll, fall, excess or restart in it
    or just before.
    """
    slot, polls, times = store.settings.slot, store.polls, store.times
    start, end = index * slot, (index + 1) * slot
    first = store.rows_at(start, "right")
    further = closing - first
    mask = eligible & (first - LOOK_BACK > store.bounds[:-1]) & (further < MAX_INTERVALS)
    # Intervals by series: those before the slot, then those that overlap it, of which the last is repeated as padding.
    wanted = first + np.arange(-LOOK_BACK, further.max(initial=0, where=mask) + 1)[:, None]
    mask &= closing < store.bounds[1:]
    rows = np.minimum(wanted, np.minimum(closing, len(times) - 1)) * mask
    after, before = times[rows], times[rows - 1]
    seconds = np.where(mask, after - before, 1.0)
    rates = (polls.octets[rows] - polls.octets[rows - 1]).view(np.int64) * (8 / seconds)
    own = slice(LOOK_BACK, None)

    lowest, highest = rates.min(axis=0), rates.max(axis=0)
    mask &= (
        ((lowest > 0) | (highest == lowest))
        & (lowest >= 0)
        & (highest <= np.where(capacity < np.inf, capacity, FAST_BPS))
    )
    if (longest := seconds[own].max(axis=0)).max() > 1.5 * slot:
        mask &= longest <= 1.5 * seconds[:LOOK_BACK].min(axis=0).clip(slot, max(slot, MAX_PATIENCE_SECONDS / 1.5))
    mask &= polls.twin[rows[-1]] == polls.octets[rows[-1]]
    usual = _median_before(rates, LOOK_BACK)
    mask &= ~_has_dip(rates, usual, capacity, (before[own] >= start) & (wanted[own] <= closing) & mask)
    if (uptime := polls.uptime[rows[own]]).max() != UNKNOWN:
        mask &= ((uptime == UNKNOWN) | (uptime >= np.maximum(polls.uptime[rows[own] - 1], seconds[own]))).all(axis=0)
    needs = after[-1]
    if store.numbers[0] < 0:
        known_by, restarted = _uptimes(store, uptimes, after[own], seconds[own])
        needs, mask = np.maximum(needs, known_by), mask & ~restarted

    overlap = (np.minimum(after[own], end) - np.maximum(before[own], start)) * (wanted[own] <= closing)
    leaks = np.zeros(len(mask), complex)
    if (overhang := (after[-1] - end) * mask).any():
        leaks = leak(overhang, _median_before(seconds[: LOOK_BACK + 1], LOOK_BACK)[0], slot)
    bps = (rates[own] * (overlap / slot)).sum(axis=0)
    return Plain(mask, bps, usual[0], rates[LOOK_BACK - 1], leaks, polls.octets[rows[-1]] == 0, needs)


def _has_dip(rates: Floats, usual: Floats, capacity: Floats, begins: Array) -> Array:
    """By series, whether one of the intervals that `begins` in the slot is a dip, by the rule of `glitches`."""
    shortfall = usual - rates[LOOK_BACK:]
    dips: Array = begins & (shortfall > DIP * usual) & ((shortfall > TRICKLE * capacity) | (capacity == np.inf))
    for row in set(dips.nonzero()[0].tolist()):
        before = np.sort(rates[: LOOK_BACK + row, dips[row]], axis=0)
        deviation = np.sort(np.abs(before - before[len(before) // 2]), axis=0)[len(before) // 2]
        dips[row, dips[row]] = shortfall[row, dips[row]] > DIP_IN_DEVIATIONS * deviation
    return np.asarray(dips.any(axis=0))


def _median_before(values: Floats, first: int) -> Floats:
    """For each row from `first` on, the median of the three before it."""
    a, b, c = (values[first - back : len(values) - back] for back in (3, 2, 1))
    median: Floats = np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))
    return median


def _uptimes(store: PollStore, uptimes: Array, after: Floats, seconds: Floats) -> tuple[Floats, Array]:
    """By series: when the uptime that goes with its last poll is known, and whether any that goes with one fell."""
    skew, last = np.minimum(UPTIME_SKEW_SECONDS, seconds / 2), len(store.times) - 1
    rows = store.polls.place.searchsorted(uptimes + 1j * (after - skew))
    awaited = (uptimes >= 0) & (rows > store.bounds[uptimes])
    found = awaited & (rows < store.bounds[uptimes + 1])
    time, uptime = store.times[rows := np.minimum(rows, last)], store.polls.uptime[rows]
    found &= time <= after + skew
    fell = uptime < np.maximum(store.polls.uptime[rows - 1], time - store.times[rows - 1])
    return np.where(found, time, np.where(awaited, after + skew, -np.inf))[-1], (found & fell).any(axis=0)
