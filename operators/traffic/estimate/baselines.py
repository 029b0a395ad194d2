"""What each flow usually does: its rhythm, its noise, and how long it has been unusual. Both trackers keep one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from operators.batch import Array, Floats, State, nest, part
from operators.traffic.estimate.bursts import Bursts
from operators.traffic.estimate.level_shifts import Beside, LevelShifts
from operators.traffic.estimate.pace import DAY, Pace
from operators.traffic.renaming import Renaming

WARM_UP = 48
"""Slots in which a flow is seen before it is judged."""
STEP = 0.3
"""The share of each ordinary deviation that a level takes over."""
UNUSUAL = 3.5
"""From this score on, an excess is kept out of the level. Errors are also clipped here before they teach anything."""
LAGS = 13
RHYTHM_STEP, RHYTHM_KEEP = 0.15, 0.999
VOLATILITY_STEP, VOLATILITY_KEEP = 0.05, 0.9
GROWTH = 1.5
"""Variance follows the site's total traffic to this power: between independent users (1) and pure scaling (2)."""
TAIL_STEP, TAIL_SHARE, MAX_TAIL = 0.1, 1e-3, 3.0
FAR = 2.5
"""A score this many times past a flow's tail is an incident, and says nothing about its noise."""
CLEAR = 3.0
"""A flow that is this many times its usual rate, or this fraction of it, is never taken for an ordinary burst."""
FADING = 0.9
"""An excess that keeps less than this share of its size from slot to slot is dying away."""
FIRST_NOISE = 0.3
"""The deviation, as a share of its rate, that a flow is granted before anything is known about it."""
LEAST_VARIANCE, MOST_VARIANCE = 1e-12, 1e40


@dataclass(slots=True)
class Estimate:
    """One slot's verdict on every flow. NaN where a flow could not be observed."""

    excess: Floats
    """In bit/s; 0 unless the flow is unusual."""
    score: Floats
    """The signed distance from what was expected, in standard deviations."""
    unusual: list[int]
    """The flows with an excess."""
    rivals: dict[int, list[int]]
    """For an unusual flow, others that explain the same loads about as well."""
    tide: float = 1.0
    """The factor by which all traffic stepped in this slot. The excesses are on top of that."""
    early: Sequence[int] = ()
    """Unusual flows that may be only that part of a path which was polled first. The next slot tells."""
    staggered: bool = False
    """Whether the links were polled at different times."""


