"""A watermark generator that tolerates senders whose clocks are wrong.

Following the newest timestamp would let one bad sample close every slot. Instead each sample yields a *candidate*, the
earliest timestamp among it and the two before it. The clock moves up to a candidate if both of these hold:

- the three samples are not all from one sender, or that sender has been the only one for `proof_period`;
- the candidate is within `max_jump` of the clock, or all candidates have been further for `proof_period`, which proves
  a gap in the data. For one sender of several, the proof takes a day.

Every duration here is in event time.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from operators.batch import Array, Floats, Names

_LONE_PROOF_SECONDS = 86_400.0
_FEW_SAMPLES = 10


@dataclass(frozen=True)
class Readings:
    """Two values for each sample that `Clock.after` was given."""

    clock_times: Floats
    """The clock's time after the sample."""
    candidates: Floats
    """The sample's candidate, whether or not the clock moved to it."""


@dataclass(frozen=True)
class Clock:
    """The event time of one stream of samples. It is immutable: `after` returns the next state."""

    proof_period: float
    """How long a timestamp far from the others must go uncontradicted before it is accepted."""
    start: float = -math.inf
    """What jumps are measured from until the first candidate is accepted."""
    time: float = -math.inf
    """The latest accepted candidate. It never falls."""
    recent: tuple[float, float] = (-math.inf, -math.inf)
    """The times of the last two samples."""
    sender: str | None = None
    run: int = 0
    """How many samples in a row `sender` has sent, up to 3."""
    run_start: float = -math.inf
    """The timestamp of the first sample of that run; minus infinity if there has been no other sender."""
    far_since: float = math.inf
    """The earliest of an unbroken run of candidates beyond `max_jump`; infinity if the last one was within it."""
    samples: int = 0

    @property
    def max_jump(self) -> float:
        """The longest step forward that needs no proof."""
        return max(2 * self.proof_period, 60.0)

    @property
    def lone(self) -> bool:
        """Whether the latest samples are all from one sender, although there have been others."""
        return self.run == 3 and self.run_start > -math.inf

    @property
    def final_limit(self) -> float:
        """The latest timestamp to accept at the end of the input, when no later sample can prove it."""
        usual_step = max(self.time - self.start, 0) / self.samples if self.samples > _FEW_SAMPLES else math.inf
        return max(self.time, self.start) + self.max_jump + min(_FEW_SAMPLES * usual_step, _LONE_PROOF_SECONDS)

    def after(self, times: Floats, senders: Names) -> tuple["Clock", Readings]:
        """The clock after samples in their order of arrival. Those more than `max_jump` behind it are ignored."""
        anchor = self.time if self.time > -math.inf else self.start
        counted = times >= anchor - self.max_jump
        if counted.all():
            return self._after(times, senders, anchor)
        clock_times = candidates = np.empty(0)
        clock = self
        if counted.any():
            clock, readings = self._after(times[counted], Names(senders.codes[counted], senders.labels), anchor)
            clock_times, candidates = readings.clock_times, readings.candidates
        latest = counted.cumsum()
        return clock, Readings(np.append(self.time, clock_times)[latest], np.append(self.time, candidates)[latest])

    def _after(self, times: Floats, senders: Names, anchor: float) -> tuple["Clock", Readings]:
        padded = np.concatenate([self.recent, times])
        candidates = np.minimum(np.minimum(padded[:-2], padded[1:-1]), times)

        rows = np.arange(len(times))
        changed = np.empty(len(times), bool)
        changed[0] = self.sender not in (None, senders.at(0))
        changed[1:] = senders.codes[1:] != senders.codes[:-1]
        began = np.maximum.accumulate(np.where(changed, rows + self.run + 1, 1)) - self.run - 1
        run_start = times[np.maximum(began, 0)]
        run_start[: changed.argmax() if changed.any() else None] = self.run_start
        alone = rows - began >= 2
        eligible = np.where(alone & (candidates < run_start + self.proof_period), -math.inf, candidates)

        clock_times = np.maximum.accumulate(np.append(self.time, eligible))
        far_since = math.inf if eligible.max() > -math.inf else self.far_since
        if (eligible > np.maximum(clock_times[:-1], anchor) + self.max_jump).any():
            far_since = self._step_over_jumps(eligible, alone & (run_start > -math.inf), anchor, clock_times[1:])
        clock = replace(
            self,
            time=float(clock_times[-1]),
            recent=(float(padded[-2]), float(padded[-1])),
            sender=senders.at(-1),
            run=min(3, int(rows[-1] - began[-1]) + 1),
            run_start=float(run_start[-1]),
            far_since=far_since,
            samples=self.samples + len(times),
        )
        return clock, Readings(clock_times[1:], candidates)

    def _step_over_jumps(self, eligible: Floats, lone: Array, anchor: float, clock_times: Floats) -> float:
        """The slow path, for a candidate beyond `max_jump`: fills `clock_times` in place, and returns `far_since`."""
        time, far_since, max_jump = self.time, self.far_since, self.max_jump
        for row, (candidate, is_lone) in enumerate(zip(eligible.tolist(), lone.tolist(), strict=True)):
            far_since = min(far_since, candidate) if candidate > -math.inf else far_since
            wait = max(self.proof_period, _LONE_PROOF_SECONDS * is_lone)
            if -math.inf < candidate <= max(time, anchor) + max_jump or candidate >= far_since + wait:
                time, far_since = max(time, candidate), math.inf
            clock_times[row] = time
        return far_since

    def save(self) -> list[Any]:
        """As JSON values; the times are text because they can be infinite."""
        times = (self.start, self.time, *self.recent, self.run_start, self.far_since)
        return [self.sender, self.run, self.samples, *map(repr, times)]

    @classmethod
    def load(cls, proof_period: float, saved: list[Any]) -> "Clock":
        """The inverse of `save`."""
        sender, run, samples, *times = saved
        start, time, older, newer, run_start, far_since = map(float, times)
        return cls(proof_period, start, time, (older, newer), sender, run, run_start, far_since, samples)
