"""Finds unusual flows from link loads alone."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from operators.arrays import median_of, or_zero
from operators.batch import Array, Floats, State
from operators.state import Declared, Renaming, array, child, number
from operators.traffic.estimate.baselines import FIRST_JUDGED, LEAST_VARIANCE, STEP, WARM_UP, Baselines
from operators.traffic.estimate.detours import Topology
from operators.traffic.estimate.explain import explain, is_shift
from operators.traffic.estimate.link_drift import LinkDrift
from operators.traffic.estimate.noise import Errors, LinkNoise
from operators.traffic.estimate.onsets import Onsets
from operators.traffic.estimate.pace import Pace
from operators.traffic.estimate.paths import Paths
from operators.traffic.estimate.pursuit import STICKY, Fit, Prior
from operators.traffic.estimate.result import Estimate
from operators.traffic.estimate.tides import common_step, follow

HINTED = 16.0
"""The prior, as twice the log odds, for a flow that flow records point at."""
MISFIT = 0.05
"""The share of its change by which any link may be off a path: routers do not split traffic evenly."""
KEPT = 0.4
"""The share of an excess that must be left after allowing for that."""
SETTLING = 3
"""The slots that one sudden change can touch, since a rate is spread between its two polls."""
LEEWAY, DETOUR_HOPS = 0.22, 5
"""While traffic changes route, each link's error gets an extra deviation, so that the moved traffic is taken for no
surge. It is the first share of that traffic, times the root of the longest path's hops, but of no fewer than these."""
PLAIN_TIDE = 1.6
"""A step of all links by this factor is one even if no flow stands out, as where the daily cycle is steep."""
STALE = 0.1
"""The doubt from which a link's level is too old to judge by."""
GUESS_MARGIN = 1.5


