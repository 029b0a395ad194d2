"""How far a site's time may go, given what the log says of the partitions that can carry it.

A partition that is behind the site in event time may be slow, or may have nothing for it. To tell which, the site sets
a *goal*: its own time, and the wall time by which the samples that brought it there existed. The goal holds for a
partition that

- has reached it in event time; or
- was caught up after that wall time; or
- is still in a backlog, but has passed those samples' Kafka timestamps by a margin, with nothing for the site.

Once it holds for every partition, it becomes the *floor*, and the next goal is set.
"""

from collections.abc import Mapping

from msgspec import Struct

from streams.core.samples.lines import Partition
from streams.core.sites.event_time import EventTime
from streams.runtimes.worker.entries import Progress

STAMP_MARGIN_SECONDS = 10.0
GRACE_SECONDS = 1.0
"""How long a producer is given to reach every partition, when a recording comes so fast that `lateness` is no help."""
MAX_IDLE_STEP_SECONDS = 3.0
"""Marks that are further apart mean that a worker or the broker was down. Such time is not idle time."""
_NEVER = -1e12  # finite, for JSON


class Watermarks(Struct, kw_only=True):
    """A pure function of the log. `partitions` is always the progress of every partition that can carry the site."""

    floor: float = _NEVER
    goal: float = _NEVER
    goal_wall: float = 0.0
    goal_stamp: float = 0.0
    lead: float = _NEVER
    """The goal less its wall time. It stays level for a live site, and rises while a recording is sent."""
    wall: float = 0.0
    """The wall time up to which the site's time is accounted for; zero before its first sample."""
    calm: float = 0.0
    """The last moment at which every partition was caught up."""
    stamps: dict[str, float] = {}
    """For each partition, the Kafka timestamp of the last samples that it carried."""

    def hear(self, partition: Partition, existed: float, stamp: float) -> None:
        """Samples have come."""
        self.wall = max(self.wall, existed)
        self.stamps[_key(partition)] = stamp

    def idle(self, event_time: EventTime, partitions: Mapping[Partition, Progress]) -> None:
        """A mark has come. Move the site's time on by the wall time in which it is known to have got nothing."""
        before, self.calm = self.calm, min((progress.caught_up for progress in partitions.values()), default=0.0)
        if 0 < self.wall < self.calm:
            if self.calm - before <= MAX_IDLE_STEP_SECONDS:
                event_time.idle(self.calm - max(self.wall, before))
            self.wall = self.calm

    def ceiling(
        self, event_time: EventTime, partitions: Mapping[Partition, Progress], but: Partition | None = None
    ) -> float:
        """The event time that the slowest partition has reached; minus infinity if one has not been read at all."""
        times = [
            self._reached(event_time, partition, progress)
            for partition, progress in partitions.items()
            if partition != but
        ]
        return min(times, default=float("inf")) if partitions else float("-inf")

    def renew(self, event_time: EventTime, partitions: Mapping[Partition, Progress], lateness: float) -> float:
        """Set the next goal if the last one holds, and give the ceiling."""
        ceiling, front = self.ceiling(event_time, partitions), event_time.clock.front
        if ceiling < self.goal or front <= self.goal:
            return ceiling
        hurried = front - self.wall > self.lead + lateness / 2
        self.floor, self.goal, self.lead = self.goal, front, front - self.wall
        self.goal_wall, self.goal_stamp = self.wall + GRACE_SECONDS * hurried, max(self.stamps.values())
        return self.ceiling(event_time, partitions)

    def _reached(self, event_time: EventTime, partition: Partition, progress: Progress) -> float:
        holds = progress.caught_up >= self.goal_wall or (
            progress.stamp >= max(self.goal_stamp, self.stamps.get(_key(partition), 0.0)) + STAMP_MARGIN_SECONDS
        )
        own = event_time.partition_time(partition)
        if own is None and not progress.caught_up and not progress.stamp:
            return float("-inf")
        return max(self.goal if holds else self.floor, _NEVER if own is None else own)


def _key(partition: Partition) -> str:
    return f"{partition.name}/{partition.number}"
