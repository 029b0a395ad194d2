"""What a matrix of log RTTs says about how its hosts lie. Every host here has at least one observed pair."""

import numpy as np

from operators.batch import Array, Floats

MAX_TRIANGLE_PAIRS = 32


def likeness(estimate: Floats) -> Floats:
    """The covariance of two targets in a host's row: high if their columns rise and fall together.

    A powered exponential of the distance between columns, in units of twice the median distance, plus terms for
    the row's own level and for how steeply it follows the targets' means.
    """
    mean = estimate.mean(axis=0)
    centred = estimate - mean
    products = centred.T @ centred
    squares = np.maximum(products.diagonal() + products.diagonal()[:, np.newaxis] - 2 * products, 0)
    squares /= 4 * np.median(squares) + 1e-6
    kernel: Floats = np.exp(-(squares**0.75)) + 1 + 0.3 * np.outer(mean - mean.mean(), mean - mean.mean())
    return kernel


def rough_guess(values: Floats, observed: Array) -> Floats:
    """Each pair as the mean of its more remote end."""
    mean = np.sum(values, axis=1, where=observed) / observed.sum(axis=1)
    guess: Floats = np.maximum.outer(mean, mean)
    return guess


def triangle_guess(values: Floats, observed: Array) -> Floats:
    """The middle of the bounds that common peers set on a pair. NaN without one, or if both ends have many pairs."""
    rtt = np.where(observed, np.exp(values), np.nan)
    guess = np.full(rtt.shape, np.nan)
    for host in (observed.sum(axis=1) <= MAX_TRIANGLE_PAIRS).nonzero()[0].tolist():
        first, second = rtt[host, observed[host], np.newaxis], rtt[observed[host]]
        guess[host] = np.fmin.reduce(first + second) + np.fmax.reduce(abs(first - second))
    middle: Floats = np.log(np.fmin(guess, guess.T) / 2)
    return middle
