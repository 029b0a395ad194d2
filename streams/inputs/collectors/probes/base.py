"""From the pings of any collector to probes between nodes."""

from collections.abc import Sequence

from operators.latency.samples import Probe
from streams.inputs.collectors.base import CollectorReading, Unusable, find_device, gaps_of
from streams.inputs.collectors.tables.directory import Directory

MAX_PROBES = 20
"""Samples that one summary of a burst of pings gives."""
MAX_RTT_MS = 600_000


def burst(sent: float, received: float | None, average_ms: float | None) -> list[float | None]:
    """Round trips, None for a lost one, that have the average and the share of losses of a summary.

    Raises Unusable for one with replies but no average, which must not pass for a loss.
    """
    received = sent if received is None else max(received, 0)
    if received and average_ms is None:
        raise Unusable("missing_field", "the ping has no average round trip, and does not say that all were lost")
    count = int(min(max(sent, received, 1), MAX_PROBES))
    answered = max(1, round(count * min(1.0, received / max(sent, 1)))) if received else 0
    return [average_ms] * answered + [None] * (count - answered)


def add_probes(
    reading: CollectorReading,
    line: int,
    directory: Directory,
    sources: Sequence[str],
    targets: Sequence[str],
    time: float | str,
    rtts: Sequence[float | None],
) -> None:
    """Add one pair's round trips. Each end is the first known of its addresses. Raises Unusable."""
    try:
        source = find_device(directory, "source", *sources).node
    except Unusable as error:
        error.gaps |= gaps_of(lambda: find_device(directory, "target", *targets))
        raise
    target = find_device(directory, "target", *targets).node
    if absurd := [rtt for rtt in rtts if rtt is not None and not 0 <= rtt <= MAX_RTT_MS]:
        raise Unusable("bad_value", f"{absurd[0]:g} ms is not a round trip")
    if source == target:
        reading.note(directory.site, "self_probe", source)
    else:
        site = directory.site
        reading.add(line, *(Probe(site=site, time=time, source=source, target=target, rtt_ms=rtt) for rtt in rtts))
