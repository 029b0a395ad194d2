"""Changes of a whole site's traffic by one factor. They are no single flow's doing."""

import math

import numpy as np

from operators.batch import Floats
from operators.traffic.history import quantiles

FEWEST = 6
"""With fewer busy series than this, a change of all cannot be told from a change of a few."""
LEAST = math.log(1.08)
"""The logarithm of the smallest factor that counts as a step."""
MOST = math.log(50)
"""And of the largest. Levels that were scaled further down could not be scaled back."""
UNEVEN = 0.2
"""The share of a step by which a single series is expected to step more or less than the others."""


def common_step(bps: Floats, expected: Floats) -> float:
    """The factor by which nearly all series differ from what was expected, or 1. NaN is missing."""
    busy = expected > 0
    known = busy & ~np.isnan(bps)
    count = np.count_nonzero(known)
    if count < max(FEWEST, np.count_nonzero(busy) / 2):
        return 1.0
    ratios = np.sort(bps[known] / expected[known])
    low, median, high = (math.log(max(ratios[at], 1e-9)) for at in (count // 5, count // 2, -1 - count // 5))
    return math.exp(median) if LEAST < abs(median) < MOST and min(low / median, high / median) > 0.4 else 1.0


def median_ratios(rows: Floats, usual: Floats) -> Floats:
    """For each row, the median of the series' ratios to their usual rates, or 1 if too few are known."""
    ratios = rows[:, usual > 0] / usual[usual > 0]
    return np.where(np.count_nonzero(~np.isnan(ratios), axis=1) >= FEWEST, quantiles(ratios.T, 0.5)[0], 1.0)


def median_ratio(bps: Floats, usual: Floats) -> float:
    """The same for one slot."""
    known = (usual > 0) & ~np.isnan(bps)
    ratios = np.sort(bps[known] / usual[known])
    return float(ratios[round((len(ratios) - 1) / 2)]) if len(ratios) >= FEWEST else 1.0


def follow(factor: float, bps: Floats, expected: Floats, level: Floats, doubt: Floats) -> None:
    """Step each `level` by the factor, but no further than its series went, and raise the `doubt` about it."""
    own = np.divide(bps, expected, out=np.full(len(bps), factor), where=(expected > 0) & ~np.isnan(bps))
    level *= np.clip(own, min(factor, 1), max(factor, 1))
    np.maximum(doubt, min(UNEVEN * abs(math.log(factor)), UNEVEN), out=doubt)
