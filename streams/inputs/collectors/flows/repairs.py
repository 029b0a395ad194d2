"""Mends the times and the sampling rates of flow records, as far as a record by itself allows."""

from typing import NamedTuple

import numpy as np

from operators.batch import Array, Floats
from streams.inputs.collectors.flows.pending import FlowRecords, Pending

CLOCK_TOLERANCE_SECONDS = 60.0
"""How far a flow's end may lie from the receipt of its record, either way, and always be believed."""
MIN_BEHIND_SECONDS = 900.0
"""How long after a flow's end a collector may write it out."""
MAX_DURATION_SECONDS = 86_400.0
MAX_RATE = 2**16
"""The sparsest sampling that is in common use."""


class Rates(NamedTuple):
    """For each record: the rate to multiply by, or 0 if there is none, and whether it is suspect."""

    rate: Floats
    suspect: Array


def repair_times(records: FlowRecords, pending: Pending, lateness: float, slot: float) -> tuple[Floats, Floats]:
    """Each record's start and end, which is 0 if it has no time at all.

    A record that is so old on receipt that its slot may have closed moves to the time of receipt. Its exporter's clock
    is slow, or the flow has idled in a cache; either way its bytes are better counted late than lost.
    """
    received = records.received
    known = received if records.written is None else first_given(received, records.written)
    start, end = first_given(records.start, records.end, known), first_given(records.end, records.start, known)
    duration = end - start
    if (absurd := pending.note(~((duration >= 0) & (duration < MAX_DURATION_SECONDS)), "bad_duration")).any():
        start, end = (np.where(absurd, first_given(known, end), time) for time in (start, end))
    age = known - end
    off = (age < -CLOCK_TOLERANCE_SECONDS) | (age > max(MIN_BEHIND_SECONDS, lateness + slot))
    stale = (age > CLOCK_TOLERANCE_SECONDS) & (received - start > lateness)
    off |= stale if records.binned is None else stale & ~records.binned
    if (off := pending.note(off & (known != 0), "clock_off")).any():
        start, end = np.where(off, known - (end - start), start), np.where(off, known, end)
    return start, end


def repair_rates(
    records: FlowRecords, pending: Pending, default: Floats, override: Floats, one_is_scaled: bool
) -> Rates:
    """Settle between each record's own rate and its exporter's `sampling` and `sampling_override`, 0 if not given.

    `one_is_scaled` is whether the collector reports a rate of 1 for bytes that it has multiplied.
    """
    rate = records.sampling
    suspect = (override == 0) & (rate != 0) & np.where(default > 0, rate != default, rate > MAX_RATE)
    if suspect.any():
        whole = rate.clip(0, 2**32 - 1).astype(np.uint32)
        swapped = np.where(whole < 2**16, whole.astype(np.uint16).byteswap(), whole.byteswap())
        # Without a rate in devices, only a number that no router would use shows that its bytes are swapped.
        fits = np.where(default > 0, swapped == default, (whole >= 2**24) & (swapped < MAX_RATE))
        mended = pending.note(suspect & fits & (whole == rate) & (rate > 1), "swapped_sampling")
        # Bytes that have been multiplied already are a multiple of the rate.
        scaled = (rate == 1) & (records.bytes % np.maximum(default, 1) == 0)
        suspect &= ~mended & ~scaled & ((default > 0) | (swapped < MAX_RATE))
        rate = np.where(mended, swapped, rate)
    if override.any():
        kept = pending.note((override > 0) & (rate == 1) & one_is_scaled, "already_scaled")
        rate = np.where((override > 0) & ~kept, override, rate)
    pending.note((rate == 0) & (default > 0), "default_sampling")
    return Rates(first_given(rate, default), suspect)


def first_given(column: Floats, *fallbacks: Floats) -> Floats:
    """In each row, the first value that is not 0."""
    for fallback in fallbacks:
        if column.all():
            break
        column = np.where(column != 0, column, fallback)
    return column
