"""Each flow's short cycles and noise, which both trackers learn in the same way."""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from operators.batch import Array, Floats
from operators.state import Declared, array, number
from operators.traffic.estimate.pace import Pace

WARM_UP = 48
"""Slots in which a flow is seen before it is judged."""
FIRST_JUDGED, FIRST_HOLD = WARM_UP // 3, 4
"""From the first of these slots of the warm-up on, an excess is kept out of the level for up to the second, and is not
reported. Else a burst late in the warm-up would be followed by a fall (test_a_burst_in_the_warm_up_leaves_no_trace)."""
STEP = 0.3
"""The share of each ordinary deviation that a level takes over."""
UNUSUAL = 3.5
"""From this score on, an excess is kept out of the level. Errors are also clipped here before they teach anything."""
LAGS = 13
RHYTHM_STEP, RHYTHM_KEEP = 0.15, 0.999
VOLATILITY_STEP, VOLATILITY_KEEP = 0.05, 0.9
TAIL_STEP, TAIL_KEEP, MAX_TAIL = 1.05, 0.999, 5.0
"""A flow's tail grows by the first in a slot in which its score is unusual, up to a limit, and else shrinks by the
second. So it tracks a quantile: no flow has such a score in much more than one slot of fifty. A link's tail cannot
stand in for it: without it, benchmarks.accuracy.traffic finds a third fewer surges on Abilene 2003."""
FIRST_NOISE = 0.3
"""The deviation, as a share of its rate, that a flow is granted before anything is known about it."""
LEAST_VARIANCE, MOST_VARIANCE, MOST_VOLATILITY = 1e-12, 1e40, 100.0


