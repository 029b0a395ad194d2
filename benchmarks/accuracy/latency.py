"""Latency maps beside last value, means and soft-impute, on real round-trip times."""

from pathlib import Path

import numpy as np

from benchmarks import latency_data
from benchmarks.accuracy import latency_alerts, latency_intervals
from benchmarks.accuracy.result import Result
from benchmarks.latency_site import Site
from operators.batch import Array, Floats

SEATTLE_FRAMES = 150


def measure(data: Path) -> list[Result]:
    """Each method's last map against the pairs that were not probed in that frame; then intervals and alerts."""
    rng = np.random.default_rng(0)
    planetlab, seattle = latency_data.planetlab(data), latency_data.seattle(data)[:SEATTLE_FRAMES]
    results = []
    for name, frames, symmetric in (("PlanetLab", planetlab, True), ("Seattle", seattle, False)):
        fixed, moving = rng.random(frames.shape[1:]) < 0.2, rng.random(frames.shape) < 0.2
        if symmetric:
            fixed, moving = np.triu(fixed), np.triu(moving)
        for plan, probed in (("the same fifth of the pairs", fixed), ("a new fifth of the pairs", moving)):
            probed = np.broadcast_to(probed, frames.shape)
            results += _race(f"Latency: {name}, {plan} probed in each slot", frames, probed, symmetric)
    return [*results, *latency_intervals.measure(planetlab, seattle), *latency_alerts.measure(data)]


def _race(task: str, frames: Floats, probed: Array, symmetric: bool) -> list[Result]:
    given = np.where(probed, frames, np.nan)
    truth = np.where(probed[-1] | probed[-1].T, np.nan, frames[-1])
    both_ways = np.fmax(given, given.transpose(0, 2, 1)) if symmetric else given
    last = np.take_along_axis(both_ways[::-1], np.isfinite(both_ways[::-1]).argmax(axis=0)[np.newaxis], axis=0)[0]
    median, ever = last.copy(), np.isfinite(last)
    median[ever] = np.nanmedian(both_ways[:, ever], axis=0)
    filled = [_soft_impute(median, logs) for logs in (False, True)]
    estimates = {
        "tomostream": _ours(given),
        "last value, else row and column means": np.where(np.isnan(last), _means(last), last),
        "soft-impute, best penalty": min(filled[0], key=lambda estimate: _errors(estimate, truth)[0]),
        "soft-impute on log RTT, best penalty": min(filled[1], key=lambda estimate: _errors(estimate, truth)[0]),
    }
    return [
        Result(task, method, measure, value)
        for method, estimate in estimates.items()
        for measure, value in zip(("median relative error", "90th percentile"), _errors(estimate, truth), strict=True)
    ]


def _errors(estimate: Floats, truth: Floats) -> list[float]:
    known = np.isfinite(truth)
    return [float(value) for value in np.quantile(abs(estimate - truth)[known] / truth[known], [0.5, 0.9])]


def _ours(frames: Floats) -> Floats:
    site = Site(frames.shape[1])
    for frame in frames:
        site.send_frame(frame)
    return site.operator.maps()["latency"].values


def _means(values: Floats) -> Floats:
    known = np.ma.masked_invalid(values)
    rows, columns = (known.mean(axis=axis).filled(known.mean()) for axis in (1, 0))
    return np.asarray(np.outer(rows, columns) / known.mean(), float)


def _soft_impute(rtt: Floats, logs: bool) -> list[Floats]:
    """Mazumder, Hastie and Tibshirani's method, centred and accelerated, along a path of falling penalties."""
    values, known = np.log(rtt) if logs else rtt, np.isfinite(rtt)
    centre = values[known].mean()
    values = np.where(known, values - centre, 0)
    estimate, path = np.zeros(values.shape), []
    for penalty in np.linalg.norm(values, 2) / 2.0 ** np.arange(1, 9):
        before = estimate
        for step in range(20):
            ahead = np.where(known, values, estimate + step / (step + 3) * (estimate - before))
            squares, right = np.linalg.eigh(ahead.T @ ahead)
            right, squares = right[:, squares > penalty**2], squares[squares > penalty**2]
            before, estimate = estimate, (ahead @ right * (1 - penalty / np.sqrt(squares))) @ right.T
        path.append(np.where(known, rtt, np.exp(estimate + centre) if logs else estimate + centre))
    return path
