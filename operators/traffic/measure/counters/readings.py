"""What one counter, or one end of a link, says of a slot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from operators.traffic.measure.counters.caching import Refreshes
from operators.traffic.measure.counters.glitches import BEYOND_CAPACITY, Review
from operators.traffic.measure.counters.octets import CAPACITY_SLACK, rate
from operators.traffic.measure.counters.series import PollSeries
from operators.traffic.measure.counters.stagger import leak

MIN_COVERAGE = 0.5
"""The share of a slot that usable intervals must cover."""


@dataclass(slots=True)
class Reading:
    """A rate over one slot, and how far it can be trusted. `bps` is NaN if it is unknown."""

    bps: float = math.nan
    usual_bps: float = math.nan
    latest_bps: float = math.nan
    """As in `Review`."""
    smeared: bool = False
    """Whether `bps` is an average across a poll that was lost or wrong."""
    leak: complex = 0
    """See `stagger.leak`."""
    blur: float = 0
    """The share of the slot by which a cache can have delayed the counters."""
    ambiguous: bool = False
    """Whether the counter can have wrapped more often than was assumed."""
    blank: bool = False
    """Whether the counter reads 0, as one does that the agent does not keep."""
    notes: tuple[str, ...] = ()
    faults: tuple[tuple[str, str], ...] = ()
    """The codes of `doubts`, each with the interfaces in question."""
    alternatives: tuple["Reading", ...] = ()
    """The readings of other interfaces that have the same name."""

    @property
    def known(self) -> bool:
        return not math.isnan(self.bps)


def total(parts: Sequence[Reading]) -> Reading:
    """The reading of several interfaces together. It is unknown if any part is."""
    if len(parts) == 1:
        return parts[0]
    return Reading(
        bps=sum(part.bps for part in parts),
        usual_bps=sum(part.usual_bps for part in parts),
        latest_bps=sum(part.latest_bps for part in parts),
        smeared=any(part.smeared for part in parts),
        leak=sum(part.leak for part in parts) / len(parts),
        blur=max(part.blur for part in parts),
        ambiguous=any(part.ambiguous for part in parts),
        blank=all(part.blank for part in parts),
        notes=tuple(note for part in parts for note in part.notes),
        faults=tuple(fault for part in parts for fault in part.faults),
    )


def reading(
    series: PollSeries,
    review: Review,
    start: float,
    end: float,
    capacity: float,
    restarts: Sequence[int],
    cache: Refreshes | None,
) -> Reading:
    """The mean rate of one counter over a slot. `restarts` are the intervals in which its router's uptime began anew.

    A note is given for the intervals that end within the slot, so that each is counted once.
    """
    times, polls, slot = series.times, series.polls, series.slot
    result, bits, seconds = Reading(usual_bps=review.usual_bps, latest_bps=review.latest_bps), 0.0, 0.0
    for at in review.bridged:
        glitch = review.glitches.get(at) if review.glitches else None
        first, last = (glitch.first, glitch.last) if glitch else (at - 1, at)
        bps, note = None, ""
        if last is not None:
            bps, note = rate(polls[first - 1] if first else None, polls[first], polls[last], capacity)
            if cache and bps is not None:
                bps, note = _refreshed(series, first, last, capacity, cache, bps), note or "cached_poll"
            if bps and CAPACITY_SLACK * capacity < bps and _is_overshoot(bps, result, capacity):
                bps, note = capacity, "over_capacity"
        if at in restarts:
            bps, note = None, "counter_reset"
        length, overlap = times[at] - times[at - 1], min(times[at], end) - max(times[at - 1], start)
        lost = length > 1.5 * slot and length > 1.5 * series.usual_interval(at - 1)
        result.ambiguous |= note == "counter_ambiguous"
        if glitch and at not in restarts:
            note = glitch.note if at != last else ""
        if times[at] <= end and (note or lost):
            result.notes += (note or "poll_lost",)
        if bps is not None:
            bits, seconds = bits + bps * overlap, seconds + overlap
            outside = max(start - times[first], times[last or at] - end) if glitch else 0
            result.smeared |= (lost and overlap > slot / 4) or outside > slot / 4
    if seconds >= MIN_COVERAGE * slot:
        last = review.bridged[-1]
        result.bps, result.blank = bits / seconds, polls[last].octets == 0
        result.blur = min(1.0, cache.period / slot) if cache else 0
        if overhang := times[last] - end:
            interval = series.usual_interval(last - 1) or times[last] - times[last - 1]
            result.leak = complex(leak(overhang, interval, slot))
        if _has_twin(series, last):
            result.faults += (("same_name", series.interface),)
    return result


def _refreshed(
    series: PollSeries, first: int, last: int, capacity: float, cache: Refreshes, bps: float
) -> float | None:
    """The rate over the time that the agent's refreshes covered. Without a refresh, the rate before it goes on."""
    times, polls = series.times, series.polls
    while (covered := cache.seconds(times[first], times[last])) == 0 and first:
        first -= 1
    if not covered:
        return bps
    polled = rate(polls[first - 1] if first else None, polls[first], polls[last], capacity)[0]
    return None if polled is None else polled * (times[last] - times[first]) / covered


def _is_overshoot(bps: float, so_far: Reading, capacity: float) -> bool:
    """Whether a rate above the capacity is a full link read late, rather than a sign that the capacity is wrong."""
    return bps <= BEYOND_CAPACITY * capacity and so_far.usual_bps <= CAPACITY_SLACK * capacity


def _has_twin(series: PollSeries, at: int) -> bool:
    """Whether another poll of the same time is too far off to be a second poller's reading of the same counter."""
    octets = series.polls[at].octets
    return octets - series.twins[at] > abs(octets - series.polls[at - 1].octets)