class Baselines(Declared):
    """Per flow: an autoregression of its deviations from its level, and the variance of what that leaves.

    The autoregression (`rhythm`) is block normalised LMS on clipped errors. It learns trends and short cycles, such
    as an hourly transfer. The noise is a slow `variance` times a `volatility` that follows the last ten slots or
    so. The variance grows only through errors that exceed it, so no history makes it much larger than those errors.

    In each slot call `forecast`, `settle` and `record`; when that returns True, `learn`.
    """

    slots = number(0)
    volatility = array("flows", fill=1.0)
    tail = array("flows", fill=1.0)
    """What the flow's scores are divided by, because it bursts more often than its variance says."""
    weight = array("block", "flows", fill=1.0)
    error_variance = array("block", "flows", fill=1.0)
    count = array("flows")
    """The slots that each flow has been learned from."""
    variance = array("flows")
    rhythm = array(LAGS, "flows")
    power = array("flows")
    deviation = array("window", "flows")
    """A row for each of the `LAGS` slots before the block, and then one for each slot of the block."""
    error = array("block", "flows")
    age = array("flows")
    """For how many slots the flow has been unusual. It fades, so that a brief lull does not restart it."""
    _rises = array("flows", fill=True)
    """Whether it was last unusual by a rise. A change the other way is a new one."""

    def __init__(self, flows: int, pace: Pace) -> None:
        super().__init__(flows=flows, block=pace.block, window=LAGS + pace.block)
        self.pace = pace
        self._in_window = np.tri(pace.block, LAGS + pace.block, LAGS - 1) - np.tri(pace.block, LAGS + pace.block, -1)

    @cached_property
    def _lagged(self) -> Floats:
        """A live view of `deviation`: for each slot of the block, the `LAGS` rows before it."""
        return sliding_window_view(self.deviation[:-1], LAGS, axis=0).transpose(0, 2, 1)

    @property
    def noise(self) -> Floats:
        """The variance of each flow's next error."""
        noise: Floats = self.variance * self.volatility + LEAST_VARIANCE
        return noise

    def forecast(self) -> Floats:
        """How far each flow is expected to be from its level in the next slot."""
        forecast: Floats = np.einsum("kf,kf->f", self.rhythm, self._lagged[self.slots % self.pace.block])
        return forecast

    def loosen(self, flows: Array, bps: Floats) -> None:
        """Grant these flows the noise of an unknown flow at these rates, and learn theirs quickly."""
        self.variance[flows] = np.maximum(self.variance[flows], (FIRST_NOISE * bps) ** 2)
        self.count[flows] = np.minimum(self.count[flows], WARM_UP)

    def scale(self, factor: float) -> None:
        """Follow a step of all flows by this factor. Only the volatility takes it up, and that fades by itself."""
        self.deviation *= min(factor, 1)
        self.volatility = np.clip(self.volatility * factor**2, np.minimum(self.volatility, 1), MOST_VOLATILITY)

    def settle(self, unusual: list[int], score: Floats, returned: list[int], seen: Array) -> list[int]:
        """Age the `unusual` flows, and return those whose excess the level is to take over.

        These are the ones that have been unusual for `pace.hold` slots, and those that have `returned` to normal.
        """
        self.tail = (self.tail * np.where(np.abs(score) >= UNUSUAL, TAIL_STEP, TAIL_KEEP)).clip(1.0, MAX_TAIL)
        if not unusual and not self.age.any():
            return []
        rises = score[unusual] > 0
        ages, self._rises[unusual] = self.age[unusual] * (rises == self._rises[unusual]) + 1, rises
        self.age = np.where(seen, np.maximum(np.minimum(self.age - 1, 0.75 * self.age), 0), self.age)
        self.age[unusual] = np.where(ages < (FIRST_HOLD if self.slots < WARM_UP else self.pace.hold), ages, 0)
        self.age[returned] = 0
        # An incident counts about once, however long it lasts, or it would teach the model to overlook it.
        self.weight[self.slots % self.pace.block, unusual] = (self.age[unusual] > 0) / ages**2
        return [flow for flow in unusual if not self.age[flow]]

    def record(self, deviation: Floats, error: Floats, variance: Floats, seen: Array) -> bool:
        """Keep a slot, and say whether it fills a block.

        `deviation` is each flow's distance from its level without any excess, and `error` its distance from what
        was expected, which has this `variance`.
        """
        row = self.slots % self.pace.block
        # An unusual flow's deviation is only its forecast. Fed on itself, that would carry the level away.
        self.deviation[LAGS + row] = deviation * self.weight[row]
        self.error[row], self.error_variance[row] = error, variance
        self.weight[row] *= seen
        self.slots += 1
        return row + 1 == self.pace.block

    def learn(self, least: Floats | float) -> None:
        """Learn from the block, keeping variances above `least`."""
        block, weight = self.pace.block, self.weight
        spread = np.sqrt(self.error_variance)
        z = np.clip(self.error / spread, -UNUSUAL, UNUSUAL)
        weighted, slots = z * weight, weight.sum(axis=0)
        surprise = (weighted * z).sum(axis=0) - slots
        self.count += np.ceil(slots)

        energy = self._in_window @ self.deviation**2
        self.power += 0.02 * (energy.sum(axis=0) - block * self.power)
        # An error inferred from link loads also holds other flows' noise; only this flow's share is its to learn.
        own = np.minimum(self.noise, self.error_variance)
        gain = weighted * own / (spread * (energy + self.power + 4 * self.error_variance))
        self.rhythm += RHYTHM_STEP * np.einsum("skf,sf->kf", self._lagged, gain)
        # Weights that sum to less than one cannot run away, even when forecasts stand in for missing data.
        self.rhythm *= RHYTHM_KEEP**block / np.maximum(np.abs(self.rhythm).sum(axis=0), 1)
        self.deviation[:LAGS] = self.deviation[block:]
        weight.fill(1)

        rate = np.minimum(np.maximum(2 / (self.count + 2), 2 / self.pace.memory), min(0.25, 0.8 / block))
        self.variance = np.minimum(np.maximum(self.variance * (1 + rate * surprise), least), MOST_VARIANCE)
        self.volatility = (self.volatility * (1 + VOLATILITY_STEP * surprise)) ** VOLATILITY_KEEP ** ((block + 1) / 2)
