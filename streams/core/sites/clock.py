"""How far event time has come, in spite of senders whose clocks are wrong.

The newest stamp will not do: one bad sample would close every slot. So time moves only to the *earliest* of
three samples in a row, and only if

- they are not all from one sender, or that sender has been the only one for `patience`; and
- it is within `leap` of where time stands, or nothing nearer has come for `patience`. That is a true gap.

A sender that is both alone and far ahead, in a site that has had others, must keep it up for a day.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from operators.batch import Array, Floats, Names

_LONE_LEAP_SECONDS = 86_400.0
_FEW_SAMPLES = 10


@dataclass(frozen=True)
class Ticks:
    """For each sample, what the clock made of it."""

    fronts: Floats
    """Where time stood after it."""
    claims: Floats
    """The earliest of it and the two before it, believed or not."""


@dataclass(frozen=True)
class Clock:
    """An immutable reading; `after` gives the next one."""

    patience: float
    start: float = -math.inf
    """What steps are measured from until there is a `front`."""
    front: float = -math.inf
    recent: tuple[float, float] = (-math.inf, -math.inf)
    """The times of the last two samples."""
    sender: str | None = None
    run: int = 0
    """How many samples in a row `sender` has sent, up to 3."""
    run_start: float = -math.inf
    """When they began, by its own clock; never, if there has been no other sender."""
    far_since: float = math.inf
    """The first of the latest claims, if all of these were beyond `leap`."""
    samples: int = 0

    @property
    def leap(self) -> float:
        """The longest step that is believed at once."""
        return max(2 * self.patience, 60.0)

    @property
    def lone(self) -> bool:
        """Whether the latest samples are all from one sender, although there have been others."""
        return self.run == 3 and self.run_start > -math.inf

    @property
    def reach(self) -> float:
        """How far ahead the very last samples are believed, with none after them to judge by: a few usual steps."""
        usual_step = max(self.front - self.start, 0) / self.samples if self.samples > _FEW_SAMPLES else math.inf
        return max(self.front, self.start) + self.leap + min(_FEW_SAMPLES * usual_step, _LONE_LEAP_SECONDS)

    def after(self, times: Floats, senders: Names) -> tuple["Clock", Ticks]:
        """Take samples in their order of arrival."""
        anchor = self.front if self.front > -math.inf else self.start
        heeded = times >= anchor - self.leap
        if heeded.all():
            return self._after(times, senders, anchor)
        fronts = claims = np.empty(0)
        clock = self
        if heeded.any():
            clock, ticks = self._after(times[heeded], Names(senders.codes[heeded], senders.labels), anchor)
            fronts, claims = ticks.fronts, ticks.claims
        latest = heeded.cumsum()
        return clock, Ticks(np.append(self.front, fronts)[latest], np.append(self.front, claims)[latest])

    def _after(self, times: Floats, senders: Names, anchor: float) -> tuple["Clock", Ticks]:
        padded = np.concatenate([self.recent, times])
        claims = np.minimum(np.minimum(padded[:-2], padded[1:-1]), times)

        rows = np.arange(len(times))
        changed = np.empty(len(times), bool)
        changed[0] = self.sender not in (None, senders.at(0))
        changed[1:] = senders.codes[1:] != senders.codes[:-1]
        began = np.maximum.accumulate(np.where(changed, rows + self.run + 1, 1)) - self.run - 1
        run_start = times[np.maximum(began, 0)]
        run_start[: changed.argmax() if changed.any() else None] = self.run_start
        alone = rows - began >= 2
        believed = np.where(alone & (claims < run_start + self.patience), -math.inf, claims)

        fronts = np.maximum.accumulate(np.append(self.front, believed))
        far_since = math.inf if believed.max() > -math.inf else self.far_since
        if (believed > np.maximum(fronts[:-1], anchor) + self.leap).any():
            far_since = self._leap(believed, alone & (run_start > -math.inf), anchor, fronts[1:])
        clock = replace(
            self,
            front=float(fronts[-1]),
            recent=(float(padded[-2]), float(padded[-1])),
            sender=senders.at(-1),
            run=min(3, int(rows[-1] - began[-1]) + 1),
            run_start=float(run_start[-1]),
            far_since=far_since,
            samples=self.samples + len(times),
        )
        return clock, Ticks(fronts[1:], claims)

    def _leap(self, believed: Floats, lone: Array, anchor: float, fronts: Floats) -> float:
        """Fill `fronts` a sample at a time, which is needed only when some claim is far. Returns `far_since`."""
        front, far_since, leap = self.front, self.far_since, self.leap
        for row, (claim, is_lone) in enumerate(zip(believed.tolist(), lone.tolist(), strict=True)):
            far_since = min(far_since, claim) if claim > -math.inf else far_since
            wait = max(self.patience, _LONE_LEAP_SECONDS * is_lone)
            if -math.inf < claim <= max(front, anchor) + leap or claim >= far_since + wait:
                front, far_since = max(front, claim), math.inf
            fronts[row] = front
        return far_since

    def save(self) -> list[Any]:
        """As JSON values; the times are text because they can be infinite."""
        times = (self.start, self.front, *self.recent, self.run_start, self.far_since)
        return [self.sender, self.run, self.samples, *map(repr, times)]

    @classmethod
    def load(cls, patience: float, saved: list[Any]) -> "Clock":
        """The inverse of `save`."""
        sender, run, samples, *times = saved
        start, front, older, newer, run_start, far_since = map(float, times)
        return cls(patience, start, front, (older, newer), sender, run, run_start, far_since, samples)