class Baselines:
    """Per flow: an autoregression of its deviations from its level, and the variance of what that leaves.

    The autoregression is block normalised LMS on clipped errors. It learns trends and short cycles, such as an hourly
    transfer. The variance is a slow average times a volatility that follows the last ten slots or so. In each slot
    call `forecast`, `settle` and `record`; when that says so, `learn`.
    """

    ONES = ("volatility", "tail", "weight", "error_variance")
    ZEROS = ("count", "variance", "rhythm", "power", "deviation", "error", "age", "peak")

    def __init__(self, flows: int, pace: Pace, beside: Beside) -> None:
        self.pace, self._shifts, self._bursts = pace, LevelShifts(flows, beside), Bursts()
        self.slots = 0
        self.total = 0.0
        """The site's traffic when `learn` was last called. Set it to 0 when a level jumps."""
        self.count = np.zeros(flows)
        self.variance, self.volatility = np.zeros(flows), np.ones(flows)
        self.tail = np.ones(flows)
        """The factor by which the flow's one-in-a-thousand score exceeds `UNUSUAL`, and at least 1."""
        self.rhythm, self.power = np.zeros((LAGS, flows)), np.zeros(flows)
        self.age = np.zeros(flows)
        """For how many slots the flow has been unusual. It fades, so that a brief lull does not restart it."""
        self.peak = np.zeros(flows)
        """The largest excess since the flow became unusual, `FADING` with each slot."""
        # A row for each slot of the block; the deviations begin with those of the slots before it.
        self.deviation = np.zeros((LAGS + pace.block, flows))
        self.error = np.zeros((pace.block, flows))
        self.error_variance, self.weight = np.ones((pace.block, flows)), np.ones((pace.block, flows))
        self._each_lag, self._each_slot = np.ones(LAGS), np.ones(pace.block)
        self._lagged = sliding_window_view(self.deviation[:-1], LAGS, axis=0).transpose(0, 2, 1)
        self._in_window = np.tri(pace.block, LAGS + pace.block, LAGS - 1) - np.tri(pace.block, LAGS + pace.block, -1)
        self._aging = False
        self.noise = self.variance + LEAST_VARIANCE
        """The variance of each flow's next error."""

    def forecast(self) -> Floats:
        """How far each flow is expected to be from its level in the next slot."""
        forecast: Floats = self._each_lag.dot(self.rhythm * self._lagged[self.slots % self.pace.block])
        return forecast

    def loosen(self, flows: Array, bps: Floats) -> None:
        """Grant these flows the noise of an unknown flow at these rates, and learn theirs quickly."""
        self.variance[flows] = np.maximum(self.variance[flows], (FIRST_NOISE * bps) ** 2)
        self.count[flows] = np.minimum(self.count[flows], WARM_UP)
        self.total, self.noise = 0.0, self.variance * self.volatility + LEAST_VARIANCE

    def scale(self, factor: float) -> None:
        """Follow a step of all flows by this factor."""
        self.deviation *= factor
        self.variance = np.minimum(self.variance * factor**GROWTH, MOST_VARIANCE)
        self._shifts.size *= factor
        self.total, self.noise = 0.0, self.variance * self.volatility + LEAST_VARIANCE

    def settle(self, unusual: list[int], excess: Floats, score: Floats, seen: Array | None) -> tuple[list[int], ...]:
        """Age the `unusual` flows, and return two subsets of them. `seen` is None if all flows were.

        The first are to be taken as normal from now on. The second are those of the first that only undo a change
        taken over in the last day, and so are no news.
        """
        normal: list[int] = []
        undone: list[int] = []
        if not (unusual or self._aging):
            return normal, undone
        ages = [self.age.item(flow) + 1 for flow in unusual]
        faded = np.maximum(np.minimum(self.age - 1, 0.75 * self.age), 0)
        self.age = faded if seen is None else np.where(seen, faded, self.age)
        for flow, age in zip(unusual, ages, strict=True):
            size = excess.item(flow)
            self.peak[flow] = max(size, FADING * self.peak.item(flow), key=abs) if age > 1 else size
            if self._shifts.undo(flow, size, self.slots):
                undone.append(flow)
                age = 0
            elif age >= self.pace.hold:
                slack = UNUSUAL * size / score.item(flow)
                self._shifts.remember(flow, size, abs(slack), self.slots + DAY / self.pace.slot)
                age = 0
            elif age == 1 and 1 < abs(score.item(flow)) / (UNUSUAL * self.tail.item(flow)) < FAR:
                self.tail[flow] = min(self.tail.item(flow) * (1 + TAIL_STEP), MAX_TAIL)
            self.age[flow] = age
            # An incident counts about once, however long it lasts, or it would teach the model to overlook it.
            self.weight[self.slots % self.pace.block, flow] = 1 / age**2 if age else 0
            if not age:
                normal.append(flow)
        self._aging = bool(np.count_nonzero(self.age))
        self.total = 0.0 if normal else self.total
        return normal, undone

    def record(self, deviation: Floats, error: Floats, variance: Floats, seen: Array | None) -> bool:
        """Keep a slot, and say whether it fills a block.

        `deviation` is each flow's distance from its level without any excess, and `error` its distance from what
        was expected, which has this `variance`.
        """
        row = self.slots % self.pace.block
        self.deviation[LAGS + row], self.error[row], self.error_variance[row] = deviation, error, variance
        if self._aging:
            # An unusual flow's deviation is only its forecast. Fed on itself, that would carry the level away.
            self.deviation[LAGS + row] *= self.weight[row]
        if seen is not None:
            self.weight[row] *= seen
        self.slots += 1
        return row + 1 == self.pace.block

    def learn(self, total: float, least: Floats | float) -> float:
        """Learn from the block, keeping variances above `least`. Returns how much the `total` traffic scaled them."""
        block, weight = self.pace.block, self.weight
        spread = np.sqrt(self.error_variance)
        z = np.maximum(np.minimum(self.error / spread, UNUSUAL), -UNUSUAL)
        weighted, slots = z * weight, self._each_slot.dot(weight)
        surprise = self._each_slot.dot(weighted * z) - slots
        self.count += np.ceil(slots)

        energy = self._in_window.dot(self.deviation * self.deviation)
        self.power += 0.02 * (self._each_slot.dot(energy) - block * self.power)
        # An error inferred from link loads also holds other flows' noise; only this flow's share is its to learn.
        own = np.minimum(self.noise, self.error_variance)
        gain = weighted * own / (spread * (energy + self.power + 4 * self.error_variance))
        self.rhythm += RHYTHM_STEP * np.einsum("skf,sf->kf", self._lagged, gain)
        # Weights that sum to less than one cannot run away, even when forecasts stand in for missing data.
        self.rhythm *= RHYTHM_KEEP**block / np.maximum(self._each_lag.dot(np.abs(self.rhythm)), 1)
        self.deviation[:LAGS] = self.deviation[block:]
        weight.fill(1)

        growth = math.pow(min(2.0, max(0.5, total / self.total)), GROWTH) if self.total else 1.0
        rate = np.minimum(np.maximum(2 / (self.count + 2), 2 / self.pace.memory), min(0.25, 0.8 / block))
        self.variance = np.minimum(
            np.maximum(self.variance * (growth * rate * surprise + growth), least), MOST_VARIANCE
        )
        self.volatility = (self.volatility * (1 + VOLATILITY_STEP * surprise)) ** VOLATILITY_KEEP ** ((block + 1) / 2)
        self.tail = np.maximum(self.tail * (1 - TAIL_STEP * TAIL_SHARE * block), 1)
        self.total, self.noise = total, self.variance * self.volatility + LEAST_VARIANCE
        return growth

    def strength(self, flow: int, excess: float, score: float, resolution: float, usual_bps: float) -> float:
        """What an unusual flow's score is worth as a reason to alert. Call it once a slot, after `settle`.

        The flow's own deviation, but not the resolution, is widened by its `tail`. A `CLEAR` change counts more from
        its second slot on. A lesser one must also go beyond the site's ordinary bursts, or else hold.
        """
        age, widening = self.age.item(flow), self.tail.item(flow) ** 2
        own = max(0.0, 1 - (resolution * score / excess) ** 2)
        clear = not usual_bps / CLEAR < usual_bps + excess < usual_bps * CLEAR
        # The level stands still while a flow is unusual, and one that wanders gets ever further from it.
        wander = (STEP + self.rhythm.item(-1, flow)) ** 2
        if age >= 2 and clear:
            widening *= (1 + (age - 2) * wander) / 2
        elif age > 1:
            widening *= 1 + (age - 1) * wander
        strength, watched = abs(score) / math.sqrt(1 + own * (widening - 1)), self.slots * self.pace.slot
        holds = age > 1 and self.peak.item(flow) == excess
        ordinary = not (clear or holds) and strength < self._bursts.bar(watched)
        if age == 1:
            self._bursts.note(watched, strength, clear)
        return 0.0 if ordinary else strength

    def save(self) -> State:
        """The arrays have flows on their last axis."""
        state = {name: np.asarray(getattr(self, name)) for name in ("slots", "total", *self.ONES, *self.ZEROS)}
        return state | nest("shifts", self._shifts.save()) | nest("bursts", self._bursts.save())

    def load(self, state: State, flows: Renaming) -> None:
        """The inverse of `save`. New flows start their warm-up."""
        for name in (*self.ONES, *self.ZEROS):
            getattr(self, name)[:] = flows.carry(state[name], float(name in self.ONES))
        self._shifts.load(part("shifts", state), flows)
        self._bursts.load(part("bursts", state))
        self.slots, self.total = int(state["slots"]), float(state["total"])
        self._aging, self.noise = bool(self.age.any()), self.variance * self.volatility + LEAST_VARIANCE
