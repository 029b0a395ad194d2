"""How link loads usually err together, and so how much each error of a slot counts."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from operators.arrays import median_of
from operators.batch import Array, Floats
from operators.state import Declared, array
from operators.traffic.estimate.baselines import LEAST_VARIANCE, UNUSUAL, Baselines
from operators.traffic.estimate.paths import Paths

EMPIRICAL = 0.3
"""The weight of the errors' own covariance, beside the one that independent flows would give."""
OWN_NOISE = 0.003
"""The share of its variance that each link is assumed to have to itself."""
MOVED_NOISE = 0.1
"""The deviation, as a share of its rate, that is assumed of traffic which has come to a link by another route."""
MISSING = 1e12
"""A missing link is one whose variance is this many times larger."""
SMEAR_GAIN, SMEAR_NOISE = 4 / 3, 0.2
"""A link averaged across a lost poll shows all or half of an excess. Scaled up, it is off by about this share."""


@dataclass(slots=True)
class Errors:
    """One slot's observed less expected loads, in `bps`, and how they are weighed."""

    observed: Array
    bps: Floats
    usual_variance: Floats
    drift: Floats | None
    """The variance of each level, from the time that it was not watched."""
    extra: Floats | None
    """The variance that each link has on top of its usual one: drift, smear, stagger, or being missing."""
    precision: Floats
    flow_variance: Floats
    """The variance with which these loads measure each flow's excess, were it the only one."""
    weighted: Floats = field(init=False)
    """The precision times the errors."""

    def __post_init__(self) -> None:
        self.weighted = self.precision.dot(self.bps)


class LinkNoise(Declared):
    """The covariance `R diag(v) R'` of the flows' `baselines`, blended with the errors' own scatter.

    Each link also learns a variance that it has to itself, as a member of a bundle does when flows are hashed onto it.
    It changes once a block, so slots in which every link is measured share one factorisation.
    """

    _scatter = array("links", "links")
    _pending = array("block", "links")
    _own = array("links", key="own")
    """The variance that each link has to itself."""
    _surprise = array("links", key="own")
    """By how much the block's errors have exceeded it."""

    def __init__(self, paths: Paths, baselines: Baselines) -> None:
        super().__init__(links=paths.links, block=baselines.pace.block)
        self._paths, self._baselines = paths, baselines

    def refresh(self) -> None:
        """Take note that the flows' noise has changed."""
        for derived in ("_covariance", "_usual"):
            vars(self).pop(derived, None)

    def reroute(self, paths: Paths) -> None:
        """Go on with these paths."""
        self._paths = paths
        self.refresh()

    def relearn(self, change: Floats, level: Floats) -> None:
        """Allow for the noise of whatever traffic has moved onto or off the links, whose loads are now `level`."""
        self._own = np.clip(self._own, (MOVED_NOISE * np.minimum(np.abs(change), level)) ** 2, level**2)
        self.refresh()

    def weigh(self, observed: Array, error: Floats, doubt: Floats | None, smeared: Array | None) -> Errors:
        """`doubt` is how far each level may be off, in bit/s."""
        usual = self._covariance.diagonal()
        if doubt is None and smeared is None and np.count_nonzero(observed) == len(observed):
            return Errors(observed, error, usual, None, None, *self._usual)
        drift = np.zeros(len(error)) if doubt is None else doubt * doubt
        error, extra = np.where(observed, error, 0), np.where(observed, drift, MISSING * usual)
        if smeared is not None:
            error = np.where(smeared, SMEAR_GAIN * error, error)
            extra += smeared * np.square(SMEAR_NOISE * error)
        return Errors(observed, error, usual, drift * observed, extra, *self._invert(extra))

    def widen(self, errors: Errors, deviation: Floats) -> Errors:
        """The same errors, if each link may also be off by this `deviation`."""
        extra = deviation * deviation + (0 if errors.extra is None else errors.extra)
        precision, flow_variance = self._invert(extra)
        return replace(errors, extra=extra, precision=precision, flow_variance=flow_variance)

    def record(self, errors: Errors, rest: Floats, weighted: Floats) -> None:
        """Keep a slot's ordinary errors, shrunk if they are far out. Call it before the baselines' own `record`."""
        row = self._baselines.slots % len(self._pending)
        self._pending[row] = rest / math.sqrt(max(1.0, float(rest @ weighted) / (2 * len(rest) + 10)))
        # What each link has left when it is predicted from all others has the variance 1 / precision.
        precision = errors.precision.diagonal()
        surprise = np.minimum(weighted**2 / precision, UNUSUAL**2) - 1
        self._surprise += errors.observed * surprise / self._usual[0].diagonal()

    def learn(self) -> None:
        """Learn from the block."""
        block = len(self._pending)
        rate = min(0.5, block / min(self._baselines.pace.memory, self._baselines.slots))
        self._scatter *= 1 - rate
        self._scatter += (rate / block * self._pending.T).dot(self._pending)
        self._own = np.maximum(self._own + min(2 * rate, 0.5) / block * self._surprise, 0)
        self._surprise = np.zeros(len(self._own))
        self.refresh()

    @cached_property
    def _covariance(self) -> Floats:
        noise = self._baselines.noise
        covariance = self._paths.covariance((1 - EMPIRICAL) * noise) + EMPIRICAL * self._scatter
        # A link on no flow's path has nothing but this to keep the matrix regular.
        least = max(1e-2 * median_of(noise), LEAST_VARIANCE)
        covariance.flat[:: len(covariance) + 1] = (1 + OWN_NOISE) * covariance.diagonal() + self._own + least
        return covariance

    @cached_property
    def _usual(self) -> tuple[Floats, Floats]:
        return self._invert(np.zeros(self._paths.links))

    def _invert(self, extra: Floats) -> tuple[Floats, Floats]:
        return invert(self._paths, self._covariance, extra)


def invert(paths: Paths, covariance: Floats, extra: Floats) -> tuple[Floats, Floats]:
    """The precision of links with this covariance and `extra` variances, and the `Errors.flow_variance` it gives."""
    from scipy.linalg.lapack import dpotrf, dpotri

    total = covariance.copy()
    total.flat[:: len(total) + 1] += extra
    half = dpotri(dpotrf(total.T, lower=1, overwrite_a=1)[0], lower=1, overwrite_c=1)[0]
    precision = np.add(half, half.T, order="C")
    precision.flat[:: len(total) + 1] = half.diagonal()
    return precision, 1 / np.maximum(paths.information(precision), 1e-100)
