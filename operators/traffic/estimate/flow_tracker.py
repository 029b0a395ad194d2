"""Finds unusual flows when they are measured directly."""

import math

import numpy as np

from operators.batch import Floats, State, nest, part
from operators.traffic.estimate.baselines import STEP, UNUSUAL, WARM_UP, Baselines, Estimate
from operators.traffic.estimate.pace import Pace
from operators.traffic.estimate.site_shifts import common_factor, follow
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
        self.baselines = Baselines(flows, self.pace, self._beside)
        self.level = np.full(flows, np.nan)
        self.expected = np.full(flows, np.nan)
        """What the latest slot was expected to measure."""
        self._zeros = np.zeros(flows)
        self._doubt, self._doubtful = np.zeros(flows), False
        self._total = 0.0
        """The sum of the levels, brought up to date in a slot with unusual flows."""

    def skip(self, slots: Floats | float) -> None:
        """Let slots pass unobserved."""
        self._doubt = self.pace.doubt(self._doubt, slots)
        self._doubtful = bool(np.count_nonzero(self._doubt))

    def update(self, bps: Floats, resolution: Floats | float = 0.0) -> Estimate:
        """Judge and learn one slot, in which NaN is missing.

        `resolution`, in bit/s, is added in quadrature to each flow's deviation, so that trifles score low.
        """
        return self._update(bps, resolution, 1.0)

    def usual_bps(self, flow: int) -> float:
        """What the flow was expected to carry in the latest slot."""
        return float(self.expected[flow])

    def save(self) -> State:
        """All that is needed to go on, bit for bit."""
        state = {"level": self.level, "expected": self.expected, "doubt": self._doubt}
        return state | nest("habits", self.baselines.save())

    def load(self, state: State, flows: Renaming) -> None:
        """The inverse of `save`."""
        self.level, self._doubt = flows.carry(state["level"], np.nan), flows.carry(state["doubt"], 0)
        self._doubtful = bool(self._doubt.any())
        self.expected = flows.carry(state["expected"], np.nan)
        self.baselines.load(part("habits", state), flows)

    def _update(self, bps: Floats, resolution: Floats | float, tide: float) -> Estimate:
        baselines, forecast, seen = self.baselines, self.baselines.forecast(), None
        self.expected = np.maximum(self.level + forecast, self._zeros)
        error = bps - self.expected
        if math.isnan(error.dot(error)):
            seen = bps == bps
            if (new := seen & np.isnan(self.level)).any():
                self.level[new] = self.expected[new] = bps[new]
                self._doubt[new] = 0
                baselines.loosen(new, bps[new])
            error = np.where(seen, bps - self.expected, 0)
        variance = baselines.noise
        if self._doubtful:
            variance = variance + np.square(self._doubt * np.fmax(self.level, 0))
        score, excess = error / np.sqrt(variance + resolution * resolution), np.zeros(len(bps))

        size, unusual, ordinary = np.abs(score), [], error
        if size.item(size.argmax()) >= UNUSUAL:
            if tide == 1 and baselines.slots >= WARM_UP and (tide := common_factor(bps, self.expected)) != 1:
                follow(tide, bps, self.expected, self.level, self._doubt)
                self._doubtful = True
                baselines.scale(tide)
                return self._update(bps, resolution, tide)
            odd = (size >= UNUSUAL) & (baselines.count >= WARM_UP)
            unusual, excess = odd.nonzero()[0].tolist(), np.where(odd, error, self._zeros)
            ordinary, self._total = error - excess, float(np.fmax(self.level, self._zeros).sum())
        normal, undone = baselines.settle(unusual, excess, score, seen)
        deviation = forecast + ordinary
        self.level += STEP * deviation
        if self._doubtful:
            self.level += (1 - STEP) * ordinary * (1 - baselines.noise / variance)
        if normal:
            self.level[normal] += excess[normal]
            excess[undone] = score[undone] = 0
            unusual = sorted(set(unusual).difference(undone))
        np.maximum(self.level, self._zeros, out=self.level)
        if baselines.record(deviation, error, variance, seen):
            baselines.learn(float(np.fmax(self.level, self._zeros).sum()), 1e-3 * resolution * resolution)

        if seen is not None:
            excess[~seen] = score[~seen] = np.nan
            self.skip(1.0 - seen)
        elif self._doubtful:
            self.skip(0)
        return Estimate(excess, score, unusual, {}, tide)

    def _beside(self, flow: int) -> tuple[float, float]:
        own = self.level.item(flow)
        return own, self._total - own
