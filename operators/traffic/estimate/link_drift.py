"""The long time scale for link loads."""

import numpy as np

from operators.arrays import median_of, or_zero
from operators.batch import Array, Floats
from operators.state import array, number
from operators.traffic.estimate.baselines import LEAST_VARIANCE
from operators.traffic.estimate.detours import Topology
from operators.traffic.estimate.drift import COARSER, SPAN, Drift
from operators.traffic.estimate.explain import explain, is_shift
from operators.traffic.estimate.noise import MISSING, Errors, invert
from operators.traffic.estimate.pace import Pace
from operators.traffic.estimate.paths import Paths
from operators.traffic.estimate.pursuit import STICKY, Prior
from operators.traffic.estimate.result import Estimate
from operators.traffic.estimate.tides import median_ratio

OWN_WANDER = 0.2
"""How far a link may drift apart from all flows, as a share of how far it may drift with them."""
IDLE = 0.01
"""A link is idle up to this share of the mean load."""
MOST_OFFSET = 2.0
"""How many times its first size a shift may be, as the traffic that it moved goes through its day."""


class LinkDrift(Drift):
    """Weighs the links' distances from their usual levels, and matches them to paths.

    Their covariance is that of the history, plus what the flows give if each wanders by a share of its rate.
    """

    _offset = array("series")
    """The shifts of the levels that are already explained, and that the history does not hold."""
    _offset_age = number(0)
    """The slots since the last of those shifts."""
    _rerouted = array("series")
    """The load that dead links have moved. It applies only while traffic is routed round any."""
    _noise = array("flows")
    """The flows' variances on the short time scale, as of the history's last row."""
    _drifting = array("flows", fill=False, key="flows")
    """The flows that the latest `explain` named."""

    def __init__(self, paths: Paths, pace: Pace, ends: Array | None, topology: Topology | None) -> None:
        super().__init__(paths.links, paths.flows, pace)
        self._paths, self._ends, self._topology, self._detoured = paths, ends, topology, False
        self._weights: tuple[Array, Floats, Floats, Floats] | None = None

    def explain(self, watched: Floats, level: Floats, resolution: Floats | float, ready: Floats) -> Estimate | None:
        """The flows behind the drift of the `watched` levels, which are `level` less the offset.

        `ready` is minus infinity for the flows that may not be named, and else 0.
        """
        if (found := self.gap(watched)) is None:
            return None
        gap, factor, tide = found
        # No last excess is favoured: a drift grows, and shows first on the quiet part of its path.
        scale, prior = max(factor, 1.0), Prior(ready + STICKY * self._drifting, np.zeros(len(ready)))
        errors, room = self.weigh(gap / scale), np.maximum(level - gap, 0) / scale
        fit = explain(self._paths, self._topology, errors, COARSER * resolution / scale, prior, room)
        self._drifting = fit.excess != 0
        shift = or_zero(gap) if is_shift(fit.parts, self._ends) else None
        return Estimate(fit.excess * scale, fit.score, fit.chosen, fit.rivals, tide, detours=fit.detours, shift=shift)

    def learn(self, level: Floats, shifted: list[int], noise: Floats) -> None:
        """`note`, with the flows' variances from slot to slot."""
        if self.note(level, shifted + self._drifting.nonzero()[0].tolist()):
            self._noise = noise.copy()
        self._offset_age += 1
        if self._offset_age == round(SPAN / self._pace.slot):
            self._history.shift(self._offset)
            self._offset = np.zeros(len(level))
            self._refresh()

    def reroute(self, paths: Paths, detoured: bool) -> None:
        """Match to these paths from now on. They are `detoured` if they lead round dead links."""
        self._paths, self._detoured, self._rerouted = paths, detoured, self._rerouted * detoured
        self._refresh()

    def shift(self, level: Floats, change: Floats, rerouted: bool) -> None:
        """Record a level shift that is already explained, so that neither it nor its reversal is reported as drift."""
        if rerouted:
            self._rerouted = (self._rerouted + change) * self._detoured
        else:
            # What is kept must not grow: the common factor depends on it, so it would feed on itself.
            self._offset, self._offset_age = self._held(self._offset, level - self._rerouted, most=1.0) + change, 0

    def offset(self, level: Floats) -> Floats:
        """What these levels still hold of the shifts. All other methods take levels without it."""
        rerouted = self._held(self._rerouted, level - self._offset)
        return rerouted + self._held(self._offset, level - rerouted)

    def weigh(self, gap: Floats) -> Errors:
        """The `gap`, in which NaN is unknown, as errors."""
        known = ~np.isnan(gap)
        if self._weights is None or known.tobytes() != self._weights[0].tobytes():
            covariance = self._covariance()
            usual = covariance.diagonal().copy()
            self._weights = known, usual, *invert(self._paths, covariance, MISSING * usual.max() * ~known)
        return Errors(known, or_zero(gap), self._weights[1], None, None, *self._weights[2:])

    def _held(self, offset: Floats, level: Floats, most: float = MOST_OFFSET) -> Floats:
        if not offset.any() or (past := self._past) is None:
            return offset
        gap = level - median_ratio(level - offset, past.median) * past.median
        known = np.where(np.isnan(gap), 0, offset)
        left = float(or_zero(gap) @ known / (known @ known)) if known.any() else 1.0
        return offset * min(max(left, 0.0), most)

    def _covariance(self) -> Floats:
        past = self._past
        assert past is not None
        median = or_zero(past.median)
        rates = self._paths.share_out(median, np.sqrt(self._noise + LEAST_VARIANCE))
        covariance = self._paths.covariance((past.wander * rates) ** 2 + self._noise / 4)
        covariance += past.deviations.T @ past.deviations
        own = OWN_WANDER**2 * ((past.wander * median) ** 2 + covariance.diagonal() / 4)
        # With no variance, a trifle on an idle link would outweigh all others, and be explained by huge flows.
        own += np.where(median <= IDLE * median.mean(), own.mean(), 1e-3 * median_of(own))
        covariance.flat[:: len(own) + 1] += own + LEAST_VARIANCE
        return covariance

    def _lead(self, gap: Floats, flow: int) -> float:
        errors = self.weigh(gap)
        return float(self._paths.of(flow) @ errors.weighted * errors.flow_variance[flow])

    def _refresh(self) -> None:
        super()._refresh()
        self._weights = None
