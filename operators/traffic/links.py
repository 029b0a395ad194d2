"""Finds unusual flows from link loads alone."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from operators.batch import Array, Floats, State, nest, part
from operators.traffic.habits import STEP, WARM_UP, Estimate, Habits
from operators.traffic.noise import Errors, LinkNoise
from operators.traffic.pace import Pace
from operators.traffic.paths import Paths
from operators.traffic.pursuit import Fit, Pursuit
from operators.traffic.renaming import Renaming

STICKY, HINTED = 6.0, 16.0
"""Priors, as twice the log odds, for a flow that was just unusual and for one that flow records point at."""


class LinkTracker:
    """Names the flows behind unusual link loads, one slot at a time.

    The model is `y = x + R a + noise` of Mardani, Mateos and Giannakis, "Decentralized sparsity-regularized rank
    minimization: algorithms and applications": loads `y`, routing `R` (links by flows), and a sparse excess `a`.
    In place of a low-rank `x` it forecasts the loads, and weighs the errors by `R diag(v) R'` blended with their
    own covariance. The flows' variances `v` are learned from the loads.

    It works when few flows are unusual at once. When many are, or a link fails, or traffic changes route, the
    tracker is `disrupted`: it stops learning until that ends or has lasted `pace.hold` slots. `ends`, each link's
    source and target as numbers, lets it recognise a change of route. A slot costs the cube of the links.

    >>> routing = np.array([[1, 0, 1], [0, 1, 1]])
    >>> tracker = LinkTracker(routing)
    >>> for noise in np.random.default_rng(0).normal(size=(100, 3)):
    ...     estimate = tracker.update(routing @ (100 + noise), resolution=1.0)
    >>> tracker.update(routing @ np.array([100.0, 100.0, 150.0]), resolution=1.0).unusual
    [2]
    """

    def __init__(self, routing: Any, pace: Pace | None = None, ends: Array | None = None) -> None:
        self.paths, self.pace, self._ends = Paths(routing), pace or Pace(), ends
        links = self.paths.links
        self.habits = Habits(self.paths.flows, self.pace)
        self.crowd = max(5, math.isqrt(links) // 2)
        """The most flows that are told apart in one slot."""
        self.level = np.zeros(links)
        self.expected = np.full(links, np.nan)
        """What the latest slot was expected to measure."""
        self.failed = np.zeros(links, bool)
        """The links that are usually busy and carried nothing in the latest slot."""
        self.disrupted = 0
        """For how many slots."""
        self._count = np.zeros(links)
        self._doubt = np.zeros(links)
        self._noise = LinkNoise(self.paths, self.habits)

    def skip(self, slots: float) -> None:
        """Let slots pass unobserved."""
        self._doubt = self.pace.doubt(self._doubt, slots)

    def update(
        self, bps: Floats, resolution: Floats | float = 0.0, smeared: Array | None = None, hints: Sequence[int] = ()
    ) -> Estimate:
        """Judge and learn one slot, in which NaN is missing.

        `resolution`, in bit/s, is added in quadrature to each flow's deviation, so that trifles score low.
        `smeared` masks the links that were averaged across a lost poll. `hints` are flows suspected on other grounds.
        """
        habits, paths, observed = self.habits, self.paths, bps == bps
        seen = paths.along(observed.astype(float)) > 0
        if np.count_nonzero(new := observed & (self._count == 0)):
            self._anchor(new, bps)
            self._loosen(new, habits.count == 0)
        forecast = habits.forecast()
        expected = np.maximum(self.level + paths.loads(forecast), 0)
        errors = self._noise.weigh(observed, bps - expected, self._doubt * self.level, smeared)
        self.failed = bps <= expected / 100
        if np.count_nonzero(self.failed):
            self.failed &= (expected**2 > 25 * errors.usual_variance) & (self._count >= WARM_UP)

        favour = np.where(seen & (habits.count >= WARM_UP), STICKY * np.sign(habits.age), -np.inf)
        if hints:
            favour[list(hints)] += HINTED
        fit = Pursuit(paths, errors, favour, resolution).fit(self.crowd + 1)
        excess, score, unusual = fit.excess, fit.score, fit.chosen
        if self.disrupted < self.pace.hold and self._is_disrupted(fit):
            self.disrupted += 1
            self.skip(0.5)
        elif self.disrupted and (self.disrupted >= self.pace.hold or self._doubt.min() > 0.05):
            # The old levels are wrong or stale, and links that changed much may now carry other flows.
            self._anchor(observed, bps)
            self._loosen(np.abs(errors.bps) > expected / 5, seen)
            self.disrupted, excess[:], unusual = 0, 0, []
        else:
            self.disrupted = 0
            if undone := self._learn(errors, fit, forecast, seen, resolution):
                excess[undone] = score[undone] = 0
                unusual = [flow for flow in unusual if flow not in undone]
        self.expected = np.where(self._count > 0, expected, np.nan)
        excess[~seen] = score[~seen] = np.nan
        return Estimate(excess, score, unusual, fit.rivals)

    def save(self) -> State:
        """All that is needed to go on, bit for bit."""
        state = {"level": self.level, "expected": self.expected, "count": self._count, "doubt": self._doubt}
        state["disrupted"] = np.array(self.disrupted)
        return state | nest("habits", self.habits.save()) | nest("noise", self._noise.save())

    def load(self, state: State, links: Renaming, flows: Renaming) -> None:
        """The inverse of `save`."""
        self.level, self._count, self._doubt = (links.carry(state[name], 0) for name in ("level", "count", "doubt"))
        self.expected = links.carry(state["expected"], np.nan)
        self.disrupted = int(state["disrupted"])
        self.habits.load(part("habits", state), flows)
        self._noise.load(part("noise", state), links)
        if (flows.origin < 0).any():
            self._loosen(self._count > 0, flows.origin < 0)

    def _learn(self, errors: Errors, fit: Fit, forecast: Floats, seen: Array, resolution: Floats | float) -> list[int]:
        """Learn from the loads without the excess. Returns the flows whose excess only undoes an earlier one."""
        habits, paths = self.habits, self.paths
        normal, undone = habits.settle(fit.chosen, fit.excess, fit.score, seen)
        rest = errors.bps - paths.loads(fit.excess) if fit.chosen else errors.bps
        weighted = errors.precision.dot(rest)
        # The conditional means of each link's usual noise, which fills in missing links, and of each flow's.
        rest, own = rest - errors.extra * weighted, habits.noise * paths.along(weighted)
        self.level += STEP * (paths.loads(forecast) + rest) + errors.drift * weighted
        for flow in normal:
            self.level += paths.of(flow) * fit.excess[flow]
        np.maximum(self.level, 0, out=self.level)
        self._count += errors.observed
        self._doubt = self.pace.doubt(self._doubt, 1.0 - errors.observed)

        self._noise.record(rest, float(rest.dot(weighted)))
        if habits.record(forecast + own, fit.z * np.sqrt(errors.flow_variance), errors.flow_variance, seen):
            least = max(0.01 * float(habits.variance.mean()), 1e-4 * float(np.min(resolution)) ** 2)
            self._noise.learn(habits.learn(float(self.level.sum()), least))
        return undone

    def _anchor(self, links: Array, bps: Floats) -> None:
        self.level[links], self._doubt[links] = bps[links], 0

    def _loosen(self, links: Array, flows: Array) -> None:
        """Learn anew the noise of those `flows` that cross any of `links`."""
        sharing = np.sqrt(np.maximum(self.paths.loads(np.ones(self.paths.flows)), 1))
        bps = self.paths.least(np.where(links, self.level / sharing, np.inf))
        flows = flows & np.isfinite(bps)
        self.habits.loosen(flows, bps[flows])
        self._noise.refresh()

    def _is_disrupted(self, fit: Fit) -> bool:
        if len(fit.chosen) < 2:
            return bool(
                np.count_nonzero(self.failed)
                and (self.disrupted or self.paths.loads(fit.excess)[self.failed].max() >= 0)
            )
        if self.disrupted or self.failed.any():
            return True
        if len(fit.chosen) > self.crowd and np.abs(fit.excess).max() < np.abs(fit.excess).sum() / 2:
            return True
        if self._ends is None or fit.excess.min() >= 0 or fit.excess.max() <= 0:
            return False
        # A flow's excess enters at one router and leaves at another. Traffic that only changes route does neither.
        loads, routers = self.paths.loads(fit.excess), int(self._ends.max()) + 1
        imbalance = np.bincount(self._ends[:, 0], loads, routers) - np.bincount(self._ends[:, 1], loads, routers)
        return bool(np.abs(imbalance).sum() < 0.5 * np.abs(fit.excess).sum())
