"""Remembers when each flow was alarming, so that a nightly job stops waking people."""

from collections import deque
from dataclasses import astuple, dataclass

import numpy as np

from operators.batch import State
from operators.traffic.estimate.pace import DAY
from operators.traffic.renaming import Renaming

KEPT = 2_000
LOOK_BACK = 15 * DAY
"""Long enough to have seen a weekly job twice."""
LULL = 3
"""Slots without a finding that end an episode, as they end an incident."""


@dataclass(slots=True)
class Episode:
    """A stretch of slots in which one flow was unusual. `peak` is its largest excess, with its sign."""

    flow: int
    start: float
    peak: float
    lull: int = 0


class Episodes:
    """The episodes that go on, by flow, and the last ones that have ended."""

    def __init__(self, slot: float) -> None:
        self._tolerance = max(slot, 900.0)
        self._timed = slot <= DAY / 8
        self.current: dict[int, Episode] = {}
        self._past: deque[Episode] = deque(maxlen=KEPT)

    def note(self, flow: int, time: float, excess: float) -> None:
        """Start or continue the flow's episode."""
        episode = self.current.setdefault(flow, Episode(flow, time, excess))
        episode.peak, episode.lull = max(episode.peak, excess, key=abs), 0

    def is_scheduled(self, flow: int) -> bool:
        """Whether the flow did about as much at this time on the last two days, or one and two weeks ago."""
        now, days = self.current[flow], set()
        for then in self._past if self._timed else ():
            if then.flow == flow and 0 < now.peak * then.peak <= 1.5 * then.peak**2:
                ago = now.start - then.start
                if ago < LOOK_BACK and abs(ago - round(ago / DAY) * DAY) <= self._tolerance:
                    days.add(round(ago / DAY))
        return {1, 2} <= days or {7, 14} <= days

    def end_slot(self) -> None:
        """End the episodes that have not been noted for a while."""
        for flow in sorted(self.current):
            self.current[flow].lull += 1
            if self.current[flow].lull > LULL:
                self._past.append(self.current.pop(flow))

    def save(self) -> State:
        """A row of flow, start, peak and lull for each episode. Unused rows are NaN, so the size does not change."""
        past = np.full((KEPT, 4), np.nan)
        past[: len(self._past)] = np.reshape([astuple(episode) for episode in self._past], (-1, 4))
        current = np.reshape([astuple(self.current[flow]) for flow in sorted(self.current)], (-1, 4))
        return {"past": past, "current": current.astype(float)}

    def load(self, state: State, flows: Renaming) -> None:
        """The inverse of `save`."""
        now = flows.present
        past, current = (
            [Episode(now[flow], start, peak, int(lull)) for flow, start, peak, lull in rows if flow in now]
            for rows in (state["past"].tolist(), state["current"].tolist())
        )
        self._past.extend(past)
        self.current = {episode.flow: episode for episode in current}
