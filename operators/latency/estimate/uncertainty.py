"""How far an inferred round trip may be off, and which pairs are most worth probing next."""

import math

import numpy as np

from operators.batch import Array, Floats
from operators.latency.estimate.matrix import RttMatrix
from operators.state import Declared, number

HELD, NINETY_PERCENT = 0.9, 1.645
"""The share of pairs that an interval is to hold, and the deviations on either side that do so in a normal law."""
JITTERS = 1.5
"""The deviation of a pair's next round trip from the median of its last three, in jitters."""
PRIOR_SCALE = 1.8
FOLDS = 8
ENOUGH_PAIRS = 150
"""No further fold is tried once so many pairs have been held out."""
FEWEST_PAIRS = 10
MAX_HOSTS = 500
"""Of a larger mesh, so many are cross-validated."""
UPDATES = 4
"""Enough for a completion to settle. One that has not is less sure of itself than the site's, and scores too well."""
RECALIBRATE_SLOTS = 1_000
MAX_SUGGESTIONS = 50


class Deviation(Declared):
    """Scales the completion's own `spread`, so that 1.645 deviations hold 90% of the pairs that it has not seen.

    The fit's own residuals cannot give that scale, since the hosts' likeness is learned from the same pairs. So the
    matrix is completed afresh without some of them: cross-conformal prediction.
    """

    _scale = number(PRIOR_SCALE, key="calibration")
    _pairs = number(0, key="calibration")
    """How many pairs were known when the scale was found."""
    _slot = number(0, key="calibration")

    def is_due(self, slot: int, pairs: int) -> bool:
        """Whether to `calibrate` in this slot, in which so many pairs are known."""
        return pairs > 1.5 * self._pairs or slot - self._slot >= RECALIBRATE_SLOTS

    def calibrate(self, slot: int, rtt: Floats, latest: Floats) -> None:
        """Cross-validate on `rtt`, the levels that the site's completion is fitted to; NaN is unknown.

        Errors are taken from each pair's `latest` round trip, since an interval must hold a probe's jitter too.
        """
        self._slot, self._pairs = slot, int(np.isfinite(rtt).sum())
        hosts = np.flatnonzero(np.isfinite(np.fmax(rtt, rtt.T)).any(axis=1))
        hosts = hosts[:: max(math.ceil(len(hosts) / MAX_HOSTS), 1)]
        rtt, latest = rtt[np.ix_(hosts, hosts)], latest[np.ix_(hosts, hosts)]
        known = np.isfinite(np.fmax(rtt, rtt.T))
        peers = known.sum(axis=1)
        testable = np.argwhere(np.triu(known & (np.minimum.outer(peers, peers) > 1)))
        if len(testable) < FEWEST_PAIRS or known.sum() == len(hosts) * (len(hosts) - 1):
            return
        scores: list[float] = []
        for fold in np.array_split(np.random.default_rng(0).permutation(testable), FOLDS):
            if len(scores) < ENOUGH_PAIRS:
                scores += _scores(rtt, latest, fold)
        if len(scores) >= FEWEST_PAIRS:
            # One standard error up, since the few scores of a small mesh seldom show its tail.
            level = min(HELD + math.sqrt(HELD * (1 - HELD) / len(scores)), 1)
            self._scale = float(np.quantile(scores, level, method="weibull")) / NINETY_PERCENT

    def of(self, matrix: RttMatrix, filled: Floats, jitter: Floats, trust: Floats) -> Floats:
        """In ms, for every pair of `matrix.fill`. A probed pair's comes from its `jitter`, as far as it is trusted."""
        own = (JITTERS * np.nan_to_num(jitter)) ** 2
        inferred = (self._scale * matrix.spread(trust) * filled) ** 2 + (trust * own).T
        deviation: Floats = np.sqrt(trust * own + (1 - trust) * inferred)
        return deviation


def worth_probing(share: Floats, probed: Array) -> list[tuple[int, int]]:
    """The pairs to probe next, best first, given each pair's deviation as a `share` of its round trip.

    The least certain come first, and before them those of a host that has no estimate. A probe also informs the other
    pairs of its two hosts, so no host is named twice. Pairs that are `probed`, in either direction, are left out.
    """
    known = np.isfinite(share).any(axis=1)
    unplaced = np.not_equal.outer(known, known) if known.any() else True
    worth = np.where(np.isnan(share), np.where(unplaced, np.finfo(float).max, 0), share)
    worth[probed | probed.T | np.eye(len(share), dtype=bool)] = -1
    pairs: list[tuple[int, int]] = []
    while len(pairs) < MAX_SUGGESTIONS and worth.flat[best := int(worth.argmax())] >= 0:
        ends = sorted(divmod(best, len(worth)), key=lambda host: not probed[host].any())
        worth[ends] = worth[:, ends] = -1
        pairs.append((ends[0], ends[1]))
    return pairs


def _scores(rtt: Floats, latest: Floats, hidden: Array) -> list[float]:
    """The errors on the `hidden` pairs of a completion without them, in units of its own spread."""
    mask = np.zeros(rtt.shape, bool)
    mask[hidden[:, 0], hidden[:, 1]] = mask[hidden[:, 1], hidden[:, 0]] = True
    given, matrix = np.where(mask, np.nan, rtt), RttMatrix(len(rtt))
    for _ in range(UPDATES):
        matrix.update(given)
    scores = abs(latest[mask] / matrix.fill(given)[mask] - 1) / (matrix.spread(1.0 * np.isfinite(given))[mask] + 1e-12)
    return [score for score in scores.tolist() if math.isfinite(score)]
