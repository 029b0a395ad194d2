"""Estimates the traffic matrix: the rates of all flows, from the loads of far fewer links.

Of all matrices that fit the loads it takes the one closest, in relative entropy, to a prior: the method of Zhang,
Roughan, Lund and Donoho, "An information-theoretic approach to traffic matrix estimation". Their prior is the gravity
model alone. This one also uses each flow's variance, since large flows vary more, and flow records where there are any.
The constants were chosen on the Abilene week of 2004; `benchmarks/planning.py` checks them on other data.
"""

from typing import NamedTuple

import numpy as np

from operators.arrays import median_of, or_zero
from operators.batch import Array, Floats
from operators.traffic.estimate.noise import invert
from operators.traffic.estimate.paths import Paths

POWER = 0.4
"""A flow's prior is the product of its gravity and its variance, to this power."""
TURNING = 30
"""Traffic that leaves where it entered is often none at all. So its prior shrinks if it varies less than this many
times as much as the median flow."""
ROUNDS = 3
"""How often the prior is made again from the routers' totals in the last fit."""
COUNTER_NOISE, EXPECTED_NOISE = 0.01, 0.2
"""The share by which a measured load may be off, and one that was only expected."""
RECORDED = 0.1
"""How far a recorded flow gives way to the counters, beside an inferred flow of its size."""
ROUGHNESS, SMALL = 0.55, 0.05
"""The prior of a mean flow is off by the first share. A flow under the second share of that counts as so large."""
FLOOR = 1e-4
"""The least prior, so that the counters can raise any flow."""
MAX_STEPS = 30


class Evidence(NamedTuple):
    """What is known of some stretch of time, in bit/s. NaN is unknown."""

    measured: Floats
    """The links' loads, by their counters."""
    expected: Floats
    """What stands in for a load that was not measured."""
    recorded: Floats
    """The flows' rates, by flow records."""
    variance: Floats
    """How much each flow varies from one slot to the next, as learned from the links."""
    record_variance: Floats
    """The same, as learned from the flow records."""


class Demands(NamedTuple):
    """Each flow's rate and the standard deviation of its error, and each link's load, measured or else implied."""

    bps: Floats
    deviation_bps: Floats
    link_bps: Floats
    misfit: float
    """The share of the measured loads that no rates of the flows can explain with this routing."""


def estimate(paths: Paths, ends: Array, evidence: Evidence) -> Demands:
    """`ends` is flows by two: the numbers of each flow's source and target, or -1."""
    measured, recorded = ~np.isnan(evidence.measured), ~np.isnan(evidence.recorded)
    loads = np.where(measured, evidence.measured, evidence.expected)
    counted, records = ~np.isnan(loads), or_zero(evidence.recorded)
    loads = or_zero(loads)
    # All is worked out in units of the mean flow.
    if (unit := loads.sum() / max(paths.weights[counted].sum(), 1e-9)) < 1e-9:
        bps = records * (not measured.any())
        deviation = np.where(recorded, np.sqrt(evidence.record_variance), np.nan)
        return Demands(bps, deviation, paths.loads(bps), 0.0)
    loads, records = loads / unit, records / unit
    noise = np.where(counted, (np.where(measured, COUNTER_NOISE, EXPECTED_NOISE) * (loads + 1)) ** 2, 1e12)
    source, target = ends.T + 1
    spread = evidence.variance + max(1e-6 * float(evidence.variance.mean()), 1e-12)
    turns = (source == target) & (source > 0)
    shrunk = np.where(turns & ~recorded, np.minimum(spread / median_of(spread) / TURNING, 1), 1)
    rates = np.where(recorded, records, 1.0)
    for _ in range(ROUNDS):
        prior = (_totals(source, rates) * _totals(target, rates) * spread + 1e-30) ** POWER * shrunk * ~recorded
        # An exporter with a wrong sampling rate has all its flows wrong by one factor.
        own = records * _totals(source, rates * recorded) / (_totals(source, records) + 1e-30)
        rest = max(loads.sum() - paths.loads(own)[counted].sum(), SMALL * paths.weights[counted].mean())
        crossing = paths.loads(prior)[counted].sum()
        prior = own + prior * (rest / crossing if crossing > 0 else 1 / (prior.max() + 1e-30)) + FLOOR
        rates = _closest(paths, prior, np.where(recorded, RECORDED, 1.0), loads, noise)

    doubt = ROUGHNESS**2 * np.maximum(np.maximum(rates, (prior - FLOOR) / shrunk), SMALL) ** 1.5
    doubt = np.where(recorded, evidence.record_variance / unit**2 + (rates - records) ** 2, doubt)
    left = np.maximum(doubt - doubt**2 / invert(paths, _covariance(paths, doubt, noise), np.zeros(len(noise)))[1], 0)
    fitted = paths.loads(rates)
    misfit = np.abs(fitted - loads)[measured].sum() / max(loads[measured].sum(), 1e-9)
    return Demands(unit * rates, unit * np.sqrt(left), unit * np.where(measured, loads, fitted), float(misfit))


def _totals(routers: Array, rates: Floats) -> Floats:
    """For each flow, the sum of all that have the same router."""
    return np.asarray(np.bincount(routers, rates)[routers], float)


def _covariance(paths: Paths, variance: Floats, noise: Floats) -> Floats:
    """Of the loads. It stays regular even if one flow's `variance` dwarfs the `noise` of all its links."""
    covariance = paths.covariance(variance)
    covariance.flat[:: len(noise) + 1] += noise + 1e-9 * covariance.diagonal()
    return covariance


def _closest(paths: Paths, prior: Floats, give: Floats, loads: Floats, noise: Floats) -> Floats:
    """The rates that minimise their entropy relative to `prior`, over `give`, plus half the loads' squared errors
    over `noise`. Newton's method on the dual, which has one price for each link, with steps halved until they help."""
    from scipy.linalg.lapack import dposv

    def dual(prices: Floats) -> tuple[float, Floats]:
        rates = prior * np.exp(np.minimum(give * paths.along(prices), 50))
        return float((rates / give).sum() + prices @ (noise * prices / 2 - loads)), rates

    prices = np.zeros(len(loads))
    cost, rates = dual(prices)
    for _ in range(MAX_STEPS):
        slope = loads - paths.loads(rates) - noise * prices
        step = dposv(_covariance(paths, give * rates, noise).T, slope, lower=1, overwrite_a=1)[1]
        if step @ slope < 1e-5 * len(loads):
            break
        while (tried := dual(prices + step))[0] > cost:
            step /= 2
        prices, (cost, rates) = prices + step, tried
    return rates
