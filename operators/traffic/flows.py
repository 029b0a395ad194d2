"""Finds unusual flows when they are measured directly."""

import numpy as np

from operators.batch import Floats, State, nest, part
from operators.traffic.habits import STEP, UNUSUAL, WARM_UP, Estimate, Habits, Pace
from operators.traffic.renaming import Renaming


class FlowTracker:
    """Forecasts each flow's rate and scores what it then measures: `LinkTracker` for the routing `R = I`.

    It suits any rates that mostly move little from one slot to the next. Time and memory are linear in the flows.

    >>> tracker = FlowTracker(2)
    >>> for noise in np.random.default_rng(0).normal(size=(100, 2)):
    ...     estimate = tracker.update(100 + noise, resolution=1.0)
    >>> tracker.update(np.array([100.0, 150.0]), resolution=1.0).unusual
    [1]
    """

    def __init__(self, flows: int, pace: Pace | None = None) -> None:
        self.pace = pace or Pace()
        self.habits = Habits(flows, self.pace)
        self.level = np.zeros(flows)
        self.expected = np.full(flows, np.nan)
        """What the latest slot was expected to measure."""
        self._doubt = np.zeros(flows)

    def skip(self, slots: float) -> None:
        """Let slots pass unobserved."""
        self._doubt = self.pace.doubt(self._doubt, slots)

    def update(self, bps: Floats, resolution: Floats | float = 0.0) -> Estimate:
        """Judge and learn one slot, in which NaN is missing.

        `resolution`, in bit/s, is added in quadrature to each flow's deviation, so that trifles score low.
        """
        habits, seen = self.habits, bps == bps
        complete, young = seen.all(), habits.count.min() < WARM_UP
        if young and (new := seen & (habits.count == 0)).any():
            self.level[new], self._doubt[new] = bps[new], 0
            habits.loosen(new, bps[new])
        forecast = habits.forecast()
        expected = np.maximum(self.level + forecast, 0)
        error = bps - expected if complete else np.where(seen, bps - expected, 0)
        blur, drift = resolution * resolution, np.square(self._doubt * self.level)
        variance = habits.noise(1e-3 * blur) + drift
        spread, score = np.sqrt(variance), error / np.sqrt(variance + blur)

        odd = np.abs(score) >= UNUSUAL
        unusual = (odd & (habits.count >= WARM_UP) if young else odd).nonzero()[0]
        normal, undone = habits.settle(unusual, error, score, seen)
        z, excess = error / spread, np.zeros(len(bps))
        if len(unusual):
            excess[unusual] = error[unusual]
            error[unusual] = z[normal] = 0
        deviation, total = forecast + error, float(self.level.sum())
        habits.learn(seen, z, spread, deviation)
        np.maximum(self.level + STEP * deviation + (1 - STEP) * error * (drift / variance), 0, out=self.level)
        habits.grow(total, float(self.level.sum()))
        if len(normal):
            self.level[normal] = np.maximum(self.level[normal] + excess[normal], 0)
            excess[undone] = score[undone] = 0
            unusual = np.setdiff1d(unusual, undone)

        self.expected = expected
        if complete:
            self._doubt *= 0.5
        else:
            self._doubt = np.where(seen, self._doubt / 2, self.pace.doubt(self._doubt, 1))
            excess[~seen] = score[~seen] = expected[habits.count == 0] = np.nan
        return Estimate(excess, score, unusual.tolist())

    def save(self) -> State:
        """All that is needed to go on, bit for bit."""
        state = {"level": self.level, "expected": self.expected, "doubt": self._doubt}
        return state | nest("habits", self.habits.save())

    def load(self, state: State, flows: Renaming) -> None:
        """The inverse of `save`."""
        self.level, self._doubt = flows.carry(state["level"], 0), flows.carry(state["doubt"], 0)
        self.expected = flows.carry(state["expected"], np.nan)
        self.habits.load(part("habits", state), flows)
