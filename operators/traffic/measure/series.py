"""The polls of one counter, and which of them bear on a slot."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field

from operators.traffic.measure.octets import Poll

PATIENCE = 2.5
"""How many slots, or usual poll intervals, may pass between two polls: one lost poll is bridged, two are not."""
MAX_PATIENCE_SECONDS = 2_400.0


@dataclass(slots=True, eq=False)
class Series:
    """The polls of one counter, or the uptimes of one router, in order of time.

    Interval `at` is the time from poll `at - 1` to poll `at`.
    """

    slot: float
    interface: str = ""
    """As in the `Counter` samples."""
    narrow: bool = False
    """Whether the counter is known to have 32 bits."""
    times: list[float] = field(default_factory=list)
    polls: list[Poll] = field(default_factory=list)
    twins: dict[float, int] = field(default_factory=dict)
    """By time, the least of the octets of different polls that share it. `polls` has the greatest."""
    version: int = 0
    """Rises whenever a poll is added."""

    def usual_interval(self, at: int) -> float:
        """The median of the three intervals up to poll `at`, which one outage does not move; 0 at the first."""
        times = self.times
        if at >= 3:
            return sorted((times[at] - times[at - 1], times[at - 1] - times[at - 2], times[at - 2] - times[at - 3]))[1]
        return min((times[i + 1] - times[i] for i in range(at)), default=0.0)

    def deadline(self, at: int) -> float:
        """Until when the poll after poll `at` is waited for."""
        patience = min(PATIENCE * self.usual_interval(at), MAX_PATIENCE_SECONDS)
        return self.times[at] + max(PATIENCE * self.slot, patience)

    def came_in_time(self, at: int) -> bool:
        """Whether poll `at` exists, and was made before it was given up on."""
        times = self.times
        return at < len(times) and (
            times[at] <= times[at - 1] + PATIENCE * self.slot or times[at] <= self.deadline(at - 1)
        )

    def known_by(self, at: int) -> float:
        """The time of poll `at`, or the time at which it is given up on. The poll before it must exist."""
        return self.times[at] if self.came_in_time(at) else self.deadline(at - 1)

    def bridged(self, start: float, end: float) -> list[int]:
        """The intervals that overlap a slot and were waited for."""
        times = self.times
        overlapping = range(max(1, bisect_right(times, start)), min(len(times), bisect_left(times, end) + 1))
        return [at for at in overlapping if self.came_in_time(at)]

    def is_polled(self, start: float, end: float) -> bool:
        """Whether there is a poll before a slot's end that was not given up on before its start."""
        at = bisect_left(self.times, end)
        return at > 0 and (self.times[at - 1] >= start or self.deadline(at - 1) > start)

    def has_poll(self, start: float, end: float) -> bool:
        return bisect_left(self.times, start) < bisect_left(self.times, end)
