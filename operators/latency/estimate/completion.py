"""Online completion of a matrix of round-trip times."""

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

from operators.batch import Array, Floats
from operators.latency.estimate.geometry import likeness, rough_guess, triangle_guess
from operators.state import Declared, array, number

PRIOR_NOISE = 0.005
"""The variance that is a pair's own, as a share of that between unlike targets, until the data say otherwise."""
PRIOR_PAIRS, PRIOR_PAIRS_PER_NODE = 20, 5
"""How many pairs a prior counts for, in an estimate for the whole mesh and in one for a node."""
HELD_OUT = 0.7
"""How far a probed pair's estimate is moved to the one made without it, so that no fit confirms itself."""
TAIL = 3
"""Degrees of freedom of the Student weights."""
FEW_PAIRS = 9
"""With so many pairs probed at its two ends, a pair's estimate rests half on the triangle inequality."""
GUESS_VARIANCE = 0.1
"""Of a log RTT that rests on the triangle inequality alone."""
MAX_SUPPORT = 256
FLOPS_PER_UPDATE = 1.3e10
SETTLING_SWEEPS = 16
"""Sweeps that are hurried through after many new pairs have come. Otherwise an update makes one."""


class Completion(Declared):
    """Estimates every pair of a symmetric matrix of log RTTs from some of them, better with each update.

    Two targets are alike if all hosts see them alike, in the estimate so far. Each host's row is then a Gaussian
    process over the targets, fitted to the pairs that it has, and each pair is the mean of what its two ends say,
    weighted by precision. The noise of each host is learned by MacKay's fixed point, and outliers get Student
    weights. There is no rank to choose.

    It needs some ten pairs a host to beat the triangle inequality, and leans on that until then. A row of `n` pairs
    costs `n * n * nodes`; when a sweep over all rows is too much for one update, the rows take turns.
    """

    estimate = array("nodes", "nodes", fill=np.nan, dtype=np.float32)
    """NaN for a host without any pair."""
    _rows = array("nodes", "nodes", dtype=np.float32)
    """What each host says of its own row."""
    _precision = array("nodes", "nodes", dtype=np.float32)
    _noise = array("nodes", fill=PRIOR_NOISE)
    _turn = number(0, key="counts")
    _pairs = number(0, key="counts")
    _owed = number(0, key="counts")

    def update(self, values: Floats, weights: Floats) -> None:
        """Refine the estimate. Both matrices are symmetric, and weights run from 0 for unknown to 1 for sure."""
        known = np.flatnonzero(weights.any(axis=1))
        if not len(known):
            return
        among = np.ix_(known, known)
        values, weights = np.where(weights > 0, values, 0)[among], weights[among]
        observed = weights > 0
        count = observed.sum(axis=1)
        if (weights >= 1).sum() == len(known) * (len(known) - 1):
            self.estimate[among] = np.where(observed, values, values[observed].min())
            return
        estimate = self.estimate[among].astype(float)
        rough, triangle = rough_guess(values, observed), triangle_guess(values, observed)
        anchor = np.where(np.isnan(triangle), rough, triangle)
        lean = _lean(count)
        estimate = np.where(np.isnan(estimate), np.where(observed, values, anchor), estimate)
        low, high = values[observed].min() - 2, values[observed].max() + 1

        support = np.minimum(count, MAX_SUPPORT)
        affordable = FLOPS_PER_UPDATE / (support**2.0 * (len(known) + support)).sum()
        if count.sum() > 1.05 * self._pairs:
            self._pairs, self._owed = int(count.sum()), SETTLING_SWEEPS
        for _ in range(max(1, min(self._owed, int(affordable), SETTLING_SWEEPS // 4))):
            self._owed = max(self._owed - 1, 0)
            turns = (self._turn + np.arange(max(1, int(min(affordable, 1) * len(known))))) % len(known)
            self._turn = int(turns[-1]) + 1
            self._sweep(known, turns, values, weights * _student(values - estimate, observed), estimate)
            precision = self._precision[among].astype(float)
            said, total = precision * self._rows[among], precision + precision.T
            pooled = np.divide(said + said.T, total, out=estimate, where=total > 0)
            estimate = (pooled + lean * (anchor - pooled)).clip(low, high)
        self.estimate[among] = estimate

    def variance(self, observed: Array) -> Floats:
        """Of each pair's estimate, up to 1: from its ends' own variances, their disagreement, and any guessing."""
        precision = np.maximum(self._precision + self._precision.T, 1).astype(float)
        guessed = GUESS_VARIANCE * _lean(observed.sum(axis=1)) ** 2
        variance: Floats = np.minimum(1 / precision + (self._rows - self._rows.T) ** 2 / 4 + guessed, 1)
        return variance

    def _sweep(self, known: Array, turns: Array, values: Floats, weights: Floats, estimate: Floats) -> None:
        """Refit the rows whose turn it is. All arguments but `known` are numbered among the known hosts."""
        mean, kernel, noise = estimate.mean(axis=0), likeness(estimate), self._noise[known]
        prior = kernel.diagonal() + noise
        rows, variance = np.empty((2, len(turns), len(known)))
        misfit, expected_misfit = np.zeros((2, len(turns), len(known)))
        energy, free = np.empty((2, len(turns)))
        for k, host in enumerate(turns.tolist()):
            pairs = _support(weights[host], values[host])
            own, centred = noise[pairs] / weights[host, pairs], values[host, pairs] - mean[pairs]
            level = centred.sum() / len(pairs)
            reach = kernel[pairs]
            covariance = reach[:, pairs]
            covariance.flat[:: len(pairs) + 1] += own
            whitening = dtrtri(dpotrf(covariance, lower=1)[0], lower=1)[0]
            white = whitening @ (centred - level)
            pull, sharpness = white @ whitening, np.einsum("ij,ij->j", whitening, whitening)
            rows[k] = mean + level + pull @ reach
            rows[k, pairs] = values[host, pairs] - pull * (HELD_OUT / sharpness + (1 - HELD_OUT) * own)
            explained = dtrmm(1.0, whitening, reach.T, side=1, lower=1, trans_a=1, overwrite_b=1)
            variance[k] = prior - np.einsum("ij,ij->i", explained, explained)
            variance[k, pairs] = 1 / sharpness - own + noise[pairs]
            misfit[k, pairs], expected_misfit[k, pairs] = pull * pull * own, sharpness * own
            energy[k], free[k] = white @ white, len(pairs) - 1
        signal = (energy + 3 * energy.sum() / max(free.sum(), 1)) / (free + 3) + 1e-12
        self._rows[np.ix_(known[turns], known)] = rows
        self._precision[np.ix_(known[turns], known)] = 1 / (signal[:, np.newaxis] * np.maximum(variance, noise))
        found, expected = noise * (1 / signal @ misfit), expected_misfit.sum(axis=0)
        overall = np.exp(np.log(noise).mean()) * (found / noise).sum()
        overall = (overall + PRIOR_PAIRS * PRIOR_NOISE) / (expected.sum() + PRIOR_PAIRS)
        self._noise[known] = ((found + PRIOR_PAIRS_PER_NODE * overall) / (expected + PRIOR_PAIRS_PER_NODE)).clip(
            1e-5, 10
        )


def _lean(count: Array) -> Floats:
    """How far each pair's estimate rests on the triangle inequality, given each host's `count` of known pairs."""
    lean: Floats = 1 / (1 + ((count + count[:, np.newaxis]) / FEW_PAIRS) ** 3)
    return lean


def _student(errors: Floats, observed: Array) -> Floats:
    """Weights that discount the pairs which the estimate misses by far more than is usual."""
    squares = errors**2
    weights: Floats = (TAIL + 1) / (TAIL + squares / (6 * np.median(squares[observed]) + 1e-6))
    return weights


def _support(weights: Floats, values: Floats) -> Array:
    """A row's pairs; if they are too many, a choice that runs from the nearest to the farthest."""
    pairs = weights.nonzero()[0]
    if len(pairs) > MAX_SUPPORT:
        pairs = pairs[values[pairs].argsort(kind="stable")[np.linspace(0, len(pairs) - 1, MAX_SUPPORT).astype(int)]]
    return pairs
