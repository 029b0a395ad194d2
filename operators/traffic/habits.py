"""What each flow usually does: its rhythm, its noise, and how long it has been unusual. Both trackers keep one."""

import math
from dataclasses import dataclass, field

import numpy as np

from operators.batch import Array, Floats, State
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
FIRST_NOISE = 0.3
"""The deviation, as a share of its rate, that a flow is granted before anything is known about it."""
LEAST_VARIANCE, MOST_VARIANCE = 1e-12, 1e40
DAY = 86_400.0


@dataclass(frozen=True, slots=True)
class Pace:
    """The length of a slot in seconds, and over how many slots noise is averaged."""

    slot: float = 300.0
    memory: float = 200.0

    @property
    def hold(self) -> int:
        """The slots after which a change is the new normal: two hours, but from 12 to 120 slots."""
        return round(min(120, max(12, 7_200 / self.slot)))

    def doubt(self, doubt: Floats, slots: float) -> Floats:
        """The share by which levels may be off after further unobserved slots: wholly, after four hours."""
        return np.minimum(doubt + slots * self.slot / 14_400, 1)


@dataclass(frozen=True, slots=True)
class Estimate:
    """One slot's verdict on every flow. NaN where a flow could not be observed."""

    excess: Floats
    """In bit/s; 0 unless the flow is unusual."""
    score: Floats
    """The signed distance from what was expected, in standard deviations."""
    unusual: list[int] = field(default_factory=list)
    """The flows with an excess."""
    rivals: dict[int, list[int]] = field(default_factory=dict)
    """For an unusual flow, others that explain the same loads about as well."""


class Habits:
    """Per flow: an autoregression of its deviations from its level, and the variance of what that leaves.

    The autoregression is normalised LMS on clipped errors. It learns trends and short cycles, such as an hourly
    transfer. The variance is a slow average times a `volatility` that follows the last ten slots or so. `tail` is
    the factor by which the flow's one-in-a-thousand score exceeds `UNUSUAL`, and at least 1.
    """

    ONES = ("volatility", "tail")
    ZEROS = ("count", "variance", "weights", "recent", "power", "age", "shift", "shift_left")

    def __init__(self, flows: int, pace: Pace) -> None:
        self.pace = pace
        self.count = np.zeros(flows)
        self.variance = np.zeros(flows)
        self.volatility = np.ones(flows)
        self.tail = np.ones(flows)
        self.weights = np.zeros((LAGS, flows))
        self.recent = np.zeros((LAGS, flows))
        self.power = np.zeros(flows)
        self.age = np.zeros(flows)
        """For how many slots the flow has been unusual. It fades, so that a brief lull does not restart it."""
        self.shift = np.zeros(flows)
        """The last lasting change that was taken as normal; it is remembered for `shift_left` slots."""
        self.shift_left = np.zeros(flows)

    def forecast(self) -> Floats:
        """How far each flow is expected to be from its level in the next slot."""
        return (self.weights * self.recent).sum(axis=0)

    def noise(self, least: Floats | float) -> Floats:
        """The variance of each flow's next error, after raising the slow one to `least`."""
        np.minimum(np.maximum(self.variance, least + LEAST_VARIANCE), MOST_VARIANCE, out=self.variance)
        return self.variance * self.volatility

    def loosen(self, flows: Array, bps: Floats) -> None:
        """Grant these flows the noise of an unknown flow at these rates, and learn theirs quickly."""
        self.variance[flows] = np.maximum(self.variance[flows], (FIRST_NOISE * bps) ** 2)
        self.count[flows] = np.minimum(self.count[flows], WARM_UP)

    def settle(self, unusual: Array, excess: Floats, score: Floats, seen: Array) -> tuple[Array, Array]:
        """Age the `unusual` flows, and return two subsets of them.

        The first are to be taken as normal from now on. The second are those of the first that only undo a change
        taken over in the last day, and so are no news.
        """
        age = self.age[unusual] + 1
        if self.age.any():
            self.age -= seen * np.minimum(self.age, np.maximum(1, self.age / 4))
        self.shift_left -= 1
        np.maximum(self.tail * (1 - TAIL_STEP * TAIL_SHARE), 1, out=self.tail)
        if not len(unusual):
            return unusual, unusual
        size, shift = excess[unusual], self.shift[unusual] * (self.shift_left[unusual] > 0)
        undone = (shift * size < 0) & (np.abs(size) <= 1.5 * np.abs(shift))
        lasting = (age >= self.pace.hold) & ~undone
        self.age[unusual] = np.where(lasting | undone, 0, age)
        self.shift[unusual] = np.where(lasting, size, shift + size * undone)
        self.shift_left[unusual[lasting]] = math.ceil(DAY / self.pace.slot)
        # Scores far out are incidents, and say nothing of the noise.
        reach = np.abs(score[unusual]) / (UNUSUAL * self.tail[unusual])
        beyond = unusual[(age == 1) & ~undone & (reach > 1) & (reach < FAR)]
        self.tail[beyond] = np.minimum(self.tail[beyond] * (1 + TAIL_STEP), MAX_TAIL)
        return unusual[lasting | undone], unusual[undone]

    def learn(self, seen: Array, z: Floats, spread: Floats, deviation: Floats, share: Floats | float = 1.0) -> None:
        """Take a slot's errors `z`, in units of `spread`.

        `deviation` is each flow's distance from its level without any excess, and `share` the part of the error
        that is the flow's own.
        """
        self.count += seen
        z = np.minimum(np.maximum(z, -UNUSUAL), UNUSUAL)
        # An incident counts about once, however long it lasts, or it would teach the model to overlook it.
        weight = seen / np.maximum(self.age * self.age, 1)
        surprise = (z * z - 1) * weight
        self.variance *= 1 + surprise * np.maximum(2 / (self.count + 6), min(0.25, 2 / self.pace.memory))
        self.volatility *= 1 + VOLATILITY_STEP * surprise
        self.volatility **= VOLATILITY_KEEP

        energy = (self.recent * self.recent).sum(axis=0)
        self.power += 0.02 * (energy - self.power)
        gain = (RHYTHM_STEP * share) * z * weight * spread / (energy + self.power + 4 * spread * spread)
        self.weights += self.recent * gain
        # Weights that sum to less than one cannot run away, even when forecasts stand in for missing data.
        self.weights *= RHYTHM_KEEP / np.maximum(np.abs(self.weights).sum(axis=0), 1)
        self.recent[1:] = self.recent[:-1]
        self.recent[0] = deviation

    def discount(self, flow: int, excess: float, score: float, resolution: float) -> float:
        """The size of a score after widening the flow's own deviation, but not the resolution, by its `tail`."""
        own = max(0.0, 1 - (resolution * score / excess) ** 2)
        return abs(score) / math.sqrt(1 + own * (self.tail[flow] ** 2 - 1))

    def grow(self, before: float, after: float) -> float:
        """Scale the variances for a change in the site's total traffic, and return the factor."""
        factor = math.pow(min(2.0, max(0.5, after / before)), GROWTH) if before > 0 else 1.0
        self.variance *= factor
        return factor

    def save(self) -> State:
        """The arrays, each with flows on its last axis."""
        return {name: getattr(self, name) for name in (*self.ONES, *self.ZEROS)}

    def load(self, state: State, flows: Renaming) -> None:
        """The inverse of `save`. New flows start their warm-up."""
        for name in (*self.ONES, *self.ZEROS):
            setattr(self, name, flows.carry(state[name], float(name in self.ONES)))
