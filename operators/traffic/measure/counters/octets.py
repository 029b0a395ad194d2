"""What two readings of a counter say: a rate, a wrap or a reset."""

from typing import NamedTuple

UNKNOWN = -1.0
"""An uptime that was not reported. NaN would make equal polls unequal."""
UPTIME_WRAP = 2**32 / 100
"""sysUpTime counts hundredths of a second in 32 bits: 497 days."""
UPTIME_SKEW_SECONDS = 30.0
"""How far apart a poller may stamp a router's uptime and its counters."""
WRAP = 2**32
CAPACITY_SLACK = 1.05
"""Agents cache their counters, so a full link can read a little above its capacity."""
LIKELY_WRAP = 10.0
"""A counter of unknown width has wrapped only if that gives less than so many times its previous rate."""
MAX_BPS = 1e15


class Poll(NamedTuple):
    """One reading. `bits` is 0 if it was not reported."""

    time: float
    octets: int
    bits: int
    uptime: float


def restarted(before: Poll, after: Poll) -> bool:
    """Whether the uptimes show a restart between two readings, as opposed to the uptime's own wrap."""
    if after.uptime in (UNKNOWN, before.uptime):
        return False
    elapsed = after.time - before.time
    if before.uptime != UNKNOWN and abs(before.uptime + elapsed - UPTIME_WRAP - after.uptime) <= 60 + elapsed / 10:
        return False
    return after.uptime < before.uptime or after.uptime < elapsed - 1


def rate(earlier: Poll | None, before: Poll, after: Poll, capacity: float) -> tuple[float | None, str]:
    """The bit/s from `before` to `after`, or None if that cannot be known, and a note or "".

    `earlier` is the poll before both. If the counter's width is not reported, it tells a wrap from a reset.
    """
    if restarted(before, after):
        return None, "counter_reset"
    per_octet = 8 / (after.time - before.time)
    octets, note = after.octets - before.octets, ""
    if octets < 0:
        octets, note = octets + WRAP, "counter_wrap"
        if not _wrapped(earlier, before, after, octets * per_octet, capacity):
            return None, "counter_reset"
    bps = octets * per_octet
    if bps > MAX_BPS:
        return None, "counter_jump"
    if after.bits == 32 or note:
        # With no capacity to go by, a counter that passes half its range is too narrow for its link.
        fastest = capacity if capacity < MAX_BPS else 3 * bps
        if (octets + WRAP) * per_octet <= fastest:
            note = "counter_ambiguous"
    return bps, note


def _wrapped(earlier: Poll | None, before: Poll, after: Poll, bps: float, capacity: float) -> bool:
    """Whether a counter that fell did so by passing 2^32, at a rate of `bps`."""
    if 64 in (before.bits, after.bits) or before.octets >= WRAP or bps > CAPACITY_SLACK * capacity:
        return False
    if after.bits == 32 or earlier is None:
        return True
    usual = (before.octets - earlier.octets) % WRAP * 8 / (before.time - earlier.time)
    return earlier.octets < WRAP and bps <= LIKELY_WRAP * usual
