"""Finds unusual flows when they are measured directly."""

import numpy as np

from operators.arrays import or_zero
from operators.batch import Floats, State
from operators.state import Declared, Renaming, array, child
from operators.traffic.estimate.baselines import FIRST_JUDGED, STEP, UNUSUAL, WARM_UP, Baselines
from operators.traffic.estimate.drift import Drift
from operators.traffic.estimate.pace import Pace
from operators.traffic.estimate.result import Estimate
from operators.traffic.estimate.tides import common_step, follow


class FlowTracker(Declared):
    """Forecasts each flow's rate and scores what it then measures: `LinkTracker` for the routing `R = I`.

    It suits any rates that mostly move little from one slot to the next. Time and memory are linear in the flows.

    >>> tracker = FlowTracker(2)
    >>> for noise in np.random.default_rng(0).normal(size=(100, 2)):
    ...     estimate = tracker.update(100 + noise, resolution=1.0)
    >>> tracker.update(np.array([100.0, 150.0]), resolution=1.0).unusual
    [1]
    """

    level = array("flows", fill=np.nan)
    expected = array("flows", fill=np.nan)
    """What the latest slot was expected to measure."""
    _doubt = array("flows")
    """The share by which each level may be off, for not having been watched."""
    baselines: Baselines = child("habits")
    _drift: Drift = child(series="flows")

    def __init__(self, flows: int, pace: Pace | None = None) -> None:
        super().__init__(flows=flows)
        self.pace = pace or Pace()
        self.baselines, self._drift = Baselines(flows, self.pace), Drift(flows, flows, self.pace)

    def skip(self, slots: Floats | float) -> None:
        """Let slots pass unobserved."""
        self._doubt = self.pace.doubt(self._doubt, slots)

    def update(self, bps: Floats, resolution: Floats | float = 0.0) -> Estimate:
        """Judge and learn one slot, in which NaN is missing.

        `resolution`, in bit/s, is added in quadrature to each flow's deviation, so that trifles score low.
        """
        baselines, seen = self.baselines, ~np.isnan(bps)
        if (new := seen & np.isnan(self.level)).any():
            self.level[new], self._doubt[new] = bps[new], 0
            baselines.loosen(new, bps[new])
        forecast, error, variance = self._compare(bps)
        tide = 1.0
        if baselines.slots >= WARM_UP and (error**2 >= UNUSUAL**2 * (variance + resolution**2)).any():
            tide = common_step(bps, self.expected)
        if tide != 1:
            follow(tide, bps, self.expected, self.level, self._doubt)
            baselines.scale(tide)
            forecast, error, variance = self._compare(bps)

        score = error / np.sqrt(variance + resolution**2)
        odd = (np.abs(score) >= UNUSUAL) & (baselines.count >= FIRST_JUDGED)
        unusual, excess = odd.nonzero()[0].tolist(), np.where(odd, error, 0)
        score /= (tail := baselines.tail)
        returned = self._drift.returned(self.level, excess, unusual)
        watched = np.where(seen, self.level, np.nan)
        watched[returned] += excess[returned]
        slow = self._drift.estimate(watched, resolution)

        ordinary, adopted = error - excess, baselines.settle(unusual, score, returned, seen)
        self.level += STEP * (forecast + ordinary) + (1 - STEP) * ordinary * (1 - baselines.noise / variance)
        self.level[adopted] += excess[adopted]
        np.maximum(self.level, 0, out=self.level)
        if baselines.record(forecast + ordinary, error, variance, seen):
            baselines.learn(1e-3 * resolution**2)
        shifted = sorted({*adopted} - {*returned}) + (slow.unusual if slow else [])
        self._drift.note(watched, shifted)
        self.skip(1.0 - seen)

        score[returned] = 0
        excess[returned] = excess[baselines.count < WARM_UP] = 0
        excess[~seen] = score[~seen] = np.nan
        return Estimate(excess, score, [flow for flow in unusual if excess[flow]], {}, tide, slow=slow, tail=tail)

    def accept(self, estimate: Estimate, flows: list[int]) -> None:
        """Take the excess of these flows in the latest `estimate` for their normal, and drop it from that."""
        self.level[flows], self.baselines.age[flows] = np.maximum(self.level[flows] + estimate.excess[flows], 0), 0
        estimate.drop(flows)

    def usual_bps(self, flow: int) -> float:
        """What the flow was expected to carry in the latest slot."""
        return float(self.expected[flow])

    def load(self, state: State, flows: Renaming) -> list[str]:  # type: ignore[override]
        """The inverse of `save`. New flows start their warm-up."""
        return super().load(state, {"flows": flows})

    def _compare(self, bps: Floats) -> tuple[Floats, Floats, Floats]:
        """The forecast, the errors, which are 0 where a flow is missing, and their variances."""
        forecast = self.baselines.forecast()
        self.expected = np.maximum(self.level + forecast, 0)
        variance = self.baselines.noise + (self._doubt * np.fmax(self.level, 0)) ** 2
        return forecast, or_zero(bps - self.expected), variance