class LinkTracker(Declared):
    """Names the flows behind unusual link loads, one slot at a time.

    The model is `y = x + R a + noise` of Mardani, Mateos and Giannakis, "Decentralized sparsity-regularized rank
    minimization: algorithms and applications": loads `y`, routing `R` (links by flows), and a sparse excess `a`.
    In place of a low-rank `x` it forecasts the loads, and weighs the errors by `R diag(v) R'` blended with their
    own covariance. The flows' variances `v` are learned from the loads.

    A change that no few flows explain is a `shift`; if it lasts `SETTLING` slots, the levels take it over. `ends`,
    each link's source and target as numbers, lets a change of route be recognised as one. A `topology` lets flows
    be found on other paths than the routing's. A slot costs up to the cube of the links.

    >>> routing = np.array([[1, 0, 1], [0, 1, 1]])
    >>> tracker = LinkTracker(routing)
    >>> for noise in np.random.default_rng(0).normal(size=(100, 3)):
    ...     estimate = tracker.update(routing @ (100 + noise), resolution=1.0)
    >>> tracker.update(routing @ np.array([100.0, 100.0, 150.0]), resolution=1.0).unusual
    [2]
    """

    level = array("links")
    expected = array("links", fill=np.nan)
    """What the latest slot was expected to measure."""
    _count = array("links")
    _doubt = array("links")
    """The share by which each level may be off, for not having been watched."""
    disrupted = number(0.0)
    """For how many slots a shift has lasted."""
    _missed = array("links", fill=False)
    """The links that have not been measured since the levels took over a shift."""
    _last = array("flows")
    """Each flow's latest excess, if it was sure."""
    _onsets: Onsets = child()
    _drift: LinkDrift = child(series="links")
    baselines: Baselines = child("habits")
    _noise: LinkNoise = child()

    def __init__(
        self, routing: Any, pace: Pace | None = None, ends: Array | None = None, topology: Topology | None = None
    ) -> None:
        self.paths, self.pace, self._ends, self._topology = Paths(routing), pace or Pace(), ends, topology
        super().__init__(links=self.paths.links, flows=self.paths.flows)
        self.baselines = Baselines(self.paths.flows, self.pace)
        self._onsets, self._noise = Onsets(links=self.paths.links), LinkNoise(self.paths, self.baselines)
        self._drift = LinkDrift(self.paths, self.pace, ends, topology)

    def skip(self, slots: float) -> None:
        """Let slots pass unobserved."""
        self._doubt = self.pace.doubt(self._doubt, slots)

    def reroute(self, routing: Any, detoured: bool) -> None:
        """Go on with a routing of the same flows that is `detoured` round dead links, or with the first one again."""
        self.paths = Paths(routing)
        self._noise.reroute(self.paths)
        self._drift.reroute(self.paths, detoured)

    def update(
        self,
        bps: Floats,
        resolution: Floats | float = 0.0,
        smeared: Array | None = None,
        hints: Sequence[int] = (),
        stagger: Floats | None = None,
        moved: float = 0.0,
    ) -> Estimate:
        """Judge and learn one slot, in which NaN is missing.

        `resolution`, in bit/s, is added in quadrature to each flow's deviation, so that trifles score low.
        `smeared` masks the links that were averaged across a lost poll. `hints` are flows suspected on other grounds.
        `stagger` is the share of a surge by which each link may differ from the others, for when it is polled.
        `moved` is the bit/s that may just have come to any link, or left it, by a change of route. The levels take over
        what that explains, and flows are judged on the rest.
        """
        observed = ~np.isnan(bps)
        seen = self.paths.along(observed.astype(float)) > 0
        if (new := observed & (self._count == 0)).any():
            self.level[new], self._doubt[new] = bps[new], 0
            self._loosen(new, self.baselines.count == 0)
        if (back := self._missed & observed).any():
            self._anchor(np.where(back, bps, np.nan))

        ready = np.where(seen & (self.baselines.count >= FIRST_JUDGED), 0.0, -np.inf)
        favour = ready + STICKY * np.sign(self.baselines.age)
        if len(hints):
            favour[list(hints)] += HINTED
        prior = Prior(favour, self._last)
        leeway = moved and moved * LEEWAY * math.sqrt(max(self.paths.longest, DETOUR_HOPS))
        forecast, usual = self._compare(bps, smeared, leeway)
        errors, fit = self._explain(usual, resolution, prior, stagger)
        tide = common_step(bps, self.expected) if self.baselines.slots >= WARM_UP else 1.0
        plain = max(tide, 1 / tide) >= PLAIN_TIDE and self._doubt.min() < STALE and not moved
        tide = tide if fit.parts or plain else 1.0
        if tide != 1:
            follow(tide, bps, self.expected, self.level, self._doubt)
            self.baselines.scale(tide)
            self._noise.refresh()
            self._onsets.forget()
            forecast, usual = self._compare(bps, smeared, leeway)
            errors, fit = self._explain(usual, resolution, prior, stagger)

        fit.score /= (tail := self.baselines.tail)
        estimate = Estimate(fit.excess, fit.score, fit.chosen, fit.rivals, tide, detours=fit.detours, tail=tail)
        if stagger is None:
            self._onsets.forget()
        else:
            estimate.early, estimate.staggered = self._onsets.early(self.paths, usual, fit, self.baselines.age), True
        if is_shift(news := prior.news(fit.parts), self._ends) or (self.disrupted and len(news) > 1):
            self.disrupted += 1
            estimate.shift, estimate.adopted = or_zero(bps - self.expected), self.disrupted > SETTLING
            if estimate.adopted:
                self._adopt(bps)
        else:
            # The shift may only have gone out of sight.
            self.disrupted = 0.0 if observed.all() else max(self.disrupted - 0.25, 0.0)
            if leeway:
                self._follow_routes(errors, fit, leeway)
            self._learn(estimate, errors, fit, forecast, seen, resolution, ready)
            self._keep_sure(estimate, smeared)
        estimate.drop([flow for flow in estimate.unusual if self.baselines.count[flow] < WARM_UP])
        estimate.excess[~seen] = estimate.score[~seen] = np.nan
        return estimate

    def accept(self, estimate: Estimate, flows: list[int]) -> None:
        """Take the excess of these flows in the latest `estimate` for their normal, and drop it from that."""
        for flow in flows:
            self.level += estimate.excess[flow] * estimate.detours.get(flow, self.paths.of(flow))
        np.maximum(self.level, 0, out=self.level)
        self.baselines.age[flows] = self._last[flows] = 0
        estimate.drop(flows)

    def usual_bps(self, flow: int) -> float:
        """A guess, which errs high, at a flow's usual rate: the links' levels, shared out by the flows' noise."""
        rates = self.paths.share_out(self.level, np.sqrt(self.baselines.variance + LEAST_VARIANCE))
        return GUESS_MARGIN * float(rates[flow])

    def load(self, state: State, links: Renaming, flows: Renaming) -> list[str]:  # type: ignore[override]
        """The inverse of `save`, which holds all but the routing. New flows start their warm-up."""
        dropped = super().load(state, {"links": links, "flows": flows})
        if (flows.origin < 0).any():
            self._loosen(self._count > 0, flows.origin < 0)
        return dropped

    def _compare(self, bps: Floats, smeared: Array | None, leeway: float) -> tuple[Floats, Errors]:
        """Set `expected`, and return the flows' forecast and the links' errors."""
        forecast, observed = self.baselines.forecast(), ~np.isnan(bps)
        expected = np.maximum(self.level + self.paths.loads(forecast), 0.0)
        self.expected = np.where(observed | (self._count > 0), expected, np.nan)
        doubt = self._doubt * self.level if self._doubt.any() else None
        errors = self._noise.weigh(observed, self._onsets.join(bps - expected), doubt, smeared)
        return forecast, self._noise.widen(errors, np.full(len(bps), leeway)) if leeway else errors

    def _explain(
        self, errors: Errors, resolution: Floats | float, prior: Prior, stagger: Floats | None
    ) -> tuple[Errors, Fit]:
        """Fit the errors. If there is an excess, fit again, allowing each link to be off by a share of its own."""
        fit = explain(self.paths, self._topology, errors, resolution, prior, self.expected)
        if len(fit.parts) < (2 if stagger is None else 1):
            return errors, fit
        wide = self._noise.widen(errors, errors.bps * np.hypot(MISFIT, 0 if stagger is None else stagger))
        refit = explain(self.paths, self._topology, wide, resolution, prior, self.expected)
        loads = fit.loads(fit.chosen)
        if not refit.parts or np.sum(loads * refit.loads(refit.chosen)) < KEPT * np.sum(loads * loads):
            return errors, fit  # On a short path, the allowance can swallow the whole excess.
        # That makes it harder to say which flow it is, but no less certain that there is an excess.
        surer = np.sqrt((wide.flow_variance + resolution**2) / (errors.flow_variance + resolution**2))
        refit.score[refit.chosen] *= surer[refit.chosen]
        return wide, refit

    def _learn(
        self,
        estimate: Estimate,
        errors: Errors,
        fit: Fit,
        forecast: Floats,
        seen: Array,
        resolution: Floats | float,
        ready: Floats,
    ) -> None:
        """Learn from the loads without the excess, and complete the estimate on the long time scale."""
        baselines, paths = self.baselines, self.paths
        watched = np.where((self._count > 0) & (self._doubt < STALE), self.level, np.nan)
        watched -= self._drift.offset(watched)
        returned = self._drift.returned(watched, fit.excess, fit.chosen)
        watched += fit.loads(returned)
        estimate.slow = self._drift.explain(watched, self.level, resolution, ready)
        adopted = baselines.settle(fit.chosen, fit.score, returned, seen)

        rest = errors.bps - fit.loads(fit.chosen)
        weighted = errors.precision @ rest
        # The conditional means of each flow's usual noise, and of each link's, which fills in missing links.
        own = baselines.noise * paths.along(weighted)
        if errors.extra is not None:
            rest = rest - errors.extra * weighted
        self.level += STEP * (paths.loads(forecast) + rest) + fit.loads(adopted)
        if errors.drift is not None:
            self.level += errors.drift * weighted
            self._doubt = self.pace.doubt(self._doubt, 1.0 - errors.observed)
        np.maximum(self.level, 0, out=self.level)
        self._count += errors.observed

        self._noise.record(errors, rest, weighted)
        if baselines.record(forecast + own, fit.error, errors.flow_variance, seen):
            baselines.learn(max(0.03 * median_of(baselines.variance), 1e-4 * float(np.min(resolution)) ** 2))
            self._noise.learn()
        shifted = sorted({*adopted} - {*returned})
        self._drift.learn(watched, shifted, baselines.variance)
        for flow in returned:
            estimate.excess[flow] = estimate.score[flow] = 0
        estimate.unusual = [flow for flow in fit.chosen if flow not in returned]

    def _keep_sure(self, estimate: Estimate, smeared: Array | None) -> None:
        """Remember each excess that goes on, unless it may be another flow's, or a leak into the slot before it."""
        sure = [flow for flow in estimate.unusual if not estimate.rivals[flow] and flow not in estimate.early]
        if smeared is not None:
            sure = [flow for flow in sure if self._last[flow] or not smeared[self.paths.links_of(flow)].any()]
        self._last = np.zeros(self.paths.flows)
        for flow in sure:
            self._last[flow] = estimate.excess[flow] * (self.baselines.age[flow] > 0)

    def _follow_routes(self, errors: Errors, fit: Fit, leeway: float) -> None:
        """Let the levels take over that part of the errors which the `leeway` accounts for."""
        taken = leeway**2 * errors.precision @ (errors.bps - fit.loads(fit.chosen))
        self._move(np.maximum(taken, -self.level), rerouted=True)
        self._missed |= ~errors.observed & (leeway**2 > errors.usual_variance)

    def _adopt(self, bps: Floats) -> None:
        """Take these loads as the levels, and those of the missing links as soon as they are measured."""
        self._anchor(bps)
        self._missed = np.isnan(bps)
        self.disrupted, self.baselines.age[:], self.baselines.deviation[:], self._last[:] = 0.0, 0, 0, 0
        self._onsets.forget()

    def _anchor(self, bps: Floats) -> None:
        """Move the levels of the measured links to these loads."""
        self._missed &= np.isnan(bps)
        self._move(or_zero(bps - self.level))

    def _move(self, change: Floats, rerouted: bool = False) -> None:
        """Change the levels, on both time scales."""
        self._drift.shift(self.level, change, rerouted)
        self.level += change
        self._noise.relearn(change, self.level)
        self._doubt = np.maximum(self._doubt, MISFIT * np.abs(change) / np.maximum(self.level, np.abs(change) + 1e-9))

    def _loosen(self, links: Array, flows: Array) -> None:
        """Learn anew the noise of those `flows` that cross any of `links`."""
        sharing = np.sqrt(np.maximum(self.paths.weights, 1))
        bps = self.paths.least(np.where(links, self.level / sharing, np.inf))
        flows = flows & np.isfinite(bps)
        self.baselines.loosen(flows, bps[flows])
        self._noise.refresh()
