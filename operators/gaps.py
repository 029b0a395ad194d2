"""When something that reports now and then has been silent for too long, judged by its own earlier gaps.

Gaps are in any unit, such as slots or missed chances to be heard.
"""

import numpy as np

from operators.batch import Array, Floats

LEAST_GAP, MOST_GAP = 5, 10_000
"""The bounds of a source's `patience`."""
FEW_REPORTS, MANY_REPORTS = 5, 30
"""A source is never missed before the first number of reports, and is given longer until it has the second."""
GAP_FACTOR, GAP_DECAY = 4, 0.999
RETIRED_AFTER_SECONDS = 7 * 86_400
"""A source that has been silent this long is taken to be retired, and is no longer watched."""


def learn_gaps(usual: Floats, longest: Floats, gap: Array, outage: Array) -> tuple[Floats, Floats]:
    """The usual long gap and the longest recent one, after one more `gap`.

    No single outage may dull later alerts. So the usual gap is at most three times the longest before it, and a gap
    that is known to have been an `outage` counts little.
    """
    counted = np.minimum(gap, 3 * longest)
    usual = np.maximum(GAP_DECAY * usual, np.where(outage, np.minimum(counted, 1.5 * usual), counted))
    return usual, np.maximum(GAP_DECAY * longest, np.where(outage, usual, gap))


def patience(gap: Floats, reports: Array) -> Floats:
    """The gap from which a source with this long `gap` and so many `reports` is silent.

    The longest of a few irregular gaps says little about the next, so a young source is given longer.
    """
    youth = np.where(gap > 1, np.maximum(1, MANY_REPORTS / np.maximum(reports, 1)), 1)
    return np.clip(GAP_FACTOR * gap * youth, LEAST_GAP, MOST_GAP)
