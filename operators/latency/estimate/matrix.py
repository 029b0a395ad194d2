"""Round-trip times for every ordered pair, from the levels of the probed ones."""

import numpy as np

from operators.batch import Array, Floats
from operators.latency.estimate.completion import PRIOR_PAIRS, Completion
from operators.state import Declared, array, child

MIN_WEIGHT = 0.05
"""A pair that has not been probed for long still places its hosts."""


class RttMatrix(Declared):
    """Completes a matrix of RTTs that need not be symmetric.

    A log RTT is a symmetric part, which `Completion` estimates, plus the source's skew less the target's: a host can
    be slower to answer than to ask. A pair probed in the other direction only takes after that as far as the pairs
    probed in both directions agree.

    >>> rtt = np.array([[np.nan, 10, 30], [np.nan, np.nan, np.nan], [np.nan, 25, np.nan]])
    >>> matrix = RttMatrix(3)
    >>> matrix.update(rtt)
    >>> matrix.fill(rtt).round().tolist()
    [[0.0, 10.0, 30.0], [10.0, 0.0, 25.0], [30.0, 25.0, 0.0]]
    """

    _skew = array("nodes")
    _agreement = array(1, fill=1.0)
    _completion: Completion = child()

    def __init__(self, nodes: int) -> None:
        super().__init__(nodes=nodes)
        self._completion = Completion(nodes=nodes)

    def update(self, rtt: Floats, trust: Floats | float = 1.0) -> None:
        """Refine the model. `rtt` is positive, or NaN where unknown; `trust` runs from 1 for a fresh value to 0."""
        observed = ~np.isnan(rtt)
        np.fill_diagonal(observed, False)
        logs = np.log(rtt, out=np.zeros(rtt.shape), where=observed)
        weights = observed * np.maximum(trust, MIN_WEIGHT)
        both = weights + weights.T
        weighted = weights * (logs - self._skews())
        self._completion.update((weighted + weighted.T) / np.maximum(both, MIN_WEIGHT), np.minimum(both, 1))
        if (observed & observed.T).any():
            self._learn_asymmetry(np.where(observed, logs - self._completion.estimate, 0), observed & observed.T)

    def fill(self, rtt: Floats, trust: Floats | float = 1.0) -> Floats:
        """Every pair: its own value as far as that is trusted, else the model's. NaN for a host without any pair."""
        model = self._completion.estimate + self._skews()
        surplus = np.nan_to_num(np.log(rtt) - model)
        trust = np.where(np.isnan(rtt), 0, trust)
        filled: Floats = np.exp(model + trust * surplus + (1 - trust) * self._agreement * (trust * surplus).T)
        np.fill_diagonal(filled, filled.diagonal() * 0)
        return filled

    def spread(self, trust: Floats) -> Floats:
        """The model's own deviation of each inferred pair, as a share of its round trip. It is not calibrated.

        `trust` is as for `fill`, with 0 for an unknown pair. A pair whose reverse is known is surer, if pairs agree.
        """
        variance = self._completion.variance(trust + trust.T > 0)
        spread: Floats = np.sqrt(variance * (1 - (self._agreement * trust.T) ** 2))
        return spread

    def _skews(self) -> Floats:
        return np.subtract.outer(self._skew, self._skew)

    def _learn_asymmetry(self, surplus: Floats, mutual: Array) -> None:
        """Both come from the pairs probed in both directions; without any, a round trip is the same from either end."""
        # Half a Huber step for each host, with a pull to zero that is strong if the gaps are mostly noise.
        gap = np.where(mutual, (surplus - surplus.T) / 2 - self._skews(), 0)
        usual = np.median(abs(gap[mutual]))
        weights = mutual * np.minimum(1, (2 * usual + 0.01) / (abs(gap) + 1e-12))
        pull = 0.1 + 2 * usual**2 / (np.mean(self._skew**2) + 0.2 * usual**2 + 1e-12)
        self._skew = self._skew + ((weights * gap).sum(axis=1) - pull * self._skew) / (weights.sum(axis=1) + pull) / 2
        left = np.minimum(abs(surplus - self._skews())[mutual], 1).mean()
        differing = 2 * np.minimum(abs(gap[mutual]), 1).mean() ** 2 / (left**2 + 1e-12)
        self._agreement[0] = 1 - min(differing, 1) * mutual.sum() / (mutual.sum() + PRIOR_PAIRS)
