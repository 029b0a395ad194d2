"""Finds unusual flows from link loads alone."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from operators.batch import Array, Floats, State, nest, part
from operators.traffic.estimate.baselines import GROWTH, LEAST_VARIANCE, STEP, WARM_UP, Baselines, Estimate
from operators.traffic.estimate.noise import Errors, LinkNoise
from operators.traffic.estimate.onsets import Onsets
from operators.traffic.estimate.pace import Pace
from operators.traffic.estimate.paths import Paths
from operators.traffic.estimate.pursuit import Fit, Pursuit
from operators.traffic.estimate.recent import FAILING_SLOTS, Recent
from operators.traffic.estimate.site_shifts import MOST, common_factor, common_step, follow
from operators.traffic.renaming import Renaming

STICKY, HINTED = 6.0, 16.0
"""Priors, as twice the log odds, for a flow that was just unusual and for one that flow records point at."""
SHARING_ROUNDS, GUESS_MARGIN = 4, 1.5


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
        self.baselines = Baselines(self.paths.flows, self.pace, self._beside)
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
        self._routed = self.paths.along(np.ones(links)) > 0
        self._onsets = Onsets(self.paths)
        self._doubt = np.zeros(links)
        self._noise = LinkNoise(self.paths, self.baselines)
        self._recent = Recent(links)

    def skip(self, slots: float) -> None:
        """Let slots pass unobserved."""
        self._doubt = self.pace.doubt(self._doubt, slots)
        self._recent.forget()

    def update(
        self,
        bps: Floats,
        resolution: Floats | float = 0.0,
        smeared: Array | None = None,
        hints: Sequence[int] = (),
        stagger: Floats | None = None,
    ) -> Estimate:
        """Judge and learn one slot, in which NaN is missing.

        `resolution`, in bit/s, is added in quadrature to each flow's deviation, so that trifles score low.
        `smeared` masks the links that were averaged across a lost poll. `hints` are flows suspected on other grounds.
        `stagger` is the share of a surge by which each link may differ from the others, for when it is polled.
        """
        baselines, paths, observed = self.baselines, self.paths, bps == bps
        complete = np.count_nonzero(observed) == paths.links
        seen = self._routed if complete else paths.along(observed.astype(float)) > 0
        if np.count_nonzero(self._count) < paths.links and (new := observed & (self._count == 0)).any():
            self._anchor(new, bps)
            self._loosen(new, baselines.count == 0)

        def choose(errors: Errors) -> Fit:
            pursuit = Pursuit(paths, errors, resolution)
            return pursuit.fit_if_quiet() or pursuit.fit(self.crowd + 1, self._favour(seen, hints))

        forecast, expected, errors = self._compare(bps, observed, smeared)
        fit = choose(errors)
        had_failed, self.failed = np.count_nonzero(self.failed), bps <= expected / 100
        if failed := np.count_nonzero(self.failed):
            self.failed &= (expected**2 > 25 * errors.usual_variance) & (self._count >= WARM_UP)
            failed = np.count_nonzero(self.failed)
        # A failure and its repair can move every link of a small network, but are no tides. With staggered polls, a
        # tide's first leak looks like a disruption.
        may_step = fit.chosen and not (failed or had_failed) and self.disrupted <= (stagger is not None)
        tide = common_factor(bps, expected) if may_step else 1.0
        failing = failed and self.disrupted <= FAILING_SLOTS and self._is_disrupted(fit)
        if failing:
            self._unlearn()
        self._recent.note(self.level, tide)
        if tide != 1:
            self._follow(tide, bps, expected)
        if tide != 1 or failing:
            forecast, expected, errors = self._compare(bps, observed, smeared)
            fit = choose(errors)
        disruption = self._is_disrupted(fit) or (len(fit.chosen) > 1 and abs(common_step(bps, expected)) >= MOST)
        early: list[int] = []
        if stagger is None:
            self._onsets.forget()
        else:
            usual = errors
            if fit.chosen and (refit := choose(wide := self._noise.widen(usual, stagger * usual.bps))).chosen:
                # The stagger makes it harder to say which flow it is, but no less certain that there is an excess.
                blur, chosen = resolution * resolution, refit.chosen
                refit.score[chosen] *= np.sqrt((wide.flow_variance + blur) / (usual.flow_variance + blur))[chosen]
                errors, fit = wide, refit
            early = self._onsets.early(usual, fit, baselines.age)
            if disruption and self.disrupted < 2 and (bps < expected / 2).any():
                early = fit.chosen  # A link may be failing, and takes this long to read zero.

        excess, score, unusual = fit.excess, fit.score, fit.chosen
        every = np.count_nonzero(seen) == paths.flows
        if self.disrupted < self.pace.hold and disruption:
            self.disrupted += 1
            self._doubt = self.pace.doubt(self._doubt, 0.5)
        elif self.disrupted and (self.disrupted >= self.pace.hold or self._doubt.min() > 0.05):
            # The old levels are wrong or stale, and links that changed much may now carry other flows.
            self._anchor(observed, bps)
            self._loosen(np.abs(errors.bps) > expected / 5, seen)
            self.disrupted, excess[:], unusual = 0, 0, []
        else:
            self.disrupted = 0
            if undone := self._learn(errors, fit, forecast, None if every else seen, resolution):
                excess[undone] = score[undone] = 0
                unusual = [flow for flow in unusual if flow not in undone]
        self.expected = expected if complete and not self.disrupted else np.where(self._count > 0, expected, np.nan)
        if not every:
            excess[~seen] = score[~seen] = np.nan
        return Estimate(excess, score, unusual, fit.rivals, tide, early, stagger is not None)

    def usual_bps(self, flow: int) -> float:
        """A guess, which errs high, at a flow's usual rate: the links' levels, shared out by the flows' noise."""
        paths, bps = self.paths, np.sqrt(self.baselines.variance + LEAST_VARIANCE)
        hops = np.maximum(paths.along(np.ones(paths.links)), 1e-12)
        for _ in range(SHARING_ROUNDS):
            bps = bps * paths.along(self.level / (paths.loads(bps) + 1e-12)) / hops
        return GUESS_MARGIN * float(bps[flow])

    def save(self) -> State:
        """All that is needed to go on, bit for bit."""
        state = {"level": self.level, "expected": self.expected, "count": self._count, "doubt": self._doubt}
        state |= {"disrupted": np.array(self.disrupted), "failed": self.failed}
        state |= nest("onsets", self._onsets.save()) | nest("recent", self._recent.save())
        return state | nest("habits", self.baselines.save()) | nest("noise", self._noise.save())

    def load(self, state: State, links: Renaming, flows: Renaming) -> None:
        """The inverse of `save`."""
        self.level, self._count, self._doubt = (links.carry(state[name], 0) for name in ("level", "count", "doubt"))
        self.expected = links.carry(state["expected"], np.nan)
        self.disrupted, self.failed = int(state["disrupted"]), links.carry(state["failed"], False)
        self.baselines.load(part("habits", state), flows)
        self._noise.load(part("noise", state), links)
        self._onsets.load(part("onsets", state), links)
        self._recent.load(part("recent", state), links)
        if (flows.origin < 0).any():
            self._loosen(self._count > 0, flows.origin < 0)

    def _compare(self, bps: Floats, observed: Array, smeared: Array | None) -> tuple[Floats, Floats, Errors]:
        """The flows' forecast, the expected loads, and the errors."""
        forecast = self.baselines.forecast()
        expected = np.maximum(self.level + self.paths.loads(forecast), 0.0)
        doubt = self._doubt * self.level if np.count_nonzero(self._doubt) else None
        return forecast, expected, self._noise.weigh(observed, self._onsets.join(bps - expected), doubt, smeared)

    def _favour(self, seen: Array, hints: Sequence[int]) -> Floats:
        favour = np.where(seen & (self.baselines.count >= WARM_UP), STICKY * np.sign(self.baselines.age), -np.inf)
        favour[list(hints)] += HINTED
        return favour

    def _follow(self, tide: float, bps: Floats, expected: Floats) -> None:
        follow(tide, bps, expected, self.level, self._doubt)
        self.disrupted = 0
        self._scale(tide)

    def _unlearn(self) -> None:
        """Take back what the onset of a failure taught, and any tide that it was taken for."""
        self._scale(self._recent.rewind(self.level))
        self.baselines.deviation.fill(0)

    def _scale(self, tide: float) -> None:
        self.baselines.scale(tide)
        self._noise.scale(tide**GROWTH)
        self._onsets.forget()

    def _learn(
        self, errors: Errors, fit: Fit, forecast: Floats, seen: Array | None, resolution: Floats | float
    ) -> list[int]:
        """Learn from the loads without the excess. Returns the flows whose excess only undoes an earlier one."""
        baselines, paths = self.baselines, self.paths
        normal, undone = baselines.settle(fit.chosen, fit.excess, fit.score, seen)
        rest, weighted = errors.bps, errors.weighted
        if fit.chosen:
            rest = rest - paths.loads(fit.excess)
            weighted = errors.precision.dot(rest)
        # The conditional means of each flow's usual noise, and of each link's, which fills in missing links.
        own = baselines.noise * paths.along(weighted)
        if errors.extra is not None:
            rest = rest - errors.extra * weighted
        self.level += STEP * (paths.loads(forecast) + rest)
        if errors.drift is not None:
            self.level += errors.drift * weighted
            self._doubt = self.pace.doubt(self._doubt, 1.0 - errors.observed)
        for flow in normal:
            self.level += paths.of(flow) * fit.excess[flow]
        np.maximum(self.level, 0, out=self.level)
        self._count += errors.observed

        self._noise.record(rest, float(rest.dot(weighted)))
        if baselines.record(forecast + own, fit.error, errors.flow_variance, seen):
            least = max(0.01 * float(baselines.variance.sum()) / paths.flows, 1e-4 * float(np.min(resolution)) ** 2)
            self._noise.learn(baselines.learn(float(self.level.sum()), least))
        return undone

    def _beside(self, flow: int) -> tuple[float, float]:
        path = self.paths.of(flow)
        return float(path @ self.level / (path @ path)), float(self.level[path == 0].sum())

    def _anchor(self, links: Array, bps: Floats) -> None:
        self.level[links], self._doubt[links] = bps[links], 0
        self._recent.forget()

    def _loosen(self, links: Array, flows: Array) -> None:
        """Learn anew the noise of those `flows` that cross any of `links`."""
        sharing = np.sqrt(np.maximum(self.paths.loads(np.ones(self.paths.flows)), 1))
        bps = self.paths.least(np.where(links, self.level / sharing, np.inf))
        flows = flows & np.isfinite(bps)
        self.baselines.loosen(flows, bps[flows])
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
