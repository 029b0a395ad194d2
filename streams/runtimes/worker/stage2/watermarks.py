"""A site's input watermark: the event time that every partition which can carry the site has reached.

A partition that is behind in event time may be slow, or may be idle, with nothing for this site. An idleness timeout
would drop the samples of a slow one, so idleness is proved from the progress reports in the log instead. The site notes
its current time as the *pending* watermark, with the wall time by which the samples that brought it there were in
Kafka. A partition has reached the pending watermark once it

- has carried samples that recent; or
- was read to its end after that wall time; or
- has passed those samples' Kafka timestamps by a margin, with nothing for the site.

When all have, the watermark is *confirmed*, and the site's time becomes the next pending one.
"""

import math
from collections.abc import Mapping
from typing import TypeAlias

from msgspec import Struct

from streams.core.samples.lines import Partition
from streams.core.sites.event_time import EventTime
from streams.runtimes.worker.entries import OUTAGE_SECONDS, Progress

STAMP_MARGIN_SECONDS = 10.0
GRACE_SECONDS = 1.0
"""How long a producer is given to reach every partition, when a recording comes so fast that `lateness` is no help."""
_NEVER = -1e12  # finite, for JSON
_STORED_NAMES = {
    "confirmed": "floor",
    "pending": "goal",
    "pending_wall": "goal_wall",
    "pending_stamp": "goal_stamp",
    "caught_up": "calm",
}

Inputs: TypeAlias = Mapping[Partition, Progress]
"""Every partition that can carry a site, with how much of it the site has been given."""


class Watermarks(Struct, kw_only=True, rename=_STORED_NAMES):
    """The watermark state of one site. It depends only on the log, never on the clock of the worker that holds it."""

    confirmed: float = _NEVER
    pending: float = _NEVER
    pending_wall: float = 0.0
    pending_stamp: float = 0.0
    lead: float = _NEVER
    """`pending` less its wall time. It stays level for a live site, and rises while a recording is sent."""
    wall: float = 0.0
    """The wall time up to which the site's time is accounted for; zero before its first sample."""
    logged: float = 0.0
    """The wall time at which the site's latest samples were written to the log."""
    caught_up: float = 0.0
    """The latest wall time up to which every partition is known to be read."""
    stamps: dict[str, float] = {}
    """For each partition that has carried the site, the Kafka timestamp of the last such samples."""

    def on_samples(self, partition: Partition, existed: float, stamp: float, logged: float, stale: bool) -> None:
        """Call this before the site accepts a batch. One that is `stale`, all far too late, does not end a silence."""
        self.logged = max(self.logged, logged)
        if not stale:
            self.wall = max(self.wall, existed)
        self.stamps[_key(partition)] = stamp

    def on_report(self, inputs: Inputs) -> float:
        """The further wall time, up to `wall`, in which the site provably got nothing while Kafka could be reached."""
        before, self.caught_up = self.caught_up, min((progress.caught_up for progress in inputs.values()), default=0.0)
        if not 0 < self.wall < self.caught_up:
            return 0.0
        idle_since = max(self.wall, before)
        if self.caught_up - before > OUTAGE_SECONDS:
            # A long step follows a transaction or a backlog, which count, or an outage, which does not.
            watched_since = max(progress.watched_since or math.inf for progress in inputs.values())
            idle_since = max(idle_since, self.logged, watched_since) if before else math.inf
        self.wall = self.caught_up
        return max(self.caught_up - idle_since, 0.0)

    def has_carried(self, partition: Partition) -> bool:
        return _key(partition) in self.stamps

    def current(self, event_time: EventTime, inputs: Inputs, but: Partition | None = None) -> float:
        """The input watermark, leaving out one partition if given. Minus infinity until each has been read at all."""
        times = [self._reached(event_time, other, progress) for other, progress in inputs.items() if other != but]
        return min(times, default=math.inf) if inputs else -math.inf

    def advance(self, event_time: EventTime, inputs: Inputs, lateness: float) -> float:
        """Confirm the pending watermark if every partition has reached it. Returns the input watermark."""
        watermark, time = self.current(event_time, inputs), event_time.clock.time
        if watermark < self.pending or time <= self.pending:
            return watermark
        faster_than_real_time = time - self.wall > self.lead + lateness / 2
        self.confirmed, self.pending, self.lead = self.pending, time, time - self.wall
        self.pending_wall = self.wall + GRACE_SECONDS * faster_than_real_time
        self.pending_stamp = max(self.stamps.values())
        return self.current(event_time, inputs)

    def is_ahead(
        self, event_time: EventTime, inputs: Inputs, partition: Partition, existed: float, stamp: float, drift: float
    ) -> bool:
        """Whether a partition's next batch must wait, because another partition is over `drift` seconds behind it.

        This is Flink's watermark alignment. It cannot deadlock: the partition that is furthest behind never waits, and
        one that is idle reaches the site's time. A partition's clock may be wrong, so its time counts only as far as
        the site's clock or the batch's Kafka timestamp bears it out. Beyond the site's clock, the batch waits only
        until what was in Kafka before it has been read.
        """
        if event_time.awaits_partitions:
            return self.has_carried(partition)
        own, time = event_time.partition_time(partition), event_time.clock.time
        if own is None or (needed := min(own, max(time, stamp)) - drift) <= event_time.watermark:
            return False
        return not inputs or any(
            (reached := self._reached(event_time, other, progress)) < needed
            and (reached < time - drift or not self._has_passed(other, progress, existed, stamp))
            for other, progress in inputs.items()
        )

    def _reached(self, event_time: EventTime, partition: Partition, progress: Progress) -> float:
        own = event_time.partition_time(partition)
        if own is None and not (progress.caught_up or progress.stamp or self.has_carried(partition)):
            return -math.inf
        idle = self._has_passed(partition, progress, self.pending_wall, self.pending_stamp)
        return max(self.pending if idle else self.confirmed, _NEVER if own is None else own)

    def _has_passed(self, partition: Partition, progress: Progress, wall: float, stamp: float) -> bool:
        """Whether a partition has nothing more for the site from before a wall time, or before a Kafka timestamp."""
        return (
            progress.caught_up >= wall
            or progress.stamp >= max(stamp, self.stamps.get(_key(partition), 0.0)) + STAMP_MARGIN_SECONDS
        )


def _key(partition: Partition) -> str:
    return f"{partition.name}/{partition.number}"
